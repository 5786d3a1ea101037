"""The classical tests of an asymmetric funnel, which need no fit: Egger's regression and Begg's rank correlation.

Both take ``k`` independent estimates ``y`` with their sampling variances ``v``.

Egger M, Davey Smith G, Schneider M, Minder C (1997). Bias in meta-analysis detected by a simple, graphical test. BMJ
315, 629-634.

Begg CB, Mazumdar M (1994). Operating characteristics of a rank correlation test for publication bias. Biometrics 50,
1088-1101.
"""

import numpy as np
from scipy import linalg, stats

from ..numerics.normal.regression import dependent_columns
from ..numerics.stacks import Array
from .hypothesis import HypothesisTest, two_sided

_MOST_FOR_EXACT = 150
"""With more studies, the normal approximation to Kendall's tau is close, and the exact distribution is slow."""
_ROUNDING = 1e-12
"""Residuals below this share of the effects are rounding errors."""


def _check_funnel(y: Array, v: Array, x: Array) -> None:
    """Refuse data whose funnel has no shape. ``x`` is the design without the standard errors."""
    needed = x.shape[1] + 2
    if len(y) < needed:
        raise ValueError(f"This test of asymmetry needs at least {needed} informative studies; there are {len(y)}.")
    columns = np.column_stack([x, np.sqrt(v)]).T / np.sqrt(v)
    if dependent_columns(columns[None]).any():
        raise ValueError(
            "The standard errors are constant, or collinear with the moderators, so the funnel has no shape to test."
        )


def _check_scatter(residuals: Array, standardised_effects: Array) -> None:
    if np.linalg.norm(residuals) <= _ROUNDING * np.linalg.norm(standardised_effects):
        raise ValueError("The effects fit the test's regression exactly, so there is no scatter to test against.")


def classical_regression(name: str, y: Array, v: Array, x: Array) -> HypothesisTest:
    """Test the slope of ``y`` on its standard error, beside the design ``x``, by least squares with weights ``1 / v``.

    The errors have the variance ``v`` times a factor that is estimated, so this is a t test. Without moderators, it is
    Egger's test of the intercept in the regression of ``y / se`` on ``1 / se``.
    """
    _check_funnel(y, v, x)
    se = np.sqrt(v)
    q, r = linalg.qr(np.column_stack([x, se]) / se[:, None], mode="economic")
    standardised = y / se
    projections = q.T @ standardised
    residuals = standardised - q @ projections
    _check_scatter(residuals, standardised)
    df = len(y) - len(r)
    # The last coefficient is its projection over the corner of R, and its standard error is sigma over that corner.
    statistic = np.sign(r[-1, -1]) * projections[-1] / np.sqrt(residuals @ residuals / df)
    return HypothesisTest(f"{name} t", float(statistic), 1, float(two_sided(statistic, df)), df)


def rank_correlation(y: Array, v: Array) -> HypothesisTest:
    """Test Kendall's tau between the variances and the standardised deviations from the common effect."""
    _check_funnel(y, v, np.ones((len(y), 1)))
    weights = 1 / v
    total = weights.sum()
    # A study is part of the mean, so its deviation has the variance v - 1 / total.
    deviations = (y - weights @ y / total) / np.sqrt(v * (total - weights) / total)
    _check_scatter(deviations, y / np.sqrt(v))
    has_ties = min(len(np.unique(deviations)), len(np.unique(v))) < len(y)
    is_exact = not has_ties and len(y) <= _MOST_FOR_EXACT
    tau, pvalue = stats.kendalltau(deviations, v, method="exact" if is_exact else "asymptotic")
    return HypothesisTest("Kendall's tau (Begg's test)", float(tau), None, float(pvalue))
