"""Mixtures for effects and for counts."""
