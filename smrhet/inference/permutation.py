"""Permutation tests of the coefficients of a meta-analysis.

An *arrangement* is a version of the data that is as likely as the observed one under the null hypothesis. With an
intercept alone it flips the signs of some effects (Follmann and Proschan 1999). With moderators it gives the rows of
the design to the studies in another order (Higgins and Thompson 2004). The p-value is the share of arrangements whose
statistic is at least the observed one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from ..numerics.stacks import Array, blocks, inverse, quiet
from ..support import options, parallel
from .hypothesis import HypothesisTest, ratio
from .one_variance import OneVarianceFit

_TIE_RELATIVE = 1e-7
_TIE_ABSOLUTE = 1e-9
"""A statistic this close to the observed one is a tie, since the refits are solved only to a tolerance."""


@dataclass(frozen=True, repr=False)
class PermutationResults:
    """The p-values of a permutation test, as ``permutation_test()`` returns them.

    The model is fitted again to rearranged data: the effects' signs are flipped if it has an intercept alone, and
    otherwise the moderators are shuffled among the studies. A p-value is the share of these arrangements whose test
    statistic is at least as extreme as the observed one.

    Attributes
    ----------
    pvalues : pandas.Series
        The two-sided p-value of each coefficient, from the absolute value of its z or t statistic.
    moderators : HypothesisTest or None
        The joint test of all coefficients but the intercept. It is None without moderators.
    n_perm : int
        The number of arrangements that were fitted, including the observed one.
    exact : bool
        True if every possible arrangement was used, and False if they were drawn at random.
    """

    pvalues: pd.Series
    moderators: HypothesisTest | None
    n_perm: int
    exact: bool

    def __repr__(self) -> str:
        count = f"all {self.n_perm}" if self.exact else self.n_perm
        lines = [f"Permutation test: {count} arrangements", self.pvalues.to_string()]
        if self.moderators:
            lines.append(str(self.moderators))
        return "\n".join(lines)


def _assignments(places: list[int], groups: list[Array]) -> Iterator[dict[int, int]]:
    """Yield each distinct way to give the ``places`` the rows of the ``groups``. The rows of a group are alike."""
    if len(groups) == 1:
        yield dict(zip(places, groups[0], strict=True))
        return
    for chosen in combinations(places, len(groups[0])):
        for rest in _assignments([place for place in places if place not in chosen], groups[1:]):
            yield dict(zip(chosen, groups[0], strict=True)) | rest


def _all_signs(k: int, most: int) -> Array | None:
    """List all (2^k, k) signs of ``k`` effects, or return None if that is more than ``most``."""
    if k > math.log2(most):
        return None
    binary_digits = (np.arange(2**k)[:, None] >> np.arange(k)) & 1
    return 1 - 2 * binary_digits


def _all_orders(x: Array, most: int) -> Array | None:
    """List the (B, k) orders of the rows of ``x`` that give distinct designs, or return None if B exceeds ``most``."""
    k = len(x)
    _, codes, sizes = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    # B is a multinomial coefficient. The slack is for the rounding of its logarithm.
    log_count = math.lgamma(k + 1) - sum(math.lgamma(size + 1) for size in sizes)
    if log_count > math.log(most) + 1e-9:
        return None
    groups = [np.flatnonzero(codes.ravel() == g) for g in range(len(sizes))]
    return np.array([[found[i] for i in range(k)] for found in _assignments([*range(k)], groups)])


@quiet
def _statistics(fit: OneVarianceFit, arranged: Array) -> Array:
    """Refit the (B, k) arrangements, and return their (B, p + 1) statistics, with NaN where a refit failed.

    They are the absolute z of each coefficient, and then the chi-square of all the moderators.
    """
    y = fit.rows.endog
    if fit.rows.intercept_only:
        found = fit.refit(y * arranged, None)
    else:
        designs = np.ascontiguousarray(fit.rows.exog[arranged].swapaxes(1, 2))
        found = fit.refit(np.tile(y, (len(arranged), 1)), designs)
    z = ratio(found.coefficients, found.se)
    tested = fit.rows.slope_columns
    # Correlations can be inverted whatever the units of the moderators.
    correlations = (found.cov / found.se[:, None] / found.se[:, :, None])[:, tested][:, :, tested]
    joint = np.einsum("bi,bij,bj->b", z[:, tested], inverse(correlations), z[:, tested])
    return np.where(found.converged[:, None], np.column_stack([np.abs(z), joint]), np.nan)


def _random_statistics(fit: OneVarianceFit, seed: np.random.SeedSequence, count: int) -> Array:
    """Return the `_statistics` of ``count`` random arrangements."""
    rng = np.random.default_rng(seed)
    k = len(fit.rows.endog)
    if fit.rows.intercept_only:
        return _statistics(fit, rng.choice([-1, 1], (count, k)))
    return _statistics(fit, rng.permuted(np.tile(np.arange(k), (count, 1)), axis=1))


def permutation_test(
    fit: OneVarianceFit, n_perm: int, rng: parallel.Seed, n_jobs: int | None, progress: bool
) -> PermutationResults:
    """Use every arrangement if there are at most ``n_perm``, and otherwise that many with the observed one."""
    n_perm = options.whole("n_perm", n_perm, 2, parallel.MOST_REPLICATES)
    fit.check_unclustered("Permuting the rows")
    k = len(fit.rows.endog)
    if fit.rows.intercept_only:
        observed = _statistics(fit, np.ones((1, k)))[0]
        every = _all_signs(k, n_perm)
    else:
        observed = _statistics(fit, np.arange(k)[None])[0]
        every = _all_orders(fit.rows.exog, n_perm)

    portable = fit.portable()
    run = partial(parallel.run, n_jobs=n_jobs, progress=progress, label="permutations")
    if every is None:
        cuts = blocks(n_perm - 1, fit.refit_cost)
        seeds = parallel.seeds(rng, len(cuts))
        tasks = ((portable, seed, cut.stop - cut.start) for seed, cut in zip(seeds, cuts, strict=True))
        found = np.vstack([*run(_random_statistics, tasks, len(cuts)), observed])
    else:
        cuts = blocks(len(every), fit.refit_cost)
        found = np.vstack([*run(_statistics, ((portable, every[cut]) for cut in cuts), len(cuts))])

    failed = np.isnan(found[:, 0])
    if failed.any():
        options.warn(f"{failed.sum()} of {len(found)} arrangements could not be fitted; the others are used.")
    as_extreme = found[~failed] >= observed * (1 - _TIE_RELATIVE) - _TIE_ABSOLUTE
    pvalues = as_extreme.mean(axis=0)
    p = fit.n_coef
    joint = None
    if not fit.rows.intercept_only:
        df = len(fit.rows.slope_columns)
        joint = HypothesisTest("Wald chi-square (permuted)", float(observed[p]), df, float(pvalues[p]))
    return PermutationResults(pd.Series(pvalues[:p], fit.names[:p]), joint, int(np.sum(~failed)), every is not None)
