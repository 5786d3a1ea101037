"""The plots that only a mixture has."""

import numpy as np
import pandas as pd

from ...numerics.stacks import Array, quiet
from ...report.drawing import charts
from ...report.drawing.style import Axes, Figure
from ...report.risk_map import Classes
from ...support import options
from ...support.text import capitalized
from .fit import MixtureFit, covariates


@quiet
def _adjusted(fit: MixtureFit) -> tuple[Array, Array, str]:
    """The raw estimates where the covariates are 0, a grid that spans them, and their name."""
    family, label = fit.family, capitalized(fit.family.value_name)
    raw = family.link.invert(family.link.apply(family.raw()) - fit.slopes @ covariates(family))[family.informative]
    span = np.concatenate([raw, fit.locations, *fit.mixing().limits(0.004)])
    margin = 0.05 * (np.ptp(span) or abs(span[0]) or 1.0)
    grid = np.linspace(max(span.min() - margin, family.lowest), span.max() + margin, 600)
    return raw, np.union1d(grid, fit.locations), f"{label} where the covariates are 0" if fit.n_coef else label


def mixing(fit: MixtureFit, ax: Axes | None) -> Figure:
    raw, grid, label = _adjusted(fit)
    points = pd.Series(fit.proportions).groupby(fit.locations).sum()
    return charts.mixing(
        raw, points, (grid, fit.mixing().density(grid)) if fit.variance else None, label, fit.family.measure, ax
    )


def gradient(fit: MixtureFit, ax: Axes | None) -> Figure:
    _, grid, label = _adjusted(fit)
    return charts.gradient(grid, fit.gradient(grid), fit.locations, label, fit.family.measure, ax)


def component_classes(fit: MixtureFit) -> Classes:
    names = [f"{j}: risk {risk:.3g}" for j, risk in enumerate(fit.locations)]
    return Classes(fit.memberships().argmax(axis=0), names, "Most probable component")


class MixturePlotsMixin:
    _fit: MixtureFit

    @options.strict_keywords
    def plot_mixing(self, *, ax: Axes | None = None) -> Figure:
        """The fitted distribution of the true effects or risks, over a histogram of the raw ones."""
        return mixing(self._fit, ax)

    @options.strict_keywords
    def plot_gradient(self, *, ax: Axes | None = None) -> Figure:
        """The gradient function. At the NPMLE it touches 0 at the support points and is never above."""
        return gradient(self._fit, ax)

    def _map_classes(self) -> dict[str, Classes]:
        return {"component": component_classes(self._fit)}
