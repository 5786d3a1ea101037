"""The common difference of two Poisson rates over strata (Sato 1992).

``x`` events in exposed time ``n`` and ``y`` in unexposed time ``m``, each (B, K) for K strata.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..counts import negbin
from ..counts.single_count import poisson_limits
from ..solvers.roots import MAXITER, next_root
from ..stacks import Array, Picks, dot, take, total


@dataclass(frozen=True)
class Strata:
    x: Array
    y: Array
    n: Array
    m: Array
    times: Array | float = 1.0
    """How often each stratum occurs; probabilities give an estimator's limit over many strata."""

    def take(self, rows: Picks) -> "Strata":
        x, y, n, m = (take(a, rows) for a in (self.x, self.y, self.n, self.m))
        return Strata(x, y, n, m, self.times)

    def standard_weights(self) -> Array:
        return self.times * self.n * self.m / (self.n + self.m)

    def unit(self) -> Array:
        """(B,) The size of a standard error: that of the Mantel-Haenszel estimate if there is no difference."""
        weights = self.standard_weights()
        return np.sqrt(dot(weights, (self.x + self.y) / (self.n + self.m))) / total(weights)


class Estimate(NamedTuple):
    value: Array
    variance: Array
    converged: Array


def rates(s: Strata, delta: Array) -> tuple[Array, Array]:
    """The exposed and unexposed rates that maximise the likelihood at each (B,) difference."""
    size, rising = np.abs(delta)[:, None], delta[:, None] >= 0
    events, time = np.where(rising, s.y, s.x), s.n + s.m  # of the group with the lower rate
    b = s.x + s.y - time * size
    root = np.sqrt(b * b + 4 * events * time * size)
    low = np.where(b >= 0, (b + root) / (2 * time), 2 * events * size / (root - b))
    return low + size * rising, low + size * ~rising


def log_density(s: Strata, delta: Array) -> tuple[Array, Array]:
    exposed, unexposed = rates(s, delta)
    return negbin.log_density(s.x, s.n * exposed, 0.0), negbin.log_density(s.y, s.m * unexposed, 0.0)


def score(s: Strata, delta: Array) -> Array:
    """The slope of the profile likelihood, from the right at 0. The lower rate may rest at 0; the higher cannot."""
    exposed, unexposed = rates(s, delta)
    up, down = np.where(s.x > 0, s.x / exposed, 0) - s.n, s.m - np.where(s.y > 0, s.y / unexposed, 0)
    return total(s.times * np.where(delta[:, None] >= 0, up, down))


def _information_weights(s: Strata, delta: Array) -> Array:
    exposed, unexposed = rates(s, delta)
    variance = exposed / s.n + unexposed / s.m
    return s.times * np.where(variance > 0, 1 / variance, 0)


def information(s: Strata, delta: Array) -> Array:
    """The expected information about the difference. At 0, strata without events are left out."""
    return total(_information_weights(s, delta))


def curvature(s: Strata, delta: Array) -> Array:
    """The second derivative of the profile likelihood."""
    exposed, unexposed = rates(s, delta)
    # Each group's inverse information: 0 for a rate held at its boundary, infinite without events.
    first, second = (np.where(r > 0, r * r / events, 0) for r, events in ((exposed, s.x), (unexposed, s.y)))
    return -total(np.where(first + second > 0, 1 / (first + second), 0))


def mantel_haenszel(s: Strata, maxiter: int = MAXITER) -> Estimate:
    """With the variance of Greenland and Robins (1985)."""
    weights = s.standard_weights()
    variance = dot(weights**2 / s.times, s.x / s.n**2 + s.y / s.m**2) / total(weights) ** 2
    return Estimate(dot(weights, s.x / s.n - s.y / s.m) / total(weights), variance, variance > 0)


def maximum_likelihood(s: Strata, maxiter: int = MAXITER) -> Estimate:
    """The profile is concave, with a corner at 0 if a stratum has no events."""
    unit, value = s.unit(), np.zeros(len(s.x))
    converged = unit > 0
    for sign, side in (1, s), (-1, Strata(s.y, s.x, s.m, s.n, s.times)):
        slope = score(side, 0 * unit) * unit
        rows = (slope > 0).nonzero()[0]

        def rising(u: Array, rows: Array, side: Strata = side) -> Array:
            return score(side.take(rows), u * unit[rows]) * unit[rows]

        if len(rows):
            u, converged[rows] = next_root(rising, rows, 0.0 * rows, slope[rows], 1.0, maxiter=maxiter)
            value[rows] = sign * u * unit[rows]
    return Estimate(value, 1 / information(s, value), converged)


