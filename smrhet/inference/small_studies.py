"""Whether small studies find other effects than large ones: Egger's test, and trim-and-fill.

Egger M, Davey Smith G, Schneider M, Minder C (1997). Bias in meta-analysis detected by a simple, graphical test. BMJ
315, 629-634.

Duval S, Tweedie R (2000). Trim and fill: a simple funnel-plot-based method of testing and adjusting for publication
bias in meta-analysis. Biometrics 56, 455-463.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..numerics.stacks import Array
from ..support import options
from . import asymmetry
from .hypothesis import HypothesisTest, ratio, two_sided
from .one_variance import OneVarianceFit


def slope_test(slope: Array, se: Array, df: float | None) -> HypothesisTest:
    """Egger's test, given the slope of the effects on their standard errors."""
    statistic = ratio(slope, se)
    return HypothesisTest(f"Egger's {'t' if df else 'z'}", float(statistic), 1, float(two_sided(statistic, df)), df)


def egger_test(fit: OneVarianceFit) -> HypothesisTest:
    """Refit with the standard error as one more moderator, and test its slope."""
    _, variances = fit.family.approximate()
    refit = fit.refit_design(np.column_stack([fit.rows.exog, np.sqrt(variances)]), "The standard errors")
    added = fit.n_coef
    df = None if fit.df is None else fit.df - 1
    return slope_test(refit.params[0, added], refit.se[0, added], df)


def classical_test(fit: OneVarianceFit, method: str) -> HypothesisTest:
    """The test ``"egger"`` or ``"begg"`` of the informative rows' own estimates. Neither uses the fit's estimates."""
    fit.check_unclustered(f"method={method!r}")
    used = fit.family.informative
    estimates, variances = fit.family.approximate()
    if method == "egger":
        return asymmetry.classical_regression(
            "Egger's classical", estimates[used], variances[used], fit.rows.exog[used]
        )
    if not fit.rows.intercept_only:
        raise ValueError(
            "Begg's test is for a model without moderators. Use the default method, which adjusts for them."
        )
    return asymmetry.rank_correlation(estimates[used], variances[used])


class Missing(NamedTuple):
    """The studies that trim-and-fill takes to be missing."""

    side: str
    mirrored: Array
    """The positions of the studies that they mirror."""
    effects: Array


def _count_missing(deviations: Array, estimator: str) -> int:
    """Estimate their number from the ``deviations`` about the centre, whose excess lies on the right."""
    k = len(deviations)
    ranks = stats.rankdata(np.abs(deviations), "ordinal")
    if estimator == "r0":
        # One less than the length of the run of positive deviations among the largest.
        count = k - ranks[deviations < 0].max(initial=0) - 1
    else:
        # From Wilcoxon's sum of the ranks of the positive deviations.
        count = round((4 * ranks[deviations > 0].sum() - k * (k + 1)) / (2 * k - 1))
    return int(np.clip(count, 0, k - 1))


def _side(fit: OneVarianceFit, side: str | None) -> str:
    """Where studies are missing: opposite to the side on which the small ones lie."""
    if side is not None:
        return options.choice("side", side, ("left", "right"))
    _, variances = fit.family.approximate()
    if np.ptp(variances) == 0:
        raise ValueError("All studies are equally precise, so the funnel shows no side: give side=.")
    return "right" if egger_test(fit).statistic < 0 else "left"


def missing_studies(fit: OneVarianceFit, side: str | None, estimator: str) -> Missing:
    """Trim the most extreme studies, pool the rest, and count the missing ones again, until that count settles."""
    if not fit.rows.intercept_only:
        raise ValueError("Trim-and-fill is for a model without moderators.")
    if fit.rows.nobs < 3:
        raise ValueError(f"Trim-and-fill needs at least 3 studies; there are {fit.rows.nobs}.")
    estimator = options.choice("estimator", estimator, ("l0", "r0"))
    side = _side(fit, side)
    effects = fit.rows.endog
    k = len(effects)
    # The sign puts the studies that have no counterpart on the right, whichever side is missing.
    sign = 1 if side == "left" else -1
    order = np.argsort(sign * effects, kind="stable")
    ranks = np.argsort(order)

    n_trimmed = 0
    tried = [n_trimmed]
    while True:
        kept = np.where(ranks < k - n_trimmed, effects, np.nan)
        centre = fit.refit(kept[None], None).params[0, 0]
        count = _count_missing(sign * (effects[order] - centre), estimator)
        if count == n_trimmed:
            mirrored = order[k - count :]
            return Missing(side, mirrored, 2 * centre - effects[mirrored])
        if count in tried:
            cycle = sorted(tried[tried.index(count) :])
            raise ValueError(
                f"Trim-and-fill does not settle: it cycles among {cycle} studies. Try the other estimator."
            )
        n_trimmed = count
        tried.append(count)
