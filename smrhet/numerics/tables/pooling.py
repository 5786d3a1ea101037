"""Common effects of 2x2 tables that need no correction of zeros.

The cells ``a``, ``b``, ``c`` and ``d`` and the sizes ``n1`` and ``n0`` are those of `two_by_two`, and ``n = n1 + n0``.
A Mantel-Haenszel ratio is ``sum r / sum s``, where ``r / s`` is each table's own ratio. Nothing is divided by a cell,
so zeros do no harm, and a table of zeros adds nothing.
"""

from typing import NamedTuple

import numpy as np

from ..stacks import Array, total


class Pooled(NamedTuple):
    """A common effect and its variance. A ratio is given as its logarithm."""

    estimate: Array
    variance: Array
    weights: Array
    """The weight of each table."""


def _share(part: Array, whole: Array) -> Array:
    """Return ``part / whole``, which is 0 for a table of zeros."""
    return part / np.where(whole > 0, whole, 1)


def odds_ratio(a: Array, b: Array, c: Array, d: Array) -> Pooled:
    """Pool as Mantel and Haenszel (1959) do, with the variance of Robins, Breslow and Greenland (1986)."""
    n = a + b + c + d
    r = _share(a * d, n)
    s = _share(b * c, n)
    p = _share(a + d, n)
    q = _share(b + c, n)
    sum_r = total(r)
    sum_s = total(s)
    variance = (total(p * r) / sum_r**2 + total(p * s + q * r) / (sum_r * sum_s) + total(q * s) / sum_s**2) / 2
    return Pooled(np.log(sum_r / sum_s), variance, s)


def _ratio(a: Array, c: Array, n1: Array, n0: Array, variance_term: Array) -> Pooled:
    """Pool ratios of risks or rates. The variance is ``sum(variance_term / n^2) / (sum r sum s)``."""
    n = n1 + n0
    r = _share(a * n0, n)
    s = _share(c * n1, n)
    sum_r = total(r)
    sum_s = total(s)
    return Pooled(np.log(sum_r / sum_s), total(_share(variance_term, n**2)) / (sum_r * sum_s), s)


def risk_ratio(a: Array, b: Array, c: Array, d: Array) -> Pooled:
    """Return the Mantel-Haenszel risk ratio, with the variance of Greenland and Robins (1985)."""
    n1 = a + b
    n0 = c + d
    # The term equals n1 n0 (a + c) - a c n, and has no subtraction.
    return _ratio(a, c, n1, n0, n1 * a * d + n0 * c * b)


def rate_ratio(a: Array, c: Array, time1: Array, time0: Array) -> Pooled:
    """Return the Mantel-Haenszel rate ratio, with the variance of Greenland and Robins (1985)."""
    return _ratio(a, c, time1, time0, time1 * time0 * (a + c))


def risk_difference(a: Array, b: Array, c: Array, d: Array) -> Pooled:
    """Return the Mantel-Haenszel risk difference, whose weights are ``n1 n0 / n``.

    The variance is that of Sato, Greenland and Robins (1989), which holds for sparse tables and for large ones.
    """
    n1 = a + b
    n0 = c + d
    n = n1 + n0
    weights = _share(n1 * n0, n)
    estimate = total(_share(a * n0 - c * n1, n)) / total(weights)
    p = total(_share(n1**2 * c - n0**2 * a + n1 * n0 * (n0 - n1) / 2, n**2))
    q = total(_share(a * d + b * c, 2 * n))
    return Pooled(estimate, (estimate * p + q) / total(weights) ** 2, weights)


def observed_less_expected(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return the events of group 1 less those expected under no effect, and their hypergeometric variance."""
    n = a + b + c + d
    return _share(a * d - b * c, n), _share((a + b) * (c + d) * (a + c) * (b + d), n**2 * (n - 1))


def peto(a: Array, b: Array, c: Array, d: Array) -> Pooled:
    """Return Peto's log odds ratio (Yusuf et al. 1985): one Newton step from 0 on the conditional likelihood."""
    excess, variance = observed_less_expected(a, b, c, d)
    return Pooled(total(excess) / total(variance), 1 / total(variance), variance)
