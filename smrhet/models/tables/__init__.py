"""Meta-analysis of 2x2 tables."""
