"""How far a row's response lies in the tails of its distribution, with its true value integrated out.

The tails give each row's p-value as an outlier, and the limits of a funnel plot (Spiegelhalter 2005).

The tails of a count are incomplete gamma and beta functions, and so are smooth between whole counts. A limit is where
such a tail equals half the significance. So a row lies beyond a limit exactly when its p-value is below the
significance. In this module ``Y`` is the random count, and ``c`` a threshold that need not be whole.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import integrate, special

from .counts import gamma_law
from .exact import laws
from .solvers.roots import next_root
from .stacks import TINY, Array, blocks, quiet

Side = Literal["below", "from"]
"""Which tail of a count is meant: ``P(Y < c)``, or ``P(Y >= c)``."""

_TANH_SINH = {"minlevel": 4, "maxlevel": 6, "rtol": 1e-8, "atol": TINY}
"""The tolerance is relative, so that far tails keep their digits. Each level doubles the nodes, and so the time."""
_NEGLIGIBLE_DISPERSION = 1e-10
"""Below this ``alpha m``, the relative excess of a count's variance, the count is taken as Poisson."""


class Tails(ABC):
    """The distributions of the responses of ``k`` rows."""

    @abstractmethod
    def of(self, y: Array) -> tuple[Array, Array]:
        """Return the probabilities of at most ``y``, and of at least ``y``."""

    @abstractmethod
    def limits(self, significance: float) -> tuple[Array, Array]:
        """Return the responses at which each of those is ``significance / 2``, or else the ends of the range."""


@dataclass(frozen=True)
class NormalTails(Tails):
    """Normal responses."""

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
    """Counts. A subclass supplies `tail`, from which the p-values and the limits follow."""

    centres: Array
    """The mean counts of rows whose true value is the central one. They are positive."""
    variance: float
    """The variance of the true values: relative, or on the scale of the linear predictor."""

    @property
    def most(self) -> Array:
        """The greatest possible counts."""
        return np.full(len(self.centres), np.inf)

    @abstractmethod
    def tail(self, c: Array, rows: Array, side: Side) -> Array:
        """Return one tail of each of these rows, at a threshold with ``0 < c < most + 1``."""

    @quiet
    def of(self, y: Array) -> tuple[Array, Array]:
        """``P(Y <= y)`` is ``P(Y < y + 1)``. At an end of the range, the tail that holds all counts is 1."""
        at_most, at_least = np.ones((2, len(y)))
        rows = np.flatnonzero(y < self.most)
        at_most[rows] = self.tail(y[rows] + 1, rows, "below")
        rows = np.flatnonzero(y > 0)
        at_least[rows] = self.tail(y[rows], rows, "from")
        return at_most, at_least

    def _threshold(self, rows: Array, side: Side, probability: float) -> Array:
        """Return the ``c`` whose tail has this probability.

        It is sought as ``x = log(c / (1 - c / (most + 1)))``, which has no bounds. The tail is turned into a normal
        deviate, which is nearly linear in ``x``.
        """
        bound = self.most + 1

        def threshold(x: Array, rows: Array) -> Array:
            return 1 / (np.exp(-x) + 1 / bound[rows])

        def excess(x: Array, rows: Array) -> Array:
            tail = np.clip(self.tail(threshold(x, rows), rows, side), TINY, 1 - 1e-15)  # so that its deviate is finite
            return special.ndtri(tail) - special.ndtri(probability)

        middle = self.centres[rows] + 0.5
        odds = middle / (1 - middle / bound[rows])
        start = np.log(odds)
        at_start = excess(start, rows)

        # The lower tail rises with x and the upper one falls. The first step is about two standard deviations of x.
        direction = -np.sign(at_start) if side == "below" else np.sign(at_start)
        sd = np.sqrt(odds / middle**2 + self.variance)
        x = next_root(excess, rows, start, at_start, direction * np.minimum(2 * sd, 1)).value
        return threshold(x, rows)

    @quiet
    def limits(self, significance: float) -> tuple[Array, Array]:
        """A limit stays at its end of the range unless a count at that end would be significant."""
        probability = significance / 2
        lower = np.zeros(len(self.centres))
        rows = np.flatnonzero(self.of(lower)[0] < probability)
        lower[rows] = self._threshold(rows, "below", probability) - 1

        upper = self.most.copy()
        has_limit = np.isinf(upper)
        bounded = np.flatnonzero(np.isfinite(upper))
        has_limit[bounded] = self.tail(upper[bounded], bounded, "from") < probability
        upper[has_limit] = self._threshold(np.flatnonzero(has_limit), "from", probability)
        return lower, upper


def _poisson_tail(c: Array, means: Array, side: Side) -> Array:
    """A Poisson count reaches ``c`` with the probability that a gamma variable of shape ``c`` is below its mean."""
    at_least, below = gamma_law.tails(c, means)
    return below if side == "below" else at_least


