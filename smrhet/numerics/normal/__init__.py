"""Estimates with known variances: the density, least squares and the random-effects fit."""
