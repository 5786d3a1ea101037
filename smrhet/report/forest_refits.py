"""The tables of forest plots in which each line is a refit: without one row, or to the rows so far."""

import numpy as np
import pandas as pd

from ..data.columns import PerRow
from ..inference import influence
from ..inference.one_variance import OneVarianceFit
from ..numerics.stacks import Array
from . import forest_notes, forest_plot
from .drawing import forest
from .drawing.forest import Line, Table
from .forest_columns import Columns, OwnColumns


def _refit_lines(
    fit: OneVarianceFit, refits: pd.DataFrame, sizes: Array, prefix: str, significance: float
) -> list[Line]:
    """``refits`` starts with the three columns of `leave_one_out`, and ``sizes`` counts the rows of each refit."""
    estimates, _, se = refits.to_numpy().T[:3]
    margins = fit.critical_values(significance, sizes - 1) * se
    values = fit.family.link.invert(np.array([estimates, estimates - margins, estimates + margins]))
    return [line._replace(label=prefix + line.label) for line in forest.rows(refits.index, *values)]


def _check_pooled(fit: OneVarianceFit, name: str) -> None:
    if not fit.rows.intercept_only:
        raise ValueError(f"plot_{name} is for a model with an intercept alone; {name}() has every coefficient.")


def leave_one_out(fit: OneVarianceFit, title: str, columns: Columns | None, significance: float) -> Table:
    """List the pooled estimate without each row, and then that of all rows. ``title`` names the model."""
    _check_pooled(fit, "leave_one_out")
    own = OwnColumns(fit.rows, columns)
    refits = influence.leave_one_out(fit, True)
    lines = _refit_lines(fit, refits, np.full(len(refits), fit.rows.nobs - 1), "Without ", significance)
    # The diamond has a Wald interval, as the refits do.
    estimate, lower, upper = fit.family.link.invert(np.append(fit.params[0], fit.wald_limits(significance)[0]))
    overall = Line("diamond", "Overall", estimate, lower, upper)
    footnotes = (forest_notes.model(fit, title),)
    return Table([*own.beside(lines), overall], own.headings, estimate, forest_plot.left_out(fit.rows), footnotes)


def cumulative(
    fit: OneVarianceFit, title: str, order: PerRow | None, columns: Columns | None, significance: float
) -> Table:
    """List the pooled estimate as the rows are added in this ``order``. ``title`` names the model."""
    _check_pooled(fit, "cumulative")
    own = OwnColumns(fit.rows, columns)
    refits = influence.cumulative(fit, order, significance, True)
    lines = _refit_lines(fit, refits.iloc[:, 1:], refits.iloc[:, 0].to_numpy(), "+ ", significance)
    shown = own.beside(lines, fit.rows.sequence(order))
    footnotes = (forest_notes.model(fit, title),)
    return Table(shown, own.headings, lines[-1].estimate, forest_plot.left_out(fit.rows), footnotes)
