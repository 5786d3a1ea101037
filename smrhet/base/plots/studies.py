"""The plot of results whose rows are studies, which come in an order."""

from typing import Literal

from ...data.columns import PerRow
from ...inference.one_variance import OneVarianceFit
from ...report import forest_plot
from ...report.drawing.style import Axes, Figure
from ...report.scale import Transform
from ...support import options


class StudyPlotsMixin:
    _fit: OneVarianceFit

    @options.strict_keywords
    def plot_cumulative(
        self,
        order: PerRow | None = None,
        *,
        transform: Transform | None = None,
        columns: forest_plot.Columns | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        null: float | Literal["auto"] | None = "auto",
        favours: tuple[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """The pooled estimate of `cumulative` as a forest plot. The options are those of `plot_forest`."""
        look = forest_plot.ForestOptions(options.significance(alpha), transform, xlim, xlabel, null, favours, ax)
        return forest_plot.plot(
            self._fit.family, forest_plot.cumulative(self._fit, order, columns, look.significance), look
        )
