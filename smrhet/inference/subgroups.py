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
from .one_variance import OneVarianceFit, Refits


@dataclass(frozen=True)
class Subgroups:
    table: pd.DataFrame
    test: HypothesisTest
    common_tau2: bool
    dfs: Array
    """The residual degrees of freedom of each group's estimate."""
    n_left_out: int
    """The rows without a group."""

    def note_on_gaps(self) -> str | None:
        """What must be said of the groups that have no finite estimate, if there are any."""
        names = self.table.index[self.table["effect"].isna()]
        if not len(names):
            return None
        return (
            f"Group {listing(map(repr, names), len(names))} has no finite estimate of its own, as happens with no "
            "events, or only events. Its numbers are NaN, and the test between groups leaves it out, though it may "
            "differ most. To include it, merge it with another group."
        )


class _Effects(NamedTuple):
    values: Array
    cov: Array
    tau2: Array
    dfs: Array


def _sizes(groups: pd.Categorical) -> Array:
    return np.bincount(groups.codes[groups.codes >= 0])


def _in_one_model(fit: OneVarianceFit, groups: pd.Categorical) -> _Effects:
    x, count, used = fit.rows.exog, len(groups.categories), groups.codes >= 0
    centred = x - x[used].mean(axis=0)
    while (spare := dependent_columns(np.vstack([np.ones(used.sum()), centred[used].T])[None])[0, 1:]).any():
        centred = np.delete(centred, spare.argmax(), axis=1)
    found = fit.refit_design(np.column_stack([np.eye(count)[groups.codes], centred]), "The groups", used)
    dfs = np.full(count, used.sum() - count - centred.shape[1])
    return _Effects(found.params[0, :count], found.cov[0, :count, :count], found.tau2[0], dfs)


def _each_on_its_own(fit: OneVarianceFit, groups: pd.Categorical, refits: Refits) -> _Effects:
    """``refits`` has the fit of each group."""
    if not refits.converged.all():
        failed = [*map(repr, groups.categories[~refits.converged])]
        if fit.rows.intercept_only:
            raise ValueError(f"The fit of group {listing(failed, len(failed))} did not converge.")
        raise ValueError(
            f"The moderators cannot be estimated within group {listing(failed, len(failed))}: too "
            "few studies, or collinear there. Use common_tau2=True to share them."
        )
    at = fit.rows.exog[groups.codes >= 0].mean(axis=0)
    dfs = _sizes(groups) - len(at)
    return _Effects(refits.params[:, :-1] @ at, np.diag(refits.cov @ at @ at), refits.tau2, dfs)


def _welch_test(fit: OneVarianceFit, groups: pd.Categorical, progress: bool) -> HypothesisTest:
    """Welch's (1951) test, which allows for each group's variance being an estimate.

    Knapp-Hartung's factor is truncated, or a tie in a small group would pass for certainty. A group with no study
    to spare borrows the others' ``tau2``.
    """
    refits = replace(fit, cov_type="knapp-hartung-truncated").refit_groups(groups.codes, progress)
    effect, cov, tau2, dfs = _each_on_its_own(fit, groups, refits)
    variances, spare, count = cov.diagonal().copy(), dfs > 0, len(effect)
    if not fit.variance_is_fixed and spare.any():
        variances[~spare] += np.average(tau2[spare], weights=dfs[spare])
    weights = 1 / variances
    shares = weights / weights.sum()
    chi_square = float(weights @ (effect - shares @ effect) ** 2)
    if not spare.any():
        return joint_test("Wald", chi_square, count - 1, None)
    doubt = float(((1 - shares) ** 2 / np.where(spare, dfs, dfs.sum())).sum())
    shrink = 1 + 2 * (count - 2) / (count**2 - 1) * doubt
    return joint_test("Welch", chi_square / shrink, count - 1, (count**2 - 1) / (3 * doubt))


def fits_within(fit: OneVarianceFit, codes: Array) -> list[OneVarianceFit | None]:
    """A record of each group's own fit, for its statistics of heterogeneity; None where it failed."""
    refits = fit.refit_groups(codes)
    return [
        fit.within(np.flatnonzero(codes == g), refits.params[g]) if good else None
        for g, good in enumerate(refits.converged)
    ]


def subgroups(
    fit: OneVarianceFit, by: columns.PerRow, common_tau2: bool, significance: float, progress: bool
) -> Subgroups:
    found = of_groups(fit, fit.rows.groups(by), common_tau2, significance, progress)
    if note := found.note_on_gaps():
        options.warn(note)
    return replace(found, table=found.table.rename_axis(by if isinstance(by, str) else None))


def _without_an_estimate(fit: OneVarianceFit, groups: pd.Categorical, refits: Refits | None) -> Array:
    """(groups,) Those whose estimate is infinite or undefined, as it is with no events, or only events.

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
    count = len(groups.categories)
    if count < 2:
        return HypothesisTest("Wald chi-square", np.nan, 0, np.nan)
    if fit.df and not common_tau2:
        return _welch_test(fit, groups, progress)
    contrast = np.diff(np.eye(count), axis=0)
    chi_square, df = wald_statistic(contrast @ found.values, contrast @ found.cov @ contrast.T)
    return joint_test("Wald", chi_square, df, fit.df and int(found.dfs[0]))


@quiet
def of_groups(
    fit: OneVarianceFit, groups: pd.Categorical, common_tau2: bool, significance: float, progress: bool
) -> Subgroups:
    """A group without a finite estimate gets NaN, and takes no part in the test."""
    names = groups.categories
    if len(names) < 2:
        raise ValueError(f"A subgroup analysis needs at least two groups; all studies are in {names[0]!r}.")
    check_size(fit.rows.nobs, len(names), " Is `by` an identifier?")
    together = common_tau2 and fit.takes_moderators
    refits = None if together else fit.refit_groups(groups.codes, progress)
    lacking = _without_an_estimate(fit, groups, refits)
    if lacking.all():
        raise ValueError("No group has a finite estimate of its own: each has too few events. Merge groups.")
    estimable = groups.remove_categories(names[lacking])
    if refits is None:
        found = _in_one_model(fit, estimable)
    else:
        found = _each_on_its_own(fit, estimable, Refits(*(part[~lacking] for part in refits)))
    se = np.sqrt(found.cov.diagonal())
    margin = fit.critical_values(significance, found.dfs) * se
    table = pd.DataFrame({"k": _sizes(groups)}, pd.Index(names.tolist(), tupleize_cols=False))
    numbers = {"effect": found.values, "se": se, "lower": found.values - margin, "upper": found.values + margin}
    for name, values in (numbers | {"tau2": found.tau2}).items():
        table[name] = np.nan
        table.loc[~lacking, name] = values
    test = _between_groups(fit, estimable, found, common_tau2, progress)
    return Subgroups(table, test, common_tau2, found.dfs, int(groups.isna().sum()))
