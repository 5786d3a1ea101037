"""Starting values for a mixture of a given size.

A mixture has components at the locations ``lambda_j`` with the proportions ``q_j``, regression slopes, and a variance
within the components. Its likelihood has many local maxima, so Newton's method is run from many starts. They are made
from a smaller fit (`additions`, `splits`), from a larger one (`removals`, `coarsenings`), or from the rows alone
(`at_quantiles`). The numbers in this file decide only where the search begins. More starts cost time, and make it less
likely that the highest maximum is missed.
"""

from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np

from ..stacks import Array, total
from .gradient import GradientFunction, search_grid
from .likelihood import memberships
from .parameters import Mixture
from .rows import MixtureRows

_LARGEST_GRID = 600
"""A longer grid is thinned to this many points, as a start need not be exact."""
_ABOVE_ZERO_RISK = 30
"""A new component starts at least this far above the log risk that stands for 0, where all rows together expect 0.01
of a case from it. Newton's method can reach a risk of 0, but cannot leave it, as the likelihood is flat there."""
_SPLIT_DISTANCE = 0.7
"""The halves of a component start this many standard deviations to either side, and so explain half of its variance."""
_JITTER = 0.1
"""In standard errors. It separates components that start at the same row."""


def least_free_variance(data: MixtureRows, slopes: Array) -> float:
    """Return the least value from which a free variance should start: a share of the smallest sampling variance.

    In the parameter that Newton's method uses, a variance of 0 is always a stationary point, which it would not leave.
    """
    return 0.3 * data.variance_unit(slopes)


def additions(data: MixtureRows, mix: Mixture, most: int) -> list[Mixture]:
    """Return up to ``most`` copies of ``mix``, each with one more component where that gains the most likelihood.

    The places on offer are the highest maxima of the gradient function, as in the vertex direction method (Lindsay
    1983, Annals of Statistics 11, 86-94). That function gives the gain of a very small component only, so four
    times as many places as are wanted are compared by their actual gains.
    """
    gradient = GradientFunction(data, mix)
    grid = search_grid(data, mix.slopes, mix.variance)
    if len(grid) > _LARGEST_GRID:
        grid = grid[np.linspace(0, len(grid) - 1, _LARGEST_GRID).astype(int)]
    maxima = gradient.rough_maxima(grid)
    places = maxima.locations[np.argsort(-maxima.log_sums)[: 4 * most]]

    # A component with the share q multiplies a row's density by (1 - q) + q ratio, where the ratio is the row's density
    # in that component over its present one. The shares that are tried run from a part of one row to half of all rows.
    shares = np.geomspace(0.3 / data.total_frequency, 0.5, 6)
    gains = np.zeros((len(places), len(shares)))
    for rows, block in data.in_blocks(gains.size):
        log_ratios = gradient.log_ratios(block, rows, places)[:, None]
        row_gains = np.logaddexp(np.log1p(-shares)[:, None], np.log(shares)[:, None] + log_ratios)
        gains += total(block.weighted(row_gains))

    lowest = data.zero_risk_location(mix.slopes, mix.variance) + _ABOVE_ZERO_RISK
    starts = []
    for place in np.argsort(-gains.max(axis=-1))[:most]:
        share = shares[gains[place].argmax()]
        locations = np.append(mix.locations, max(places[place], lowest))
        proportions = np.append((1 - share) * mix.proportions, share)
        starts.append(mix.with_components(locations, proportions))
    return starts


