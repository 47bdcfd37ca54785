"""Exact dynamics of any model."""
