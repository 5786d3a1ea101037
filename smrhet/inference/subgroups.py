"""The pooled value of each group of rows, and the test between the groups."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import columns
from ..data.formula import check_size
from ..numerics.normal.regression import dependent_columns
from ..numerics.stacks import Array, quiet
from ..support.text import listing
from .hypothesis import HypothesisTest, joint_test, wald_statistic
from .one_variance import OneVarianceFit


@dataclass(frozen=True)
class Subgroups:
    table: pd.DataFrame
    test: HypothesisTest
    common_tau2: bool
    dfs: Array
    """The residual degrees of freedom of each group's estimate."""


class _Effects(NamedTuple):
    values: Array
    cov: Array
    tau2: Array
    dfs: Array


def _in_one_model(fit: OneVarianceFit, groups: pd.Categorical) -> _Effects:
    x, count = fit.rows.exog, len(groups.categories)
    centred = x - x.mean(axis=0)
    while (spare := dependent_columns(np.vstack([np.ones(len(x)), centred.T])[None])[0, 1:]).any():
        centred = np.delete(centred, spare.argmax(), axis=1)
    found = fit.refit_design(np.column_stack([np.eye(count)[groups.codes], centred]), "The groups")
    dfs = np.full(count, fit.rows.nobs - count - centred.shape[1])
    return _Effects(found.params[0, :count], found.cov[0, :count, :count], found.tau2[0], dfs)


def _each_on_its_own(fit: OneVarianceFit, groups: pd.Categorical, progress: bool) -> _Effects:
    refits, at = fit.refit_groups(groups.codes, progress), fit.rows.exog.mean(axis=0)
    if not refits.converged.all():
        failed = [*map(repr, groups.categories[~refits.converged])]
        raise ValueError(
            f"The moderators cannot be estimated within group {listing(failed, len(failed))}: too "
            "few studies, or collinear there. Use common_tau2=True to share them."
        )
    dfs = np.bincount(groups.codes) - len(at)
    return _Effects(refits.params[:, :-1] @ at, np.diag(refits.cov @ at @ at), refits.tau2, dfs)


@quiet
def subgroups(fit: OneVarianceFit, by: columns.PerRow, common_tau2: bool, level: float, progress: bool) -> Subgroups:
    groups = fit.rows.groups(by)
    names = groups.categories
    if len(names) < 2:
        raise ValueError(f"A subgroup analysis needs at least two groups; all studies are in {names[0]!r}.")
    check_size(fit.rows.nobs, len(names), " Is `by` an identifier?")
    effect, cov, tau2, dfs = _in_one_model(fit, groups) if common_tau2 else _each_on_its_own(fit, groups, progress)
    se = np.sqrt(cov.diagonal())
    margin = fit.critical_values(level, dfs) * se
    table = pd.DataFrame(
        {
            "k": np.bincount(groups.codes),
            "effect": effect,
            "se": se,
            "lower": effect - margin,
            "upper": effect + margin,
        },
        pd.Index(names.tolist(), name=by if isinstance(by, str) else None, tupleize_cols=False),
    )
    contrast, df = np.diff(np.eye(len(names)), axis=0), int(dfs[0]) if common_tau2 and fit.df else None
    test = joint_test("Wald", *wald_statistic(contrast @ effect, contrast @ cov @ contrast.T), df)
    return Subgroups(table.assign(tau2=tau2), test, common_tau2, dfs)
