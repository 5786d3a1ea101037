"""The plots that only a multilevel fit has, or that it draws in its own way."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Literal

import pandas as pd

from ...report import forest_plot, funnel_plot, profile_plot
from ...report.drawing.style import Axes, Figure
from ...report.forest_groups import Subtotals
from ...report.scale import Transform
from ...support import options
from . import forests
from .fit import MultilevelFit


class MultilevelPlotsMixin:
    _fit: MultilevelFit
    _title: ClassVar[str]

    def _pool_groups(self, groups: pd.Categorical, significance: float, statistics: bool) -> Subtotals:
        return forests.subtotals(self._fit, groups, significance, statistics)

    @options.strict_keywords
    def plot_profile(
        self,
        *,
        parameters: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Draw the profile likelihood of each variance, with its interval.

        A curve is the highest log-likelihood that can be reached with its parameter held at each value. It crosses the
        dashed line at the limits of `conf_int`. A flat curve shows that the data say little about the parameter.

        Parameters
        ----------
        parameters : str or list of str, optional
            The variances or correlations to draw, by their names in ``params``. By default, all estimated variances.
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
        default = [name for name in fit.profiled_names if fit.parameter(name).kind == "variance"]
        default = default or fit.profiled_names
        if not default:
            raise ValueError("This fit estimates no variance or correlation, and so has no profile.")
        return profile_plot.plot(fit, parameters, default, options.significance(alpha), ax)

    @options.strict_keywords
    def plot_funnel(
        self,
        *,
        contours: bool | Sequence[float] = False,
        names: int | None = None,
        alpha: float | Sequence[float] = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the effects against their standard errors, to see whether small studies differ from large ones.

        The triangle would hold 95% of the effects if there were no heterogeneity. With moderators, the plot shows how
        far each effect is from its fitted value. The effects of one cluster tend to lie together, so one study with
        many effects can make the funnel look lopsided.

        Parameters
        ----------
        contours : bool or sequence of float, default False
            The significance levels at which to shade where a row would differ from no effect on its own, by a
            two-sided test. True takes 0.1, 0.05 and 0.01. They are for a model without moderators.
        names : int, optional
            How many rows to name, from the most extreme. By default none is named.
        alpha : float or sequence of float, default 0.05
            One minus the coverage of each triangle.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        return funnel_plot.of_studies(self._fit, alpha, funnel_plot.FunnelOptions(contours, names, ax))

    @options.strict_keywords
    def plot_clusters(
        self,
        term: str | None = None,
        *,
        transform: Transform | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        null: float | Literal["auto"] | None = "auto",
        prediction: Literal["integrated", "plug-in", "t"] | None = "integrated",
        statistics: bool = True,
        favours: tuple[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a forest plot with one line for each cluster: the mean of its rows.

        That mean is found by generalised least squares, so it allows for correlated sampling errors. It is not shrunk
        towards the overall mean, as those of `cluster_effects` are.

        Parameters
        ----------
        term : str, optional
            The random term whose clusters are drawn, such as ``"study"``. By default it is the first.
        transform : callable, optional
            A rising or falling function to show the values through, such as ``lambda x: 1 - np.exp(x)`` for the
            efficacy behind log risk ratios. Risks, proportions, and effects with a ``measure`` are on their natural
            scale without it. It takes the place of that step; ``lambda x: x`` shows effects as they were fitted.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        xlim : tuple of float, optional
            The ends of the axis, on the scale shown; either may be None. An interval that is cut gets an arrow.
        xlabel : str, optional
            The label of the axis. By default it is the name of the measure.
        null : float, "auto" or None, default "auto"
            Where to draw the dashed line, on the scale shown. ``"auto"`` puts it at no effect, and None omits it.
        prediction : {"integrated", "plug-in", "t"} or None, default "integrated"
            The ``method`` of the prediction interval in `get_prediction`, or None to leave that interval out.
            ``"integrated"`` allows for the uncertainty of the heterogeneity; ``"plug-in"`` is metafor's.
        statistics : bool, default True
            Whether to state the model, the heterogeneity and the test of the overall effect.
        favours : tuple of str, optional
            Labels for the two sides of the dashed line, such as ``("Favours vaccine", "Favours control")``.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        fit = self._fit
        significance = options.significance(alpha)
        table = forests.cluster_table(fit, fit.family.term_named(term), prediction, significance)
        if statistics:
            table = forest_plot.with_statistics(table, fit, self._title, significance)
        look = forest_plot.ForestOptions(significance, transform, xlim, xlabel, null, favours, ax)
        return forest_plot.plot(fit.family, table, look)
