"""Readers of results as the vendors' software and spreadsheets save them."""
