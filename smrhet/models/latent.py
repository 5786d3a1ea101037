"""Results of models in which each row has a true value of its own: posteriors and predictions."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from ..base import intake
from ..base.hypothesis import critical_value
from ..base.prediction import PredictionResults, standard_errors
from ..base.results import BaseResults
from ..numerics import negbin
from ..numerics.posterior import Beliefs
from ..numerics.stacks import Array, quiet
from ..support import columns, options
from ..support.parallel import Seed


class LatentResults(BaseResults):
    @property
    def heterogeneity_variance(self) -> float:
        """The variance of the true effects or risks, on their own scale."""
        raise NotImplementedError

    @property
    def _variance(self) -> float:
        """``tau2`` for effects, ``alpha`` for counts."""
        return float(self._fit.params[-1])

    @property
    def _variance_is_fixed(self) -> bool:
        return len(self._fit.params) - 1 in self._fit.fixed

    def _raw(self) -> Array:
        """Each row's own estimate."""
        raise NotImplementedError

    def _precision(self) -> Array:
        """(k,) The information of each row about its linear predictor."""
        raise NotImplementedError

    def _beliefs(self) -> Beliefs:
        raise NotImplementedError

    @options.strict_keywords
    def posterior(self, alpha: float = 0.05, *, threshold: float | None = None) -> pd.DataFrame:
        """The best estimate of each row's true effect or risk.

        Returns a frame on the data's index with ``raw``, ``mean``, ``sd``, ``lower`` and ``upper``, and with
        a ``threshold`` the probability ``prob_above`` of exceeding it. The fitted variance counts as known.
        """
        level, beliefs = options.level(alpha), self._beliefs()
        out = {"raw": self._raw(), "mean": beliefs.mean(), "sd": beliefs.sd()}
        out["lower"], out["upper"] = self._posterior_limits(beliefs, level)
        if threshold is not None:
            out["prob_above"] = self._posterior_above(beliefs, options.number("threshold", threshold))
        return pd.DataFrame(out, self.model._table.index)

    def _posterior_limits(self, beliefs: Beliefs, level: float) -> tuple[Array, Array]:
        return beliefs.quantile(level / 2), beliefs.quantile(1 - level / 2)

    def _posterior_above(self, beliefs: Beliefs, threshold: float) -> Array:
        return beliefs.above(threshold)

    def _linear(self, x: Array) -> tuple[Array, Array]:
        """The mean on the scale of the linear predictor at a (k, p) design, and its standard error."""
        return x @ self._fit.params[:-1], standard_errors(x, self._fit.cov[:-1, :-1])

    def _new_row(self, linear: Array, se: Array, level: float) -> tuple[Array, Array]:
        """Prediction limits for the true value of a new row."""
        raise NotImplementedError

    def _rows_to_predict(self, exog: Any, transform: bool) -> tuple[Array, pd.Index, pd.DataFrame | None]:
        if exog is None:
            return self.model._table.exog, self.model._table.index, None
        x, index, frame = intake.new_design(self.model._spec, exog, transform)
        columns.reject(np.isinf(x).any(axis=1), "The covariates to predict at must be finite", index)
        return x, index, frame

    def _wald_interval(self, estimate: float, se: float, level: float, least: float = 0.0) -> tuple[float, float]:
        margin = critical_value(level) * se
        return float(max(estimate - margin, least)), float(estimate + margin)

    def _bootstrap_interval(
        self, name: str, level: float, n_boot: int, rng: Seed, n_jobs: int | None
    ) -> tuple[float, float]:
        lower, upper = self.bootstrap(n_boot, rng=rng, n_jobs=n_jobs).conf_int(level, derived=True).loc[name]
        return lower, upper


class EffectResults(LatentResults):
    def _raw(self) -> Array:
        return self.model._table.endog

    def _new_row(self, linear: Array, se: Array, level: float) -> tuple[Array, Array]:
        margin = critical_value(level, self._df) * np.sqrt(self._variance + se**2)
        return linear - margin, linear + margin

    @options.strict_keywords
    def get_prediction(self, exog: Any = None, transform: bool = True) -> PredictionResults:
        """The mean effect at the fitted rows or at new data, with confidence and prediction intervals.

        With ``transform=False``, ``exog`` is a design matrix even for a formula. An incomplete row gets NaN.
        """
        x, index, _ = self._rows_to_predict(exog, transform)
        linear, se = self._linear(x)
        return PredictionResults(index, linear, se, self._df, None, lambda level: self._new_row(linear, se, level))

    @options.strict_keywords
    def predict(self, exog: Any = None, transform: bool = True) -> pd.Series:
        """The mean effect at the fitted rows or at new data."""
        prediction = self.get_prediction(exog, transform)
        return pd.Series(prediction.predicted_mean, prediction._index)


