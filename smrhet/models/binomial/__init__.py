"""Proportions whose true log odds are normal."""
