"""The likelihood-ratio test of two nested fits."""

from functools import partial

import numpy as np
from scipy import special

from ..numerics.stacks import Array
from ..support.parallel import Seed
from .bootstrap import replicate
from .fit import Fit, Refit, Replicates
from .hypothesis import HypothesisTest


def _check_nested(restricted: Fit, full: Fit) -> None:
    small, large = restricted.nesting, full.nesting
    first, second = restricted.rows.table, full.rows.table
    same = first.columns.keys() == second.columns.keys() and np.array_equal(first.endog, second.endog)
    if not same or not all(np.allclose(v, second.columns[k], rtol=1e-10, atol=0) for k, v in first.columns.items()):
        raise ValueError(
            "The models are not nested: their rows, variances or expected counts differ, or are in another order."
        )
    x, basis = restricted.rows.mean_columns(), np.linalg.qr(full.rows.mean_columns())[0]
    left = np.linalg.norm(x - basis @ (basis.T @ x), axis=0)
    anything = large.components == np.inf and large.variance == 0  # the NPMLE holds every mixing distribution
    reasons = {
        "covariates that the full one lacks": (left > 1e-8 * np.linalg.norm(x, axis=0)).any(),
        "more components": small.components > large.components,
        "a variance that the full one cannot take": large.variance not in (None, small.variance) and not anything,
        "a mean that the full one cannot take": large.known not in (None, small.known),
        "as many parameters": large.components < np.inf and restricted.n_params >= full.n_params,
    }
    for reason, holds in reasons.items():
        if holds:
            raise ValueError(f"The models are not nested: the restricted one, which comes first, has {reason}.")


def _gain(restricted: Refit, full: Refit, y: Array) -> Replicates:
    small, large = restricted(y), full(y)
    return Replicates(large.params, large.llf - small.llf, small.converged & large.converged, {})


def lr_test(
    restricted: Fit, full: Fit, n_boot: int | None, rng: Seed, n_jobs: int | None, progress: bool
) -> HypothesisTest:
    """Both fits are at their maximum."""
    _check_nested(restricted, full)
    small, large = restricted.nesting, full.nesting
    statistic, df = 2 * (full.llf - restricted.llf), full.n_params - restricted.n_params
    statistic = statistic if statistic > 1e-9 else 0.0
    if n_boot is not None or small.components != large.components or large.components == np.inf:
        null = restricted.portable()
        refit = partial(_gain, null.replicates, full.portable().replicates)
        found = replicate(null.draw, refit, 199 if n_boot is None else n_boot, full.refit_cost, rng, n_jobs, progress)
        gains = found.llf[found.converged]
        pvalue = (1 + np.sum(2 * gains >= statistic - 1e-7)) / (1 + len(gains))
        name = f"Likelihood ratio (bootstrap, {len(gains)} replicates)"
        return HypothesisTest(name, statistic, None if large.components == np.inf else df, float(pvalue))
    pvalue = special.chdtrc(df, statistic)
    if small.variance == 0 and large.variance is None:
        pvalue = (pvalue + (special.chdtrc(df - 1, statistic) if df > 1 else statistic == 0)) / 2
        return HypothesisTest("Likelihood ratio (chi-square mixture)", statistic, df, float(pvalue))
    return HypothesisTest("Likelihood ratio", statistic, df, float(pvalue))
