"""The global maximum of a likelihood in one variance ``t >= 0``, and its profile interval.

Each score here is a difference ``A(t) - T(t)`` of two positive, falling sums. The search works on the
*slope* ``g = log(A / T)`` as a function of ``u = log(1 + t / unit)``. If ``|g''| <= M``, a cell of
width ``h`` holds at most one root whenever ``sqrt|g(a)| + sqrt|g(b)| > h sqrt(M / 2)``. Cells that fail
this test are halved, so no mode hides between two grid points.
"""

from typing import Protocol

import numpy as np
from scipy import special

from ..stacks import BLOCK, Array, Picks, blocks, quiet
from .roots import MAXITER, Equation, Solution, find_root, next_root

NARROWEST = 1 / 128


class Profile(Protocol):
    """A stack of likelihoods in the variance, with the coefficients maximised out."""

    curvature: float
    """The bound ``M``."""
    width: int
    """Numbers in one data set, to size the blocks."""
    unit: Array
    """(B,) The smallest sampling variance."""

    def limit(self) -> Array:
        """(B,) A value of ``u`` beyond which the maximum cannot lie."""

    def log_score_ratio(self, t: Array, rows: Picks) -> Array: ...

    def loglike(self, t: Array, rows: Picks) -> Array: ...


def _on_log_scale(profile: Profile, function: Equation) -> Equation:
    def evaluate(u: Array, rows: Array) -> Array:
        t = profile.unit[rows] * np.expm1(u)
        if 0 < len(rows) * profile.width <= 4 * BLOCK:
            return function(t, rows)
        out = np.empty(len(rows))
        for part in blocks(len(rows), profile.width, 4 * BLOCK):
            out[part] = function(t[part], rows[part])
        return out

    return evaluate


def may_hide_roots(ga: Array, gb: Array, width: Array | float, curvature: float) -> Array:
    """Whether a cell with these slopes at its ends could hold two roots."""
    return np.sqrt(np.abs(ga)) + np.sqrt(np.abs(gb)) < width * (curvature / 2) ** 0.5


def _modes(profile: Profile, maxiter: int) -> tuple[Array, Array, Array]:
    """Every local maximum: its data set, its ``u``, and whether it converged."""
    slope = _on_log_scale(profile, profile.log_score_ratio)
    count = len(profile.unit)
    cells = min(max(2048 // (count * profile.width), 3), 40)  # on small data a fine grid costs nothing
    grid = (np.arange(cells + 1) / cells)[:, None] * profile.limit()
    rows = np.arange(grid.size) % count
    if cells > 3:
        g = slope(grid.ravel(), rows)
    else:
        g = np.concatenate([profile.log_score_ratio(profile.unit * np.expm1(u), None) for u in grid])
    at_zero = (g[:count] <= 0).nonzero()[0]
    u = grid.ravel()
    rows, a, b, ga, gb = rows[count:], u[:-count], u[count:], g[:-count], g[count:]
    found, blind = [], rows[np.isnan(ga + gb)]  # where the slope failed, a mode may have gone unseen
    while True:
        width = b - a
        unsure = may_hide_roots(ga, gb, width, profile.curvature) & (width > NARROWEST)
        peak = ((ga > 0) & (gb <= 0) & ~unsure).nonzero()[0]
        found.append((rows[peak], a[peak], b[peak], ga[peak], gb[peak]))
        split = unsure.nonzero()[0]
        if not len(split):
            break
        rows, a, b, ga, gb = rows[split], a[split], b[split], ga[split], gb[split]
        middle = 0.5 * (a + b)
        gm = slope(middle, rows)
        blind = np.concatenate([blind, rows[np.isnan(gm)]])
        rows, a, b, ga, gb = map(np.concatenate, ((rows, rows), (a, middle), (middle, b), (ga, gm), (gm, gb)))
    rows, a, b, ga, gb = found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
    u, converged = find_root(slope, rows, a, b, ga, gb, maxiter)
    if len(at_zero):
        rows, u = np.concatenate([at_zero, rows]), np.concatenate([np.zeros(len(at_zero)), u])
        converged = np.concatenate([np.ones(len(at_zero), bool), converged])
    return rows, u, converged & ~np.isin(rows, blind) if len(blind) else converged


def maximize(profile: Profile, maxiter: int = MAXITER) -> Solution:
    """The variance at the global maximum of each likelihood."""
    rows, u, converged = _modes(profile, maxiter)
    count = len(profile.unit)
    modes = np.bincount(rows, minlength=count)
    if modes.max() > 1:
        rivals = modes[rows] > 1
        values = np.zeros(len(rows))
        values[rivals] = _on_log_scale(profile, profile.loglike)(u[rivals], rows[rivals])
        order = np.lexsort((-values, rows))
        best = order[np.unique(rows[order], return_index=True)[1]]
        rows, u, converged = rows[best], u[best], converged[best]
    value, solved = np.full(count, np.nan), np.zeros(count, bool)
    value[rows], solved[rows] = profile.unit[rows] * np.expm1(u), converged
    return Solution(value, solved)


def loglikes(profile: Profile, variances: Array) -> Array:
    """The likelihood of a single data set at many variances."""
    return _on_log_scale(profile, profile.loglike)(np.log1p(variances / profile.unit), np.zeros(len(variances), int))


def plausible_modes(profile: Profile, significance: float) -> tuple[Array, Array, Array]:
    """The maximum of each likelihood, and ``u`` of the first and last mode inside its interval."""
    rows, u, _ = _modes(profile, MAXITER)
    values = _on_log_scale(profile, profile.loglike)(u, rows)
    top, first, last = np.full((3, len(profile.unit)), np.nan)
    np.fmax.at(top, rows, values)
    inside = values >= top[rows] - special.chdtri(1, significance) / 2
    np.fmin.at(first, rows[inside], u[inside])
    np.fmax.at(last, rows[inside], u[inside])
    return top, first, last


def limits_around(height: Equation, top: Array, first: Array, last: Array, significance: float) -> Array:
    """(B, 2) The ``u`` below ``first`` and above ``last`` where ``height`` leaves the interval."""
    z = special.chdtri(1, significance) ** 0.5

    def excess(u: Array, rows: Array) -> Array:
        return np.sqrt(2 * np.maximum(top[rows] - height(u, rows), 0)) - z

    everyone, lower = np.arange(len(top)), 0 * first
    at_zero = excess(lower, everyone)
    rows = everyone[at_zero > 0]
    inner = first[rows]
    lower[rows] = find_root(excess, rows, lower[rows], inner, at_zero[rows], excess(inner, rows)).value
    upper = next_root(excess, everyone, last, excess(last, everyone), 0.5, growth=1.5).value
    return np.stack([lower, upper], axis=-1)


def interval_around(profile: Profile, top: Array, first: Array, last: Array, significance: float) -> Array:
    """`interval`, given `plausible_modes`."""
    height = _on_log_scale(profile, profile.loglike)
    return profile.unit[:, None] * np.expm1(limits_around(height, top, first, last, significance))


@quiet
def interval(profile: Profile, significance: float) -> Array:
    """(B, 2) The profile-likelihood interval. If two modes make it a union, its outer limits."""
    return interval_around(profile, *plausible_modes(profile, significance), significance)
