"""The lines of a forest plot, from a fit."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import PerRow
from ..data.rows import Rows
from ..families.family import Family
from ..inference import influence, subgroups
from ..inference.fit import Fit
from ..inference.hypothesis import HypothesisTest, critical_value
from ..inference.one_variance import OneVarianceFit
from ..inference.prediction import METHODS, new_row
from ..numerics.stacks import Array, quiet
from ..support import options
from ..support.text import format_number
from .drawing import forest
from .drawing.forest import LeftOut, Line, Table
from .drawing.style import Axes, Figure
from .forest_columns import Columns, OwnColumns
from .scale import Scale


@dataclass(frozen=True)
class ForestOptions:
    significance: float
    transform: Callable[[Array], Array] | None = None
    xlim: tuple[float, float] | None = None
    xlabel: str | None = None
    null: float | Literal["auto"] | None = "auto"
    favours: tuple[str, str] | None = None
    ax: Axes | None = None


def ranking(order: str, family: Family, weights: Array) -> Array:
    """The rows by ``"estimate"`` or by ``"weight"``."""
    return np.argsort(family.raw() if order == "estimate" else -weights, kind="stable")


def row_lines(family: Family, weights: Array, significance: float) -> list[Line]:
    return forest.rows(family.labels, family.raw(), *family.limits(significance), weights / weights.sum())


def heterogeneity(fit: Fit) -> Line:
    name, value, more = "\N{GREEK SMALL LETTER TAU}\N{SUPERSCRIPT TWO}", fit.heterogeneity_variance, []
    if isinstance(fit, OneVarianceFit):
        more = [f"I\N{SUPERSCRIPT TWO} = {fit.i2:.0%}"]
    parts = [f"{name} = {value:.3g}"] if value or not fit.variance_is_fixed else []
    test = _short(fit.homogeneity())
    return Line(
        "note",
        f"{'Heterogeneity' if fit.rows.intercept_only else 'Residual heterogeneity'}: "
        + "; ".join([*parts, *more, test]),
    )


def _short(test: HypothesisTest) -> str:
    text = str(test).replace(format_number(test.statistic), f"{test.statistic:.2f}", 1)
    return text.replace("Cochran's ", "").replace("chi-square", "\N{GREEK SMALL LETTER CHI}\N{SUPERSCRIPT TWO}")


class _Pooling(NamedTuple):
    """What a forest says under each group, and after the last."""

    under: list[list[Line]]
    after: list[Line]


def _pool_groups(fit: Fit, groups: pd.Categorical, significance: float, statistics: bool) -> _Pooling:
    count = len(groups.categories)
    means = fit.group_means(groups.codes, significance) if fit.rows.intercept_only and count > 1 else None
    if means is None:
        return _Pooling([[]] * count, [])
    under = [[Line("diamond", "Subtotal", *mean)] for mean in means]
    if not (statistics and isinstance(fit, OneVarianceFit)):
        return _Pooling(under, [])
    for lines, part in zip(under, subgroups.fits_within(fit, groups.codes), strict=True):
        if part and part.rows.nobs > 1:
            lines.append(heterogeneity(part))
    estimable = groups.remove_categories(groups.categories[np.isnan(means[:, 0])])
    if len(estimable.categories) < 2 or 0 in fit.fixed or (means[:, 1] == means[:, 2]).any() and not fit.df:
        return _Pooling(under, [])
    test = subgroups.of_groups(fit, estimable, False, significance, False).test
    among = "" if len(estimable.categories) == count else " that have an estimate"
    return _Pooling(under, [Line("note", f"Between subgroups{among}: {_short(test)}")])


def _grouped(
    rows: list[Line], sequence: Array, groups: pd.Categorical, pooling: _Pooling, own: OwnColumns
) -> list[Line]:
    lines = []
    for g, (name, under) in enumerate(zip(groups.categories, pooling.under, strict=True)):
        members = sequence[groups.codes[sequence] == g]
        lines += [Line("heading", str(name)), *(rows[i] for i in members)]
        lines += [line._replace(cells=own.totals(members)) if line.kind == "diamond" else line for line in under]
        lines.append(Line("heading", ""))
    if len(others := sequence[groups.codes[sequence] < 0]):
        lines += [Line("heading", "Not reported"), *(rows[i] for i in others), Line("heading", "")]
    return lines


def overall(fit: Fit, cells: tuple[str, ...], prediction: str | None, significance: float) -> list[Line]:
    """The pooled diamond and the prediction interval, of a model with an intercept alone."""
    if not fit.rows.intercept_only:
        return []
    x = fit.rows.exog[:1]
    lines = [
        Line("diamond", "Overall", fit.mean_band(x, significance)[0, 0], *fit.mean_limits(significance))._replace(
            cells=cells
        )
    ]
    if prediction is not None and fit.shows_new_rows:
        limits = new_row(fit, x, options.choice("prediction", prediction, METHODS))(significance)
        lines.append(Line("prediction", f"Prediction interval ({prediction.lower()})", np.nan, *np.ravel(limits)))
    return lines


def left_out(rows: Rows) -> LeftOut:
    """The rows that were dropped for missing values, such as trials without events."""
    return LeftOut(rows.spec.n_dropped, rows.table.dropped)


@quiet
def of_rows(
    fit: Fit,
    order: PerRow | None,
    by: PerRow | None,
    columns: Columns | None,
    prediction: str | None,
    statistics: bool,
    significance: float,
) -> Table:
    family, weights, pooled, own = fit.family, fit.weights(), fit.rows.intercept_only, OwnColumns(fit.rows, columns)
    means = family.link.invert(fit.linear(fit.rows.exog)[0])
    rows = own.beside(
        forest.rows(
            family.labels, *fit.row_estimates(significance), weights / weights.sum(), means + (np.nan if pooled else 0)
        )
    )
    if order is None and len(rows) > forest.MOST_ROWS:
        order = "estimate"
    if isinstance(order, str) and order in ("estimate", "weight"):
        sequence = ranking(order, family, weights)
    else:
        sequence = fit.rows.sequence(order)
    lines, after, statistics = [rows[i] for i in sequence], [], statistics and len(rows) <= forest.MOST_ROWS
    if by is not None:
        pooling = _pool_groups(fit, groups := fit.rows.groups(by), significance, statistics)
        lines, after = _grouped(rows, sequence, groups, pooling, own), pooling.after
    lines += overall(fit, own.totals(sequence), prediction, significance)
    if statistics and fit.rows.nobs > len(fit.rows.mean_names):
        lines.append(heterogeneity(fit))
    return Table(lines + after, own.headings, left_out=left_out(fit.rows))


def _refit_lines(
    fit: OneVarianceFit, refits: pd.DataFrame, sizes: Array, prefix: str, significance: float
) -> list[Line]:
    """``refits`` has the columns of `leave_one_out`."""
    estimates, se = refits.iloc[:, 0].to_numpy(), refits.iloc[:, 2].to_numpy()
    margins = fit.critical_values(significance, sizes - 1) * se
    values = fit.family.link.invert(estimates + margins * np.array([[0], [-1], [1]]))
    return [line._replace(label=prefix + line.label) for line in forest.rows(refits.index, *values)]


def _check_pooled(fit: OneVarianceFit, name: str) -> None:
    if not fit.rows.intercept_only:
        raise ValueError(f"plot_{name} is for a model with an intercept alone; {name}() has every coefficient.")


def leave_one_out(fit: OneVarianceFit, columns: Columns | None, significance: float) -> Table:
    _check_pooled(fit, "leave_one_out")
    own, refits = OwnColumns(fit.rows, columns), influence.leave_one_out(fit, True)
    lines = _refit_lines(fit, refits, np.full(len(refits), fit.rows.nobs - 1), "Without ", significance)
    centre = fit.family.link.invert(fit.params[:1])[0]
    margin = critical_value(significance, fit.df) * fit.se[0] * np.array([-1, 1])
    overall = Line("diamond", "Overall", centre, *fit.family.link.invert(fit.params[0] + margin))
    return Table([*own.beside(lines), overall], own.headings, centre, left_out(fit.rows))


def cumulative(fit: OneVarianceFit, order: PerRow | None, columns: Columns | None, significance: float) -> Table:
    _check_pooled(fit, "cumulative")
    own, refits = OwnColumns(fit.rows, columns), influence.cumulative(fit, order, significance, True)
    lines = _refit_lines(fit, refits.iloc[:, 1:], refits.iloc[:, 0].to_numpy(), "+ ", significance)
    shown = own.beside(lines, fit.rows.sequence(order))
    return Table(shown, own.headings, lines[-1].estimate, left_out(fit.rows))


def _asks_for_logarithms(look: ForestOptions, log_ratios: Array) -> bool:
    """Whether the options make sense only on an axis of log ratios, and not on one of ratios."""
    ends = [float(end) for end in np.ravel(np.array(look.xlim, object)) if isinstance(end, Real)]
    if look.null == 0 or min(ends, default=0) < 0 or re.match(r"\W*(log|ln)", str(look.xlabel), re.IGNORECASE):
        return True
    # An axis from 0 is of logarithms only if most of those lie on it.
    return 0 in ends and look.null != 1 and bool(np.nanmedian(log_ratios) * sum(ends) >= 0)


def _scale(family: Family, look: ForestOptions) -> Scale:
    is_ratio = family.measure is not None and family.measure.is_ratio
    if is_ratio and look.transform is None and _asks_for_logarithms(look, family.raw()):
        return Scale.of(family, np.asarray)
    return Scale.of(family, look.transform)


@quiet
def plot(family: Family, table: Table, look: ForestOptions) -> Figure:
    scale = _scale(family, look)
    numbers = [[line.estimate, line.lower, line.upper, line.fitted] for line in table.lines]
    values = scale.apply(np.array([*numbers, [table.reference] * 4]))
    lines = [
        line._replace(estimate=a, lower=b, upper=c, fitted=d)
        for line, (a, b, c, d) in zip(table.lines, values, strict=False)
    ]
    null = scale.null if look.null == "auto" else None if look.null is None else options.number("null", look.null)
    return forest.draw(
        table._replace(lines=lines, reference=values[-1, 0]),
        label=look.xlabel or scale.label,
        significance=look.significance,
        log=scale.log and not (values < 0).any(),
        null=null,
        xlim=look.xlim,
        favours=look.favours,
        ax=look.ax,
    )
