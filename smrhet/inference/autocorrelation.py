"""Pearson residuals of counts, and the test of whether those of neighbours are alike.

With ``z`` the residuals less their mean, Moran's (1950) I is the mean of ``z_i z_j`` over the pairs of neighbours,
over the mean of ``z_i^2``. Its p-value comes from shuffling the residuals over the map.
"""

import numpy as np
from scipy import special

from ..data import neighbours
from ..numerics.stacks import Array, blocks, quiet
from ..support import options, parallel
from .fit import Fit
from .hypothesis import HypothesisTest
from .one_variance import OneVarianceFit

_NORMAL_GRID = np.linspace(-12, 12, 241)
"""For the trapezoid rule over a standard normal. A step of 0.1 resolves ``expit(tau z)`` for ``tau`` up to about 10."""
_EQUAL_RESIDUALS = 1e-9
"""Residuals that differ by less differ only by rounding."""
_TIE = 1e-12
"""A shuffle whose statistic equals the observed one but for rounding counts as reaching it."""
_BLOCK = 2**19
"""The numbers that one block of shuffles may hold."""


@quiet
def pearson_residuals(fit: Fit) -> Array:
    """Those of Poisson counts whose risks vary; NaN for a row without information."""
    mean_risk, risk_variance = fit.true_moments()
    expected = fit.family.known
    variance = expected * (mean_risk + expected * risk_variance)
    residuals = (fit.rows.endog - expected * mean_risk) / np.sqrt(variance)
    return np.where(fit.family.informative, residuals, np.nan)


@quiet
def binomial_residuals(fit: OneVarianceFit) -> Array:
    """Those of binomial counts whose log odds are normal; NaN for a row without trials.

    With ``n`` trials and a true proportion ``p``, a count has the mean ``n E(p)`` and the variance
    ``n E(p) (1 - E(p)) + n (n - 1) Var(p)``.
    """
    trials, offset = fit.family.known
    weights = np.exp(-(_NORMAL_GRID**2) / 2)
    weights /= weights.sum()
    mean = np.empty(len(trials))
    spread = np.empty(len(trials))
    log_odds = fit.eta + offset
    for cut in blocks(len(trials), len(weights)):
        proportions = special.expit(log_odds[cut, None] + np.sqrt(fit.variance) * _NORMAL_GRID)
        mean[cut] = proportions @ weights
        spread[cut] = (proportions - mean[cut, None]) ** 2 @ weights
    variance = trials * mean * (1 - mean) + trials * (trials - 1) * spread
    residuals = (fit.rows.endog - trials * mean) / np.sqrt(variance)
    return np.where(fit.family.informative, residuals, np.nan)


def _moran(centred: Array, pairs: Array) -> Array:
    """Moran's I of each row of ``centred``. The rows are shuffles of each other, and so share their denominator."""
    first, second = pairs.T
    return (centred[:, first] * centred[:, second]).mean(axis=1) / np.mean(centred[0] ** 2)


def _shuffled(centred: Array, pairs: Array, seed: np.random.SeedSequence, count: int) -> Array:
    """Moran's I of ``count`` shuffles."""
    return _moran(np.random.default_rng(seed).permuted(np.tile(centred, (count, 1)), axis=1), pairs)


def moran_test(
    fit: Fit, residuals: Array, adjacency: neighbours.Adjacency, n_perm: int, rng: parallel.Seed, progress: bool
) -> HypothesisTest:
    """The one-sided permutation test of Moran's I, among the rows that carry information."""
    fit.family.check_counts_are_known(
        "Moran's I of the residuals", "Fit the spatial model with the same suppressed=, and use compare() or lr_test()."
    )
    n_perm = options.whole("n_perm", n_perm, 1, parallel.MOST_REPLICATES)
    used = fit.family.informative
    all_pairs = fit.family.neighbouring_rows(adjacency)
    position_among_used = np.cumsum(used) - 1
    pairs = position_among_used[all_pairs[used[all_pairs].all(axis=1)]]
    centred = residuals[used] - residuals[used].mean()
    if not len(pairs) or np.abs(centred).max() < _EQUAL_RESIDUALS:
        raise ValueError("Moran's I needs neighbours that both have counts, and residuals that differ.")

    observed = _moran(centred[None], pairs)[0]
    cuts = blocks(n_perm, len(pairs) + len(centred), _BLOCK)
    seeds = parallel.seeds(rng, len(cuts))
    tasks = ((centred, pairs, seed, cut.stop - cut.start) for seed, cut in zip(seeds, cuts, strict=True))
    shuffles = parallel.run(_shuffled, tasks, len(cuts), n_jobs=1, progress=progress, label="permutations")
    reached = sum(int(np.sum(statistics >= observed - _TIE)) for statistics in shuffles)
    # The observed arrangement counts as one of the shuffles, so that the test holds its level for any n_perm.
    return HypothesisTest(f"Moran's I ({n_perm} permutations)", float(observed), None, (1 + reached) / (1 + n_perm))
