"""The members of a spatial model's results that show the parts of its field."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Literal

import pandas as pd

from ...data.areas import Geometry
from ...report.drawing.style import Axes, Colormap, Figure
from ...support import options
from . import effect_plots, effects
from .effects import Wanted
from .fit import SpatialFit


class PartsMixin:
    """For the results of both spatial models."""

    _fit: SpatialFit

    @options.strict_keywords
    def area_effects(
        self, alpha: float = 0.05, *, prior_scale: float | None = None, progress: bool = True
    ) -> pd.DataFrame:
        """Each area's lasting effect: how it differs from a typical area with the same covariates, in all periods.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the probability of the intervals: 0.05 gives 95% intervals.
        prior_scale : float, optional
            The scale of the half-normal prior on each standard deviation, as in `posterior`.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each area. All is averaged over the posterior of the parameters.

            - ``effect``, ``sd``, ``lower``, ``upper``: the posterior mean, standard deviation and limits, on the scale
              of the log risk or the log odds.
            - ``prob_above``: the probability that the effect is above 0.
            - ``ratio``, ``ratio_lower``, ``ratio_upper``: the exponentials, which are risk ratios or odds ratios.

        See Also
        --------
        posterior : Each row's whole risk or proportion, with the covariates and the trend.
        plot_areas : A map of these effects.
        """
        return effects.of_areas(self._fit, Wanted(options.significance(alpha), prior_scale, progress))

    @options.strict_keywords
    def trend(self, alpha: float = 0.05, *, prior_scale: float | None = None, progress: bool = True) -> pd.DataFrame:
        """The trend that all areas share: how each period differs from the mean of the periods.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the probability of the intervals: 0.05 gives 95% intervals.
        prior_scale : float, optional
            The scale of the half-normal prior on each standard deviation, as in `posterior`.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each period from the first to the last, also for those without rows. The columns are those of
            `area_effects`, and the effects add up to 0.

        Notes
        -----
        This is the trend that the covariates leave. If the formula has the year as a number, its slope is among the
        coefficients, and this is the departure from that line. Periods that are forecast count towards the mean, and
        so widen every interval.
        """
        return effects.of_periods(self._fit, Wanted(options.significance(alpha), prior_scale, progress))

    @options.strict_keywords
    def area_trends(
        self, alpha: float = 0.05, *, prior_scale: float | None = None, progress: bool = True
    ) -> pd.DataFrame:
        """How fast each area rises or falls against the common trend.

        An area's effect here is the least-squares slope of its interaction over the periods from the first to the last
        that has counts, so forecasts do not enter it. A ``ratio`` of 1.03 says that its risk or odds grew by 3% a
        period more than the common trend did.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the probability of the intervals: 0.05 gives 95% intervals.
        prior_scale : float, optional
            The scale of the half-normal prior on each standard deviation, as in `posterior`.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each area, with the columns of `area_effects`. An area whose ``prob_above`` is near 1 or near 0
            departs from the common trend.

        Notes
        -----
        The slopes are shrunk towards 0. Interactions without persistence do not expect steady departures, and shrink
        them most; to look for those, fit ``interaction="temporal"`` or ``"both"``. For a single period that stands
        out, use `outliers`. On simulated maps of 15 to 30 areas, the 95% intervals covered about 92%.
        """
        return effects.of_area_trends(self._fit, Wanted(options.significance(alpha), prior_scale, progress))

    @options.strict_keywords
    def plot_trend(
        self, areas: Hashable | Sequence[Hashable] | None = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Figure:
        """Draw the common trend, or the smoothed values of chosen areas over time, with their intervals.

        Parameters
        ----------
        areas : label or list of labels, optional
            Up to seven areas. Each gets a line through its rows' posterior medians, and dots for its raw values. By
            default the ratios of `trend` are drawn, which are what remains beyond any covariates. Periods after the
            last count are shaded.
        alpha : float, default 0.05
            One minus the probability of the intervals: 0.05 gives 95% intervals.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        if areas is None:
            return effect_plots.common_trend(self._fit, options.significance(alpha), ax)
        return effect_plots.chosen_areas(self._fit, areas, options.significance(alpha), ax)

    @options.strict_keywords
    def plot_areas(
        self,
        geometry: Geometry,
        *,
        show: Literal["effects", "trends"] = "effects",
        on: str | None = None,
        cmap: str | Colormap | Sequence[str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Map the areas' lasting effects, or how their trends depart from the common one.

        Parameters
        ----------
        geometry : geopandas.GeoDataFrame or geopandas.GeoSeries
            The outlines of the areas.
        show : {"effects", "trends"}, default "effects"
            Whether to map the column ``ratio`` of `area_effects`, or that of `area_trends`.
        on : str, optional
            The column of ``geometry`` that holds the areas' labels. By default it is the one that is named like the
            areas, or else the geometry's index.
        cmap : str, matplotlib.colors.Colormap or list of colours, optional
            The colours, as in `plot_map`.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        shows_trends = options.choice("show", show, ("effects", "trends")) == "trends"
        return effect_plots.area_map(self._fit, geometry, on, cmap, ax, shows_trends=shows_trends)
