"""The profile likelihoods of a model with several variance parameters, with a panel for each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..inference.variance_fit import VarianceFit
from ..numerics.stacks import Array
from ..support import options
from ..support.text import counted, format_level
from .drawing import charts, style
from .drawing.style import Axes, Figure
from .fit_plots import likelihood_cut

_POINTS = 40
"""Each point of a curve costs a search over the other parameters."""
_PANEL_SIZE = (7, 3.2)
"""In inches."""


def _chosen(fit: VarianceFit, parameters: str | Sequence[str] | None, default: list[str]) -> list[str]:
    """Check the user's names of parameters."""
    if parameters is None:
        return default
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    for name in names or [""]:
        if name not in fit.profiled_names:
            choices = options.nearest(name, fit.profiled_names)
            raise ValueError(f"{name!r} is not an estimated variance parameter of this model. {choices}")
        if not has_meaning(fit, name):
            raise ValueError(f"{name!r} has no meaning in this fit, since a variance that it depends on is 0.")
    return names


def has_meaning(fit: VarianceFit, name: str) -> bool:
    """Tell whether the variances are positive without which this share or correlation says nothing."""
    return fit.parameter(name).is_defined(fit.likelihood.params(fit.theta))


def _panels(count: int, ax: Axes | Sequence[Axes] | None) -> list[Axes]:
    if ax is not None:
        axes = list(np.ravel(np.array(ax, object)))
        if len(axes) != count:
            raise ValueError(f"ax must hold an Axes for each of the {counted(count, 'parameter')}; got {len(axes)}.")
        return axes
    columns = 1 if count < 4 else 2
    rows = int(np.ceil(count / columns))
    figure = style.matplotlib("pyplot").figure(figsize=np.multiply(_PANEL_SIZE, (columns, rows)), layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _grid(fit: VarianceFit, name: str, interval: Array) -> Array:
    """Choose the values of a parameter: all that a share or a correlation can have, or those near its interval."""
    parameter = fit.parameter(name)
    estimate = fit.value(name)
    if parameter.kind == "log_weight":
        lower, upper = interval + 0.25 * np.ptp(interval) * np.array([-1, 1])
        return np.union1d(np.linspace(max(lower, parameter.lower), min(upper, parameter.upper), _POINTS), estimate)
    if parameter.kind != "variance":
        # The curve is steepest near the bounds, so the points are closest there.
        shares = np.sin(np.linspace(0, np.pi / 2, _POINTS)) ** 2
        return np.union1d(parameter.lower + (parameter.upper - parameter.lower) * shares, estimate)
    lower, upper = interval
    if not np.isfinite(upper):
        # The curve never reaches the cut. This much of it shows how flat it is.
        upper = 10 * (estimate or fit.family.prior_scale() ** 2)
    margin = 0.25 * (upper - lower)
    # The points are evenly spaced in the standard deviation.
    deviations = np.linspace(np.sqrt(max(lower - margin, 0)), np.sqrt(upper + margin), _POINTS)
    return np.union1d(deviations**2, estimate)


def plot(
    fit: VarianceFit,
    parameters: str | Sequence[str] | None,
    default: list[str],
    significance: float,
    ax: Axes | Sequence[Axes] | None,
) -> Figure:
    """Draw the profiles of the user's ``parameters``, or else of the model's ``default`` ones."""
    names = _chosen(fit, parameters, default)
    curve_name = f"{'Restricted log' if fit.method == 'reml' else 'Log'}-likelihood\nless its maximum"
    for name, panel in zip(names, _panels(len(names), ax), strict=True):
        interval = fit.limits(significance)[fit.position(name)]
        grid = _grid(fit, name, interval)
        loglikes = fit.profile(name).loglikes(grid)
        estimate = pd.DataFrame({"value": fit.value(name), "loglike": 0.0}, ["estimate"])
        labels = name, curve_name, f"{format_level(significance)} interval"
        figure = charts.profile(grid, loglikes, interval, likelihood_cut(significance), estimate, labels, panel)
    return figure
