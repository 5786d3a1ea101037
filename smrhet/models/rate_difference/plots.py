"""The forest plot of a common rate difference."""

import numpy as np

from ...data import columns
from ...report import forest_plot
from ...report.drawing.forest import LeftOut, Line, Table
from ...report.drawing.style import Axes, Figure
from ...support import options
from .fit import RateDifferenceFit


def _forest_lines(fit: RateDifferenceFit, order: columns.PerRow | None, significance: float) -> list[Line]:
    family, weights = fit.family, fit.weights()
    if order is None:
        sequence = np.arange(len(weights))
    elif isinstance(order, str):
        sequence = forest_plot.ranking(options.choice("order", order, ("estimate", "weight")), family, weights)
    else:
        keys = columns.as_series(columns.align(order, family.labels, "order"), "order")
        sequence = columns.ordering(keys.set_axis(family.labels))
    rows = forest_plot.row_lines(family, weights, significance)
    return [
        *(rows[i] for i in sequence),
        Line("diamond", "Common difference", fit.params[0], *fit.limits(significance)[0]),
    ]


class RateDifferencePlotsMixin:
    _fit: RateDifferenceFit

    @options.strict_keywords
    def plot_forest(
        self,
        *,
        order: columns.PerRow | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        null: float | None = 0.0,
        ax: Axes | None = None,
    ) -> Figure:
        """Each stratum's difference, with Zou and Donner's (2008) interval from exact limits, and the common one.

        ``order`` is ``"estimate"``, ``"weight"``, or a value for each stratum to sort by. ``null`` places the
        dashed line.
        """
        family, significance = self._fit.family, options.significance(alpha)
        look = forest_plot.ForestOptions(
            significance=significance, xlim=xlim, xlabel=f"Rate difference per {family.per:g}", null=null, ax=ax
        )
        lines = _forest_lines(self._fit, order, significance)
        if family.n_left_out:
            lines.append(Line("note", f"Left out for lack of one group: {family.left_out}"))
        return forest_plot.plot(family, Table(lines, left_out=LeftOut(family.rows.spec.n_dropped)), look)
