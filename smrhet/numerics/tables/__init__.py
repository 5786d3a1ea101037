"""Counts of two groups: 2x2 tables, and rates by stratum."""
