"""The pooled value of each group of rows, and the test between the groups."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import columns
from ..data.size import check_size
from ..numerics.normal.regression import dependent_columns
from ..numerics.stacks import Array, quiet
from ..support import options
from ..support.text import listing
from .hypothesis import HypothesisTest, joint_test, wald_statistic
from .one_variance import OneVarianceFit
from .refits import Refits, critical_values, refit_design, refit_groups


@dataclass(frozen=True)
class Subgroups:
    """The numbers of a subgroup analysis, which `report/subgroups.py` presents."""

    table: pd.DataFrame
    """One row a group: ``k``, ``effect``, ``se``, ``lower``, ``upper`` and ``tau2``."""
    test: HypothesisTest
    """The test that all groups have the same effect."""
    common_tau2: bool
    """Whether the groups were asked to share one ``tau2``."""
    dfs: Array
    """The residual degrees of freedom of each group's estimate."""
    n_left_out: int
    """The number of rows without a group."""

    def note_on_gaps(self) -> str | None:
        """Return what must be said of the groups that have no finite estimate, if there are any."""
        names = self.table.index[self.table["effect"].isna()]
        if not len(names):
            return None
        return (
            f"Group {listing(map(repr, names), len(names))} has no finite estimate of its own, as happens with no "
            "events, or only events. Its numbers are NaN, and the test between groups leaves it out, though it may "
            "differ most. To include it, merge it with another group."
        )


class _Effects(NamedTuple):
    """Each group's effect, with their covariance, their ``tau2`` and their residual degrees of freedom."""

    values: Array
    cov: Array
    tau2: Array
    dfs: Array


def _sizes(groups: pd.Categorical) -> Array:
    return np.bincount(groups.codes[groups.codes >= 0])


def _without_dependent_columns(x: Array, used: Array) -> Array:
    """Drop the columns that a constant and the other columns determine in the ``used`` rows, such as the intercept."""
    while True:
        with_constant = np.vstack([np.ones(used.sum()), x[used].T])
        dependent = dependent_columns(with_constant[None])[0, 1:]
        if not dependent.any():
            return x
        x = np.delete(x, dependent.argmax(), axis=1)


def _in_one_model(fit: OneVarianceFit, groups: pd.Categorical) -> _Effects:
    """Fit one model with an intercept for each group, so that they share ``tau2`` and the moderators' slopes."""
    count = len(groups.categories)
    used = groups.codes >= 0
    # With centred moderators, a group's intercept is its effect at their mean.
    centred = fit.rows.exog - fit.rows.exog[used].mean(axis=0)
    x = np.column_stack([np.eye(count)[groups.codes], _without_dependent_columns(centred, used)])
    found = refit_design(fit, x, "The groups", used)
    dfs = np.full(count, used.sum() - x.shape[1])
    return _Effects(found.coefficients[0, :count], found.cov[0, :count, :count], found.tau2[0], dfs)


def _each_on_its_own(fit: OneVarianceFit, groups: pd.Categorical, refits: Refits) -> _Effects:
    """Read the effects from the groups' own ``refits``, as predictions at the overall mean of the moderators."""
    if not refits.converged.all():
        failed = [*map(repr, groups.categories[~refits.converged])]
        if fit.rows.intercept_only:
            raise ValueError(f"The fit of group {listing(failed, len(failed))} did not converge.")
        raise ValueError(
            f"The moderators cannot be estimated within group {listing(failed, len(failed))}: too "
            "few studies, or collinear there. Use common_tau2=True to share them."
        )
    mean_row = fit.rows.exog[groups.codes >= 0].mean(axis=0)
    variances = refits.cov @ mean_row @ mean_row
    return _Effects(refits.coefficients @ mean_row, np.diag(variances), refits.tau2, _sizes(groups) - fit.n_coef)


def _welch_test(fit: OneVarianceFit, groups: pd.Categorical, progress: bool) -> HypothesisTest:
    """Compare the groups by Welch's (1951) test, which allows for each group's variance being an estimate.

    Knapp-Hartung's factor is truncated, or a tie in a small group would pass for certainty. A group with no study
    to spare borrows the others' ``tau2``.
    """
    refits = refit_groups(replace(fit, cov_type="knapp-hartung-truncated"), groups.codes, progress)
    effect, cov, tau2, dfs = _each_on_its_own(fit, groups, refits)
    variances = cov.diagonal().copy()
    spare = dfs > 0
    count = len(effect)
    if not fit.variance_is_fixed and spare.any():
        variances[~spare] += np.average(tau2[spare], weights=dfs[spare])
    weights = 1 / variances
    shares = weights / weights.sum()
    chi_square = float(weights @ (effect - shares @ effect) ** 2)
    if not spare.any():
        return joint_test("Wald", chi_square, count - 1, None)
    # This sum measures how uncertain the weights are. It sets both the divisor of F and its denominator's df.
    weight_error = float(((1 - shares) ** 2 / np.where(spare, dfs, dfs.sum())).sum())
    divisor = 1 + 2 * (count - 2) / (count**2 - 1) * weight_error
    return joint_test("Welch", chi_square / divisor, count - 1, (count**2 - 1) / (3 * weight_error))


