"""The plot of results whose rows are studies, which come in an order."""

from __future__ import annotations

from typing import ClassVar, Literal

from ...data.columns import PerRow
from ...inference.one_variance import OneVarianceFit
from ...report import forest_plot, forest_refits
from ...report.drawing.style import Axes, Figure
from ...report.forest_columns import Columns
from ...report.scale import Transform
from ...support import options


class StudyPlotsMixin:
    _fit: OneVarianceFit
    _title: ClassVar[str]

    @options.strict_keywords
    def plot_cumulative(
        self,
        order: PerRow | None = None,
        *,
        transform: Transform | None = None,
        columns: Columns | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        null: float | Literal["auto"] | None = "auto",
        favours: tuple[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the pooled estimate as the studies are added one by one, as a forest plot.

        The numbers are those of `cumulative`, and the dotted line is the estimate from all studies. The model must
        have no moderators.

        Parameters
        ----------
        order : str or array_like, optional
            A column name, or the values to sort the studies by, such as the year. By default they keep the order of
            the data.
        transform : callable, optional
            A rising or falling function to show the values through, such as ``lambda x: 1 - np.exp(x)`` for the
            efficacy behind log risk ratios. Risks, proportions, and effects with a ``measure`` are on their natural
            scale without it. It takes the place of that step; ``lambda x: x`` shows effects as they were fitted.
        columns : list of str or dict, optional
            More columns of text: a list of column names, or a dict from each heading to a name or to the values.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        xlim : tuple of float, optional
            The ends of the axis, on the scale shown; either may be None. An interval that is cut gets an arrow.
        xlabel : str, optional
            The label of the axis. By default it is the name of the measure.
        null : float, "auto" or None, default "auto"
            Where to draw the dashed line, on the scale shown. ``"auto"`` puts it at no effect, and None omits it.
        favours : tuple of str, optional
            Labels for the two sides of the dashed line, such as ``("Favours vaccine", "Favours control")``.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        significance = options.significance(alpha)
        look = forest_plot.ForestOptions(significance, transform, xlim, xlabel, null, favours, ax)
        table = forest_refits.cumulative(self._fit, self._title, order, columns, significance)
        return forest_plot.plot(self._fit.family, table, look)
