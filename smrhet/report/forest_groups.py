"""The diamonds of the subgroups in a forest plot, and what is said about them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..inference import robust, subgroups
from ..inference.fit import Fit
from ..inference.hypothesis import HypothesisTest
from ..inference.one_variance import OneVarianceFit
from ..numerics.stacks import Array
from ..support.text import listing
from . import forest_notes


class Subtotals(NamedTuple):
    """What a model says about groups of its rows."""

    means: Array | None = None
    """(groups, 3) Each group's pooled value and its limits; None if the model pools no groups."""
    notes: Sequence[str] = ()
    """A line under each group's diamond, which may be empty."""
    footnotes: Sequence[str] = ()


Pooling: TypeAlias = Callable[[pd.Categorical, float, bool], Subtotals]
"""Pools the groups, given the significance level and whether statistics are wanted."""


def between_groups(test: HypothesisTest, among: str = "") -> str:
    return f"Between subgroups{among}: {forest_notes.short(test)}"


def footnotes_between(fit: OneVarianceFit, groups: pd.Categorical, means: Array, significance: float) -> list[str]:
    """Write the test between the groups that have an estimate, if there can be one."""
    estimable = groups.remove_categories(groups.categories[np.isnan(means[:, 0])])
    _, lower, upper = means.T
    lacks_an_error = (lower == upper).any() and not fit.df
    if len(estimable.categories) < 2 or not fit.testable[0] or lacks_an_error:
        return []
    test = subgroups.of_groups(fit, estimable, False, significance, False).test
    complete = len(estimable.categories) == len(groups.categories)
    return [between_groups(test, "" if complete else " that have an estimate")]


def each_on_its_own(fit: Fit, groups: pd.Categorical, significance: float, statistics: bool) -> Subtotals:
    """Fit a model with an intercept alone to each group."""
    means = fit.group_means(groups.codes, significance)
    if means is None or not (statistics and isinstance(fit, OneVarianceFit)):
        return Subtotals(means)
    parts = subgroups.fits_within(fit, groups.codes)
    notes = [forest_notes.heterogeneity(part) if part and part.rows.nobs > 1 else "" for part in parts]
    return Subtotals(means, notes, footnotes_between(fit, groups, means, significance))


def at_designs(fit: Fit, designs: Array, names: pd.Index, significance: float, footnote: str) -> Subtotals:
    """Predict each group's mean from its row of ``designs``, and say where robust intervals cannot be trusted."""
    means = fit.mean_band(designs, significance)
    footnotes = [footnote]
    if fit.clusters:
        too_narrow = fit.clusters.rests_on_one(designs)
        means[too_narrow, 1:] = np.nan
        doubtful = too_narrow | (fit.clusters.df(designs) < robust.FEW_DF)
        if doubtful.any():
            listed = listing(names[doubtful].tolist(), doubtful.sum())
            footnotes.append(f"Too few clusters for a trustworthy robust interval: {listed}")
    return Subtotals(means, footnotes=footnotes)


def from_moderators(fit: Fit, groups: pd.Categorical, significance: float) -> Subtotals:
    """Give each group its fitted value, if the moderators are the same for all rows of a group."""
    grouped = np.flatnonzero(groups.codes >= 0)
    first_rows = grouped[np.unique(groups.codes[grouped], return_index=True)[1]]
    design = fit.rows.exog[first_rows]
    if not np.array_equal(design[groups.codes[grouped]], fit.rows.exog[grouped]):
        return Subtotals()
    return at_designs(fit, design, groups.categories, significance, "Each subtotal is the model's fitted value")
