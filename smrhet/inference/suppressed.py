"""What the fits of independent rows do differently where counts are suppressed."""

import numpy as np

from ..data import columns
from ..families.family import Family
from ..numerics.exact.profile import in_between
from ..numerics.normal.regression import dependent_columns
from ..numerics.solvers import profile
from ..numerics.stacks import quiet
from ..numerics.suppressed.profile import separated_rows
from .hypothesis import HypothesisTest
from .likelihood_ratio import BOUNDARY_TEST, boundary_test
from .one_variance import OneVarianceFit

_NO_GAIN = 1e-7
"""A statistic below this is the error of two equal likelihoods."""


@quiet
def explain_failure(family: Family) -> ValueError:
    """Build the error for a likelihood without a finite maximum, in the coefficients or else in the variance."""
    rows = family.rows
    marginal = family.suppressed_marginal(family.responses)
    stand_ins = marginal.stand_ins()
    present = ~np.isnan(stand_ins)
    if not present.any() or dependent_columns(rows.exog[present].T[None]).any():
        return ValueError(
            f"Some coefficients rest only on rows whose suppressed range, {rows.spec.suppressed}, holds every count "
            "that they could have. Such rows carry no information: merge them or leave them out."
        )
    separated = separated_rows(marginal, stand_ins, rows.exog)
    if separated.any():
        where = "In every row" if rows.intercept_only else "At one level or extreme of the covariates"
        advice = "Ask for larger areas or longer periods." if rows.intercept_only else "Merge or leave out these rows."
        return ValueError(
            f"The estimate is infinite. {where}, the count is or may be at the same end of its possible values, as 0 "
            f"is: {columns.name_rows(rows.index, separated)}. {advice}"
        )
    how_many = "Too few rows" if in_between(marginal.law, stand_ins).any() else "No rows"
    return ValueError(
        f"{how_many} have a count that is known to lie away from the ends of its possible values, so the data put no "
        f"bound on {marginal.variance_name}. fit('homogeneous') estimates a common value."
    )


@quiet
def test_homogeneity(fit: OneVarianceFit) -> HypothesisTest:
    """Test that the variance is 0 by the likelihood ratio, as Pearson's statistic needs every count.

    The null value is on the boundary, so the statistic is 0 half of the time, and else chi-square on one degree of
    freedom (Self and Liang 1987).
    """
    if fit.rows.nobs <= fit.testable.sum():
        return HypothesisTest(BOUNDARY_TEST, 0.0, 0, np.nan)
    likelihood = fit.profile()
    at_zero, at_maximum = profile.loglikes(likelihood, np.array([0.0, fit.likeliest_variance]))
    statistic = 2 * float(at_maximum - at_zero)
    return boundary_test(0.0 if statistic < _NO_GAIN else statistic, 1)
