"""The table of a forest plot of a fit's rows: the rows, their subgroups, and the pooled estimates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import PerRow
from ..inference.fit import Fit
from ..inference.one_variance import OneVarianceFit
from ..numerics.stacks import Array, quiet
from . import forest_groups, forest_notes, forest_plot
from .drawing import forest
from .drawing.forest import BLANK, Line, Table
from .forest_columns import OwnColumns
from .forest_groups import Pooling, Subtotals

_SQUARES = "The size of each square shows its random-effects weight"


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What the user asked the table to hold."""

    title: str
    """The name of the model."""
    order: PerRow | None
    by: PerRow | None
    columns: OwnColumns
    prediction: str | None
    statistics: bool
    significance: float
    common: Fit | None
    """A common-effect model of the same rows, to show beside the fit."""
    pooling: Pooling


def _positions_in(fit: Fit, common: Fit) -> Array:
    """Find each row of ``common`` among those of ``fit``; -1 if it is not there.

    One model may lack rows that carry no information in the other, such as trials without events.
    """
    ours = fit.rows.index
    theirs = common.rows.index
    if theirs.equals(ours):
        return np.arange(len(ours))
    if not theirs[common.family.informative].equals(ours[fit.family.informative]):
        raise ValueError("common must be a fit of the same rows, with the same labels and in the same order.")
    positions = np.full(len(theirs), -1)
    positions[common.family.informative] = np.flatnonzero(fit.family.informative)
    return positions


def check_common(fit: Fit, common: Fit) -> None:
    """Refuse a second model whose diamond would not belong under these rows, as it estimates something else."""
    if not (forest_notes.is_common(common) and common.rows.intercept_only):
        raise ValueError("common must be a common-effect fit without moderators, such as fit('homogeneous').")
    if common.family.value_name != fit.family.value_name:
        raise ValueError(
            f"common estimates the {common.family.value_name}, but this fit estimates the {fit.family.value_name}. "
            "Give both models the same measure."
        )


class _Weights(NamedTuple):
    """Each row's share of the weight in the fitted model and, unless they are NaN, in the common-effect model."""

    fitted: Array
    common: Array

    @classmethod
    def of(cls, fit: Fit, common: Fit | None) -> "_Weights":
        own = fit.weights()
        if common is None:
            return cls(own / own.sum(), np.full(len(own), np.nan))
        positions = _positions_in(fit, common)
        shared = positions >= 0
        others = np.zeros(len(own))
        others[positions[shared]] = common.weights()[shared]
        return cls(own / own.sum(), others / others.sum())


def _row_lines(fit: Fit, weights: _Weights, contents: Contents, with_fitted: bool) -> list[Line]:
    fitted = np.full(len(weights.fitted), np.nan)
    if with_fitted:
        fitted = fit.family.link.invert(fit.linear(fit.rows.exog)[0])
    estimates = fit.row_estimates(contents.significance)
    return contents.columns.beside(forest.rows(fit.family.labels, *estimates, weights.fitted, fitted, weights.common))


def _sequence(fit: Fit, order: PerRow | None, weights: Array) -> Array:
    """Put the rows in the order in which they are drawn."""
    if order is None and len(weights) > forest.MOST_ROWS:
        order = "estimate"
    if isinstance(order, str) and order in ("estimate", "weight"):
        return forest_plot.ranking(order, fit.family, weights)
    return fit.rows.sequence(order)


def _subtotals(fit: Fit, groups: pd.Categorical | None, contents: Contents) -> Subtotals:
    # A caterpillar plot has no room for subtotals.
    if groups is None or len(groups.categories) < 2 or len(groups) > forest.MOST_ROWS:
        return Subtotals()
    if fit.rows.intercept_only:
        return contents.pooling(groups, contents.significance, contents.statistics)
    return forest_groups.from_moderators(fit, groups, contents.significance)


