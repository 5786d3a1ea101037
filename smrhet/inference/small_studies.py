"""Whether small studies find other effects than large ones."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..numerics.stacks import Array
from ..support import options
from .hypothesis import HypothesisTest, ratio, two_sided
from .one_variance import OneVarianceFit


def egger_test(fit: OneVarianceFit) -> HypothesisTest:
    x = np.column_stack([fit.rows.exog, np.sqrt(fit.family.approximate()[1])])
    found, df = fit.refit_design(x, "The standard errors"), fit.df and fit.df - 1
    statistic = ratio(found.params[0, -2], found.se[0, -1])
    return HypothesisTest(f"Egger's {'t' if df else 'z'}", float(statistic), 1, float(two_sided(statistic, df)), df)


class Missing(NamedTuple):
    """The studies that trim-and-fill takes to be missing."""

    side: str
    mirrored: Array
    """Positions of the studies that they mirror."""
    effects: Array


def _count_missing(deviations: Array, estimator: str) -> int:
    """From the ``deviations`` in rising order, whose excess lies on the right."""
    k, ranks = len(deviations), stats.rankdata(np.abs(deviations), "ordinal")
    if estimator == "r0":
        return int(min(max(k - ranks[deviations < 0].max(initial=0) - 1, 0), k - 1))
    return int(min(max(round((4 * ranks[deviations > 0].sum() - k * (k + 1)) / (2 * k - 1)), 0), k - 1))


def missing_studies(fit: OneVarianceFit, side: str | None, estimator: str) -> Missing:
    """Duval and Tweedie (2000)."""
    if not fit.rows.intercept_only:
        raise ValueError("Trim-and-fill is for a model without moderators.")
    if fit.rows.nobs < 3:
        raise ValueError(f"Trim-and-fill needs at least 3 studies; there are {fit.rows.nobs}.")
    estimator = options.choice("estimator", estimator, ("l0", "r0"))
    if side is None:
        if np.ptp(fit.family.approximate()[1]) == 0:
            raise ValueError("All studies are equally precise, so the funnel shows no side: give side=.")
        side = "right" if egger_test(fit).statistic < 0 else "left"
    side, y = options.choice("side", side, ("left", "right")), fit.rows.endog
    sign = 1 if side == "left" else -1
    order, tried = np.argsort(sign * y, kind="stable"), [0]
    while True:
        trimmed = np.where(np.argsort(order) < len(y) - tried[-1], y, np.nan)
        centre = fit.refit(trimmed[None], None).params[0, 0]
        count = _count_missing(sign * (y[order] - centre), estimator)
        if count == tried[-1]:
            mirrored = order[len(y) - count :]
            return Missing(side, mirrored, 2 * centre - y[mirrored])
        if count in tried:
            cycle = sorted(tried[tried.index(count) :])
            raise ValueError(
                f"Trim-and-fill does not settle: it cycles among {cycle} studies. Try the other estimator."
            )
        tried.append(count)
