"""The shrinkage and profile plots of a fit."""

import numpy as np
import pandas as pd

from ..inference.fit import Fit
from ..inference.hypothesis import critical_value
from ..inference.one_variance import OneVarianceFit
from ..inference.posterior import posterior
from ..numerics.solvers import profile
from ..support.text import counted, format_level
from .drawing import charts, style
from .drawing.style import Axes, Figure


def hidden_caption(fit: Fit) -> str:
    """Say how many rows a plot of raw estimates lacks because their counts are suppressed."""
    count = int(fit.family.hidden.sum())
    return f"Not drawn: {counted(count, 'row')} with a suppressed count" if count else ""


def shrinkage(fit: Fit, significance: float, ax: Axes | None) -> Figure:
    """Draw the raw and the posterior estimates. The intervals of many rows would be slow, and could not be seen."""
    if len(fit.rows.index) <= charts.MOST_WITH_INTERVALS:
        table = posterior(fit, significance, None, "integrated", None)
    else:
        table = pd.DataFrame({"raw": fit.family.raw(), "mean": fit.plug_in_posterior().mean()}, fit.rows.index)
    table = table.set_axis(fit.family.labels)
    interval_name = f"{format_level(significance)} interval"
    figure = charts.shrinkage(table, fit.family.value_name, fit.family.measure, interval_name, ax)
    return style.add_caption(figure, ax, hidden_caption(fit))


def likelihood_cut(significance: float) -> float:
    """Find how far below its maximum the log-likelihood is at the ends of a profile-likelihood interval."""
    return -(critical_value(significance) ** 2) / 2


def likelihood_profile(fit: OneVarianceFit, significance: float, ax: Axes | None) -> Figure:
    """Draw the profile likelihood of a model's one variance, from 0 to beyond its interval and all its estimates."""
    estimates = fit.estimates_by_method().dropna()
    with np.errstate(all="ignore"):
        likelihood = fit.profile()
        interval = profile.interval(likelihood, significance)[0]
        # The grid is even in the standard deviation, and so finest near 0, where the curve changes fastest.
        grid = np.linspace(0, 1, 120) ** 2 * 1.25 * max([interval[1], *estimates])
        grid = np.union1d(grid, profile.maximize(likelihood).value)
        loglikes = profile.loglikes(likelihood, np.concatenate([grid, estimates]))
    on_grid, at_estimates = np.split(loglikes - loglikes.max(), [len(grid)])
    marks = pd.DataFrame({"value": estimates, "loglike": at_estimates})
    curve_name = f"{fit.profile_label} less its maximum"
    labels = fit.marginal_class.variance_name, curve_name, f"{format_level(significance)} interval"
    return charts.profile(grid, on_grid, interval, likelihood_cut(significance), marks, labels, ax)
