"""Whole jobs: run, analyze and replay."""
