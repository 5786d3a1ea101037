"""The plots that only a mixture has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...numerics.stacks import Array, quiet
from ...report import phrases
from ...report.drawing import charts
from ...report.drawing.style import Axes, Figure
from ...report.risk_map import Classes
from ...support import options
from ...support.text import capitalized
from .fit import MixtureFit, covariates

_TAILS_CUT = 0.004
"""The axis may leave out this share of the mixing distribution, whose tails have no end."""
_GRID_POINTS = 600


class _Axis(NamedTuple):
    """The axis of true values, which are taken where the covariates are 0."""

    raw: Array
    """The raw estimates, moved there by the fitted slopes."""
    grid: Array
    label: str


@quiet
def _axis(fit: MixtureFit) -> _Axis:
    family = fit.family
    linear = family.link.apply(family.raw()) - fit.slopes @ covariates(family)
    raw = family.link.invert(linear)[family.informative]
    shown = np.concatenate([raw, fit.locations, *fit.mixing().limits(_TAILS_CUT)])
    margin = 0.05 * (np.ptp(shown) or abs(shown[0]) or 1.0)
    grid = np.linspace(max(shown.min() - margin, family.lowest), shown.max() + margin, _GRID_POINTS)
    label = capitalized(family.value_name) + (" where the covariates are 0" if fit.n_coef else "")
    # The curves peak at the locations, so those must be on the grid.
    return _Axis(raw, np.union1d(grid, fit.locations), label)


class MixturePlotsMixin:
    _fit: MixtureFit

    @options.strict_keywords
    def plot_mixing(self, *, ax: Axes | None = None) -> Figure:
        """Draw the fitted distribution of the true effects or risks over a histogram of the raw ones.

        The histogram is wider, because the raw estimates also have sampling errors. If the components have no variance
        of their own, the distribution is a spike at each location, as high as its proportion.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        fit = self._fit
        raw, grid, label = _axis(fit)
        proportions = pd.Series(fit.proportions).groupby(fit.locations).sum()
        density = (grid, fit.mixing().density(grid)) if fit.variance else None
        return charts.mixing(raw, proportions, density, label, fit.family.measure, ax)

    @options.strict_keywords
    def plot_gradient(self, *, ax: Axes | None = None) -> Figure:
        """Draw the gradient function, which shows whether a further component would raise the likelihood.

        A new component helps where the curve is above 0. At the nonparametric maximum likelihood estimate (NPMLE), the
        curve touches 0 at the locations and is nowhere above it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        fit = self._fit
        _, grid, label = _axis(fit)
        return charts.gradient(grid, fit.gradient(grid), fit.locations, label, fit.family.measure, ax)

    def _map_classes(self) -> dict[str, Classes]:
        quantity = self._fit.family.value_name
        names = [f"{j}: {quantity} {phrases.significant(risk)}" for j, risk in enumerate(self._fit.locations)]
        return {"component": Classes(self._fit.memberships().argmax(axis=0), names, "Most probable component")}
