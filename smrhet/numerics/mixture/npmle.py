"""The nonparametric maximum likelihood estimate of the mixing distribution.

Wang's (2007) constrained Newton method adds the gradient function's local maxima and solves for all the
proportions at once. It surrounds each true support point with a cluster; merging the clusters and taking
Newton steps in locations, proportions and slopes together then finishes in a few iterations.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, ndimage, optimize

from ..newton import rounding
from ..roots import MAXITER
from ..stacks import TINY, Array
from .families import Family
from .gradient import Gradient, lattice, search_grid
from .likelihood import Mixture, climb, evaluated, log_marginal, merge_close

LARGEST_SUPPORT = 2000
_BIN_ABOVE = 4000
_PRUNE_ABOVE = 200_000  # where the bins are fine enough to show which parts of the grid matter
_LARGEST_POLISH = 120  # beyond this many points a joint Newton step costs more than it saves


def promised_gap(n: float) -> float:
    return 1e-8 * max(n, 1000)


def cover(family: Family, slopes: Array, t: float) -> Mixture:
    """A start with a support point near every row."""
    points, rows = lattice(*family.peaks(slopes, t), 2.0, 0)
    return Mixture(slopes, points, rows / family.n, t)


def _reweigh(gradient: Gradient, additions: Array) -> Mixture:
    """One constrained Newton step in the proportions, with new support points on offer."""
    family, mix = gradient.family, gradient.mix
    points, old = np.append(mix.locations, additions), np.append(mix.proportions, 0 * additions)
    gram, sums = np.zeros((len(points), len(points))), np.zeros(len(points))
    for rows, part in family.parts(len(points)):
        ratios = np.exp(np.clip(gradient.log_ratios(part, rows, points), -300, 300))
        gram += part.weighted(ratios) @ ratios.T
        sums += part.weighted(ratios).sum(axis=-1)
    # Maximise the quadratic model of sum(log(ratios q)) - n sum(q) over q >= 0. A ridge centred on the
    # old proportions copes with near twins and leaves the fixed point where it is.
    norm, ridge = np.sqrt(np.maximum(np.diag(gram), 1.0)), 1e-11
    factor = linalg.cholesky(gram / np.outer(norm, norm) + ridge * np.eye(len(points)), check_finite=False)
    target = factor @ (old * norm) + linalg.solve_triangular(factor, (sums - family.count) / norm, trans="T")
    new = optimize.nnls(factor, target, maxiter=30 * len(points))[0] / norm
    new /= max(new.sum(), TINY)
    change = np.expm1(log_marginal(family, mix.with_support(points[new > 0], new[new > 0])) - gradient.marginal)
    step, gain = 1.0, family.weighted(np.log1p(change)).sum()
    while step > 1e-6:
        shorter = family.weighted(np.log1p(0.6 * step * change)).sum()
        if shorter <= gain and gain > -np.inf:
            break
        step, gain = 0.6 * step, shorter
    blend = (1 - step) * old + step * new
    llf = float(family.weighted(gradient.marginal).sum() + gain)
    return replace(mix.with_support(points[blend > 0], blend[blend > 0]), llf=llf)


def _polish(family: Family, mix: Mixture, within: float) -> Mixture:
    """Merge clusters and climb, again for as long as components meet or vanish."""
    mix = merge_close(family, mix, within)
    if mix.size > _LARGEST_POLISH and not len(family.x):
        return evaluated(family, mix)
    for _ in range(5):
        mix = climb(family, [mix], False, tolerance=1e-14 * max(family.count / 1000, 1) ** 2, maxiter=8)[0]
        merged = merge_close(family, mix, within)
        if merged is mix and mix.converged:
            break
        mix = merged
    return mix if mix.llf > -np.inf else evaluated(family, mix)


def _promising(binned: Gradient, grid: Array) -> Array:
    """The grid without the stretches where the gradient is below 0 by far more than the bins can blur."""
    near = binned.log_sum(grid)[0] > np.log(0.9 * binned.family.count)
    return grid[ndimage.binary_dilation(near, iterations=2)]


def solve(family: Family, start: Mixture, maxiter: int = MAXITER) -> Mixture:
    """Climb from ``start`` until the gradient function certifies the maximum, at the slopes reached.

    A start that comes with its likelihood is taken to be a local maximum already.
    """
    goal, small, within = 0.1 * promised_gap(family.count), max(0.5, 2e-4 * family.count), 0.3
    binned = None
    if family.n > _BIN_ABOVE and not len(family.x) and family.times is None:
        binned = family.binned(start.variance)
    if binned is not None and 2 * binned.n < family.n:  # their answer leaves a few Newton steps for the rows
        start = _polish(family, solve(binned, start, maxiter), 0.01)
    polished = start.llf > -np.inf
    mix, gain = (start, 0.0) if polished else (evaluated(family, start), np.inf)
    grid, before = search_grid(family, mix.slopes, mix.variance), -np.inf
    for _ in range(maxiter):
        gradient = Gradient(family, mix)
        near = grid if binned is None or family.n < _PRUNE_ABOVE else _promising(Gradient(binned, mix), grid)
        points, heights = gradient.maxima(near) if gain < small else gradient.rough_maxima(near)
        tidy = polished or mix.size > _LARGEST_POLISH or gain < rounding(mix.llf)
        crawling, before = mix.llf - before < 0.01 * goal, mix.llf
        if gain < small and tidy and gradient.excess(heights.max()) <= goal * (9 if crawling else 1):
            return replace(mix, converged=True)
        stepped = _reweigh(gradient, points[gradient.excess(heights) > 0])
        mix, gain, polished = stepped, stepped.llf - mix.llf, False
        if gain < small:
            candidate = _polish(family, mix, within)
            if candidate.llf >= mix.llf - 10 * rounding(mix.llf):
                mix, polished = candidate, True
                if len(family.x):
                    grid = search_grid(family, mix.slopes, mix.variance)
            else:
                within = max(within / 3, 1e-4)
    mix = evaluated(family, mix)
    return replace(mix, converged=Gradient(family, mix).gap() <= promised_gap(family.count))
