"""The global maximum of a profile likelihood in one variance ``t >= 0``, and its confidence interval.

Such a likelihood can have several modes, as when precise rows agree and vague ones do not. So every mode is found.

Symbols
-------
``A(t) - T(t)``
    The score, up to a positive factor. ``A`` is a weighted sum of squared residuals, and ``T``, a trace, is about its
    expectation. Both are positive and fall with ``t``.
``u = log(1 + t / unit)``
    The scale of the search, where ``unit`` is the smallest sampling variance.
``g(u) = log(A / T)``
    The *log score ratio*. It has the sign and the roots of the score, and is nearly a straight line.
``M``
    A bound on ``|g''|``, which each likelihood supplies.

Why no mode is missed
---------------------
Suppose that a cell from ``a`` to ``b`` holds two roots ``r`` and ``s``, with the midpoint ``c``. By the error of linear
interpolation, ``|g(a)| <= M (r - a) (s - a) / 2 <= M (c - a)^2 / 2``, and likewise at ``b``. Adding the square roots,

    sqrt|g(a)| + sqrt|g(b)| <= (b - a) sqrt(M / 2).

A cell for which this is false holds one root at most. The search lays a grid from 0 to a bound on the maximum, halves
the other cells, solves for a mode wherever ``g`` falls through 0, and compares the modes and the boundary ``t = 0``.

The interval holds the variances that a likelihood ratio test does not reject (Hardy and Thompson 1996).
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from ..stacks import BLOCK, Array, Picks, blocks, quiet
from .roots import MAXITER, Equation, Solution, find_root, interpolated_root, next_root

NARROWEST = 1 / 128
"""A cell this narrow is not halved. Between two roots in it, ``|g| <= M / 2^17``, so the likelihood is all but flat."""

_FEWEST_CELLS = 3
_MOST_CELLS = 40
_SMALL_ARRAY = 2048
"""Up to about this many numbers, a NumPy call costs little more than for one, so small data get a finer first grid."""


class Profile(Protocol):
    """A stack of likelihoods in the variance, with the coefficients maximised out."""

    curvature: float
    """The bound ``M``."""
    width: int
    """About how many numbers one data set needs in a working array. It sets the size of the blocks."""
    unit: Array
    """(B,) The smallest sampling variance."""

    def limit(self) -> Array:
        """Return a (B,) value of ``u`` beyond which the maximum cannot lie."""

    def log_score_ratio(self, t: Array, rows: Picks) -> Array:
        """Return ``g`` of the data sets ``rows``, each at its own variance."""

    def loglike(self, t: Array, rows: Picks) -> Array:
        """Return the profile log-likelihood of the data sets ``rows``, each at its own variance."""


class _Cells(NamedTuple):
    """Intervals of ``u`` from ``a`` to ``b``, each with the position of its data set and with ``g`` at both ends."""

    rows: Array
    a: Array
    b: Array
    ga: Array
    gb: Array

    def take(self, picks: Array) -> "_Cells":
        return _Cells(self.rows[picks], self.a[picks], self.b[picks], self.ga[picks], self.gb[picks])


def _joined(parts: list[_Cells]) -> _Cells:
    return parts[0] if len(parts) == 1 else _Cells(*map(np.concatenate, zip(*parts, strict=True)))


def _on_log_scale(profile: Profile, function: Equation) -> Equation:
    """Turn a function of ``t`` into one of ``u``, which works through many data sets in blocks."""

    def evaluate(u: Array, rows: Array) -> Array:
        """Return the function at each ``u``."""
        t = profile.unit[rows] * np.expm1(u)
        if 0 < len(rows) * profile.width <= 4 * BLOCK:
            return function(t, rows)
        out = np.empty(len(rows))
        for part in blocks(len(rows), profile.width, 4 * BLOCK):
            out[part] = function(t[part], rows[part])
        return out

    return evaluate


def may_hide_roots(ga: Array, gb: Array, width: Array | float, curvature: float) -> Array:
    """Tell whether a cell with these values of ``g`` at its ends could hold two roots. ``curvature`` is ``M``."""
    return np.sqrt(np.abs(ga)) + np.sqrt(np.abs(gb)) < width * (curvature / 2) ** 0.5


def _first_grid(profile: Profile) -> _Cells:
    """Cut each data set's range of ``u`` into equal cells. The first B cells are those that start at 0."""
    count = len(profile.unit)
    n_cells = min(max(_SMALL_ARRAY // (count * profile.width), _FEWEST_CELLS), _MOST_CELLS)
    grid = (np.arange(n_cells + 1) / n_cells)[:, None] * profile.limit()
    u = grid.ravel()
    rows = np.arange(grid.size) % count
    if n_cells > _FEWEST_CELLS:
        values = _on_log_scale(profile, profile.log_score_ratio)(u, rows)
    else:  # a large stack is taken whole at each point, which saves copying it
        values = np.concatenate([profile.log_score_ratio(profile.unit * np.expm1(point), None) for point in grid])
    return _Cells(rows[count:], u[:-count], u[count:], values[:-count], values[count:])


def _bracket_modes(cells: _Cells, g: Equation, curvature: float) -> tuple[_Cells, Array]:
    """Halve the cells until none can hold two roots.

    Return the cells that hold a mode, and the data sets for which ``g`` was NaN somewhere.
    """
    with_mode = []
    failed = cells.rows[np.isnan(cells.ga + cells.gb)]
    while True:
        width = cells.b - cells.a
        unsure = may_hide_roots(cells.ga, cells.gb, width, curvature) & (width > NARROWEST)
        falls_through_zero = (cells.ga > 0) & (cells.gb <= 0)
        with_mode.append(cells.take((falls_through_zero & ~unsure).nonzero()[0]))
        to_halve = unsure.nonzero()[0]
        if not len(to_halve):
            return _joined(with_mode), failed
        rows, a, b, ga, gb = cells.take(to_halve)
        middle = 0.5 * (a + b)
        g_middle = g(middle, rows)
        failed = np.concatenate([failed, rows[np.isnan(g_middle)]])
        cells = _joined([_Cells(rows, a, middle, ga, g_middle), _Cells(rows, middle, b, g_middle, gb)])


def _only_mode(grid: _Cells, curvature: float, maxiter: int) -> float | None:
    """Return ``u`` of a single data set's mode, if the first grid shows that it has no other and where it lies."""
    # The cells are equally wide, and the first one starts at 0.
    if may_hide_roots(grid.ga, grid.gb, float(grid.b[0]), curvature).any():
        return None
    u = [0.0, *grid.b.tolist()]
    g = [float(grid.ga[0]), *grid.gb.tolist()]
    n_rising = sum(value > 0 for value in g)
    # With one mode, the likelihood rises at the first points and falls at all the rest. NaN fails this test too.
    if n_rising == len(g) or not all(value <= 0 for value in g[n_rising:]):
        return None
    return interpolated_root(u, g, n_rising - 1, maxiter) if n_rising else 0.0


def _modes(profile: Profile, grid: _Cells, maxiter: int) -> tuple[Array, Array, Array]:
    """Find every local maximum. Return the data set of each, its ``u``, and whether its search converged."""
    g = _on_log_scale(profile, profile.log_score_ratio)
    (rows, a, b, ga, gb), failed = _bracket_modes(grid, g, profile.curvature)
    u, converged = find_root(g, rows, a, b, ga, gb, maxiter)

    # A likelihood that falls from t = 0 has a mode on the boundary.
    on_boundary = (grid.ga[: len(profile.unit)] <= 0).nonzero()[0]
    if len(on_boundary):
        rows = np.concatenate([on_boundary, rows])
        u = np.concatenate([np.zeros(len(on_boundary)), u])
        converged = np.concatenate([np.ones(len(on_boundary), bool), converged])

    # Where g could not be computed, a mode may have gone unseen.
    if len(failed):
        converged &= ~np.isin(rows, failed)
    return rows, u, converged


def maximize(profile: Profile, maxiter: int = MAXITER) -> Solution:
    """Return the variance at the global maximum of each likelihood, or NaN if no mode was found."""
    grid = _first_grid(profile)
    count = len(profile.unit)
    only_mode = _only_mode(grid, profile.curvature, maxiter) if count == 1 else None
    if only_mode is not None:
        return Solution(profile.unit * math.expm1(only_mode), np.array([True]))
    rows, u, converged = _modes(profile, grid, maxiter)
    n_modes = np.bincount(rows, minlength=count)
    if n_modes.max() > 1:
        # The likelihood itself is needed only to choose among the modes of one data set.
        has_rival = n_modes[rows] > 1
        loglike = np.zeros(len(rows))
        loglike[has_rival] = _on_log_scale(profile, profile.loglike)(u[has_rival], rows[has_rival])
        highest_first = np.lexsort((-loglike, rows))
        best = highest_first[np.unique(rows[highest_first], return_index=True)[1]]
        rows = rows[best]
        u = u[best]
        converged = converged[best]
    solution = Solution(np.full(count, np.nan), np.zeros(count, bool))
    solution.value[rows] = profile.unit[rows] * np.expm1(u)
    solution.converged[rows] = converged
    return solution


def loglikes(profile: Profile, variances: Array) -> Array:
    """Return the profile log-likelihood of a single data set at many variances."""
    u = np.log1p(variances / profile.unit)
    return _on_log_scale(profile, profile.loglike)(u, np.zeros(len(variances), int))


def plausible_modes(profile: Profile, significance: float) -> tuple[Array, Array, Array]:
    """Return the maximum of each log-likelihood, and ``u`` of the first and of the last mode inside its interval."""
    rows, u, _ = _modes(profile, _first_grid(profile), MAXITER)
    loglike = _on_log_scale(profile, profile.loglike)(u, rows)
    maximum, first, last = np.full((3, len(profile.unit)), np.nan)
    np.fmax.at(maximum, rows, loglike)
    inside = loglike >= maximum[rows] - special.chdtri(1, significance) / 2
    np.fmin.at(first, rows[inside], u[inside])
    np.fmax.at(last, rows[inside], u[inside])
    return maximum, first, last


def limits_around(loglike: Equation, maximum: Array, first: Array, last: Array, significance: float) -> Array:
    """Return the (B, 2) ``u``, below ``first`` and above ``last``, at which a likelihood ratio test starts to reject.

    ``loglike`` is the profile as a function of ``u``. The lower limit is 0 if the test does not reject 0.
    """
    critical = special.chdtri(1, significance) ** 0.5

    def excess(u: Array, rows: Array) -> Array:
        # The root of the test's statistic is nearly linear in u, which suits the secant method.
        return np.sqrt(2 * np.maximum(maximum[rows] - loglike(u, rows), 0)) - critical

    everyone = np.arange(len(maximum))
    lower = np.where(np.isfinite(first), 0.0, np.nan)
    at_zero = excess(lower, everyone)
    rows = everyone[at_zero > 0]
    lower[rows] = find_root(excess, rows, lower[rows], first[rows], at_zero[rows], excess(first[rows], rows)).value
    upper = next_root(excess, everyone, last, excess(last, everyone), step=0.5, growth=1.5).value
    return np.stack([lower, upper], axis=-1)


def interval_around(profile: Profile, maximum: Array, first: Array, last: Array, significance: float) -> Array:
    """Return `interval`, for a caller that already has the `plausible_modes`."""
    loglike = _on_log_scale(profile, profile.loglike)
    return profile.unit[:, None] * np.expm1(limits_around(loglike, maximum, first, last, significance))


@quiet
def interval(profile: Profile, significance: float) -> Array:
    """Return the (B, 2) profile-likelihood intervals. If two modes make one a union, these are its outer limits."""
    return interval_around(profile, *plausible_modes(profile, significance), significance)
