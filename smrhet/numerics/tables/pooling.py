"""Common effects of 2x2 tables that need no correction of zeros. A table of zeros adds nothing."""

from typing import NamedTuple

import numpy as np

from ..stacks import Array, total


class Pooled(NamedTuple):
    """Ratios are logarithms."""

    estimate: Array
    variance: Array
    weights: Array
    """Of the tables."""


def _share(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 0, whole, 1)


def odds_ratio(a: Array, b: Array, c: Array, d: Array) -> Pooled:
    """Mantel and Haenszel (1959), with the variance of Robins, Breslow and Greenland (1986)."""
    n = a + b + c + d
    up, down, p, q = (_share(part, n) for part in (a * d, b * c, a + d, b + c))
    r, s = total(up), total(down)
    variance = (total(p * up) / r**2 + total(p * down + q * up) / (r * s) + total(q * down) / s**2) / 2
    return Pooled(np.log(r / s), variance, down)


def _ratio(a: Array, c: Array, n1: Array, n0: Array, spread: Array) -> Pooled:
    """Greenland and Robins (1985)."""
    up, down = _share(a * n0, n1 + n0), _share(c * n1, n1 + n0)
    r, s = total(up), total(down)
    return Pooled(np.log(r / s), total(_share(spread, (n1 + n0) ** 2)) / (r * s), down)


def risk_ratio(a: Array, b: Array, c: Array, d: Array) -> Pooled:
    return _ratio(a, c, a + b, c + d, (a + b) * a * d + (c + d) * c * b)


def rate_ratio(a: Array, c: Array, time1: Array, time0: Array) -> Pooled:
    return _ratio(a, c, time1, time0, time1 * time0 * (a + c))


def risk_difference(a: Array, b: Array, c: Array, d: Array) -> Pooled:
    """With the variance of Sato, Greenland and Robins (1989), which holds for sparse tables and for large ones."""
    n1, n0 = a + b, c + d
    n, weights = n1 + n0, _share(n1 * n0, n1 + n0)
    estimate = total(_share(a * n0 - c * n1, n)) / total(weights)
    tilt = total(_share(n1**2 * c - n0**2 * a + n1 * n0 * (n0 - n1) / 2, n**2))
    return Pooled(estimate, (estimate * tilt + total(_share(a * d + b * c, 2 * n))) / total(weights) ** 2, weights)


def observed_less_expected(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """The events of group 1 less those expected under no effect, and the hypergeometric variance."""
    n = a + b + c + d
    return _share(a * d - b * c, n), _share((a + b) * (c + d) * (a + c) * (b + d), n**2 * (n - 1))


def peto(a: Array, b: Array, c: Array, d: Array) -> Pooled:
    """Yusuf et al. (1985)."""
    excess, variance = observed_less_expected(a, b, c, d)
    return Pooled(total(excess) / total(variance), 1 / total(variance), variance)
