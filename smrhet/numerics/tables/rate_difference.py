"""The common difference of two Poisson rates over strata (Sato 1992).

A stratum has ``x`` events in the exposed time ``n``, and ``y`` in the unexposed time ``m``. Each is (B, K), for K
strata. The counts are Poisson. Each stratum has an unexposed rate of its own, and its exposed rate is higher by
``delta``, which all strata share. No rate may be negative. The *profile* likelihood of ``delta`` has the strata's own
rates maximised out.

`METHODS` lists the four estimators that Sato compares. They share one signature, so each takes ``maxiter``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..counts import negbin
from ..counts.single_count import poisson_limits
from ..solvers.roots import MAXITER, Solution, next_root
from ..stacks import Array, Picks, dot, take, total


@dataclass(frozen=True)
class Strata:
    """A stack of data sets of strata."""

    x: Array
    y: Array
    n: Array
    m: Array
    times: Array | float = 1.0
    """How often each stratum occurs; probabilities give an estimator's limit over many strata."""

    def take(self, rows: Picks) -> "Strata":
        """Select data sets."""
        x, y, n, m = (take(a, rows) for a in (self.x, self.y, self.n, self.m))
        return Strata(x, y, n, m, self.times)

    def swapped(self) -> "Strata":
        """Exchange the two groups, which changes the sign of the difference."""
        return Strata(self.y, self.x, self.m, self.n, self.times)

    def standard_weights(self) -> Array:
        """Return the Mantel-Haenszel weights, ``n m / (n + m)``."""
        return self.times * self.n * self.m / (self.n + self.m)

    def unit(self) -> Array:
        """Return the (B,) unit of a search: the Mantel-Haenszel standard error if there is no difference."""
        weights = self.standard_weights()
        return np.sqrt(dot(weights, (self.x + self.y) / (self.n + self.m))) / total(weights)


class Estimate(NamedTuple):
    """The common difference of each data set."""

    value: Array
    variance: Array
    converged: Array


def rates(s: Strata, delta: Array) -> tuple[Array, Array]:
    """Return the exposed and the unexposed rates that maximise the likelihood at each (B,) difference.

    The lower of a stratum's two rates solves ``time rate^2 - b rate - events |delta| = 0``, where ``events`` are those
    of its own group. Of the two forms of the root, the one that does not cancel is taken.
    """
    size = np.abs(delta)[:, None]
    exposed_is_higher = delta[:, None] >= 0
    events = np.where(exposed_is_higher, s.y, s.x)
    time = s.n + s.m
    b = s.x + s.y - time * size
    root = np.sqrt(b * b + 4 * events * time * size)
    lower = np.where(b >= 0, (b + root) / (2 * time), 2 * events * size / (root - b))
    return lower + size * exposed_is_higher, lower + size * ~exposed_is_higher


def log_density(s: Strata, delta: Array) -> tuple[Array, Array]:
    """Return the log densities of the exposed and of the unexposed counts, at the `rates`."""
    exposed, unexposed = rates(s, delta)
    return negbin.log_density(s.x, s.n * exposed, 0.0), negbin.log_density(s.y, s.m * unexposed, 0.0)


def score(s: Strata, delta: Array) -> Array:
    """Return the derivative of the profile log-likelihood. At 0 it is the derivative from the right.

    It is the score of the group with the higher rate, since the lower rate may be held at its boundary of 0.
    """
    exposed, unexposed = rates(s, delta)
    of_exposed = np.where(s.x > 0, s.x / exposed, 0) - s.n
    of_unexposed = s.m - np.where(s.y > 0, s.y / unexposed, 0)
    return total(s.times * np.where(delta[:, None] >= 0, of_exposed, of_unexposed))


def _information_weights(s: Strata, delta: Array) -> Array:
    """Return the inverse variance of each stratum's own difference, at the `rates`."""
    exposed, unexposed = rates(s, delta)
    variance = exposed / s.n + unexposed / s.m
    return s.times * np.where(variance > 0, 1 / variance, 0)


def information(s: Strata, delta: Array) -> Array:
    """Return the expected information about the difference. At 0, strata without events are left out."""
    return total(_information_weights(s, delta))


def curvature(s: Strata, delta: Array) -> Array:
    """Return the second derivative of the profile log-likelihood."""
    exposed, unexposed = rates(s, delta)
    # The groups' inverse informations add. Each is 0 for a rate held at its boundary, and else infinite without events.
    variance = np.where(exposed > 0, exposed * exposed / s.x, 0)
    variance += np.where(unexposed > 0, unexposed * unexposed / s.y, 0)
    return -total(np.where(variance > 0, 1 / variance, 0))


def mantel_haenszel(s: Strata, maxiter: int = MAXITER) -> Estimate:
    """Average the strata's differences with the standard weights. The variance is Greenland and Robins's (1985)."""
    weights = s.standard_weights()
    variance = dot(weights**2 / s.times, s.x / s.n**2 + s.y / s.m**2) / total(weights) ** 2
    return Estimate(dot(weights, s.x / s.n - s.y / s.m) / total(weights), variance, variance > 0)


