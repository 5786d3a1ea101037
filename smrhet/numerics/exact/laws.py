"""The distribution, or *law*, of a count given its row's true value ``theta``.

``theta`` is a log risk, a log odds or a log odds ratio. Each law is an exponential family in it,

    log p(y) = y theta - A(theta) + c(y),

so the derivatives of ``A`` are the count's cumulants (McCullagh and Nelder 1989). The score in ``theta`` is the count
less its mean, and the information is its variance ``A''``. Each count is a sum of independent 0/1 trials, or a limit of
such sums, so ``|A'''| <= A''``. That is what makes the Newton steps of `solvers.concave` safe.

A law serves quadrature and Laplace's approximation alike: both need the log density near a point, which is a `Local`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..counts import negbin
from ..stacks import Array
from ..tables import two_by_two

LARGEST_EXPONENT = 600.0
"""The exponential of this is finite even times a count, and that of its negative does not underflow."""
_WINDOW = 96
"""A hypergeometric sum has at most this many terms. They span 21 standard deviations or more, or the whole support."""
_SD_PER_STRIDE = 2.25
"""A wide distribution is so smooth that counts 1 / 2.25 standard deviations apart give its sum to 1e-9."""
_SMALLEST_SUM = 1e-200
"""A smaller sum of probabilities may have lost terms to underflow."""
_SMALLEST_CELL = 1e-9
"""An empty cell counts as this, so that its inverse is finite."""
_LARGEST_TABLE = 10**6
"""At most this many values of `_log_ways` are stored, which bounds the memory."""


class Local(NamedTuple):
    """The log densities of ``n`` counts near one value of ``theta`` for each.

    After a step ``d``, a log density is ``log_density() + residual d - remainder(d)``.
    """

    residual: Array
    """The count less its mean, which is the score."""
    second: Array
    """The count's variance, which is the information. It and the next two are the derivatives of ``A``."""
    third: Array
    fourth: Array
    log_density: Callable[[], Array]
    """It returns the log density with all its constants. It is a function because Newton's method does not need it."""
    remainder: Callable[[Array, Array], Array]
    """``remainder(d, picks)`` is ``A(theta + d) - A(theta) - A'(theta) d``, at (S, m) steps of ``m`` picked counts."""


