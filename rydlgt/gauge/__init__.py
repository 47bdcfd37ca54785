"""The gauge models, as data."""
