"""Pulser's backend interface: the backend, its options, its states and its operators."""
