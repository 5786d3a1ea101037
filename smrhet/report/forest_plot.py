"""What all forest plots share: the pooled lines, the footnotes, and the step to the scale that is shown."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np

from ..data.rows import Rows
from ..families.family import Family
from ..inference.fit import Fit
from ..inference.prediction import METHODS, new_row
from ..numerics.stacks import Array, quiet
from ..support import options
from . import forest_notes
from .drawing import forest_graph
from .drawing.forest import LeftOut, Line, Table
from .drawing.style import Axes, Figure
from .scale import Scale, Transform


@dataclass(frozen=True)
class ForestOptions:
    """The options of `plot_forest` that concern the axis."""

    significance: float
    transform: Transform | None = None
    xlim: tuple[float, float] | None = None
    xlabel: str | None = None
    null: float | Literal["auto"] | None = "auto"
    favours: tuple[str, str] | None = None
    ax: Axes | None = None


def ranking(order: str, family: Family, weights: Array) -> Array:
    """Sort the rows by rising ``"estimate"``, or by falling ``"weight"``."""
    return np.argsort(family.raw() if order == "estimate" else -weights, kind="stable")


def overall(fit: Fit, cells: tuple[str, ...], prediction: str | None, significance: float) -> list[Line]:
    """Make the pooled diamond and the prediction interval, which only a model with an intercept alone has."""
    if not fit.rows.intercept_only:
        return []
    design = fit.rows.exog[:1]
    estimate = fit.mean_band(design, significance)[0, 0]
    lower, upper = fit.mean_limits(significance)
    label = f"Overall ({forest_notes.effects_name(fit)})"
    lines = [Line("diamond", label, estimate, lower, upper, weight=1.0, cells=cells)]
    if prediction is not None and fit.shows_new_rows:
        method = options.choice("prediction", prediction, METHODS)
        lower, upper = np.ravel(new_row(fit, design, method)(significance))
        lines.append(Line("prediction", f"Prediction interval ({method})", lower=lower, upper=upper))
    return lines


def left_out(rows: Rows) -> LeftOut:
    """Collect the rows that were dropped for missing values, such as trials without events."""
    return LeftOut(rows.spec.n_dropped, rows.table.dropped)


def with_statistics(
    table: Table, fit: Fit, title: str, significance: float, common: Fit | None = None, more: Sequence[str] = ()
) -> Table:
    """Add the footnotes on the models, the heterogeneity and the overall effect. ``title`` names the fitted model."""
    footnotes = [forest_notes.model(each, title) for each in (common, fit) if each is not None]
    footnotes += fit.assumptions()
    if fit.rows.nobs > len(fit.rows.mean_names):
        footnotes.append(forest_notes.heterogeneity(fit))
    return table._replace(
        footnotes=(*footnotes, *more), effect_test=forest_notes.effect_test(fit, common, significance)
    )


def _asks_for_logarithms(look: ForestOptions, log_ratios: Array) -> bool:
    """Tell whether the options make sense only on an axis of log ratios, and not on one of ratios."""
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


def _null(look: ForestOptions, scale: Scale) -> float | None:
    if look.null == "auto":
        return scale.null
    return None if look.null is None else options.number("null", look.null)


@quiet
def plot(family: Family, table: Table, look: ForestOptions) -> Figure:
    """Draw a table of true values on the scale that the user chose."""
    scale = _scale(family, look)
    numbers = [[line.estimate, line.lower, line.upper, line.fitted] for line in table.lines]
    # The reference goes through the transform as a last row.
    values = scale.apply(np.array([*numbers, [table.reference] * 4]))
    lines = [
        line._replace(estimate=estimate, lower=lower, upper=upper, fitted=fitted)
        for line, (estimate, lower, upper, fitted) in zip(table.lines, values[:-1], strict=True)
    ]
    null = _null(look, scale)
    footnotes = table.footnotes
    if table.effect_test and null is not None and null == scale.null:
        footnotes += (table.effect_test,)
    return forest_graph.draw(
        table._replace(lines=lines, reference=values[-1, 0], footnotes=footnotes),
        label=look.xlabel or scale.label,
        measure="Estimate" if scale.label.endswith(", transformed") else scale.label,
        significance=look.significance,
        log=scale.log and not (values < 0).any(),
        null=null,
        xlim=look.xlim,
        favours=look.favours,
        ax=look.ax,
    )
