"""The results of a multilevel meta-analysis."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from ...base.plots.rows import RowPlotsMixin
from ...base.results import Results
from ...base.true_values import TrueValuesMixin
from ...data.columns import Frame, PerRow, Values
from ...inference import prediction
from ...inference.influence import Influence
from ...inference.prediction import PredictionResults
from ...report.sections import Sections
from ...support import options
from . import clusters, summary
from .fit import MultilevelFit
from .plots import MultilevelPlotsMixin


class MultilevelMetaResults(TrueValuesMixin, MultilevelPlotsMixin, RowPlotsMixin, Results[MultilevelFit]):
    """A fitted `MultilevelMeta`. ``params`` is the coefficients, the variances, and then the correlations."""

    _fit: MultilevelFit
    _title = "Multilevel meta-analysis"
    _kept_numbers = ("llf", "llf_restricted", "_i2")

    def _sections(self, significance: float) -> Sections:
        return summary.describe(self._fit, significance)

    def _by_variance(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._fit.family.own_names[: len(values)], name=name, copy=True)

    @property
    def variances(self) -> pd.Series:
        """Of the terms in order, and within a term of its outcomes."""
        return self._by_variance(self._fit.variances, "tau2")

    @property
    def tau2(self) -> float:
        """The sum of the terms' variances; a term with several outcomes counts with their mean."""
        return self._fit.heterogeneity_variance

    @property
    def correlations(self) -> pd.DataFrame:
        """Between the outcomes; NaN where the data say nothing. It is empty if no term has outcomes."""
        fit = self._fit
        own = np.append(np.where(np.isnan(fit.se), np.nan, fit.params)[fit.n_coef :], 0.0)
        terms = [(term, at) for term, at in zip(fit.family.random, fit.layout.entries, strict=True) if term.outcome]
        matrices = [np.where(np.eye(term.size), 1, own[entries]) for term, entries in terms]
        labels = [name if len(terms) == 1 else f"{name} | {term.group}" for term, _ in terms for name in term.levels]
        return pd.DataFrame(linalg.block_diag(*matrices) if terms else None, labels, labels, float)

    @cached_property
    def _i2(self) -> np.ndarray:
        return self._fit.i2()

    @property
    def i2(self) -> pd.Series:
        """Each variance as a fraction of the total variability; for an outcome, of that outcome's."""
        return self._by_variance(self._i2, "i2")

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
        method: str | None = None,
        prior_scale: float | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """How far each cluster of a ``term``, by default the first, lies from the mean.

        The columns are ``mean``, ``sd``, ``lower`` and ``upper``, and the options are those of `posterior`.
        """
        j = 0 if term is None else self._fit.family.term_named(term)
        return clusters.effects(self._fit, j, options.significance(alpha), method, prior_scale, progress)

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

        The prediction interval is for the true effect of a new row in new clusters. New data must have the outcome's
        column if the variance depends on it. ``method`` is ``"plug-in"``, which is metafor's and covers too little
        with few clusters, or ``"integrated"``, with ``prior_scale`` as in `posterior`.
        """
        at = prediction.target(self._fit.rows, exog, transform)
        incidence = self._fit.family.incidence(len(at.x), at.frame, fitted=at.fitted_rows)
        return prediction.predict(self._fit, at._replace(x=np.hstack([at.x, incidence])), method, prior_scale)

    @options.strict_keywords
    def predict(self, exog: Frame | Values | None = None, transform: bool = True) -> pd.Series:
        """The mean effect at the fitted rows or at new data."""
        at = prediction.target(self._fit.rows, exog, transform)
        return pd.Series(self._fit.linear(at.x)[0], at.index)

    @options.strict_keywords
    def leave_one_out(self, groups: PerRow | None = None, *, progress: bool = True) -> pd.DataFrame:
        """Refit without each cluster in turn: the parameters, and the coefficients' standard errors under the model.

        ``groups`` is a term, by default the first; or a column name, or a label for each row.
        """
        return clusters.leave_one_out(self._fit, groups, progress)

    @options.strict_keywords
    def get_influence(self, groups: PerRow | None = None, *, progress: bool = True) -> Influence:
        """For each cluster of `leave_one_out`: the deleted residual of its mean, Cook's distance, and its leverage."""
        return clusters.influence(self._fit, groups, progress)
