"""The law of Poisson or binomial counts of which some are *hidden*: known only to lie from ``low`` to ``high``.

A hidden count's likelihood is the sum of the law over its range ``R``. With the symbols of `laws`,

    log P(R) = A_R(theta) - A(theta),    where    A_R(theta) = log sum over R of exp(y theta + c(y)).

The derivatives of ``A_R`` are the cumulants of the count given that it lies in ``R``. So the score is that conditional
mean less the mean, and the information is the variance less the conditional variance (Louis 1982). The information is
never negative, so the log-likelihood stays concave in ``theta``.

Unlike the laws of `laws`, this one does not obey ``|A'''| <= A''``. If the range starts at 0, the information of a
small mean grows as ``exp((high + 1) theta)``. A Newton step for these rows must be checked against the log-likelihood.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..stacks import Array, quiet
from .laws import Law, Local, cumulant_function, cumulants_about_mean, softmax


@dataclass(frozen=True)
class Censored(Law):
    """``law`` for the published counts, and its sum from ``low`` to ``high`` for the rows that are ``hidden``.

    Build it with `of`, and pass `stand_ins` wherever counts are asked for. A hidden row's entry of ``y`` only starts
    searches: the log density and its derivatives do not depend on it.
    """

    law: Law
    hidden: Array
    """(k,) True for a row whose count is known only to lie in the range."""
    low: int
    high: int

    @classmethod
    def of(cls, law: Law, hidden: Array, low: int, high: int) -> "Censored":
        """Hide some counts of a `Poisson` or `Binomial` law. Each hidden row must be able to reach ``low``."""
        return cls(law.known, law, hidden, low, high)

    @property
    def width(self) -> int:
        return self.high - self.low + 1

    @cached_property
    def _tops(self) -> Array:
        """(k,) The greatest count of the range that each row can have."""
        return np.minimum(self.law.support()[1], self.high)

    @cached_property
    def _log_ways(self) -> Array:
        """(W, k) ``c(y)`` over the range, but for a constant of each row. It is minus infinity past the support."""
        counts = self.low + np.arange(self.width)[:, None]
        rows = np.broadcast_to(np.arange(len(self.hidden)), (self.width, len(self.hidden)))
        # Any theta would serve. At a row's own estimate the log densities are small, so they keep their digits.
        theta = self.law.approximate(self._tops)[0]
        possible = counts <= self._tops
        with np.errstate(all="ignore"):
            log_densities = self.law.near(np.minimum(counts, self._tops), theta[rows], rows).log_density()
        return np.where(possible, log_densities - (counts - self.low) * theta, -np.inf)

    def stand_ins(self, y: Array) -> Array:
        """Return ``y`` with the middle of the range in each hidden row. These are for the kernels, never for users."""
        return np.where(self.hidden, (self.low + self._tops) / 2, y)

    def support(self) -> tuple[Array, Array]:
        return self.law.support()

    def approximate(self, y: Array) -> tuple[Array, Array]:
        """A hidden row's likelihood curves most sharply at the top of its range, so that is its own estimate."""
        return self.law.approximate(np.where(self.hidden, self._tops, y))

    def finest_scale(self, rows: Array) -> Array:
        """The likelihood of a hidden row falls off as fast as that of the first count above its range."""
        published = self.law.finest_scale(rows)
        return np.where(self.hidden[rows], np.minimum(published, 0.5 / np.sqrt(self.high + 1)), published)

    @quiet
    def near(self, y: Array, theta: Array, rows: Array) -> Local:
        """A hidden row is the law at the count ``low``, divided by that count's probability given the range."""
        is_hidden = self.hidden[rows]
        whole = self.law.near(np.where(is_hidden, self.low, y), theta, rows)
        if not is_hidden.any():
            return whole

        # The distribution of each hidden count over its range, with the counts measured from `low`.
        above_low = np.arange(self.width)[:, None]
        log_ways = self._log_ways[:, rows[is_hidden]]
        log_terms = log_ways - log_ways[0] + above_low * theta[is_hidden]
        probabilities, log_sum = softmax(log_terms)
        mean = (probabilities * above_low).sum(axis=0)
        deviations = above_low - mean
        second, third, fourth = cumulants_about_mean(probabilities, deviations)

        def in_hidden_rows(values: Array) -> Array:
            out = np.zeros(len(rows))
            out[is_hidden] = values
            return out

        def remainder(d: Array, picks: Array) -> Array:
            """It is the law's own remainder, less that of ``A_R`` in a hidden row."""
            out = whole.remainder(d, picks)
            chosen = is_hidden[picks]
            places = (np.cumsum(is_hidden) - 1)[picks[chosen]]
            log_probabilities = log_terms[:, places] - log_sum[places]
            out[:, chosen] -= cumulant_function(log_probabilities, deviations[:, places], d[:, chosen])
            return out

        return Local(
            residual=whole.residual + in_hidden_rows(mean),
            second=np.maximum(whole.second - in_hidden_rows(second), 0),  # only rounding takes it below 0
            third=whole.third - in_hidden_rows(third),
            fourth=whole.fourth - in_hidden_rows(fourth),
            log_density=lambda: whole.log_density() + in_hidden_rows(log_sum),
            remainder=remainder,
        )

    def draw(self, rng: np.random.Generator, theta: Array) -> Array:
        """Draw whole counts for all rows. The caller hides those that fall in the range."""
        return self.law.draw(rng, theta)
