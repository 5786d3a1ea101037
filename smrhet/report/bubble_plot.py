"""The bubble plot: the rows and the fitted line against one numeric moderator."""

import re

import numpy as np
import pandas as pd

from ..data import columns, design
from ..data.rows import Rows
from ..inference.fit import Fit
from ..inference.prediction import METHODS, new_row
from ..numerics.stacks import Array, quiet
from ..support import options
from ..support.text import format_level
from .drawing import charts, style
from .drawing.style import Axes, Figure
from .fit_plots import hidden_caption
from .scale import Scale, Transform

_POINTS = 60


def _grid(values: Array) -> Array:
    return np.linspace(values.min(), values.max(), _POINTS)


def _through_formula(rows: Rows, name: str) -> tuple[Array, Array] | None:
    """Find the rows' values of a column of the data, and the design along the grid; None if it is no such column.

    The column is set to each value of the grid in all rows, and their designs are averaged. This is right for splines
    and interactions too.
    """
    origin = rows.table.origin
    if rows.spec.coding is None or not isinstance(origin.source, pd.DataFrame):
        return None
    coding = rows.spec.coding.live()
    if name not in coding.kinds:
        return None
    column = origin.per_row(name, "moderator")
    is_in_a_factor = any(name in re.findall(r"\w+", factor.name) for factor in coding.main_factors())
    if column.dtype.kind not in "fiu" or is_in_a_factor:
        raise ValueError(f"{name!r} is categorical. Use plot_means({name!r}) or plot_forest(by={name!r}) for groups.")
    values = columns.numbers(column, name)
    frame = pd.DataFrame({key: origin.per_row(key, key).array for key in coding.kinds})
    design.check_predictable(rows, coding, frame.assign(**{name: values.min()}), changed=name)
    return values, np.array([coding.transform(frame.assign(**{name: at})).mean(axis=0) for at in _grid(values)])


def _through_design(rows: Rows, name: str) -> tuple[Array, Array]:
    """Do the same for a column of the design, with the other columns at their means."""
    if name not in rows.slope_names:
        choices = options.nearest(name, rows.slope_names) if rows.slope_names else "The model has none."
        raise ValueError(f"Unknown moderator {name!r}. {choices}")
    # Two columns that mention the same variable, as x and I(x ** 2) do, cannot vary apart.
    words = {*re.findall(r"[^\W\d]\w*", name)} - {"I", "np", "Q", "C", "T"}
    tied = [other for other in rows.slope_names if other != name and words & {*re.findall(r"\w+", other)}]
    if tied and rows.spec.formula:
        raise ValueError(f"{name!r} cannot vary alone, as {tied[0]!r} depends on it. Name a column of the fitted data.")
    j = rows.spec.exog_names.index(name)
    x = np.tile(rows.exog.mean(axis=0), (_POINTS, 1))
    x[:, j] = _grid(rows.exog[:, j])
    return rows.exog[:, j], x


@quiet
def plot(
    fit: Fit, moderator: str, transform: Transform | None, prediction: str | None, significance: float, ax: Axes | None
) -> Figure:
    if not isinstance(moderator, str):
        raise ValueError(f"moderator must be the name of a column; got {type(moderator).__name__}.")
    values, x = _through_formula(fit.rows, moderator) or _through_design(fit.rows, moderator)
    mean = fit.mean_band(x, significance)
    scale = Scale.of(fit.family, transform)
    percent = format_level(significance)
    curves = {f"{percent} confidence band": scale.apply(mean)}
    if prediction is not None and fit.shows_new_rows:
        limits = new_row(fit, x, options.choice("prediction", prediction, METHODS))(significance)
        curves[f"{percent} prediction band"] = scale.apply(np.column_stack([mean[:, 0], *limits]))
    estimates = np.asarray(scale.change(fit.family.raw()))
    points = np.array([values, estimates, fit.weights().clip(0)])[:, np.isfinite(estimates)]
    # A logarithmic axis would hide the rows without cases.
    log = scale.log and not (estimates <= 0).any()
    figure = charts.bubble(points, _grid(values), curves, (moderator, scale.label), log, scale.null, ax)
    return style.add_caption(figure, ax, hidden_caption(fit))
