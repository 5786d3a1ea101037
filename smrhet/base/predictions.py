"""The two ways to predict: a true value, and a count, which also needs the count expected."""

from typing import Literal

import pandas as pd

from ..data.columns import Frame, PerRow, Values
from ..data.neighbours import Adjacency
from ..inference import autocorrelation, prediction
from ..inference.fit import Fit
from ..inference.hypothesis import HypothesisTest
from ..inference.prediction import PredictionResults
from ..support import options
from ..support.parallel import Seed


class PredictionMixin:
    _fit: Fit

    @options.strict_keywords
    def get_prediction(
        self,
        exog: Frame | Values | None = None,
        transform: bool = True,
        *,
        method: str = "plug-in",
        prior_scale: float | None = None,
    ) -> PredictionResults:
        """The mean effect at the fitted rows or at new data, with confidence and prediction intervals.

        With ``transform=False``, ``exog`` is a design matrix even for a formula. An incomplete row gets NaN.
        Effects are on the scale of the fit; ``summary_frame(natural_scale=True)`` of the result turns them back.

        ``method`` sets the prediction interval alone. ``"plug-in"`` is metafor's, and covers too little with few
        studies; ``"t"`` has ``k - p - 1`` degrees of freedom; ``"integrated"`` averages over the parameters, with
        ``prior_scale`` as in `posterior`.
        """
        return prediction.predict(self._fit, prediction.target(self._fit.rows, exog, transform), method, prior_scale)

    @options.strict_keywords
    def predict(self, exog: Frame | Values | None = None, transform: bool = True) -> pd.Series:
        """The mean effect at the fitted rows or at new data."""
        return prediction.means(self.get_prediction(exog, transform))


class CountsMixin:
    _fit: Fit

    @options.strict_keywords
    def get_prediction(
        self,
        exog: Frame | Values | None = None,
        transform: bool = True,
        *,
        expected: PerRow | None = None,
        which: Literal["mean", "risk"] = "mean",
        method: str = "plug-in",
        prior_scale: float | None = None,
    ) -> PredictionResults:
        """The mean count at the fitted rows or at new data, with confidence and prediction intervals.

        ``expected`` defaults to the column that the fit used; ``which="risk"`` predicts the risk instead. The
        prediction interval is for a new area's true mean, without the Poisson noise of its count. Its ``method``
        is ``"plug-in"``, which covers too little with few areas, or ``"integrated"``, with ``prior_scale`` as in
        `posterior`.
        """
        at = prediction.target(self._fit.rows, exog, transform)
        if options.choice("which", which, ("mean", "risk")) == "mean":
            return prediction.predict(
                self._fit, at, method, prior_scale, prediction.expected_at(self._fit.rows, at, expected)
            )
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
        """The mean count, or with ``which="risk"`` the mean risk, at the fitted rows or at new data."""
        return prediction.means(self.get_prediction(exog, transform, expected=expected, which=which))

    @property
    def resid_pearson(self) -> pd.Series:
        """Each count less its mean, over its standard deviation under the model, heterogeneity included."""
        return self._fit.rows.series(autocorrelation.pearson_residuals(self._fit))

    @options.strict_keywords
    def test_spatial(
        self, adjacency: Adjacency, *, n_perm: int = 999, rng: Seed = None, progress: bool = True
    ) -> HypothesisTest:
        """Test whether neighbours are alike: Moran's I of `resid_pearson`, one-sided, by permutation.

        ``adjacency`` is as for `SpatialPoisson`, which is the model to fit if they are.
        """
        return autocorrelation.moran_test(self._fit, adjacency, n_perm, rng, progress)
