"""Poisson counts: the gamma-mixed density, its fit, and exact inference for one count."""
