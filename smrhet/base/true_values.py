"""The members of results whose rows have true values of their own. Each hands the fit to a function."""

import pandas as pd

from ..inference import contrasts, posterior
from ..inference.fit import Fit
from ..inference.hypothesis import HypothesisTest
from ..support import options


class TrueValuesMixin:
    _fit: Fit

    @property
    def heterogeneity_variance(self) -> float:
        """The variance of the true effects or risks. For a mixture, between plus within components."""
        return self._fit.heterogeneity_variance

    @property
    def weights(self) -> pd.Series:
        """The rows' weights, as `plot_forest` shows them. They add up to 1."""
        weights = self._fit.weights()
        return self._fit.rows.series(weights / weights.sum(), "weight")

    def test_moderators(self) -> HypothesisTest:
        """Test that all coefficients but the intercept are 0; without an intercept, all of them."""
        return contrasts.test_moderators(self._fit)

    @options.strict_keywords
    def posterior(
        self,
        alpha: float = 0.05,
        *,
        threshold: float | None = None,
        method: str | None = None,
        prior_scale: float | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """The best estimate of each row's true effect or risk.

        Parameters
        ----------
        threshold
            Adds the column ``prob_above``, the probability of exceeding it. It is on the scale of the table: for
            a risk ratio of 0.8, give ``np.log(0.8)``.
        method
            ``"integrated"`` averages over the coefficients, the variance and a mixture's components.
            ``"plug-in"`` takes the fitted variance as known, and so covers too little with few rows. The default
            is ``"plug-in"`` (metafor's BLUP) for `RandomEffectsMeta`, and otherwise ``"integrated"``.
        prior_scale
            Of the half-normal prior on ``sqrt(alpha)`` or ``sqrt(tau2)``. It is 1 for counts, and follows the
            data's spread for effects.

        Returns
        -------
        pandas.DataFrame
            ``raw``, ``mean``, ``sd``, ``lower`` and ``upper``, on the data's index. ``mean`` is the estimate at
            the fitted parameters, whatever the ``method``. Effects are on the scale of the fit, whatever their
            ``measure``.
        """
        threshold = None if threshold is None else options.number("threshold", threshold)
        return posterior.posterior(self._fit, options.significance(alpha), threshold, method, prior_scale, progress)