def splits(data: MixtureRows, mix: Mixture, free: bool) -> list[Mixture]:
    """Return copies of ``mix`` with each component in turn cut in two. A ``free`` variance is halved to make room."""
    estimates = data.row_estimates(mix.slopes, mix.variance)
    weights = data.weighted(memberships(data, mix)) / estimates.se**2
    starts = []
    for j, (location, proportion) in enumerate(zip(mix.locations, mix.proportions, strict=True)):
        # The standard deviation of the component's rows about it, weighted by membership and precision.
        sd = np.sqrt(weights[j] @ (estimates.locations - location) ** 2 / weights[j].sum())
        distance = _SPLIT_DISTANCE * sd
        locations = np.append(np.delete(mix.locations, j), [location - distance, location + distance])
        proportions = np.append(np.delete(mix.proportions, j), [proportion / 2, proportion / 2])
        split = mix.with_components(locations, proportions)
        starts.append(replace(split, variance=mix.variance / 2) if free else split)
    return starts


def removals(mix: Mixture) -> list[Mixture]:
    """Return copies of ``mix`` without each component in turn, and then with each pair of neighbours merged."""
    dropped = [mix.with_components(np.delete(mix.locations, j), np.delete(mix.proportions, j)) for j in range(mix.size)]
    merged = [mix.merged_with_next(j) for j in range(mix.size - 1)]
    return dropped + merged


def coarsenings(fine: Mixture, size: int, most: int, rng: np.random.Generator) -> list[Mixture]:
    """Return mixtures of ``size`` components, each made by merging runs of neighbours in the larger mixture ``fine``.

    All ways to cut it into runs are returned, unless they are more than ``most``. Then the last is the cut at the
    widest gaps, and the others are random.
    """
    gaps = np.arange(1, fine.size)  # gap j lies just below component j
    n_cuts = size - 1
    if comb(len(gaps), n_cuts) <= most:
        ways = [np.array(cuts) for cuts in combinations(gaps, n_cuts)]
    else:
        # Half of the probability goes by the width of a gap, and half is shared equally.
        widths = np.diff(fine.locations)
        probabilities = 0.5 * widths / widths.sum() + 0.5 / len(gaps)
        ways = [np.sort(rng.choice(gaps, n_cuts, replace=False, p=probabilities)) for _ in range(most - 1)]
        ways.append(np.sort(gaps[np.argsort(-widths)[:n_cuts]]))
    # Each component is labelled by the number of cuts below it.
    return [fine.merged(np.searchsorted(cuts, np.arange(fine.size), side="right")) for cuts in ways]


def at_quantiles(data: MixtureRows, base: Mixture, size: int, count: int, rng: np.random.Generator) -> list[Mixture]:
    """Return ``count`` mixtures of ``size`` equal components, placed at quantiles of the rows' own estimates.

    The first has evenly spaced quantiles and the slopes of ``base``. The others have random quantiles, and slopes that
    are moved at random. All have the variance of ``base``.
    """
    estimates, se = data.row_estimates(base.slopes, base.variance)
    # The covariates have variance 1, so slopes are in the units of the estimates. They are moved on one of two scales:
    # half of the range of the middle 80% of the rows, or three standard errors of a slope.
    upper, lower = np.percentile(estimates, [90, 10])
    wide_scale = (upper - lower) / 2
    narrow_scale = np.sum(se**-2) ** -0.5 * 3

    starts = []
    for i in range(count):
        is_first = i == 0
        scale = narrow_scale if i % 3 == 2 else wide_scale
        change = scale * rng.normal(size=data.n_slopes) * rng.random()
        slopes = base.slopes if is_first else base.slopes + change
        if data.n_slopes:
            estimates = data.row_estimates(slopes, base.variance).locations

        # Every second start favours the precise rows, as one of them can hold a component by itself.
        order = np.lexsort((se, estimates))
        cumulative_weight = np.cumsum(1 / se[order] if i % 2 else np.ones(data.n))
        probabilities: Array = (np.arange(size) + 0.5) / size if is_first else np.sort(rng.random(size))
        rows = order[np.searchsorted(cumulative_weight, probabilities * cumulative_weight[-1])]

        locations = estimates[rows] + _JITTER * se[rows] * rng.normal(size=size)
        starts.append(replace(base.with_components(locations, np.ones(size)), slopes=slopes))
    return starts
