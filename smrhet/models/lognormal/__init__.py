"""Counts whose true log risks are normal."""
