"""The plot that only a spatial model has."""

from __future__ import annotations

from collections.abc import Sequence

from ...report import profile_plot
from ...report.drawing.style import Axes, Figure
from ...support import options
from .fit import SpatialFit


class SpatialPlotsMixin:
    _fit: SpatialFit

    @options.strict_keywords
    def plot_profile(
        self,
        *,
        parameters: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Draw the profile likelihoods of the variance parameters, with their intervals.

        A curve is the highest log-likelihood that can be reached with its parameter held at each value. It crosses the
        dashed line at the limits of `conf_int`. A flat curve shows that the data say little about the parameter.

        Parameters
        ----------
        parameters : str or list of str, optional
            The names of the parameters to draw. By default all are drawn; but not ``spatial_share`` if the structure
            fixes it, nor a share or a persistence whose variance is 0.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        ax : matplotlib.axes.Axes or list of them, optional
            The axes to draw on, one for each parameter. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        fit = self._fit
        default = [name for name in fit.profiled_names if profile_plot.has_meaning(fit, name)]
        return profile_plot.plot(fit, parameters, default, options.significance(alpha), ax)
