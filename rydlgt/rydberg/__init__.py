"""Gauge theories on Rydberg atoms: mappings, registers, and the protocol that a machine runs."""