def _inverse_variances(s: Strata) -> Array:
    return s.times * (s.x + s.y > 0) / ((s.x + 0.5) / s.n**2 + (s.y + 0.5) / s.m**2)


def _null_weights(s: Strata) -> Array:
    return np.where(s.x + s.y > 0, s.times * s.n * s.m / (s.x + s.y), 0)


def _least_squares(weights: Array, differences: Array) -> Estimate:
    return Estimate(dot(weights, differences) / total(weights), 1 / total(weights), total(weights) > 0)


def weighted_least_squares(s: Strata, maxiter: int = MAXITER) -> Estimate:
    """0.5 is added to both counts, and strata without events are left out."""
    return _least_squares(_inverse_variances(s), (s.x + 0.5) / s.n - (s.y + 0.5) / s.m)


def null_weighted_least_squares(s: Strata, maxiter: int = MAXITER) -> Estimate:
    """Weights from the variance at no difference; strata without events are left out."""
    return _least_squares(_null_weights(s), s.x / s.n - s.y / s.m)


def stratum_intervals(s: Strata, significance: float) -> tuple[Array, Array]:
    """Zou and Donner's (2008) limits of each stratum's own difference, from the exact ones of its rates."""
    x, y, n, m = s.x[0], s.y[0], s.n[0], s.m[0]
    (x_low, x_high), (y_low, y_high) = poisson_limits(x, significance), poisson_limits(y, significance)
    difference = x / n - y / m
    below, above = np.hypot((x - x_low) / n, (y_high - y) / m), np.hypot((x_high - x) / n, (y - y_low) / m)
    return difference - below, difference + above


def fieller_interval(s: Strata, estimate: float, z: float) -> Array | None:
    """Sato's (1990) interval for one data set; None if its variance is negative at the estimate."""
    time, weights = s.n + s.m, s.standard_weights()
    p, q = (np.sum(weights / time * part) / weights.sum() ** 2 for part in (s.m - s.n, s.x + s.y))
    if estimate * p + q <= 0:
        return None
    shift = z * z * p / 2
    return estimate + shift + np.sqrt(shift**2 + z * z * (estimate * p + q)) * np.array([-1, 1])


def score_interval(s: Strata, estimate: float, z: float) -> Array:
    """The nearest difference on each side at which the score test rejects, for one data set.

    A stratum without events has infinite information at 0, so the test never rejects very near 0. That
    sliver is no part of the interval unless it is reached first: hence the small steps outward.
    """
    unit, sides = s.unit()[0], np.array([-1.0, 1.0])

    def excess(u: Array, rows: Array) -> Array:
        delta = estimate + sides[rows] * u * unit
        return -sides[rows] * score(s, delta) / np.sqrt(information(s, delta)) - z

    first = 0.02 * min(1.0, float(information(s, np.array([estimate]))[0]) ** -0.5 / unit)
    u = np.full(2, np.nan)
    for growth in 1.07, 2.0:  # the second only for a limit millions of steps away
        rows = np.isnan(u).nonzero()[0]
        u[rows] = next_root(excess, rows, 0.0 * rows, 0.0 * rows - z, max(first, 1e-3), growth=growth).value
    return estimate + sides * u * unit


class Method(NamedTuple):
    label: str
    interval: str
    estimate: Callable[[Strata, int], Estimate]
    weights: Callable[[Strata, Array], Array]
    """Each stratum's weight, at the estimate."""


METHODS = {
    "mh": Method("Mantel-Haenszel", "Fieller-like", mantel_haenszel, lambda s, _: s.standard_weights()),
    "ml": Method("maximum likelihood", "score", maximum_likelihood, _information_weights),
    "wls": Method("weighted least squares", "Wald", weighted_least_squares, lambda s, _: _inverse_variances(s)),
    "wls0": Method("null-weighted least squares", "Wald", null_weighted_least_squares, lambda s, _: _null_weights(s)),
}
