"""From link configurations to curves, errors and revivals."""
