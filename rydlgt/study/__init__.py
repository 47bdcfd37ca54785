"""Experiment files, whole runs, sweeps and the result folder."""
