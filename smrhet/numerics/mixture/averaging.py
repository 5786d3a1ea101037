"""The posterior of a mixture, averaged over its number of components ``J`` and the variance ``t`` within them.

The result is a list of weighted *nodes*. Each has one ``J`` and one ``t``, and the posterior of the other parameters
there. Its weight is its prior times its marginal likelihood, as in Bayesian model averaging.

- ``J`` has a Poisson prior with mean 1, which is proportional to ``1 / J!``. The posterior has ``J!`` equal modes, one
  for each way to number the components. The two cancel, so one mode is counted and no factor for ``J`` appears.
- ``t`` has the `VariancePrior` that the caller gives, and is integrated over a grid.
- The other parameters are integrated by Laplace's approximation. `laplace.py` gives their priors.

For each ``J`` one good mode is used, from a few starts. That is far quicker than the search for a reported fit.
"""

from dataclasses import replace

import numpy as np

from ..posterior.nodes import OneComponent
from ..posterior.variance_grid import NEGLIGIBLE, VariancePrior, Weighted, over_variance
from ..stacks import Array, Tick
from . import starts
from .laplace import LaplaceApproximation
from .maximize import Stopping, local_maxima
from .merging import merge_to_size
from .parameters import Mixture
from .problem import Problem
from .rows import MixtureRows
from .search import SAMPLE_ABOVE, is_better, systematic_sample

MOST_AVERAGED = 10
"""The most components in the average, unless the user asked for more."""
_WORTH_INTEGRATING = 0.7 * NEGLIGIBLE
"""A size gets no nodes if its marginal likelihood, as BIC approximates it, is this far below the best on the log scale.
Its weight would be about 0.0002 of the best one's."""
_MANY_ROWS = 300
"""With more rows, the posterior of ``t`` is taken to be near enough to normal for a coarse grid about its estimate."""

_FROM_STARTS = Stopping(tolerance=1e-3, maxiter=25)
_FROM_SAMPLE = Stopping(tolerance=1e-2, maxiter=10)
"""Both can be loose, as the maximum only ranks a size and starts the search for the posterior mode."""


def _best(found: list[Mixture]) -> Mixture:
    """Return the mixture with the highest likelihood and, among ties, with the largest smallest proportion.

    A component too many can duplicate any other at the same likelihood. The rule keeps rounding from choosing which.
    """
    highest = max(found, key=lambda mix: mix.llf)
    tied = [mix for mix in found if not is_better(highest, mix)]
    return max(tied, key=lambda mix: mix.proportions.min())


def _next_size(data: MixtureRows, smaller: Mixture, fitted: Mixture, prior: VariancePrior) -> Mixture:
    """Return a good maximum with one more component than ``smaller``. The user's fit ``fitted`` gives one start."""
    free = prior.scale > 0
    size = smaller.size + 1
    sample = systematic_sample(data, smaller.slopes) if data.n > SAMPLE_ABOVE else data
    least_variance = starts.least_free_variance(data, smaller.slopes)

    def with_variance(mix: Mixture) -> Mixture:
        return replace(mix, variance=max(mix.variance, least_variance) if free else prior.floor)

    given = starts.additions(sample, smaller, most=2) + starts.splits(sample, smaller, free)
    if fitted.size >= size:
        given.append(merge_to_size(fitted, size))
    best = _best(local_maxima(sample, [with_variance(mix) for mix in given], free, _FROM_STARTS))
    if sample is data:
        return best

    # Go on to all the rows, where the user's fit may be better than the best of the sample.
    finalists = [best, with_variance(fitted)] if fitted.size == size else [best]
    return _best(local_maxima(data, finalists, free, _FROM_SAMPLE))


def _single_component_nodes(problem: Problem, single: Mixture, prior: VariancePrior) -> list[Weighted]:
    """Return the nodes for ``J = 1``, which are those of the models with one variance."""
    matrix, origin = problem.scaling.as_affine_map(1)
    coef = origin + matrix @ np.append(single.slopes, single.locations)
    return OneComponent(problem.marginal, problem.design, coef).nodes(prior, single.variance)


def _location_prior_sd(data: MixtureRows, slopes: Array) -> float:
    """Return twice the spread of the rows' own estimates. A typical error is added, so that it is never 0."""
    estimates = data.row_estimates(slopes, 0.0)
    return 2 * float(np.sqrt(estimates.locations.var() + np.median(estimates.se) ** 2))


def _pooled_se(data: MixtureRows, single: Mixture, t: float) -> float:
    """Return the standard error of the location of a single component, at the variance ``t``."""
    precision = data.marginal.precision(data.predictor(single.slopes, single.locations), t)
    return np.broadcast_to(precision, (1, data.n)).sum() ** -0.5


def _nodes_of_size(
    problem: Problem, mix: Mixture, prior: VariancePrior, location_prior_sd: float, pooled_se: float
) -> list[Weighted]:
    """Return the nodes with as many components as ``mix``, on a grid of ``t``.

    The span is only a first guess, which `over_variance` moves until it fits the posterior. A ``sqrt(t)`` below
    ``pooled_se`` changes nothing, so the grid need be no finer there.
    """
    if problem.data.n > _MANY_ROWS:
        se = problem.variance_information(mix) ** -0.5  # too small, as it takes the rows' components as known
        span = (mix.variance - 8 * se, mix.variance + 8 * se)
        n_points = 8
    else:
        span = (0, mix.variance + 4 * prior.scale**2)
        n_points = 14
    nodes = over_variance(LaplaceApproximation(problem, mix, location_prior_sd), prior, pooled_se, span, n_points)

    # A group is named by the size and by a stretch of the grid, and holds nodes so alike that they can be pooled.
    regrouped = []
    for node in nodes:
        _, stretch = node.group
        regrouped.append(node._replace(group=(mix.size, stretch)))
    return regrouped


def average(problem: Problem, fitted: Mixture, prior: VariancePrior, most: int | None, tick: Tick) -> list[Weighted]:
    """Return the weighted nodes of the posterior, for the design of a constant and the covariates.

    Sizes are added up to ``most``, or `MOST_AVERAGED` if that is None. They end sooner at the first size that is
    above that of the user's fit ``fitted`` and not the best so far by BIC.
    """
    data = problem.data
    mix = problem.search(prior.floor).best(1, free=prior.scale > 0)
    nodes = _single_component_nodes(problem, mix, prior)
    location_prior_sd = _location_prior_sd(data, mix.slopes)
    pooled_se = _pooled_se(data, mix, prior.floor)

    # The slopes, J locations and J - 1 proportions must not outnumber the rows.
    largest_size = min(most or MOST_AVERAGED, (data.n - data.n_slopes + 1) // 2)
    best_penalized = mix.llf
    while mix.size < largest_size:
        tick()
        mix = _next_size(data, mix, fitted, prior)
        # This is -BIC / 2 up to a constant: each further component has two parameters, at log(n) / 2 each.
        penalized = mix.llf - (mix.size - 1) * np.log(data.n)
        best_penalized = max(best_penalized, penalized)
        if penalized > best_penalized - _WORTH_INTEGRATING:
            nodes += _nodes_of_size(problem, mix, prior, location_prior_sd, pooled_se)
        if mix.size > fitted.size and penalized < best_penalized:
            break

    heaviest = max(node.log_mass for node in nodes)
    return [node for node in nodes if node.log_mass > heaviest - NEGLIGIBLE]
