"""Models on Rydberg registers."""
