"""The results of a spatial model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from ...base.neighbours import NeighboursMixin
from ...base.plots.maps import MapMixin
from ...base.plots.rows import RowPlotsMixin
from ...base.predictions import CountsMixin, PredictionMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...inference.outliers import required_levels
from ...numerics.stacks import Array
from ...report.paragraph import Account
from ...report.sections import Sections
from ...report.units import Units
from ...support import options
from . import account, outliers, summary
from .fit import SpatialFit
from .parts import PartsMixin
from .plots import SpatialPlotsMixin


class SpatialResultsMixin:
    """The members that the results of both spatial models have."""

    _fit: SpatialFit
    _units = "areas"

    def _pearson_residuals(self) -> Array:
        return self._fit.pearson_residuals()

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    def _read_units(self, word: str) -> Units:
        return account.read_units(self._fit, word)

    def _account(self, units: Units, significance: float) -> Account:
        return account.describe(self._fit, units, significance)

    @property
    def tau2(self) -> float:
        """The variance of the areas' lasting effects on the log risk or the log odds.

        For ``"leroux"`` it is the variance of an area's effect given that of its one neighbour.
        """
        return self._fit.heterogeneity_variance

    @property
    def spatial_share(self) -> float:
        """The part of ``tau2`` that is spatial; NaN if ``tau2`` is 0, when it has no meaning."""
        return self._fit.spatial_share if self.tau2 or self._fit.is_fixed("spatial_share") else np.nan

    @options.strict_keywords
    def conf_int_tau2(self, alpha: float = 0.05) -> tuple[float, float]:
        """The profile-likelihood interval of `tau2`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        tuple of float
            The lower and the upper limit.
        """
        lower, upper = cast(Results, self).conf_int(alpha).iloc[self._fit.position("tau2")].tolist()
        return lower, upper

    @options.strict_keywords
    def outliers(self, *, alpha: float | Sequence[float] = (0.05, 0.002)) -> pd.DataFrame:
        """Which areas have more or fewer cases than their neighbours and covariates predict.

        Each count is held against its distribution given all the other counts. So an area is flagged if it stands out
        from its surroundings, and a high area among high neighbours is not. To find the areas whose risk is high,
        use ``posterior(threshold=1)``.

        Parameters
        ----------
        alpha : float or sequence of float, default (0.05, 0.002)
            The two-sided significance level of each pair of limits. The default gives 95% and 99.8% limits.

        Returns
        -------
        pandas.DataFrame
            One row for each of the data. A row without a count has only ``reference`` and ``predicted``. A suppressed
            count is taken as the least extreme of its range.

            - ``raw``: the area's cases over those expected, or its proportion.
            - ``reference``: the median risk or proportion that the other areas predict for it.
            - ``pvalue``: twice the smaller tail of its count.
            - ``qvalue``: the false discovery rate of Benjamini and Hochberg (1995).
            - ``flag``: the furthest limit passed, such as ``"high 99.8%"`` or ``"low 95%"``; or ``"none"``.
            - ``observed``, ``predicted``: its count, and its mean count at the true value ``reference``.

        Notes
        -----
        ``tau2`` and ``spatial_share`` stay at their estimates, which the area itself helped to make. So on a small map
        an outlier can hide itself. An extreme area also moves the prediction of its neighbours, which can then be
        flagged in the opposite direction.

        References
        ----------
        Marshall EC, Spiegelhalter DJ (2003). Approximate cross-validatory predictive checks in disease mapping models.
        Statistics in Medicine 22, 1649-1660.
        """
        return outliers.table(self._fit, required_levels(alpha))


class SpatialPoissonResults(
    SpatialResultsMixin,
    PartsMixin,
    TrueValuesMixin,
    CountsMixin,
    NeighboursMixin,
    SpatialPlotsMixin,
    RowPlotsMixin,
    MapMixin,
    Results[SpatialFit],
):
    """A fitted `SpatialPoisson`.

    ``params`` is the coefficients of the log risk, then ``tau2`` and ``spatial_share``. A map over time adds
    ``tau2_time``, and what its interaction has of ``tau2_interaction`` and ``persistence``.

    `posterior` has the smoothed risks and the forecasts; `area_effects`, `trend` and `area_trends` have their parts.
    Predictions and fitted values are ``exp(x b)``, without the field, and a prediction interval is for an area without
    neighbours in a typical period. Pearson residuals are about the fitted field.
    """

    _fit: SpatialFit
    _title = "Spatial Poisson model"


class SpatialBinomialResults(
    SpatialResultsMixin,
    PartsMixin,
    TrueValuesMixin,
    PredictionMixin,
    NeighboursMixin,
    SpatialPlotsMixin,
    RowPlotsMixin,
    MapMixin,
    Results[SpatialFit],
):
    """A fitted `SpatialBinomial`.

    ``params`` is the coefficients of the log odds, and then the variance parameters of `SpatialPoissonResults`.
    `posterior` has the smoothed proportions. Predictions are the median proportions, without the field.
    """

    _fit: SpatialFit
    _title = "Spatial binomial model"