def fits_within(fit: OneVarianceFit, codes: Array) -> list[OneVarianceFit | None]:
    """Return the record of each group's own fit, for its statistics of heterogeneity, or None where it failed."""
    refits = refit_groups(fit, codes)
    return [
        fit.within(np.flatnonzero(codes == g), refits.params[g]) if good else None
        for g, good in enumerate(refits.converged)
    ]


def subgroups(
    fit: OneVarianceFit, by: columns.PerRow, common_tau2: bool, significance: float, progress: bool
) -> Subgroups:
    """Analyse the groups that the user's ``by`` defines, and warn of any that have no finite estimate."""
    found = of_groups(fit, fit.rows.groups(by), common_tau2, significance, progress)
    note = found.note_on_gaps()
    if note:
        options.warn(note)
    return replace(found, table=found.table.rename_axis(by if isinstance(by, str) else None))


def _without_an_estimate(fit: OneVarianceFit, groups: pd.Categorical, refits: Refits | None) -> Array:
    """Mark the groups whose estimate is infinite or undefined, as it is with no events, or only events.

    ``refits`` has the fit of each group, if they are fitted on their own.
    """
    if refits is not None and fit.rows.intercept_only:
        return ~refits.converged
    # A model with more terms can fail for other reasons, so there the responses must show which group is at fault.
    lacking = np.zeros(len(groups.categories), bool)
    used = groups.codes >= 0
    for at_end in fit.family.at_ends():
        lacking |= np.bincount(groups.codes[used], ~at_end[used]) == 0
    return lacking


def _between_groups(
    fit: OneVarianceFit, groups: pd.Categorical, found: _Effects, common_tau2: bool, progress: bool
) -> HypothesisTest:
    """Test that the groups have one effect, by Wald's test; or by Welch's, for separate fits with t tests."""
    count = len(groups.categories)
    if count < 2:
        return HypothesisTest("Wald chi-square", np.nan, 0, np.nan)
    if fit.df and not common_tau2:
        return _welch_test(fit, groups, progress)
    contrast = np.diff(np.eye(count), axis=0)
    chi_square, df = wald_statistic(contrast @ found.values, contrast @ found.cov @ contrast.T)
    residual_df = fit.df and int(found.dfs[0])  # None under normal theory
    return joint_test("Wald", chi_square, df, residual_df)


@quiet
def of_groups(
    fit: OneVarianceFit, groups: pd.Categorical, common_tau2: bool, significance: float, progress: bool
) -> Subgroups:
    """Estimate each group's effect and compare them. A group without a finite estimate gets NaN, and is not tested."""
    names = groups.categories
    if len(names) < 2:
        raise ValueError(f"A subgroup analysis needs at least two groups; all studies are in {names[0]!r}.")
    check_size(fit.rows.nobs, len(names), " Is `by` an identifier?")
    together = common_tau2 and fit.takes_moderators
    refits = None if together else refit_groups(fit, groups.codes, progress)
    lacking = _without_an_estimate(fit, groups, refits)
    if lacking.all():
        raise ValueError("No group has a finite estimate of its own: each has too few events. Merge groups.")
    estimable = groups.remove_categories(names[lacking])
    if refits is None:
        found = _in_one_model(fit, estimable)
    else:
        found = _each_on_its_own(fit, estimable, Refits(*(part[~lacking] for part in refits)))
    se = np.sqrt(found.cov.diagonal())
    margin = critical_values(fit, significance, found.dfs) * se
    table = pd.DataFrame({"k": _sizes(groups)}, pd.Index(names.tolist(), tupleize_cols=False))
    numbers = {"effect": found.values, "se": se, "lower": found.values - margin, "upper": found.values + margin}
    for name, values in (numbers | {"tau2": found.tau2}).items():
        table[name] = np.nan
        table.loc[~lacking, name] = values
    test = _between_groups(fit, estimable, found, common_tau2, progress)
    return Subgroups(table, test, common_tau2, found.dfs, int(groups.isna().sum()))
