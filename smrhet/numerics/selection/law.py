"""The law of a published effect, when its chance of publication is a step function of its p-value.

Before selection, study ``i`` has the effect ``y ~ N(mu, s^2)``, where ``mu = x b`` and ``s^2 = v + tau2``. Its
one-sided p-value is that of ``y / sqrt(v)``. The *steps* cut the p-values into ``J`` *ranges*, from the most
significant to the least. A study in the range ``j`` is published with a probability in proportion to the weight
``w_j``, and the first weight is 1. So a published effect has the density::

    f(y) = w_j(y) N(y; mu, s^2) / A,    A = sum_j w_j P(range j)

Write ``u = (y - mu) / s``. But for terms that are free of ``y``, the derivatives of the numerator's logarithm in
``mu``, ``tau2`` and ``log w_j`` are the statistics::

    T = (u / s,  u^2 / (2 s^2),  1 if y is in the range j)

Dividing by ``A`` subtracts their mean under ``f``. So the score is ``T - E(T)``, and the expected information is the
covariance of ``T``. Both need only the first four moments of ``u`` in each range.

At a given ``tau2`` this is an exponential family in ``b`` and ``log w``, so the log-likelihood is concave in them. It
has a finite maximum if every range holds a study.

References
----------
Vevea JL, Hedges LV (1995). A general linear model for estimating effect size in the presence of publication bias.
Psychometrika 60, 419-435.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..stacks import Array

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
_FAR = 40.0
"""Standard deviations. The normal density is 0 here in floating point, so this stands for infinity."""


@dataclass(frozen=True)
class Studies:
    """``k`` published effects, with the steps that cut their p-values."""

    y: Array
    v: Array
    steps: Array
    """(J - 1,) Rising p-values between 0 and 1. A p-value that equals a step belongs to the range below it."""
    sign: int
    """1 if positive effects have small p-values, and -1 if negative ones have."""

    @cached_property
    def pvalues(self) -> Array:
        return special.ndtr(-self.sign * self.y / np.sqrt(self.v))

    @cached_property
    def ranges(self) -> Array:
        """(k,) The range of each study, counted from 0."""
        return np.searchsorted(self.steps, self.pvalues)

    @cached_property
    def counts(self) -> Array:
        """(J,) The number of studies in each range."""
        return np.bincount(self.ranges, minlength=len(self.steps) + 1)

    @cached_property
    def edges(self) -> Array:
        """(J + 1, k) The values of ``sign * y`` at which each study's ranges meet. They fall from infinity."""
        return np.outer(-special.ndtri([0, *self.steps, 1]), np.sqrt(self.v))


class Derivatives(NamedTuple):
    """Of the log-likelihood, in the coefficients, then ``tau2``, and then the log weights but the first."""

    score: Array
    expected_information: Array
    observed_information: Array


class PublishedLaw:
    """The law of each of the ``studies``, at the (k,) ``means``, a ``tau2``, and the (J - 1,) ``log_weights``.

    It works with ``sign * y``, so that the first range is always the upper tail.
    """

    def __init__(self, studies: Studies, means: Array, tau2: float, log_weights: Array) -> None:
        self._studies = studies
        self._means = studies.sign * means
        self._sd = np.sqrt(studies.v + tau2)
        self._u = (studies.sign * studies.y - self._means) / self._sd
        self._log_weights = np.append(0.0, log_weights)
        self._weights = np.exp(self._log_weights)[:, None]
        self._edges = np.clip((studies.edges - self._means) / self._sd, -_FAR, _FAR)

        # A range above the mean is mirrored, since a difference of two probabilities near 1 would lose its digits.
        self._mirror = np.where(self._edges[1:] > 0, -1.0, 1.0)
        self._below_top = special.ndtr(self._mirror * self._edges[:-1])
        self._below_bottom = special.ndtr(self._mirror * self._edges[1:])
        weighted = self._weights * np.abs(self._below_top - self._below_bottom)
        self._total = weighted.sum(axis=0)
        self.shares = weighted / self._total
        """(J, k) The probability of each range, given that the study is published."""

    def loglikeobs(self) -> Array:
        """(k,) The log density of each study's effect, with all constants."""
        normal = -(self._u**2) / 2 - np.log(self._sd) - _LOG_ROOT_TWO_PI
        return normal + self._log_weights[self._studies.ranges] - np.log(self._total)

    def _partial_moments(self) -> list[Array]:
        """For ``n`` from 1 to 4, the (J, k) integrals of ``u^n`` over each range, under the published law.

        Integration by parts gives ``M_n = (n - 1) M_(n-2) + [u^(n-1) density]``, taken at the bottom less at the top.
        """
        scale = self._weights / self._total
        at_edges = np.exp(-(self._edges**2) / 2 - _LOG_ROOT_TWO_PI)
        ends = []
        for _ in range(4):
            ends.append(scale * (at_edges[1:] - at_edges[:-1]))
            at_edges = at_edges * self._edges
        first = ends[0]
        second = self.shares + ends[1]
        return [first, second, 2 * first + ends[2], 3 * second + ends[3]]

    def derivatives(self, x: Array) -> Derivatives:
        """The score and the information, if the means are ``x b`` for the (k, p) design ``x``."""
        partial = self._partial_moments()
        m1, m2, m3, m4 = (moment.sum(axis=0) for moment in partial)
        shares = self.shares[1:]
        # These factors turn u and u^2 into the statistics T of the coefficients and of tau2.
        of_coef = self._studies.sign * x.T / self._sd
        of_tau2 = 0.5 / self._sd**2
        excess = self._u - m1
        excess_square = self._u**2 - m2
        excess_counts = self._studies.counts[1:] - shares.sum(axis=1)
        score = np.concatenate([of_coef @ excess, [of_tau2 @ excess_square], excess_counts])

        # The covariance of T. The blocks above the diagonal are filled, and then mirrored.
        p = len(of_coef)
        coef = slice(p)
        tau2 = p
        weights = slice(p + 1, None)
        expected = np.zeros((len(score), len(score)))
        expected[coef, coef] = (of_coef * (m2 - m1**2)) @ of_coef.T
        expected[tau2, tau2] = of_tau2**2 @ (m4 - m2**2)
        expected[weights, weights] = np.diag(shares.sum(axis=1)) - shares @ shares.T
        expected[coef, tau2] = expected[tau2, coef] = of_coef @ (of_tau2 * (m3 - m1 * m2))
        expected[coef, weights] = of_coef @ (partial[0][1:] - shares * m1).T
        expected[tau2, weights] = (partial[1][1:] - shares * m2) @ of_tau2
        expected[weights, : p + 1] = expected[: p + 1, weights].T

        # The observed information differs where a derivative of T itself depends on y, which is only in tau2.
        observed = expected.copy()
        observed[coef, tau2] += of_coef @ (2 * of_tau2 * excess)
        observed[tau2, coef] = observed[coef, tau2]
        observed[tau2, tau2] += (2 * of_tau2) ** 2 @ excess_square
        return Derivatives(score, expected, observed)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """(count, k) Published effects. Each gets a range, and then a place in it by the inverse of the normal law."""
        k = len(self._sd)
        for_range, for_place = rng.uniform(size=(2, count, k))
        ranges = np.zeros((count, k), int)
        for cumulative in self.shares.cumsum(axis=0)[:-1]:
            ranges += for_range > cumulative
        chosen = ranges, np.arange(k)
        below = for_place * self._below_top[chosen] + (1 - for_place) * self._below_bottom[chosen]
        u = self._mirror[chosen] * special.ndtri(below)
        return self._studies.sign * (self._means + self._sd * u)
