"""The plots of the parameters' posterior, and of the rows' ranks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..inference import densities
from ..inference.fit import Fit
from ..inference.posterior import checked_prior_scale
from ..support import options
from ..support.text import capitalized, format_level
from .drawing import posterior as drawing
from .drawing.style import Axes, Figure
from .funnel_plot import linear_measure

_MOST_PANELS = 24
"""More would not fit on a page."""


def _panel(fit: Fit, density: densities.Density) -> drawing.Panel:
    """Show a lone mean with the natural values of its measure, and every other parameter on the scale of the fit."""
    if not density.is_coefficient:
        return drawing.Panel(density, density.name, None, None)
    family = fit.family
    if not (fit.rows.intercept_only and fit.has_true_values):
        is_of_params = density.name in fit.names  # the mean of a mixture is not
        label = family.coefficient_label(fit.names.index(density.name), density.name) if is_of_params else density.name
        return drawing.Panel(density, label, None, 0.0)
    measure = linear_measure(family)
    null = float(family.link.apply(np.array(family.null))) if family.null_applies else None
    return drawing.Panel(density, capitalized(measure.fitted_name if measure else family.value_name), measure, null)


def of_params(
    fit: Fit,
    params: str | Sequence[str] | None,
    significance: float,
    prior_scale: float | None,
    ax: Axes | None,
    progress: bool,
) -> Figure:
    """Draw the plot that ``results.plot_posterior`` describes."""
    found = densities.of_params(fit, params, significance, checked_prior_scale(prior_scale), progress)
    if ax is not None and params is None:
        found = found[:1]
    if ax is not None and len(found) > 1:
        raise ValueError("ax takes one parameter. Give one name in params, or leave out ax.")
    if len(found) > _MOST_PANELS:
        raise ValueError(f"{len(found)} parameters are too many for one figure. Name up to {_MOST_PANELS} in params.")
    return drawing.densities([_panel(fit, each) for each in found], f"{format_level(significance)} interval", ax)


def of_ranks(fit: Fit, table: pd.DataFrame, significance: float, top: int | None, ax: Axes | None) -> Figure:
    """Draw the table of ``results.ranks``: all of it, or the ``top`` rows."""
    shown = table.set_axis(fit.family.labels).sort_values("rank", kind="stable")
    if top is not None:
        shown = shown.tail(options.whole("top", top))
    measure = fit.family.measure
    label = f"Rank of the true {measure.natural_name if measure else fit.family.value_name} (1 is the lowest)"
    return drawing.ranks(shown, len(table), label, f"{format_level(significance)} interval", ax)
