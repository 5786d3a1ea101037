"""The members of results whose rows have true values of their own. Each hands the fit to a function."""

from typing import Literal

import pandas as pd

from ..data.columns import PerRow
from ..inference import contrasts, posterior
from ..inference.fit import Fit
from ..inference.hypothesis import HypothesisTest
from ..report import bubble_plot, fit_plots, forest_plot
from ..report.drawing.style import Axes, Figure
from ..report.scale import Transform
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

    @options.strict_keywords
    def plot_forest(
        self,
        *,
        transform: Transform | None = None,
        order: PerRow | None = None,
        by: PerRow | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        null: float | Literal["auto"] | None = "auto",
        prediction: str | None = "integrated",
        columns: forest_plot.Columns | None = None,
        statistics: bool = True,
        favours: tuple[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Each row with its interval and weight, the pooled diamond and the prediction interval.

        With covariates each row's fitted value replaces the diamond. Past 150 rows it is a caterpillar plot.

        Parameters
        ----------
        transform
            A rising or falling function to show the values through, such as ``lambda x: 1 - np.exp(x)`` for log risk
            ratios. Risks, proportions, and effects with a ``measure`` are on their natural scale without it. It takes
            the place of that step, so nothing is transformed twice; ``lambda x: x`` shows effects as fitted.
        order
            ``"estimate"``, ``"weight"``, a column name, or the values to sort by.
        by
            Subgroups: a column name, or a label for each row. Rows without one come last.
        xlim
            The ends of the axis, on the scale shown. An interval that is cut gets an arrow.
        null
            Where to draw the dashed line, on the scale shown; None for no line. By default it is at no effect.
            The axis at most doubles to reach it, unless ``xlim`` says so.
        prediction
            The ``method`` of the prediction interval, as in ``get_prediction``; None for no interval.
        columns
            More columns: a list of names, or a dict from each heading to a name or to the values. A pair such as
            ``("events1", "n1")`` is shown as events/total, and is added up beside each diamond. Other pairs, such as
            means and deviations, are shown as ``5.1 (1.2)`` and are not added up.
        statistics
            Whether to state the heterogeneity of the whole and of each subgroup, and the test between subgroups.
        favours
            Labels for the left and the right of the dashed line, such as ``("Favours vaccine", "Favours control")``.
        """
        look = forest_plot.ForestOptions(options.significance(alpha), transform, xlim, xlabel, null, favours, ax)
        table = forest_plot.of_rows(self._fit, order, by, columns, prediction, statistics, look.significance)
        return forest_plot.plot(self._fit.family, table, look)

    @options.strict_keywords
    def plot_bubble(
        self,
        moderator: str,
        *,
        transform: Transform | None = None,
        alpha: float = 0.05,
        prediction: str | None = "integrated",
        ax: Axes | None = None,
    ) -> Figure:
        """The rows against a numeric ``moderator``, sized by weight, with the fitted line and its two bands.

        ``moderator`` is a column of the data or of the design; the others are at their mean. The other options are
        those of `plot_forest`.
        """
        return bubble_plot.plot(self._fit, moderator, transform, prediction, options.significance(alpha), ax)

    @options.strict_keywords
    def plot_shrinkage(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Raw against posterior estimates, with integrated intervals for up to 500 rows."""
        return fit_plots.shrinkage(self._fit, options.significance(alpha), ax)