def _beta_tail(a: Array, b: Array | float, log_odds: Array, side: Side) -> Array:
    """Return the probability that a beta variable is above ``expit(log_odds)``, or for ``"from"`` below it.

    A point near 1 would lose its digits. There the variable is reflected, which swaps its shapes and its tails.
    """
    reflected = log_odds > 0
    point = special.expit(-np.abs(log_odds))
    first = np.where(reflected, b, a)
    second = np.where(reflected, a, b)
    wants_lower_tail = reflected == (side == "below")
    return np.where(wants_lower_tail, special.betainc(first, second, point), special.betaincc(first, second, point))


class PoissonGammaTails(CountTails):
    """Negative binomial counts, where ``variance`` is ``alpha``."""

    def tail(self, c: Array, rows: Array, side: Side) -> Array:
        """``P(Y >= c)`` is the probability that a ``Beta(c, 1 / alpha)`` variable has odds below ``alpha m``."""
        means = self.centres[rows]
        if self.variance * self.centres.max() < _NEGLIGIBLE_DISPERSION:
            return _poisson_tail(c, means, side)
        return _beta_tail(c, 1 / self.variance, np.log(self.variance * means), side)


def _over_normal(law: laws.Law, c: Array, mode: Array, variance: float, side: Side) -> Array:
    """Return a tail of counts whose true values are normal about 0.

    Given its true value ``theta``, a count reaches ``c`` with the probability that ``T < theta``, where ``T`` is the
    log of a gamma variable or the log odds of a beta variable. So the tail is the mean of a normal tail over ``T``,
    whose density is proportional to the likelihood of ``c`` under ``law``, and is highest at ``mode``.
    """
    local = law.near(c, mode, np.arange(len(c)))
    sd = local.second**-0.5

    def integrand(u: Array, rows: Array, sign: Array) -> Array:
        """Multiply the density of ``T = mode + u sd``, but for a constant, by ``P(sign theta < sign T)``."""
        rows = rows.astype(int)
        steps = np.clip(u * sd[rows], -1e6, 1e6)  # the rule's outermost nodes would overflow
        density = np.nan_to_num(np.exp(-local.remainder(steps, rows)))
        return density * special.ndtr(sign * (mode[rows] + u * sd[rows]) / variance**0.5)

    # Both tails are integrated, the wanted one first, since their sum is the constant that the density lacks.
    signs = np.array([1, -1] if side == "below" else [-1, 1])[:, None, None]
    out = np.empty(len(c))
    for cut in blocks(len(c), 64):
        rows = np.arange(len(c))[cut]
        # The tanh-sinh rule resolves whatever happens near an end. So the line is cut in three: at the mode, and at
        # T = 0, where the normal tail falls.
        fall = np.clip(-mode[rows] / sd[rows], -1e3, 1e3)
        infinity = np.full(len(rows), np.inf)
        ends = np.array([-infinity, np.minimum(fall, 0), np.maximum(fall, 0), infinity])
        pieces = integrate.tanhsinh(integrand, ends[:-1], ends[1:], args=(rows, signs), **_TANH_SINH).integral
        wanted, other = np.where(ends[:-1] < ends[1:], pieces, 0).sum(axis=1)
        out[cut] = wanted / (wanted + other)
    return out


class PoissonNormalTails(CountTails):
    """Poisson counts whose log risks are normal."""

    def tail(self, c: Array, rows: Array, side: Side) -> Array:
        """``T`` of `_over_normal` is the log of a gamma variable of shape ``c``, less the log of the mean."""
        means = self.centres[rows]
        if not self.variance:
            return _poisson_tail(c, means, side)
        return _over_normal(laws.Poisson(means), c, np.log(c / means), self.variance, side)


@dataclass(frozen=True)
class BinomialNormalTails(CountTails):
    """Binomial counts whose log odds are normal about ``log_odds``."""

    trials: Array
    log_odds: Array

    @classmethod
    def at(cls, trials: Array, log_odds: Array, variance: float) -> Self:
        return cls(trials * special.expit(log_odds), variance, trials, log_odds)

    @property
    def most(self) -> Array:
        return self.trials

    def tail(self, c: Array, rows: Array, side: Side) -> Array:
        """``P(Y >= c)`` is the probability that a ``Beta(c, trials + 1 - c)`` variable is below the proportion."""
        size = self.trials[rows] + 1
        log_odds = self.log_odds[rows]
        if not self.variance:
            return _beta_tail(c, size - c, log_odds, side)
        law = laws.Binomial(np.array([size, log_odds]))
        return _over_normal(law, c, np.log(c / (size - c)) - log_odds, self.variance, side)
