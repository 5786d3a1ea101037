"""The two ways to predict: a true value, and a count, which also needs the count expected."""

from __future__ import annotations

from typing import Literal

import pandas as pd

from ..data.columns import Frame, PerRow, Values
from ..inference import prediction
from ..inference.fit import Fit
from ..inference.prediction import PredictionResults
from ..support import options


class PredictionMixin:
    """For the models that predict a true effect or proportion."""

    _fit: Fit

    @options.strict_keywords
    def get_prediction(
        self,
        exog: Frame | Values | None = None,
        transform: bool = True,
        *,
        method: Literal["plug-in", "t", "integrated"] = "plug-in",
        prior_scale: float | None = None,
    ) -> PredictionResults:
        """The mean effect or proportion at the fitted rows or at new data, with confidence and prediction intervals.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New data. By default, the fitted rows. A row with a missing value gets NaN.
        transform : bool, default True
            Whether new data go through the formula. With False, ``exog`` is a design matrix.
        method : {"plug-in", "t", "integrated"}, default "plug-in"
            How the prediction interval of a new row's true value is found; nothing else depends on it. ``"plug-in"``
            takes the variance as known, as metafor does, and covers too little with few rows. ``"t"``, for normal
            effects, has ``k - p - 1`` degrees of freedom for ``k`` rows and ``p`` coefficients (Higgins, Thompson and
            Spiegelhalter 2009). ``"integrated"`` averages over the parameters.
        prior_scale : float, optional
            For ``method="integrated"``, the scale of the prior, as in `posterior`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has the means, their confidence limits and the prediction limits. Effects are on the
            scale of the fit; ``summary_frame(natural_scale=True)`` turns them back.
        """
        return prediction.predict(self._fit, prediction.target(self._fit.rows, exog, transform), method, prior_scale)

    @options.strict_keywords
    def predict(self, exog: Frame | Values | None = None, transform: bool = True) -> pd.Series:
        """The mean effect or proportion at the fitted rows or at new data.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New data. By default, the fitted rows. A row with a missing value gets NaN.
        transform : bool, default True
            Whether new data go through the formula. With False, ``exog`` is a design matrix.

        Returns
        -------
        pandas.Series
            One value for each row. Effects are on the scale of the fit. `get_prediction` adds intervals.
        """
        return prediction.means(self.get_prediction(exog, transform))


class CountsMixin:
    """For the models of counts, which predict a count or a risk."""

    _fit: Fit

    @options.strict_keywords
    def get_prediction(
        self,
        exog: Frame | Values | None = None,
        transform: bool = True,
        *,
        expected: PerRow | None = None,
        which: Literal["mean", "risk"] = "mean",
        method: Literal["plug-in", "integrated"] = "plug-in",
        prior_scale: float | None = None,
    ) -> PredictionResults:
        """The mean count or risk at the fitted rows or at new data, with confidence and prediction intervals.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New data. By default, the fitted rows. A row with a missing value gets NaN.
        transform : bool, default True
            Whether new data go through the formula. With False, ``exog`` is a design matrix.
        expected : str or array_like, optional
            The expected counts of the rows. By default, the column that the fit used.
        which : {"mean", "risk"}, default "mean"
            Whether to predict the count, or the risk, which needs no expected counts.
        method : {"plug-in", "integrated"}, default "plug-in"
            How the prediction interval is found. ``"plug-in"`` takes the variance as known, and covers too little with
            few areas. ``"integrated"`` averages over the parameters.
        prior_scale : float, optional
            For ``method="integrated"``, the scale of the prior, as in `posterior`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has the means, their confidence limits and the prediction limits. These are for a
            new area's true mean, without the Poisson noise of its count.
        """
        at = prediction.target(self._fit.rows, exog, transform)
        if options.choice("which", which, ("mean", "risk")) == "mean":
            counts = prediction.expected_at(self._fit.rows, at, expected)
            return prediction.predict(self._fit, at, method, prior_scale, counts)
        if expected is not None:
            raise ValueError("which='risk' takes no expected counts.")
        return prediction.predict(self._fit, at, method, prior_scale)

    @options.strict_keywords
    def predict(
        self,
        exog: Frame | Values | None = None,
        transform: bool = True,
        *,
        expected: PerRow | None = None,
        which: Literal["mean", "risk"] = "mean",
    ) -> pd.Series:
        """The mean count or risk at the fitted rows or at new data.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New data. By default, the fitted rows. A row with a missing value gets NaN.
        transform : bool, default True
            Whether new data go through the formula. With False, ``exog`` is a design matrix.
        expected : str or array_like, optional
            The expected counts of the rows. By default, the column that the fit used.
        which : {"mean", "risk"}, default "mean"
            Whether to predict the count, or the risk, which needs no expected counts.

        Returns
        -------
        pandas.Series
            One value for each row. It uses the covariates alone; `posterior` has each area's smoothed risk.
        """
        return prediction.means(self.get_prediction(exog, transform, expected=expected, which=which))
