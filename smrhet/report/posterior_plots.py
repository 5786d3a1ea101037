"""The plots of the parameters' posterior, and of the rows' ranks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..families.network import NetworkEffects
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


def _coefficient_label(fit: Fit, name: str) -> str:
    """A treatment's coefficient in a network is against the reference, and holds where the moderators are 0."""
    family = fit.family
    if not isinstance(family, NetworkEffects) or name not in fit.names[: len(family.treatments) - 1]:
        return name
    label = f"{name} against {family.reference}"
    moderators = fit.rows.slope_names
    if not moderators:
        return label
    return f"{label},\nwhere {moderators[0] if len(moderators) == 1 else 'every moderator'} is 0"


def _panel(fit: Fit, density: densities.Density) -> drawing.Panel:
    """Show a lone mean with the natural values of its measure, and every other parameter on the scale of the fit."""
    if not density.is_coefficient:
        return drawing.Panel(density, density.name, None, None)
    family = fit.family
    if not (fit.rows.intercept_only and fit.has_true_values):
        return drawing.Panel(density, _coefficient_label(fit, density.name), None, 0.0)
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
    shown = table.sort_values("rank", kind="stable")
    if top is not None:
        shown = shown.tail(options.whole("top", top))
    measure = fit.family.measure
    label = f"Rank of the true {measure.natural_name if measure else fit.family.quantity} (1 is the lowest)"
    return drawing.ranks(shown, len(table), label, f"{format_level(significance)} interval", ax)
