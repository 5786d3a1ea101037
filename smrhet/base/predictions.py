"""The two ways to predict: a true value, and a count, which also needs the count expected."""

from collections.abc import Sequence
from typing import Literal, cast

import pandas as pd

from ..data.areas import Geometry
from ..data.columns import Frame, PerRow, Values
from ..data.neighbours import Adjacency
from ..families.counts import Counts
from ..inference import autocorrelation, prediction
from ..inference.fit import Fit
from ..inference.hypothesis import HypothesisTest
from ..inference.prediction import PredictionResults
from ..report import risk_map
from ..report.drawing.style import Axes, Figure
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

    def _map_classes(self) -> dict[str, risk_map.Classes]:
        return {}

    @options.strict_keywords
    def plot_map(
        self,
        geometry: Geometry,
        *,
        on: str | tuple[str, str] | None = None,
        show: Literal["ratios", "raw", "smoothed", "prob_above"] = "ratios",
        threshold: float | None = None,
        classes: str | None = None,
        reference: float | None = None,
        alpha: float = 0.05,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Raw and smoothed risks on one colour scale that diverges at 1; or probabilities, or classes.

        Data that are indexed by area and year get a panel a year.

        Parameters
        ----------
        geometry
            A GeoDataFrame or GeoSeries.
        on
            The column of area codes in both, or a pair: the data's column and the geometry's. By default the data's
            index is joined to a column of the same name, or else to the geometry's index.
        show
            ``"ratios"`` is ``"raw"`` beside ``"smoothed"``, on the colour scale of the smoothed risks; with years, or
            one ``ax``, it is those alone. ``"prob_above"`` is the column of ``posterior(threshold=...)``.
        threshold
            The risk for ``"prob_above"``, in the units of ``posterior()``. By default, ``reference``.
        classes
            ``"quintile"`` or ``"significance"`` of the raw ratios, as in `smr`; for a mixture, ``"component"``.
        reference
            The risk that counts as 1. By default 1; but the overall risk if that is outside 1/4 to 4, as it is
            when ``expected`` is a population.
        ax
            One for each panel.
        """
        look = risk_map.MapOptions(
            geometry=geometry,
            on=on,
            show=show,
            threshold=threshold,
            classes=classes,
            reference=reference,
            significance=options.significance(alpha),
            ax=ax,
        )
        return risk_map.plot(self._fit, cast(Counts, self._fit.family), look, self._map_classes())