@dataclass(frozen=True)
class Law(ABC):
    """The laws of the counts of ``k`` rows."""

    known: Array
    """What is fixed in each of the rows, which lie along the last axis."""

    @property
    def width(self) -> int:
        """The number of terms in one evaluation of ``A``."""
        return 1

    def finest_scale(self, rows: Array) -> Array | float:
        """Return the shortest distance in ``theta`` over which these rows' likelihoods can turn from flat to steep."""
        return 0.5

    @abstractmethod
    def support(self) -> tuple[Array, Array]:
        """Return the (k,) least and greatest possible counts."""

    @abstractmethod
    def approximate(self, y: Array) -> tuple[Array, Array]:
        """Return each row's own estimate of ``theta``, and its variance. Adding 0.5 to counts keeps both finite."""

    @abstractmethod
    def near(self, y: Array, theta: Array, rows: Array) -> Local:
        """Expand the log density of each ``y`` about its ``theta``. ``rows`` says which of the ``k`` rows each is."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, theta: Array) -> Array:
        """Draw a count for each of the (B, k) ``theta``."""


def _exp(x: Array) -> Array:
    """Return an exponential that is neither 0 nor infinite."""
    return np.exp(np.clip(x, -LARGEST_EXPONENT, LARGEST_EXPONENT))


def _poisson_log_density(y: Array, m: Array) -> Array:
    return negbin.saturated_poisson(y) - negbin.half_deviance(y, m, 0.0)


class Poisson(Law):
    """``known`` is the expected counts. ``A`` is the mean ``m = known exp(theta)``, and so is every cumulant."""

    def support(self) -> tuple[Array, Array]:
        return np.zeros_like(self.known), np.where(self.known > 0, np.inf, 0)

    def approximate(self, y: Array) -> tuple[Array, Array]:
        return np.log((y + 0.5) / np.where(self.known > 0, self.known, 1)), 1 / (y + 0.5)

    def near(self, y: Array, theta: Array, rows: Array) -> Local:
        """The remainder is ``m (exp(d) - 1 - d)``."""
        m = self.known[rows] * _exp(theta)

        def remainder(d: Array, picks: Array) -> Array:
            d = np.minimum(d, LARGEST_EXPONENT)
            return m[picks] * (np.expm1(d) - d)

        return Local(y - m, m, m, m, lambda: _poisson_log_density(y, m), remainder)

    def draw(self, rng: np.random.Generator, theta: Array) -> Array:
        return negbin.draw(rng, self.known * _exp(theta), 0.0)


class Binomial(Law):
    """``known`` is the trials ``n``, and an offset of the log odds. ``A = n log(1 + exp(theta + offset))``."""

    @property
    def trials(self) -> Array:
        return self.known[0]

    @property
    def offset(self) -> Array:
        return self.known[1]

    def support(self) -> tuple[Array, Array]:
        return np.zeros_like(self.trials), self.trials

    def approximate(self, y: Array) -> tuple[Array, Array]:
        events = y + 0.5
        non_events = self.trials - y + 0.5
        return np.log(events / non_events) - self.offset, 1 / events + 1 / non_events

    def near(self, y: Array, theta: Array, rows: Array) -> Local:
        """The probability ``p`` and ``q = 1 - p`` each come from the odds, so that neither loses digits near 0."""
        n = self.trials[rows]
        odds = _exp(theta + self.offset[rows])
        p = odds / (1 + odds)
        q = 1 / (1 + odds)
        variance = n * p * q

        def log_density() -> Array:
            # A binomial count is one of two Poisson counts given their sum. That form stays exact in the billions.
            return _poisson_log_density(y, n * p) + _poisson_log_density(n - y, n * q) - negbin.saturated_poisson(n)

        def remainder(d: Array, picks: Array) -> Array:
            """It is ``n (log(1 + p (exp(d) - 1)) - p d)``, or that with ``q`` and ``-d``. The rarer cancels less."""
            rarer = np.minimum(p, q)[picks]
            d = np.minimum(d * np.where(odds[picks] > 1, -1, 1), LARGEST_EXPONENT)
            return n[picks] * (np.log1p(rarer * np.expm1(d)) - rarer * d)

        residual = y * q - (n - y) * p
        return Local(residual, variance, variance * (q - p), variance * (1 - 6 * p * q), log_density, remainder)

    def draw(self, rng: np.random.Generator, theta: Array) -> Array:
        return rng.binomial(self.trials.astype(np.int64), special.expit(theta + self.offset)).astype(float)


def _log_ways(y: Array, n1: Array, n0: Array, events: Array) -> Array:
    """Return ``log(C(n1, y) C(n0, events - y))`` but for a constant. It is minus infinity outside the support."""
    return -special.gammaln(np.array(two_by_two.cells(y, n1, n0, events)) + 1).sum(axis=0)


def softmax(logs: Array) -> tuple[Array, Array]:
    """Return the shares of ``exp(logs)`` along the first axis, and the log of their sum."""
    largest = logs.max(axis=0)
    terms = np.exp(np.maximum(logs - largest, -LARGEST_EXPONENT))  # exp() is slow to underflow
    whole = terms.sum(axis=0)
    return terms / whole, largest + np.log(whole)


def cumulant_function(log_probabilities: Array, values: Array, d: Array) -> Array:
    """Return ``log E exp(d X)`` at the (S, n) ``d``, where each of ``n`` variables has (W, n) evenly spaced values."""
    # The sum is exp(d values[0]) times a polynomial in exp(d spacing). Horner's rule saves an exponential a term.
    spacing = values[min(1, len(values) - 1)] - values[0]
    log_base = d * spacing
    base = np.exp(log_base)
    out = np.zeros(d.shape)
    for probability in np.exp(log_probabilities[::-1]):
        out *= base
        out += probability

    # It fails where the sum leaves the range of floats, or could lift a probability that has underflowed. There the
    # terms are summed on the log scale.
    n_terms = np.isfinite(log_probabilities).sum(axis=0)
    steps, variables = ((out < _SMALLEST_SUM) | (log_base * n_terms > LARGEST_EXPONENT)).nonzero()
    out = np.log(out) + values[0] * d
    if len(steps):
        logs = log_probabilities[:, variables] + values[:, variables] * d[steps, variables]
        out[steps, variables] = softmax(logs)[1]
    return out


def _cell_with_odds_ratio(ratio: Array, n1: Array, n0: Array, events: Array) -> Array:
    """Return group 1's events ``a`` in the table with these margins and this odds ratio (Cornfield 1956).

    The equation ``ratio = a (n0 - events + a) / ((n1 - a) (events - a))`` is ``(ratio - 1) a^2 - b a + c = 0``. Of the
    two forms of its root, the one that does not cancel is taken.
    """
    b = ratio * (n1 + events) + n0 - events
    c = ratio * n1 * events
    root = np.sqrt(np.maximum(b * b - 4 * (ratio - 1) * c, 0))
    return np.where(b > 0, 2 * c / (b + root), (b - root) / (2 * (ratio - 1)))


class Hypergeometric(Law):
    """Fisher's noncentral distribution: group 1's events in a 2x2 table, given the table's margins.

    ``known`` is the two groups' sizes ``n1`` and ``n0``, and the ``events`` in both. ``theta`` is the log odds ratio,
    and ``p(y)`` is proportional to ``C(n1, y) C(n0, events - y) exp(theta y)``. ``A`` has no closed form, so it is
    summed over a window of counts.
    """

    def support(self) -> tuple[Array, Array]:
        n1, n0, events = self.known
        return np.maximum(events - n0, 0), np.minimum(events, n1)

    @cached_property
    def width(self) -> int:
        low, high = self.support()
        return int(min((high - low).max() + 1, _WINDOW))

    def approximate(self, y: Array) -> tuple[Array, Array]:
        return two_by_two.log_odds_ratio(*(cell + 0.5 for cell in two_by_two.cells(y, *self.known)))

    @cached_property
    def _whole_supports(self) -> tuple[Array, Array]:
        """(W, k) Every possible count of each row, and its `_log_ways`, for tables that are all small."""
        low, _ = self.support()
        counts = low + np.arange(self.width)[:, None]
        return counts, _log_ways(counts, *self.known)

    @cached_property
    def _table(self) -> tuple[Array, Array] | None:
        """`_log_ways` over each row's support and one count beyond, end to end, and each row's place for a count of 0.

        It is None if it would cost more than ten windows of every row, or take too much memory.
        """
        low, high = self.support()
        sizes = (high - low + 2).astype(np.int64)
        if sizes.sum() > min(10 * _WINDOW * len(sizes), _LARGEST_TABLE):
            return None
        origins = np.cumsum(sizes) - sizes - low
        rows = np.repeat(np.arange(len(sizes)), sizes)
        counts = np.arange(len(rows)) - origins[rows]
        return _log_ways(counts, *self.known[:, rows]), origins

    def _window(self, theta: Array, rows: Array) -> tuple[Array, Array, Array | float]:
        """Return the (W, n) counts that carry the sum at ``theta`` and near it, their `_log_ways`, and their stride."""
        if self.width < _WINDOW:
            counts, log_ways = self._whole_supports
            return counts[:, rows], log_ways[:, rows], 1.0
        n1, n0, events = self.known[:, rows]
        low = np.maximum(events - n0, 0)
        high = np.minimum(events, n1)

        # The count is about normal. Its centre has the odds ratio exp(theta), and its variance is the inverse of
        # that table's sum of 1 / cell. The limits on theta and on the cells keep both finite.
        centre = np.clip(_cell_with_odds_ratio(np.exp(np.clip(theta, -60, 60)), n1, n0, events), low, high)
        cells = np.maximum(two_by_two.cells(centre, n1, n0, events), _SMALLEST_CELL)
        sd = two_by_two.log_odds_ratio(*cells)[1] ** -0.5

        # The window lies about the centre, and is then moved into the support.
        stride = np.maximum(sd // _SD_PER_STRIDE, 1)
        first = centre.round() - stride * (_WINDOW // 2)
        first = np.maximum(np.minimum(first, high - stride * (_WINDOW - 1)), low)
        counts = first + stride * np.arange(_WINDOW)[:, None]
        if self._table is None:
            return counts, _log_ways(counts, n1, n0, events), stride
        log_ways, origins = self._table
        places = (np.minimum(counts, high + 1) + origins[rows]).astype(np.int64)
        return counts, log_ways.take(places, mode="clip"), stride

    def near(self, y: Array, theta: Array, rows: Array) -> Local:
        """The cumulants are those of the window. Counts are measured from ``y``, which keeps large tables' digits."""
        counts, log_ways, stride = self._window(theta, rows)
        log_terms = log_ways + theta * (counts - y)
        probabilities, log_sum = softmax(log_terms)
        residual = (probabilities * (y - counts)).sum(axis=0)
        deviations = counts - y + residual
        second, third, fourth = cumulants_about_mean(probabilities, deviations)

        def log_density() -> Array:
            # Each term of the window stands for `stride` counts.
            return _log_ways(y, *self.known[:, rows]) - log_sum - np.log(stride)

        def remainder(d: Array, picks: Array) -> Array:
            possible = slice(np.isfinite(log_ways[:, picks]).sum(axis=0).max())
            return cumulant_function(log_terms[possible, picks] - log_sum[picks], deviations[possible, picks], d)

        return Local(residual, second, third, fourth, log_density, remainder)

    def draw(self, rng: np.random.Generator, theta: Array) -> Array:
        """A table whose margins allow only one count gets that count."""
        low, high = self.support()
        out = np.full(theta.shape, low, dtype=float)
        varies = low < high
        n1, n0, events = self.known[:, varies].astype(np.int64)
        ratios = np.exp(np.clip(theta[:, varies], -40, 40))  # SciPy needs a finite, positive odds ratio
        out[:, varies] = stats.nchypergeom_fisher.rvs(n1 + n0, n1, events, ratios, size=ratios.shape, random_state=rng)
        return out


def cumulants_about_mean(probabilities: Array, deviations: Array) -> tuple[Array, Array, Array]:
    """Return the second, third and fourth cumulants of discrete distributions, with points along the first axis."""
    squares = probabilities * deviations * deviations
    second = squares.sum(axis=0)
    third = (squares * deviations).sum(axis=0)
    fourth_moment = (squares * deviations * deviations).sum(axis=0)
    return second, third, fourth_moment - 3 * second**2
