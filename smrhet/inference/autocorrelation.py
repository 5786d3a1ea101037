"""Pearson residuals of counts, and the test of whether those of neighbours are alike."""

import numpy as np

from ..data import neighbours
from ..numerics.stacks import Array, blocks, quiet
from ..support import options, parallel
from .fit import Fit
from .hypothesis import HypothesisTest


@quiet
def pearson_residuals(fit: Fit) -> Array:
    """NaN for a row without information."""
    (mean, variance), expected = fit.true_moments(), fit.family.known
    residuals = (fit.rows.endog - expected * mean) / np.sqrt(expected * (mean + expected * variance))
    return np.where(fit.family.informative, residuals, np.nan)


def _moran(centred: Array, pairs: Array) -> Array:
    """Of each row of ``centred``."""
    return (centred[:, pairs[:, 0]] * centred[:, pairs[:, 1]]).mean(axis=1) / np.mean(centred[0] ** 2)


def _permuted(centred: Array, pairs: Array, seed: np.random.SeedSequence, count: int) -> Array:
    return _moran(np.random.default_rng(seed).permuted(np.tile(centred, (count, 1)), axis=1), pairs)


def moran_test(
    fit: Fit, adjacency: neighbours.Adjacency, n_perm: int, rng: parallel.Seed, progress: bool
) -> HypothesisTest:
    n_perm, used = options.whole("n_perm", n_perm, 1, parallel.MOST_REPLICATES), fit.family.informative
    pairs, residuals = neighbours.read(fit.rows, adjacency), pearson_residuals(fit)[used]
    pairs, centred = (np.cumsum(used) - 1)[pairs[used[pairs].all(axis=1)]], residuals - residuals.mean()
    if not len(pairs) or np.abs(centred).max() < 1e-9:
        raise ValueError("Moran's I needs neighbours that both have counts, and residuals that differ.")
    observed, cuts = _moran(centred[None], pairs)[0], blocks(n_perm, len(pairs) + len(centred), 2**19)
    seeds = parallel.seeds(rng, len(cuts))
    tasks = ((centred, pairs, seed, cut.stop - cut.start) for seed, cut in zip(seeds, cuts, strict=True))
    found = parallel.run(_permuted, tasks, len(cuts), n_jobs=1, progress=progress, label="permutations")
    larger = sum(int(np.sum(part >= observed - 1e-12)) for part in found)
    return HypothesisTest(f"Moran's I ({n_perm} permutations)", float(observed), None, (1 + larger) / (1 + n_perm))
