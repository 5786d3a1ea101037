"""Whether small studies find other effects than large ones."""

import numpy as np

from .hypothesis import HypothesisTest, ratio, two_sided
from .one_variance import OneVarianceFit


def egger_test(fit: OneVarianceFit) -> HypothesisTest:
    x = np.column_stack([fit.rows.exog, np.sqrt(fit.family.approximate()[1])])
    found, df = fit.refit_design(x, "The standard errors"), fit.df and fit.df - 1
    statistic = ratio(found.params[0, -2], found.se[0, -1])
    return HypothesisTest(f"Egger's {'t' if df else 'z'}", float(statistic), 1, float(two_sided(statistic, df)), df)