def _common_subtotals(fit: Fit, groups: pd.Categorical | None, contents: Contents) -> Subtotals:
    """Pool each group by the common-effect model, if one is shown, and test between the groups under that model."""
    common = contents.common
    if common is None or groups is None or len(groups.categories) < 2:
        return Subtotals()
    positions = _positions_in(fit, common)
    codes = np.where(positions < 0, -1, groups.codes[positions])
    # A group may have lost all its rows, which carried no information, so the others are numbered afresh.
    own_groups = pd.Categorical.from_codes(codes, groups.categories).remove_unused_categories()
    found = common.group_means(own_groups.codes, contents.significance)
    if found is None:
        return Subtotals()
    means = np.full((len(groups.categories), 3), np.nan)
    means[np.unique(codes[codes >= 0])] = found
    if not (contents.statistics and isinstance(common, OneVarianceFit) and len(groups) <= forest.MOST_ROWS):
        return Subtotals(means)
    all_groups = own_groups.set_categories(groups.categories)
    return Subtotals(means, footnotes=forest_groups.footnotes_between(common, all_groups, means, contents.significance))


def _grouped_lines(
    rows: list[Line],
    sequence: Array,
    groups: pd.Categorical,
    subtotals: Subtotals,
    common_means: Array | None,
    contents: Contents,
) -> list[Line]:
    """List each group's rows under its name and above its diamonds. Rows without a group come last."""
    label = "Subtotal" if contents.common is None else "Subtotal (random effects)"
    lines = []
    for code, name in enumerate(groups.categories):
        members = sequence[groups.codes[sequence] == code]
        own_rows = [rows[i] for i in members]
        lines += [Line("heading", str(name)), *own_rows]
        totals = contents.columns.totals(members)
        if common_means is not None:
            diamond = Line("subtotal", "Subtotal (common effect)", *common_means[code])
            lines.append(diamond._replace(common_weight=sum(row.common_weight for row in own_rows), cells=totals))
            totals = ()
        if subtotals.means is not None:
            diamond = Line("subtotal", label, *subtotals.means[code])
            lines.append(diamond._replace(weight=sum(row.weight for row in own_rows), cells=totals))
        if subtotals.notes and subtotals.notes[code]:
            lines.append(Line("note", subtotals.notes[code]))
        lines.append(BLANK)
    others = sequence[groups.codes[sequence] < 0]
    if len(others):
        lines += [Line("heading", "Not reported"), *(rows[i] for i in others), BLANK]
    return lines


def _overall_lines(fit: Fit, totals: tuple[str, ...], contents: Contents) -> list[Line]:
    if contents.common is None:
        return forest_plot.overall(fit, totals, contents.prediction, contents.significance)
    (common,) = forest_plot.overall(contents.common, totals, None, contents.significance)
    fitted = forest_plot.overall(fit, (), contents.prediction, contents.significance)
    return [common._replace(weight=np.nan, common_weight=1.0), *fitted]


@quiet
def table(fit: Fit, contents: Contents) -> Table:
    """Build the table, with its numbers on the scale of the true values."""
    weights = _Weights.of(fit, contents.common)
    sequence = _sequence(fit, contents.order, weights.fitted)
    groups = None if contents.by is None else fit.rows.groups(contents.by)
    subtotals = _subtotals(fit, groups, contents)
    common_subtotals = _common_subtotals(fit, groups, contents)

    rows = _row_lines(fit, weights, contents, with_fitted=not fit.rows.intercept_only and subtotals.means is None)
    if groups is None:
        lines = [rows[i] for i in sequence]
    else:
        lines = _grouped_lines(rows, sequence, groups, subtotals, common_subtotals.means, contents)
    lines += _overall_lines(fit, contents.columns.totals(sequence), contents)
    if lines[-1] is BLANK:
        lines.pop()

    found = Table(lines, contents.columns.headings, left_out=forest_plot.left_out(fit.rows))
    if contents.statistics:
        about_groups = subtotals.footnotes
        if contents.common is not None:
            about_groups = [
                *(f"{footnote} (common effect)" for footnote in common_subtotals.footnotes),
                *(f"{footnote} (random effects)" for footnote in subtotals.footnotes),
            ]
        found = forest_plot.with_statistics(
            found, fit, contents.title, contents.significance, contents.common, about_groups
        )
    has_squares = len(rows) <= forest.MOST_ROWS
    if contents.common is not None and has_squares:
        found = found._replace(footnotes=(_SQUARES, *found.footnotes))
    return found
