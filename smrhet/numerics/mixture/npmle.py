"""The nonparametric maximum likelihood estimate (NPMLE): the best mixture of any size, at a fixed variance ``t``.

Its components are called *support points*. Let ``f_i`` be the density of row ``i`` under the present mixture, and
``f_i(lambda)`` that in a component at ``lambda``. The gradient function ``D(lambda) = sum_i f_i(lambda) / f_i - n`` is
positive where a new support point would help, and ``max D`` bounds the distance of the log-likelihood from its maximum.

The constrained Newton method of Wang (2007) repeats these steps:

1. Add the local maxima of ``D`` to the support.
2. Find all proportions at once, from a quadratic approximation of the log-likelihood.
3. Search along the line from the old proportions to the new, and drop the points whose proportion is 0.

That method never moves a point, so it surrounds each true support point with a cluster, and it leaves the regression
slopes alone. A fourth step is therefore added once the gains are small:

4. Merge the clusters, and take Newton steps in the locations, the proportions and the slopes together.

Reference
---------
Wang (2007), On fast computation of the non-parametric maximum likelihood estimate of a mixing distribution.
JRSS B 69, 185-198.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, optimize

from ..solvers.newton import rounding
from ..solvers.roots import MAXITER
from ..stacks import TINY, Array, Tick, no_tick
from .gradient import GradientFunction, Maxima, round_to_lattice, search_grid
from .likelihood import row_loglikes, with_loglike
from .maximize import Stopping, local_maximum
from .merging import merge_close
from .parameters import Mixture
from .rows import MixtureRows

LARGEST_SUPPORT = 2000
"""The most support points that a start may have. Step 2 costs the cube of their number."""
BIN_ABOVE = 4000
"""With more rows than this and no covariates, the NPMLE of binned rows is found first."""
_PRUNE_ABOVE = 200_000
"""With this many rows, the bins are fine enough to show which parts of the grid matter."""
_LARGEST_REFINEMENT = 120
"""With more support points than this, step 4 costs more than it saves."""

_START_SPACING = 2.0
"""In standard errors, so that every row is within one standard error of a point of the start."""
_CLUSTER_WIDTH = 0.3
"""Support points closer than this many standard errors are taken for one cluster, until that loses likelihood."""
_NARROWEST_CLUSTER = 1e-4
"""The width is never reduced below this."""
_BINNED_CLUSTER_WIDTH = 0.01
"""The NPMLE of binned rows has been through step 4 already, so only points that all but coincide are merged."""

_LARGEST_LOG_RATIO = 300
"""Ratios of densities are limited to the exponential of this, so that their squares are finite."""
_RIDGE = 1e-11
"""It is added to a matrix with a diagonal of 1, which is singular where two support points nearly coincide."""
_BACKTRACKING = 0.6
"""The line search shortens its step by this factor. Nearer to 1, it would be finer but slower."""
_SHORTEST_STEP = 1e-6
"""The line search ends here, after 28 shortenings."""


def guaranteed_gap(n: float) -> float:
    """Return the largest ``max D`` of a converged NPMLE. It grows with the rows, as ``D`` is a sum over them."""
    return 1e-8 * max(n, 1000)


def covering_start(data: MixtureRows, slopes: Array, t: float) -> Mixture:
    """Return a mixture with a support point near every row, so that no row begins with a density near 0."""
    points, n_rows = round_to_lattice(data.row_estimates(slopes, t), _START_SPACING)
    return Mixture(slopes, points, n_rows / data.n, t)


def _newton_proportions(gradient: GradientFunction, points: Array, old: Array) -> Array:
    """Step 2: return the proportions at ``points`` that maximise the quadratic approximation about the ``old`` ones.

    Let ``S`` hold the ratios ``f_i(lambda_j) / f_i``, with a row for each point. Up to a constant, the function to
    maximise is ``sum_i log (S'q)_i - n sum_j q_j``, whose last term makes the ``q`` add up to 1 at the maximum. At the
    old proportions its gradient is ``D = S 1 - n``, and its Hessian is ``-S S'``.
    """
    data = gradient.data
    information = np.zeros((len(points), len(points)))
    ratio_sums = np.zeros(len(points))
    for rows, block in data.in_blocks(len(points)):
        log_ratios = gradient.log_ratios(block, rows, points)
        ratios = np.exp(np.clip(log_ratios, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
        weighted_ratios = block.weighted(ratios)
        information += weighted_ratios @ ratios.T
        ratio_sums += weighted_ratios.sum(axis=-1)
    score = ratio_sums - data.total_frequency

    # Rescale the proportions so that no diagonal entry is above 1, and factor S S' = R'R. The ridge penalises the
    # distance from the old proportions, so it does not move the solution at which the iteration comes to rest.
    scale = np.sqrt(np.maximum(np.diag(information), 1.0))
    scaled_information = information / np.outer(scale, scale) + _RIDGE * np.eye(len(points))
    root = linalg.cholesky(scaled_information, check_finite=False)

    # To maximise D'(q - old) - |R (q - old)|^2 / 2 is to minimise |R q - (R old + inv(R') D)|^2. Over q >= 0 that is
    # non-negative least squares, which gets ten times SciPy's default number of iterations.
    target = root @ (old * scale) + linalg.solve_triangular(root, score / scale, trans="T")
    scaled_solution, _ = optimize.nnls(root, target, maxiter=30 * len(points))
    new = scaled_solution / scale
    return new / max(new.sum(), TINY)


def _line_search(data: MixtureRows, relative_change: Array) -> tuple[float, float]:
    """Step 3: return the share of the step to take, and the gain in log-likelihood from it.

    The whole step multiplies each row's density by ``1 + relative_change``, and densities are linear in the step. The
    gain is concave, so the step is shortened for as long as that raises it.
    """
    step = 1.0
    gain = data.weighted(np.log1p(relative_change)).sum()
    while step > _SHORTEST_STEP:
        shorter_step = _BACKTRACKING * step
        shorter_gain = data.weighted(np.log1p(shorter_step * relative_change)).sum()
        if shorter_gain <= gain and gain > -np.inf:
            break
        step = shorter_step
        gain = shorter_gain
    return step, gain


def _constrained_newton_step(gradient: GradientFunction, maxima: Maxima) -> Mixture:
    """Take steps 1 to 3 from the mixture of ``gradient``, whose local ``maxima`` are given."""
    data = gradient.data
    mix = gradient.mix
    new_points = maxima.locations[gradient.from_log_sum(maxima.log_sums) > 0]
    points = np.append(mix.locations, new_points)
    old = np.append(mix.proportions, np.zeros_like(new_points))
    new = _newton_proportions(gradient, points, old)

    after_whole_step = mix.with_components(points[new > 0], new[new > 0])
    relative_change = np.expm1(row_loglikes(data, after_whole_step) - gradient.row_loglikes)
    step, gain = _line_search(data, relative_change)

    proportions = (1 - step) * old + step * new
    kept = proportions > 0
    llf = float(data.weighted(gradient.row_loglikes).sum() + gain)
    return replace(mix.with_components(points[kept], proportions[kept]), llf=llf)


def _merge_and_refine(data: MixtureRows, mix: Mixture, cluster_width: float) -> Mixture:
    """Step 4: merge the clusters and take Newton steps, and do so again while points meet or vanish."""
    mix = merge_close(data, mix, cluster_width)
    if mix.size > _LARGEST_REFINEMENT and not data.n_slopes:  # slopes need this step, as no other moves them
        return with_loglike(data, mix)

    # The gain that remains is of the second order in D, so the tolerance grows as the square of the guaranteed gap.
    # The rounds are short, because Newton's method is slow while two points are meeting, and a merge ends that.
    stopping = Stopping(tolerance=1e-14 * max(data.total_frequency / 1000, 1) ** 2, maxiter=8)
    for _ in range(5):
        mix = local_maximum(data, mix, False, stopping)
        merged = merge_close(data, mix, cluster_width)
        if merged is mix and mix.converged:
            break
        mix = merged
    return mix if mix.llf > -np.inf else with_loglike(data, mix)


def _pruned_grid(binned_gradient: GradientFunction, grid: Array) -> Array:
    """Return the grid without the stretches where ``D`` is below ``-0.1 n``, which is far more than binning can err.

    Two further points are kept at both ends of each stretch that remains, so that its maxima stay enclosed.
    """
    may_be_positive = binned_gradient.log_sum(grid) > np.log(0.9 * binned_gradient.data.total_frequency)
    return grid[ndimage.binary_dilation(may_be_positive, iterations=2)]


class Approximation(NamedTuple):
    """A mixture near the NPMLE."""

    mix: Mixture
    loglike_bound: float
    """No mixture with the same slopes and variance has a higher log-likelihood."""


def approximate(data: MixtureRows, start: Mixture, tick: Tick) -> Approximation:
    """Come near the NPMLE at the slopes of ``start``, by a few rounds of steps 1 to 3 alone.

    The bound holds wherever the rounds end. The three limits on them only trade its tightness against time.
    """
    most_rounds = 30
    small_gap = 0.2
    small_gain = 0.002

    mix = with_loglike(data, start)
    grid = search_grid(data, start.slopes, start.variance)
    gradient = GradientFunction(data, mix)
    for _ in range(most_rounds):
        tick()
        maxima = gradient.rough_maxima(grid)
        if gradient.from_log_sum(maxima.log_sums.max()) < small_gap:
            break
        previous_llf = mix.llf
        mix = _constrained_newton_step(gradient, maxima)
        gradient = GradientFunction(data, mix)
        if mix.llf - previous_llf < small_gain:
            break
    merged = replace(merge_close(data, mix, _CLUSTER_WIDTH), converged=False)
    return Approximation(merged, loglike_bound=mix.llf + gradient.gap())


def solve(data: MixtureRows, start: Mixture, maxiter: int = MAXITER, tick: Tick = no_tick) -> Mixture:
    """Return the NPMLE. It has ``converged`` if ``max D`` is within `guaranteed_gap`, at the slopes that it reached.

    A ``start`` that comes with its log-likelihood is taken to be a local maximum already.
    """
    can_bin = data.n > BIN_ABOVE and not data.n_slopes and data.frequencies is None
    binned = data.binned(start.variance) if can_bin else None
    if binned is not None and 2 * binned.n < data.n:
        # The bins at least halve the work, and their NPMLE leaves only a few steps to take on all the rows.
        start = _merge_and_refine(data, solve(binned, start, maxiter, tick), _BINNED_CLUSTER_WIDTH)
    return _iterate(data, start, binned if data.n >= _PRUNE_ABOVE else None, maxiter, tick)


def _iterate(data: MixtureRows, start: Mixture, binned: MixtureRows | None, maxiter: int, tick: Tick) -> Mixture:
    """Repeat the four steps until ``max D`` is small enough. The ``binned`` rows, if given, serve to prune the grid."""
    n = data.total_frequency
    # The aim is a tenth of the guarantee. If the log-likelihood has all but stopped rising, nine tenths will do.
    target_gap = 0.1 * guaranteed_gap(n)
    # Once a round gains less than this, the dearer work begins: exact maxima of D, and step 4. It affects only speed.
    small_gain = max(0.5, 2e-4 * n)

    is_refined = start.llf > -np.inf  # whether `mix` has been through step 4
    mix = start if is_refined else with_loglike(data, start)
    gain = 0.0 if is_refined else np.inf  # of steps 1 to 3 in the last round
    previous_llf = -np.inf
    cluster_width = _CLUSTER_WIDTH
    grid = search_grid(data, mix.slopes, mix.variance)

    for _ in range(maxiter):
        tick()
        gradient = GradientFunction(data, mix)
        points = grid if binned is None else _pruned_grid(GradientFunction(binned, mix), grid)
        if gain < small_gain:
            maxima = gradient.maxima(points)
            # Clusters are left in the answer only if step 4 is too dear, or if nothing more can be gained.
            may_stop = is_refined or mix.size > _LARGEST_REFINEMENT or gain < rounding(mix.llf)
            has_stalled = mix.llf - previous_llf < 0.01 * target_gap
            accepted_gap = 9 * target_gap if has_stalled else target_gap
            if may_stop and gradient.from_log_sum(maxima.log_sums.max()) <= accepted_gap:
                return replace(mix, converged=True)
        else:
            maxima = gradient.rough_maxima(points)

        previous_llf = mix.llf
        mix = _constrained_newton_step(gradient, maxima)
        gain = mix.llf - previous_llf
        is_refined = False

        if gain < small_gain:
            refined = _merge_and_refine(data, mix, cluster_width)
            is_refined = refined.llf >= mix.llf - 10 * rounding(mix.llf)
            if is_refined:
                mix = refined
                if data.n_slopes:  # the rows' own estimates have moved with the slopes
                    grid = search_grid(data, mix.slopes, mix.variance)
            else:
                # Merging lost likelihood, so it joined points that are truly distinct.
                cluster_width = max(cluster_width / 3, _NARROWEST_CLUSTER)

    mix = with_loglike(data, mix)
    return replace(mix, converged=GradientFunction(data, mix).gap() <= guaranteed_gap(n))
