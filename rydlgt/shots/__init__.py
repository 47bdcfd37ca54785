"""Shots, whoever made them: their record, sampling, readout errors and selection."""
