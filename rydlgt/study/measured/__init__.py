"""Measured shots: collecting them, and setting them against emulations."""
