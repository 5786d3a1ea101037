"""Summaries and plots: a fit in, text or a figure out. Private."""
