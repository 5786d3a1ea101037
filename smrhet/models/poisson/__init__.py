"""Poisson counts with heterogeneous risks."""
