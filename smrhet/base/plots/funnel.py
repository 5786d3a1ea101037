"""The funnel plot."""

from collections.abc import Sequence

from ...inference import outliers
from ...inference.one_variance import OneVarianceFit
from ...report import funnel_plot
from ...report.drawing.style import Axes, Figure
from ...support import options


class FunnelMixin:
    _fit: OneVarianceFit

    @options.strict_keywords
    def plot_funnel(
        self,
        *,
        reference: float | None = None,
        heterogeneity: bool = True,
        alpha: float | Sequence[float] = (0.05, 0.002),
        contours: bool | Sequence[float] = False,
        ax: Axes | None = None,
    ) -> Figure:
        """Estimates against precision; with covariates, residuals. The limits and options are those of `outliers`.

        Rows outside the limits are red, and up to 20 are named, from the most extreme. ``contours`` shades where a
        study would be significant on its own: at these levels, or with True at 0.1, 0.05 and 0.01.
        """
        yardstick = outliers.Yardstick.of(self._fit, reference, heterogeneity, alpha)
        return funnel_plot.plot(self._fit, yardstick, contours, ax)