def _positive_maximum(s: Strata, unit: Array, maxiter: int) -> tuple[Array, Solution]:
    """Return the data sets whose likelihood rises to the right of 0, and the difference at the maximum of each."""

    def scaled_score(u: Array, rows: Array) -> Array:
        return score(s.take(rows), u * unit[rows]) * unit[rows]

    at_zero = score(s, np.zeros_like(unit)) * unit
    rows = (at_zero > 0).nonzero()[0]
    if not len(rows):
        return rows, Solution(np.zeros(0), np.zeros(0, bool))
    u, converged = next_root(scaled_score, rows, np.zeros(len(rows)), at_zero[rows], step=1.0, maxiter=maxiter)
    return rows, Solution(u * unit[rows], converged)


def maximum_likelihood(s: Strata, maxiter: int = MAXITER) -> Estimate:
    """Maximise the profile likelihood. The variance comes from the expected information.

    The profile is concave, with a corner at 0 if a stratum has no events. So each side of 0 is searched on its own,
    and the estimate is 0 if the likelihood rises on neither.
    """
    unit = s.unit()
    value = np.zeros(len(s.x))
    converged = unit > 0
    for sign, strata in (1, s), (-1, s.swapped()):
        rows, found = _positive_maximum(strata, unit, maxiter)
        value[rows] = sign * found.value
        converged[rows] = found.converged
    return Estimate(value, 1 / information(s, value), converged)


def _inverse_variances(s: Strata) -> Array:
    """Return the weights of `weighted_least_squares`."""
    return s.times * (s.x + s.y > 0) / ((s.x + 0.5) / s.n**2 + (s.y + 0.5) / s.m**2)


def _null_weights(s: Strata) -> Array:
    """Return the weights of `null_weighted_least_squares`."""
    return np.where(s.x + s.y > 0, s.times * s.n * s.m / (s.x + s.y), 0)


def _least_squares(weights: Array, differences: Array) -> Estimate:
    """Return the weighted mean, with the variance that it has if the weights are inverse variances."""
    return Estimate(dot(weights, differences) / total(weights), 1 / total(weights), total(weights) > 0)


def weighted_least_squares(s: Strata, maxiter: int = MAXITER) -> Estimate:
    """Weight each difference by its own inverse variance, with 0.5 added to both counts. Empty strata are left out."""
    return _least_squares(_inverse_variances(s), (s.x + 0.5) / s.n - (s.y + 0.5) / s.m)


def null_weighted_least_squares(s: Strata, maxiter: int = MAXITER) -> Estimate:
    """Weight each difference by its inverse variance at ``delta = 0``. Strata without events are left out."""
    return _least_squares(_null_weights(s), s.x / s.n - s.y / s.m)


def stratum_intervals(s: Strata, significance: float) -> tuple[Array, Array]:
    """Return Zou and Donner's (2008) limits of each stratum's own difference, for one data set.

    Each margin is the root of the sum of squares of the two rates' exact margins in that direction.
    """
    x, y, n, m = (values[0] for values in (s.x, s.y, s.n, s.m))
    x_low, x_high = poisson_limits(x, significance)
    y_low, y_high = poisson_limits(y, significance)
    difference = x / n - y / m
    below = np.hypot((x - x_low) / n, (y_high - y) / m)
    above = np.hypot((x_high - x) / n, (y - y_low) / m)
    return difference - below, difference + above


def fieller_interval(s: Strata, estimate: float, z: float) -> Array | None:
    """Return Sato's (1990) limits of the Mantel-Haenszel estimate of one data set, at the normal quantile ``z``.

    At the true ``delta``, the estimate's variance is estimated by ``delta p + q``. The limits solve
    ``(estimate - delta)^2 = z^2 (delta p + q)``. The result is None if that variance is not positive at the estimate.
    """
    time = s.n + s.m
    weights = s.standard_weights()
    p = np.sum(weights / time * (s.m - s.n)) / weights.sum() ** 2
    q = np.sum(weights / time * (s.x + s.y)) / weights.sum() ** 2
    variance = estimate * p + q
    if variance <= 0:
        return None
    shift = z * z * p / 2
    return estimate + shift + np.sqrt(shift**2 + z * z * variance) * np.array([-1, 1])


def score_interval(s: Strata, estimate: float, z: float) -> Array:
    """Return the nearest difference on each side at which the score test rejects, for one data set.

    A stratum without events has infinite information at 0, so the test never rejects very near 0. That sliver is no
    part of the interval unless it is reached first. So the search goes outward in small steps.
    """
    unit = s.unit()[0]
    sides = np.array([-1.0, 1.0])

    def excess(u: Array, rows: Array) -> Array:
        delta = estimate + sides[rows] * u * unit
        return -sides[rows] * score(s, delta) / np.sqrt(information(s, delta)) - z

    # The first step is a fiftieth of the standard error or of the unit, whichever is less, but is not minute.
    se = float(information(s, np.array([estimate]))[0]) ** -0.5
    step = max(0.02 * min(1.0, se / unit), 1e-3)
    u = np.full(2, np.nan)
    for growth in 1.07, 2.0:  # the second serves only for a limit that is millions of steps away
        rows = np.isnan(u).nonzero()[0]
        u[rows] = next_root(excess, rows, np.zeros(len(rows)), np.full(len(rows), -z), step, growth=growth).value
    return estimate + sides * u * unit


class Method(NamedTuple):
    """An estimator, with the names that a summary gives to it and to its interval."""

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
