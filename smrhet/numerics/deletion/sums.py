"""The sums of `Terms` over all rows but one, at many points.

A point is a change ``b`` in the coefficients of the design ``z``, and a variance ``t``: see `Likelihood`. Summing row
by row at each of ``n`` points costs ``n^2``. But all the points lie close to the fit, where the sums over all rows are
smooth. So `Polynomials` interpolates those sums once, at Chebyshev points (Trefethen 2013), and each refit subtracts
its own row's terms from them.
"""

from collections import Counter
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..stacks import BLOCK, Array, Tick, blocks
from .likelihoods import POWERS, Likelihood, Terms, split

_ERROR = 1e-11
"""The degrees aim at this error, relative to a row's term. `refits` checks the result against direct sums."""
_HIGHEST_DEGREE = 8
"""The highest degree in ``b``. A higher one would serve more rows, with many more monomials."""
_WIDEST = 0.4
"""The largest change in the variance, relative to its distance from the singularity at ``-unit``."""


def direct(likelihood: Likelihood, points: Array, left_out: Array) -> Terms:
    """Sum row by row, at a cost of ``n`` for each point. ``left_out`` is the row that each point omits."""
    b, t = split(points)
    terms = likelihood.terms(likelihood.marginal, likelihood.eta + b @ likelihood.z, t[:, None])
    kept = np.arange(likelihood.marginal.n) != left_out[:, None]
    sums = (np.where(kept, term, 0) @ likelihood.powers[power].T for term, power in zip(terms, POWERS, strict=True))
    return Terms(*sums)


def less_own(likelihood: Likelihood, whole: Terms, points: Array, left_out: Array) -> Terms:
    """Subtract, from the sums over all rows at each point, the terms of the row that it leaves out."""
    b, t = split(points)
    eta = likelihood.eta[left_out] + (b * likelihood.z.T[left_out]).sum(axis=1)
    own = likelihood.terms(likelihood.marginal.take(left_out), eta, t)
    fields = zip(whole, own, POWERS, strict=True)
    return Terms(*(sums - (term * likelihood.powers[power][:, left_out]).T for sums, term, power in fields))


def at_fit(likelihood: Likelihood) -> Terms:
    """Return the sums over all rows at the fit, as those of a single point."""
    no_row = np.array([-1])
    return direct(likelihood, likelihood.fitted_point[None], no_row)


def _degree(share: float) -> int:
    """Return the degree of a Chebyshev interpolant that goes this share of the way to the nearest singularity.

    Its error is about ``(share / 2)^(degree + 1)``.
    """
    return int(np.log(_ERROR) / np.log(share / 2)) if share > 0 else 0


def _orderings(monomial: tuple[int, ...]) -> float:
    """Return the multinomial coefficient: the number of orders in which a monomial's factors can stand."""
    return factorial(len(monomial)) / prod(map(factorial, Counter(monomial).values()))