class CountResults(LatentResults):
    @quiet
    def _raw(self) -> Array:
        return self.model._table.endog / self.model.expected

    def _new_row(self, linear: Array, se: Array, level: float) -> tuple[Array, Array]:
        return self._gamma_limits(np.ones((1, 1)), np.exp(linear), se, level)

    def _gamma_limits(self, weights: Array, means: Array, se: Array, level: float) -> tuple[Array, Array]:
        """Limits of gamma risks whose relative variance also carries the uncertainty of the mean."""
        relative = self._variance + se**2 * (1 + self._variance)
        return self._posterior_limits(Beliefs.of(weights, means, means * np.sqrt(relative), True), level)

    def _expected_for(self, expected: Any, index: pd.Index, frame: pd.DataFrame | None, fitted_rows: bool) -> Array:
        sources = self.model._spec.sources
        if expected is None:
            if fitted_rows:
                return self.model.expected
            if "expected" not in sources:
                return np.ones(len(index))
            expected = sources["expected"]
            if frame is None or expected not in frame.columns:
                where = f"a column {expected!r} in the new data, or " if expected else ""
                raise ValueError(f"Predicted counts need {where}expected=; which='risk' predicts without them.")
        if fitted_rows:
            expected = self.model._table.per_row(expected, "expected")
        elif isinstance(expected, str) and frame is not None:
            expected = columns.column(frame, expected, "expected")
        values = columns.numbers(columns.align(expected, index, "expected"), "expected", index)
        columns.reject((values < 0) | np.isinf(values), "expected must be finite and not negative", index, values)
        return values

    @options.strict_keywords
    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, expected: Any = None, which: Literal["mean", "risk"] = "mean"
    ) -> PredictionResults:
        """The mean count at the fitted rows or at new data, with confidence and prediction intervals.

        ``expected`` defaults to the column that the fit used; ``which="risk"`` predicts the risk instead. The
        prediction interval is for a new area's true mean, without the Poisson noise of its count.
        """
        x, index, frame = self._rows_to_predict(exog, transform)
        linear, se = self._linear(x)
        if options.choice("which", which, ("mean", "risk")) == "mean":
            factor = self._expected_for(expected, index, frame, exog is None)
        elif expected is None:
            factor = np.ones(len(index))
        else:
            raise ValueError("which='risk' takes no expected counts.")

        def new_row(level: float) -> tuple[Array, Array]:
            lower, upper = self._new_row(linear, se, level)
            return factor * lower, factor * upper

        return PredictionResults(index, linear, se, None, factor, new_row)

    @options.strict_keywords
    def predict(
        self, exog: Any = None, transform: bool = True, *, expected: Any = None, which: Literal["mean", "risk"] = "mean"
    ) -> pd.Series:
        """The mean count, or with ``which="risk"`` the mean risk, at the fitted rows or at new data."""
        prediction = self.get_prediction(exog, transform, expected=expected, which=which)
        return pd.Series(prediction.predicted_mean, prediction._index)

    def _empty_rows_note(self) -> list[str]:
        empty = len(self.model.expected) - self.nobs
        return [f"Not counted: {empty} row{'s' * (empty > 1)} with no expected cases and so no information."] * bool(
            empty
        )


def _pick(means: Array, proportions: Array, rng: np.random.Generator, count: int) -> Array:
    """(count, k) For each row, the mean of a component drawn at random from the (J, k) ``means``."""
    size, k = means.shape
    if size == 1:
        return np.broadcast_to(means, (count, k))
    return means[rng.choice(size, (count, k), p=proportions), np.arange(k)]


def draw_effects(means: Array, proportions: Array, variance: Array, rng: np.random.Generator, count: int) -> Array:
    return rng.normal(_pick(means, proportions, rng, count), np.sqrt(variance))


def draw_counts(means: Array, proportions: Array, alpha: float, rng: np.random.Generator, count: int) -> Array:
    return negbin.draw(rng, _pick(means, proportions, rng, count), alpha)
