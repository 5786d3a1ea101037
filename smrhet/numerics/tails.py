"""How far a row's response lies in the tails of its distribution, with its true value integrated out.

The tails of a count are incomplete gamma and beta functions, and so are smooth between whole counts. A limit is where
such a tail equals half the level. So a row lies beyond a limit exactly when its p-value is below the level.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import integrate, special

from .counts import gamma_law
from .exact import laws
from .solvers.roots import next_root
from .stacks import Array, blocks, quiet

Side = Literal["below", "from"]
"""Of a count ``c``: ``P(Y < c)``, or ``P(Y >= c)``."""

_RULE = {"minlevel": 4, "maxlevel": 6, "rtol": 1e-8, "atol": 1e-300}


class Tails(ABC):
    """The distributions of the responses of ``k`` rows."""

    @abstractmethod
    def of(self, y: Array) -> tuple[Array, Array]:
        """The probabilities of at most ``y``, and of at least ``y``."""

    @abstractmethod
    def limits(self, significance: float) -> tuple[Array, Array]:
        """The responses at which each of those is ``level / 2``, or else the ends of the range."""


@dataclass(frozen=True)
class NormalTails(Tails):
    means: Array
    variances: Array

    def of(self, y: Array) -> tuple[Array, Array]:
        z = (y - self.means) / np.sqrt(self.variances)
        return special.ndtr(z), special.ndtr(-z)

    def limits(self, significance: float) -> tuple[Array, Array]:
        margin = -special.ndtri(significance / 2) * np.sqrt(self.variances)
        return self.means - margin, self.means + margin


@dataclass(frozen=True)
class CountTails(Tails):
    centres: Array
    """The mean counts of rows whose true value is the central one. They are positive."""
    variance: float
    """Of the true values, relative or on the scale of the linear predictor."""

    @property
    def most(self) -> Array:
        return np.full(len(self.centres), np.inf)

    @abstractmethod
    def tail(self, c: Array, rows: Array, side: Side) -> Array:
        """For ``0 < c < most + 1``."""

    @quiet
    def of(self, y: Array) -> tuple[Array, Array]:
        at_most, at_least = np.ones((2, len(y)))
        rows = np.flatnonzero(y < self.most)
        at_most[rows] = self.tail(y[rows] + 1, rows, "below")
        rows = np.flatnonzero(y > 0)
        at_least[rows] = self.tail(y[rows], rows, "from")
        return at_most, at_least

    def _solve(self, rows: Array, side: Side, share: float) -> Array:
        """The ``c`` whose tail is ``share``. It is sought as ``log(c / (1 - c / (most + 1)))``, which has no bounds."""
        room, rising = self.most + 1, 1 if side == "below" else -1

        def count(x: Array, rows: Array) -> Array:
            return 1 / (np.exp(-x) + 1 / room[rows])

        def excess(x: Array, rows: Array) -> Array:
            tail = np.clip(self.tail(count(x, rows), rows, side), 1e-300, 1 - 1e-15)
            return special.ndtri(tail) - special.ndtri(share)

        middle = self.centres[rows] + 0.5
        odds = middle / (1 - middle / room[rows])
        first = excess(np.log(odds), rows)
        step = -rising * np.sign(first) * np.minimum(2 * np.sqrt(odds / middle**2 + self.variance), 1)
        return count(next_root(excess, rows, np.log(odds), first, step).value, rows)

    @quiet
    def limits(self, significance: float) -> tuple[Array, Array]:
        lower, upper, share = np.zeros(len(self.centres)), self.most.copy(), significance / 2
        rows = np.flatnonzero(self.of(lower)[0] < share)
        lower[rows] = self._solve(rows, "below", share) - 1
        reachable, rows = np.isinf(upper), np.flatnonzero(np.isfinite(upper))
        reachable[rows] = self.tail(upper[rows], rows, "from") < share
        upper[reachable] = self._solve(np.flatnonzero(reachable), "from", share)
        return lower, upper


def _poisson_tail(c: Array, means: Array, side: Side) -> Array:
    at_least, below = gamma_law.tails(c, means)
    return below if side == "below" else at_least


def _beta_tail(a: Array, b: Array | float, log_odds: Array, side: Side) -> Array:
    """The probability that a beta variable is above ``expit(log_odds)``, or for ``"from"`` below it."""
    small, flipped = special.expit(-np.abs(log_odds)), log_odds > 0
    a, b = np.where(flipped, b, a), np.where(flipped, a, b)
    return np.where(flipped == (side == "below"), special.betainc(a, b, small), special.betaincc(a, b, small))


class PoissonGammaTails(CountTails):
    def tail(self, c: Array, rows: Array, side: Side) -> Array:
        means = self.centres[rows]
        if self.variance * self.centres.max() < 1e-10:
            return _poisson_tail(c, means, side)
        return _beta_tail(c, 1 / self.variance, np.log(self.variance * means), side)


def _over_normal(law: laws.Law, c: Array, mode: Array, variance: float, side: Side) -> Array:
    """A tail of counts whose true values are normal about 0.

    Given its true value ``theta``, a count reaches ``c`` with the probability that ``T < theta``, where ``T`` is the
    log of a gamma variable or the log odds of a beta variable. So the tail is the mean of a normal tail over ``T``,
    whose density is proportional to the likelihood of ``c`` under ``law``. The integral is cut at the ``mode`` of
    that, and where the normal tail falls, as the tanh-sinh rule resolves whatever happens near an end.
    """
    local = law.near(c, mode, np.arange(len(c)))
    sd, sign = local.second**-0.5, 1 if side == "below" else -1

    def integrand(u: Array, rows: Array, side_sign: Array) -> Array:
        rows = rows.astype(int)
        density = np.nan_to_num(np.exp(-local.bend(np.clip(u * sd[rows], -1e6, 1e6), rows)))
        return density * special.ndtr(side_sign * (mode[rows] + u * sd[rows]) / variance**0.5)

    out = np.empty(len(c))
    for cut in blocks(len(c), 64):
        rows = np.arange(len(c))[cut]
        edge = np.clip(-mode[rows] / sd[rows], -1e3, 1e3)
        ends = np.array([0 * edge - np.inf, np.minimum(edge, 0), np.maximum(edge, 0), 0 * edge + np.inf])
        signs = np.array([sign, -sign])[:, None, None]  # the two tails add up to the density's area
        found = integrate.tanhsinh(integrand, ends[:-1], ends[1:], args=(rows, signs), **_RULE)
        wanted, other = np.where(ends[:-1] < ends[1:], found.integral, 0).sum(axis=1)
        out[cut] = wanted / (wanted + other)
    return out


class PoissonNormalTails(CountTails):
    def tail(self, c: Array, rows: Array, side: Side) -> Array:
        means = self.centres[rows]
        if not self.variance:
            return _poisson_tail(c, means, side)
        return _over_normal(laws.Poisson(means), c, np.log(c / means), self.variance, side)


@dataclass(frozen=True)
class BinomialNormalTails(CountTails):
    trials: Array
    log_odds: Array

    @classmethod
    def at(cls, trials: Array, log_odds: Array, variance: float) -> Self:
        return cls(trials * special.expit(log_odds), variance, trials, log_odds)

    @property
    def most(self) -> Array:
        return self.trials

    def tail(self, c: Array, rows: Array, side: Side) -> Array:
        room, log_odds = self.trials[rows] + 1, self.log_odds[rows]
        if not self.variance:
            return _beta_tail(c, room - c, log_odds, side)
        law = laws.Binomial(np.array([room, log_odds]))
        return _over_normal(law, c, np.log(c / (room - c)) - log_odds, self.variance, side)
