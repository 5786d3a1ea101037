"""The marginal means of a fit over its rows, as an orchard plot."""

from collections.abc import Hashable

import numpy as np

from ..inference import marginal_means
from ..inference.fit import Fit
from ..inference.moderator_grid import Grid
from ..inference.prediction import METHODS
from ..numerics.stacks import quiet
from ..support import options
from .drawing import orchard, style
from .drawing.style import Axes, Figure
from .fit_plots import hidden_caption
from .scale import Scale, Transform

MOST_LEVELS = 100


def _level_name(level: Hashable) -> str:
    """Write a level, or a combination of levels. A whole number, such as a year, has no decimals."""
    parts = level if isinstance(level, tuple) else (level,)
    return ", ".join(f"{part:.10g}" if isinstance(part, float) else str(part) for part in parts)


@quiet
def plot(
    fit: Fit, grid: Grid, transform: Transform | None, prediction: str | None, significance: float, ax: Axes | None
) -> Figure:
    if len(grid.index) > MOST_LEVELS:
        raise ValueError(f"The plot would have {len(grid.index)} levels, where the limit is {MOST_LEVELS}. Use at=.")
    # Multilevel outcomes have no one prediction interval, but each level may have its own.
    predicts = prediction is not None and (fit.shows_new_rows or bool(fit.family.structures))
    method = options.choice("prediction", prediction, METHODS) if predicts else "plug-in"
    table = marginal_means.table(fit, grid, significance, method)
    scale = Scale.of(fit.family, transform)
    means = scale.apply(table[["mean", "lower", "upper"]].to_numpy())
    prediction_limits = np.full((len(table), 2), np.nan)
    if predicts:
        prediction_limits = scale.apply(table[["mean", "pi_lower", "pi_upper"]].to_numpy())[:, 1:]

    estimates = np.asarray(scale.change(fit.row_estimates(significance)[0]))
    drawn = (grid.codes >= 0) & np.isfinite(estimates)
    numbers = orchard.Orchard(
        names=[_level_name(level) for level in grid.index],
        means=means,
        prediction_limits=prediction_limits,
        sizes=table["k"].to_numpy(),
        codes=grid.codes[drawn],
        estimates=estimates[drawn],
        weights=fit.weights().clip(0)[drawn],
    )
    # A logarithmic axis would hide the rows without cases.
    log = scale.log and not (estimates[drawn] <= 0).any()
    labels = scale.label, ", ".join(map(str, grid.index.names))
    figure = orchard.draw(numbers, labels, significance, log, scale.null, ax)
    return style.add_caption(figure, ax, hidden_caption(fit))