class Polynomials:
    """Polynomials for the sums, at the points with ``|b| <= radius`` and with ``t`` within ``span`` of the fit's.

    A row's terms depend on the point only through ``z b`` and ``t``, and are interpolated in those two. The powers
    of ``z b`` expand into monomials of ``b``, whose coefficients add up over the rows. A point then costs nothing
    that grows with ``n``.
    """

    def __init__(self, likelihood: Likelihood, radius: float, span: float) -> None:
        self._likelihood = likelihood
        self._radius = max(radius, 1e-12)  # b is divided by it
        self._lowest_t = max(likelihood.t - span, 0)
        self._highest_t = likelihood.t + span
        self._half_width = (self._highest_t - self._lowest_t) / 2
        self._lengths = np.linalg.norm(likelihood.z, axis=0)

        # In eta, the nearest singularity is taken to be two of its scales away. Normal terms are quadratic in eta.
        eta_share = self._radius * self._lengths.max() / (2 * likelihood.eta_scale(likelihood.t))
        self._b_degree = 2 if likelihood.marginal.is_normal else max(_degree(eta_share), 1)
        self._t_degree = _degree(self._half_width / (self._lowest_t + likelihood.unit) / 2)
        self._coefficients: list[Array] = []

    @staticmethod
    def largest_box(likelihood: Likelihood) -> tuple[float, float]:
        """Return the ``radius`` and the ``span`` beyond which the polynomials would be too long."""
        # More monomials than the first of these would cost more than `direct`. The second bounds the memory.
        p, n = likelihood.z.shape
        most_monomials = min(n * (1 + 500 / p**2) / 8, 1e6 / p**2)
        degree = max(k for k in range(_HIGHEST_DEGREE + 1) if k == 0 or comb(p + k, k) <= most_monomials)

        # This inverts `_degree`, with 3.9 for 4 so that the radius stays inside that degree's range.
        b_scale = likelihood.eta_scale(likelihood.t) / np.linalg.norm(likelihood.z, axis=0).max()
        radius = 3.9 * b_scale * _ERROR ** (1 / (degree + 1)) if degree > 1 else 0.0
        return radius, _WIDEST * (likelihood.t + likelihood.unit)

    @property
    def passes(self) -> int:
        """How many times `build` evaluates each row."""
        return (self._b_degree + 1) * (self._t_degree + 1)

    def covers(self, points: Array) -> Array:
        """Mark the points at which the polynomials hold."""
        b, t = split(points)
        return (np.linalg.norm(b, axis=1) <= self._radius) & (t >= self._lowest_t) & (t <= self._highest_t)

    def _monomials(self) -> list[tuple[int, ...]]:
        """List the M monomials of ``b`` by rising degree, each as the coordinates that it multiplies."""
        coordinates = range(len(self._likelihood.z))
        return [m for degree in range(self._b_degree + 1) for m in combinations_with_replacement(coordinates, degree)]

    def _evaluate_monomials(self, vectors: Array) -> Array:
        """Return the (M, S) monomials of (p, S) vectors. Each is an earlier one times one coordinate."""
        values: dict[tuple[int, ...], Array] = {(): np.ones(vectors.shape[1])}
        for monomial in self._monomials()[1:]:
            values[monomial] = values[monomial[:-1]] * vectors[monomial[-1]]
        return np.array(list(values.values()))

    def build(self, tick: Tick) -> None:
        """Compute the coefficients. Each sum has one for each Chebyshev polynomial of ``t`` and monomial of ``b``."""
        likelihood = self._likelihood
        monomials = self._monomials()
        degrees = np.array([len(monomial) for monomial in monomials])
        orderings = np.array([_orderings(monomial) for monomial in monomials])

        # A row's variable is a = z b / (|z| radius), which lies from -1 to 1. These matrices turn values at the nodes
        # into the coefficients of the powers of a, and of the Chebyshev polynomials of t.
        a_nodes = chebyshev.chebpts1(self._b_degree + 1)
        t_nodes = chebyshev.chebpts1(self._t_degree + 1)
        to_powers = np.linalg.inv(polynomial.polyvander(a_nodes, self._b_degree))
        to_chebyshev = np.linalg.inv(chebyshev.chebvander(t_nodes, self._t_degree))
        variances = (self._lowest_t + self._half_width * (1 + t_nodes))[:, None, None]

        self._coefficients = [np.zeros((len(t_nodes), len(monomials), len(likelihood.powers[k]))) for k in POWERS]
        for rows in blocks(likelihood.marginal.n, self.passes, BLOCK):
            tick()
            lengths = self._lengths[rows]
            eta = likelihood.eta[rows] + a_nodes[:, None] * self._radius * lengths
            eta = np.tile(eta, (len(t_nodes), 1, 1))
            terms = likelihood.terms(likelihood.marginal.take(rows), eta, variances)

            # By the multinomial theorem, a^k is the sum, over the monomials of degree k, of their orderings times the
            # monomial of z / |z| times the monomial of b / radius.
            directions = likelihood.z[:, rows] / np.where(lengths > 0, lengths, 1)
            expansion = orderings[:, None] * self._evaluate_monomials(directions)
            for sums, term, power in zip(self._coefficients, terms, POWERS, strict=True):
                for j, by_degree in enumerate(np.tensordot(to_chebyshev, to_powers @ term, 1)):
                    sums[j] += (by_degree[degrees] * expansion) @ likelihood.powers[power][:, rows].T

    def __call__(self, points: Array, left_out: Array) -> Terms:
        """Return what `direct` would, or NaN at a point that the polynomials do not cover."""
        b, t = split(points)
        monomials = self._evaluate_monomials(b.T / self._radius).T
        position = (t - self._lowest_t) / self._half_width - 1 if self._half_width else np.zeros_like(t)
        basis = chebyshev.chebvander(np.where(self.covers(points), position, np.nan), self._t_degree)
        whole = Terms(*(np.einsum("sb,bsq->sq", basis, monomials @ sums) for sums in self._coefficients))
        return less_own(self._likelihood, whole, points, left_out)
