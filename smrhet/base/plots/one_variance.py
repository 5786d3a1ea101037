"""The plots of results with one variance."""

from typing import Literal

from ...inference.one_variance import OneVarianceFit
from ...report import fit_plots, forest_plot
from ...report.drawing.style import Axes, Figure
from ...report.scale import Transform
from ...support import options


class OneVariancePlotsMixin:
    _fit: OneVarianceFit

    @options.strict_keywords
    def plot_leave_one_out(
        self,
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
        """The pooled estimate of `leave_one_out` as a forest plot. The options are those of `plot_forest`."""
        look = forest_plot.ForestOptions(options.significance(alpha), transform, xlim, xlabel, null, favours, ax)
        return forest_plot.plot(
            self._fit.family, forest_plot.leave_one_out(self._fit, columns, look.significance), look
        )

    @options.strict_keywords
    def plot_profile(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """The profile likelihood of ``tau2``, or for counts of ``alpha``, its interval, and each estimator."""
        return fit_plots.likelihood_profile(self._fit, options.significance(alpha), ax)
