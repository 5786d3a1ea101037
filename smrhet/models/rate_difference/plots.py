"""The forest plot of a common rate difference."""

from __future__ import annotations

import numpy as np

from ...data import columns
from ...data.columns import PerRow
from ...numerics.stacks import Array
from ...numerics.tables.rate_difference import METHODS
from ...report import forest_notes, forest_plot
from ...report.drawing import forest
from ...report.drawing.forest import LeftOut, Line, Table
from ...report.drawing.style import Axes, Figure
from ...support import options
from .fit import RateDifferenceFit


def _sequence(fit: RateDifferenceFit, order: PerRow | None) -> Array:
    """Put the strata in the order in which they are drawn."""
    labels = fit.family.labels
    if order is None:
        return np.arange(len(labels))
    if isinstance(order, str):
        return forest_plot.ranking(options.choice("order", order, ("estimate", "weight")), fit.family, fit.weights())
    keys = columns.as_series(columns.align(order, labels, "order"), "order")
    return columns.ordering(keys.set_axis(labels))


def _table(fit: RateDifferenceFit, order: PerRow | None, significance: float) -> Table:
    family = fit.family
    weights = fit.weights()
    rows = forest.rows(family.labels, family.raw(), *family.limits(significance), weights / weights.sum())
    lines = [rows[i] for i in _sequence(fit, order)]
    lower, upper = fit.limits(significance)[0]
    lines.append(Line("diamond", "Common difference", fit.params[0], lower, upper, weight=1.0))
    if family.n_left_out:
        lines.append(Line("note", f"Left out for lack of one group: {family.left_out}"))
    method = "held fixed" if fit.fixed else METHODS[fit.method].label
    footnotes = (f"Common rate difference: {method}", f"Heterogeneity: {forest_notes.short(fit.homogeneity())}")
    return Table(lines, left_out=LeftOut(family.rows.spec.n_dropped), footnotes=footnotes)


class RateDifferencePlotsMixin:
    _fit: RateDifferenceFit

    @options.strict_keywords
    def plot_forest(
        self,
        *,
        order: PerRow | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        null: float | None = 0.0,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a forest plot of each stratum's rate difference and of the common one.

        A stratum's interval is Zou and Donner's (2008), from the exact limits of its two rates.

        Parameters
        ----------
        order : str or array_like, optional
            ``"estimate"``, ``"weight"``, or a value for each stratum to sort by.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        xlim : tuple of float, optional
            The ends of the axis, on the scale shown; either may be None. An interval that is cut gets an arrow.
        xlabel : str, optional
            The label of the axis. By default it names the rate difference and its unit.
        null : float or None, default 0
            Where to draw the dashed line; None omits it.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        family = self._fit.family
        significance = options.significance(alpha)
        if xlabel is None:
            xlabel = f"Rate difference per {family.per:g}"
        look = forest_plot.ForestOptions(significance, xlim=xlim, xlabel=xlabel, null=null, ax=ax)
        return forest_plot.plot(family, _table(self._fit, order, significance), look)
