"""Programs for real machines, and their shots."""
