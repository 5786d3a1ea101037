"""The funnel plot of results with one variance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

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
        kind: Literal["studies", "control"] | None = None,
        contours: bool | Sequence[float] = False,
        names: int | None = None,
        reference: float | None = None,
        heterogeneity: bool | Literal["trimmed"] | None = None,
        alpha: float | Sequence[float] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the rows' estimates against their precision, as a funnel of studies or as a control chart.

        With moderators, the plot shows how far each row is from its fitted value.

        Parameters
        ----------
        kind : {"studies", "control"}, optional
            ``"studies"`` is the funnel of a systematic review, which shows whether small studies differ from large
            ones. Its standard errors run downward, and its triangle would hold 95% of the studies if there were no
            heterogeneity. ``"control"`` compares hospitals or areas: it has the limits of `outliers`, and the rows
            outside them are red. Counts and proportions get a control chart by default. Effects and 2x2 tables get
            a funnel of studies, unless ``reference``, ``heterogeneity`` or ``alpha`` is given.
        contours : bool or sequence of float, default False
            The significance levels at which to shade where a row would differ from no effect on its own, by a
            two-sided test. True takes 0.1, 0.05 and 0.01. They are for a model without moderators.
        names : int, optional
            How many rows to name at most, from the most extreme. By default a control chart names up to 20 of the
            rows outside its limits, and a funnel of studies names none.
        reference : float, optional
            For a control chart, the true value to hold the rows against, such as a ratio of 1, on the scale of
            ``posterior()``. By default it is each row's fitted value.
        heterogeneity : bool or "trimmed", optional
            For a control chart, whether the limits allow for the fitted variance between the rows. By default they do.
            ``"trimmed"`` gives the limits of England's hospital mortality indicator, which leave far more ordinary rows
            outside than their level says. `outliers` describes them.
        alpha : float or sequence of float, optional
            One minus the coverage of each pair of limits. By default it is 0.05 for a funnel of studies, and 0.05
            and 0.002 for a control chart.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.

        See Also
        --------
        outliers : The table behind the control chart.

        Notes
        -----
        The standard error of a log risk or of log odds depends on the estimate itself. So a funnel of studies of
        counts or proportions can be lopsided without any bias, which the control chart is not.

        Examples
        --------
        >>> from smrhet import RandomEffectsMeta, datasets
        >>> studies = datasets.load_expectancy()
        >>> res = RandomEffectsMeta.from_formula("yi ~ 1", studies, variance="vi").fit()
        >>> figure = res.plot_funnel(contours=True)
        """
        look = funnel_plot.FunnelOptions(contours, names, ax)
        return funnel_plot.of_kind(self._fit, kind, reference, heterogeneity, alpha, look)
