"""The results of a multilevel meta-analysis."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg

from ...base.plots.rows import RowPlotsMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...data.columns import Frame, PerRow, Values
from ...inference import prediction
from ...inference.hypothesis import HypothesisTest
from ...inference.influence import Influence
from ...inference.prediction import PredictionResults
from ...numerics.multilevel.general import MOST_CELLS
from ...report.paragraph import Account
from ...report.sections import Sections
from ...report.units import Units, among_groups
from ...support import options
from . import account, clusters, moderators, summary, wording
from .fit import MultilevelFit
from .plots import MultilevelPlotsMixin


class MultilevelMetaResults(TrueValuesMixin, MultilevelPlotsMixin, RowPlotsMixin, Results[MultilevelFit]):
    """A fitted `MultilevelMeta`.

    ``params`` is the coefficients, the variances, and then the correlations. Start with `summary` and `report`.
    """

    _fit: MultilevelFit
    _title = "Multilevel meta-analysis"
    _units = "effects"
    _kept_numbers = ("llf", "llf_restricted", "_i2", "r2")

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, self._shown_r2(), significance)

    def _read_units(self, word: str) -> Units:
        return among_groups(self._fit, word, wording.cluster_sizes(self._fit))

    def _account(self, units: Units, significance: float) -> Account:
        return account.describe(self._fit, self._shown_r2(), units, significance)

    def _shown_r2(self) -> float:
        """NaN without moderators, and where each outcome has its own variance, so that a total has little meaning."""
        return self.r2 if self._fit.shows_new_rows and not self._fit.rows.intercept_only else np.nan

    def _by_variance(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._fit.family.own_names[: len(values)], name=name, copy=True)

    @property
    def variances(self) -> pd.Series:
        """The variance of each random term, in order; for a term with outcomes or slopes, that of each of them."""
        return self._by_variance(self._fit.variances, "tau2")

    @property
    def tau2(self) -> float:
        """The variance of a typical row's true effect: the sum of the terms' variances.

        A term with several outcomes counts with their mean. One with slopes counts with what it adds to the variance
        of a fitted row, on average.
        """
        return self._fit.heterogeneity_variance

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlations between the outcomes, or between random intercepts and slopes.

        They are NaN where the data say nothing. The table is empty if no term has outcomes or slopes.
        """
        fit = self._fit
        parts = [(term, structure) for term, structure in fit.family.parts if term.levels]
        labels = [name if len(parts) == 1 else f"{name} | {term.group}" for term, _ in parts for name in term.levels]
        if len(labels) ** 2 > MOST_CELLS:
            raise ValueError(f"The {len(labels)} outcomes are too many for a table; their correlation is in params.")
        # At variances of 1, the covariances are the correlations.
        params = np.where(fit.is_known, fit.variance_params, np.nan)
        theta = fit.layout.theta(np.where(fit.layout.is_variance, 1, params))
        matrices = [np.where(np.eye(term.size), 1, structure.matrix(theta)) for term, structure in parts]
        return pd.DataFrame(linalg.block_diag(*matrices) if parts else None, labels, labels, float)

    @cached_property
    def _i2(self) -> np.ndarray:
        return self._fit.i2()

    @property
    def i2(self) -> pd.Series:
        """Each variance as a fraction of the total variability; for an outcome, of that outcome's.

        It is NaN for a term with random slopes, whose share differs from row to row.
        """
        return self._by_variance(self._i2, "i2")

    @cached_property
    def r2(self) -> float:
        """The fraction of `tau2`, the total variance, that the moderators explain.

        It is found from a refit with an intercept alone, and is at least 0. It is 0 without moderators, and NaN without
        a constant. If the outcome is a moderator, the differences between the outcomes count as explained. With few
        clusters it is very imprecise.
        """
        return moderators.r2(self._fit)

    @cached_property
    def llf_restricted(self) -> float:
        """The restricted log-likelihood at `params`, with metafor's constants."""
        return float(self._fit.gls.llf_restricted)

    @property
    def random_effects(self) -> dict[str, pd.Series]:
        """For each term, its clusters' predicted deviations. `cluster_effects` adds their intervals."""
        fit = self._fit
        return {
            term.name: pd.Series(fit.problem.effects(fit.theta, j)[0], clusters.effect_labels(fit, j))
            for j, term in enumerate(fit.family.random)
        }

    @options.strict_keywords
    def cluster_effects(
        self,
        term: str | None = None,
        *,
        alpha: float = 0.05,
        method: Literal["integrated", "plug-in"] | None = None,
        prior_scale: float | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """How far each cluster's true effect lies from the mean, with an interval.

        Parameters
        ----------
        term : str, optional
            A random term, such as ``"district"``. By default, the first.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        method : {"integrated", "plug-in"}, optional
            ``"integrated"``, the default, averages over the variances. ``"plug-in"`` takes them as known, as metafor's
            ``ranef`` does, and covers too little with few clusters.
        prior_scale : float, optional
            For ``method="integrated"``, the scale of the prior, as in `posterior`.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each cluster, or each outcome or coefficient of a cluster: the predicted deviation ``mean``, its
            standard deviation ``sd``, and its limits ``lower`` and ``upper``.
        """
        j = self._fit.family.term_named(term)
        return clusters.effects(self._fit, j, options.significance(alpha), method, prior_scale, progress)

    @options.strict_keywords
    def get_prediction(
        self,
        exog: Frame | Values | None = None,
        transform: bool = True,
        *,
        method: Literal["plug-in", "integrated"] = "plug-in",
        prior_scale: float | None = None,
    ) -> PredictionResults:
        """The mean effect at the fitted rows or at new data, with confidence and prediction intervals.

        The prediction interval is for the true effect of a new row in new clusters. New data must have the outcome's
        column if the variance depends on it, and the column of any random slope.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New data. By default, the fitted rows. A row with a missing value gets NaN.
        transform : bool, default True
            Whether new data go through the formula. With False, ``exog`` is a design matrix.
        method : {"plug-in", "integrated"}, default "plug-in"
            How the prediction interval is found. ``"plug-in"`` takes the variances as known, as metafor does, and
            covers too little with few clusters. ``"integrated"`` averages over them.
        prior_scale : float, optional
            For ``method="integrated"``, the scale of the prior, as in `posterior`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has the means, their confidence limits and the prediction limits.
        """
        at = prediction.target(self._fit.rows, exog, transform)
        if not at.fitted_rows:
            self._fit.family.check_new_rows(at.frame)
        incidence = self._fit.family.incidence(len(at.x), at.frame, fitted=at.fitted_rows)
        return prediction.predict(self._fit, at._replace(x=np.hstack([at.x, incidence])), method, prior_scale)

    @options.strict_keywords
    def predict(self, exog: Frame | Values | None = None, transform: bool = True) -> pd.Series:
        """The mean effect at the fitted rows or at new data.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New data. By default, the fitted rows. A row with a missing value gets NaN.
        transform : bool, default True
            Whether new data go through the formula. With False, ``exog`` is a design matrix.

        Returns
        -------
        pandas.Series
            One value for each row, on the scale of the fit. It uses the moderators alone, and no cluster's own effect.
        """
        at = prediction.target(self._fit.rows, exog, transform)
        return pd.Series(self._fit.linear(at.x)[0], at.index)

    @options.strict_keywords
    def leave_one_out(self, groups: PerRow | None = None, *, progress: bool = True) -> pd.DataFrame:
        """Refit without each cluster in turn, to see whether the conclusion rests on one of them.

        Parameters
        ----------
        groups : str or array_like, optional
            What to leave out: the clusters of a random term, by default the first; or a column name, or a label for
            each row.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        pandas.DataFrame
            One row for each cluster that is left out. The columns are those of ``params``, and then each coefficient's
            standard error under the model: ``Intercept_se``, or for a cluster-robust fit ``Intercept_model_se``.
        """
        return clusters.leave_one_out(self._fit, groups, progress)

    @options.strict_keywords
    def get_influence(self, groups: PerRow | None = None, *, progress: bool = True) -> Influence:
        """How unusual each cluster is, and how much it moves the coefficients.

        Parameters
        ----------
        groups : str or array_like, optional
            What to leave out: the clusters of a random term, by default the first; or a column name, or a label for
            each row.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        Influence
            For each cluster, the deleted residual of its mean, Cook's distance, and its leverage.
        """
        return clusters.influence(self._fit, groups, progress)

    @options.strict_keywords
    def test_asymmetry(self, *, groups: PerRow | None = None) -> HypothesisTest:
        """Test whether imprecise effects differ from precise ones: Egger's test, for effects that depend on each other.

        Each effect's standard error joins the model as a moderator. Its slope is tested with cluster-robust errors,
        whatever the fit's ``cov_type``, since a z test rejects far too often with few clusters. Only if no term has
        independent clusters, as with crossed terms, is it a z test. Publication bias is only one cause of asymmetry,
        and with few clusters the test has little power.

        Parameters
        ----------
        groups : str or array_like, optional
            The independent clusters, as in `MultilevelMeta.fit`. By default, those of the outermost random term.

        Returns
        -------
        HypothesisTest
            ``statistic`` is the t of the slope, which is positive if imprecise effects are larger. ``df_denom`` has
            Satterthwaite's degrees of freedom.

        References
        ----------
        Rodgers MA, Pustejovsky JE (2021). Evaluating meta-analytic methods to detect selective reporting in the
        presence of dependent effect sizes. Psychological Methods 26, 141-160.
        """
        return moderators.egger_test(self._fit, groups)
