"""The results of a selection model."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ...base.plots.rows import RowPlotsMixin
from ...base.predictions import PredictionMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...inference.hypothesis import HypothesisTest
from ...report import funnel_plot, profile_plot
from ...report.drawing import step_function
from ...report.drawing.style import Axes, Figure
from ...report.paragraph import Account
from ...report.sections import Sections
from ...report.units import Units
from ...support import options
from ...support.parallel import Seed
from ...support.text import format_level
from . import account, deletion, summary
from .fit import SelectionFit


class SelectionMetaResults(TrueValuesMixin, PredictionMixin, RowPlotsMixin, Results[SelectionFit]):
    """A fitted `SelectionMeta`.

    ``params`` is the coefficients, then ``tau2``, and then the logarithms of the `selection_weights` but the first.
    Fitted values and predictions are of the true effects of all studies, published or not. So under selection the
    residuals of the published ones do not average to 0. ``weights`` are the studies' shares in the pooled effect, and
    are not the selection weights.
    """

    _fit: SelectionFit
    _title = "Selection model"
    _units = "studies"

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    def _account(self, units: Units, significance: float) -> Account:
        return account.describe(self._fit, units.rows, significance)

    @property
    def tau2(self) -> float:
        """The variance of the true effects of all studies, published or not."""
        return self._fit.tau2

    @property
    def selection_weights(self) -> pd.Series:
        """The chance of publication in each range of one-sided p-values, relative to that in the first.

        A weight of 0.25 means that such a study is a quarter as likely to be published as one in the most significant
        range. `summary` has their intervals, which are the exponentials of the last rows of `conf_int`.
        """
        ranges = pd.Index(self._fit.family.range_names, name="range")
        return pd.Series(self._fit.selection_weights, ranges, name="selection_weight")

    @options.strict_keywords
    def conf_int_tau2(self, alpha: float = 0.05) -> tuple[float, float]:
        """The profile-likelihood interval of `tau2`, which allows for the weights being estimates.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        tuple of float
            The lower and the upper limit.
        """
        if self._fit.variance_is_fixed:
            raise ValueError("tau2 is fixed in this fit, so it has no interval. Fit without tau2=.")
        lower, upper = self.conf_int(alpha).iloc[self._fit.position("tau2")].tolist()
        return lower, upper

    def test_homogeneity(self) -> HypothesisTest:
        """Test that the true effects differ by no more than the moderators explain, allowing for the selection.

        Returns
        -------
        HypothesisTest
            The likelihood-ratio test of ``tau2 = 0``, against an equal mixture of chi-squares on 0 and 1 degrees of
            freedom. Cochran's Q is not used, since selection changes its distribution.
        """
        return self._fit.homogeneity()

    @options.strict_keywords
    def test_selection(
        self, *, n_boot: int | None = None, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
    ) -> HypothesisTest:
        """Test that publication does not depend on the p-value: the likelihood-ratio test that every weight is 1.

        With few studies the test has little power, so a large p-value does not show that there was no selection.

        Parameters
        ----------
        n_boot : int, optional
            Take the p-value from a parametric bootstrap without selection, with this many replicates. Those with an
            empty range of p-values are left out, with a warning. By default the p-value is from chi-square.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the bootstrap reproducible.
        n_jobs : int, optional
            The number of processes, as in joblib. The result does not depend on it.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        HypothesisTest
            ``statistic`` is twice the gain in log-likelihood over the model without selection, and ``df`` is the number
            of steps.

        Raises
        ------
        ValueError
            If the weights were given, and not estimated.
        """
        return self._fit.selection_test(n_boot, rng, n_jobs, progress)

    @options.strict_keywords
    def leave_one_out(self, *, progress: bool = True) -> pd.DataFrame:
        """Refit without each study in turn, to see whether the weights or the correction rest on one of them.

        Parameters
        ----------
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each study that is left out. The columns are those of ``params``, and then each coefficient's
            usual standard error: ``Intercept_se``, or for a fit with integrated errors ``Intercept_model_se``. The row
            of a study that is alone in its range of p-values is NaN, with a warning.
        """
        return deletion.leave_one_out(self._fit, progress)

    @options.strict_keywords
    def plot_funnel(
        self,
        *,
        contours: bool | Sequence[float] = False,
        names: int | None = None,
        alpha: float | Sequence[float] = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the published effects against their standard errors, about the mean that allows for the selection.

        Parameters
        ----------
        contours : bool or sequence of float, default False
            Two-sided significance levels, whose regions are shaded; True takes 0.1, 0.05 and 0.01. The step 0.025 is
            an edge of the level 0.05. They are for a model without moderators.
        names : int, optional
            How many of the most extreme studies to name.
        alpha : float or sequence of float, default 0.05
            The share of studies that each triangle would leave out, without heterogeneity and without selection.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            With moderators, it shows the residuals.
        """
        return funnel_plot.of_studies(self._fit, alpha, funnel_plot.FunnelOptions(contours, names, ax))

    @options.strict_keywords
    def plot_selection_weights(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the selection weights as a step function of the p-value, with their intervals and the studies' p-values.

        The axis of the weights is logarithmic. That of the p-values is stretched near 0, where most steps lie.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        fit = self._fit
        significance = options.significance(alpha)
        studies = fit.family.studies
        band = None
        if not fit.weights_are_fixed:
            band = step_function.Band(fit.selection_limits(significance), f"{format_level(significance)} interval")
        return step_function.draw(studies.steps, fit.selection_weights, band, studies.pvalues, fit.family.favoured, ax)

    @options.strict_keywords
    def plot_profile(
        self,
        *,
        parameters: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Draw the profile likelihoods of ``tau2`` and of the log weights, with their intervals.

        Parameters
        ----------
        parameters : str or list of str, optional
            Which to draw, by their names in ``params``. By default all that were estimated are drawn.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        ax : matplotlib.axes.Axes or list of them, optional
            One for each parameter. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            Each curve crosses the dashed line at the limits of `conf_int`. A flat one shows that the data say little.
        """
        fit = self._fit
        if not fit.profiled_names:
            raise ValueError("tau2 and the weights are all fixed in this fit, so there is no profile to draw.")
        return profile_plot.plot(fit, parameters, fit.profiled_names, options.significance(alpha), ax)
