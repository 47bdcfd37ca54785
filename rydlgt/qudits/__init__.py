"""Models as encoded qudits."""
