"""Exact work on the list of all configurations that a model reaches."""
