"""Pulser's noise model: its presets, its causes, its draws for each shot and its jumps."""
