"""The shrinkage and profile plots of a fit."""

import numpy as np
import pandas as pd

from ..inference.fit import Fit
from ..inference.hypothesis import critical_value
from ..inference.one_variance import OneVarianceFit
from ..inference.posterior import posterior
from ..numerics.solvers import profile
from ..support.text import format_level
from .drawing import charts
from .drawing.style import Axes, Figure


def shrinkage(fit: Fit, significance: float, ax: Axes | None) -> Figure:
    if len(fit.rows.index) <= charts.MOST_WITH_INTERVALS:
        table = posterior(fit, significance, None, "integrated", None)
    else:
        table = pd.DataFrame({"raw": fit.family.raw(), "mean": fit.plug_in_posterior().mean()}, fit.rows.index)
    return charts.shrinkage(
        table, fit.family.value_name, fit.family.measure, f"{format_level(significance)} interval", ax
    )


def likelihood_profile(fit: OneVarianceFit, significance: float, ax: Axes | None) -> Figure:
    estimates = fit.estimates_by_method()
    with np.errstate(all="ignore"):
        likelihood = fit.profile()
        interval, peak = profile.interval(likelihood, significance)[0], profile.maximize(likelihood).value
        estimates = estimates.dropna()
        grid = np.union1d(np.linspace(0, 1, 120) ** 2 * 1.25 * max([interval[1], *estimates]), peak)
        heights = profile.loglikes(likelihood, np.concatenate([grid, estimates]))
    heights -= heights.max()
    marks = pd.DataFrame({"value": estimates, "height": heights[len(grid) :]})
    name = fit.marginal_class.variance_name
    labels = name, f"{fit.profile_label} less its maximum", f"{format_level(significance)} interval"
    return charts.profile(
        grid, heights[: len(grid)], interval, -(critical_value(significance) ** 2) / 2, marks, labels, ax
    )
