"""The results of a common rate difference."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ...base import intake
from ...base.bootstrap import Draw, Refit
from ...base.hypothesis import critical_value
from ...base.prediction import PredictionResults
from ...base.results import BaseResults
from ...base.summary import Block
from ...numerics import rate_difference as kernel
from ...numerics.roots import MAXITER
from ...numerics.stacks import Array, quiet, total
from ...plots import forest
from ...support import columns, options
from ..latent import draw_counts
from ..plotting import Axes, Figure, ordering


@quiet
def _refit(n: Array, m: Array, method: str, fixed: float | None, events: Array) -> dict[str, Array]:
    strata = kernel.Strata(events[:, 1::2], events[:, ::2], n, m)
    if fixed is None:
        value, _, converged = kernel.METHODS[method].estimate(strata, MAXITER)
    else:
        value, converged = np.full(len(events), fixed), np.ones(len(events), bool)
    return {"params": value[:, None], "llf": total(np.add(*kernel.log_density(strata, value))), "converged": converged}


class CommonRateDifferenceResults(BaseResults):
    """A fitted `CommonRateDifference`. ``params`` is the one difference, per ``per`` of person-time."""

    _title = "Common rate difference"

    @property
    def n_params(self) -> int:
        """The difference, and a baseline rate for each stratum."""
        return super().n_params + self.nobs // 2

    @property
    def df_resid(self) -> int:
        """The cells less the estimated parameters."""
        return self.nobs - self.n_params

    @property
    def baseline_rates(self) -> pd.Series:
        """The rate of the unexposed in each stratum, at the fitted difference."""
        index = self.model._table.index[::2].droplevel(-1)
        return pd.Series(self.model._rates(self._fit.params)[:, 0], index, name="baseline_rate")

    @quiet
    def _special_limits(self, level: float) -> Array | None:
        interval = {"mh": kernel.fieller_interval, "ml": kernel.score_interval}.get(self.method)
        if interval is None or self._fit.fixed:
            return None
        return interval(self.model._strata(), self._fit.params[0], critical_value(level))

    def _limits(self, level: float) -> Array:
        limits = self._special_limits(level)
        return self._wald_limits(level) if limits is None else limits[None]

    def _cells(self, exog: Any) -> tuple[Array, Array, pd.Index]:
        """The cell and the person-time of each row of new data."""
        spec, table = self.model._spec, self.model._table
        if exog is None:
            return np.arange(self.nobs), table.columns["time"], table.index
        frame = columns.as_frame(exog, "exog")
        if not spec.formula or not all(spec.sources.values()):
            raise ValueError(
                "Predictions for new data need a model from a formula, with column names for time and strata."
            )
        value = intake.new_design(spec, frame, True)[0][:, spec.extra["column"]]
        columns.reject(
            ~np.isin(value, spec.extra["values"]), "The exposure must be one of the two fitted levels", frame.index
        )
        stratum = np.zeros(len(frame), int)
        if "strata" in spec.sources:
            keys = [
                np.asarray(columns.labels(columns.column(frame, name, "the new data"))) for name in spec.extra["strata"]
            ]
            known = pd.MultiIndex.from_frame(self.baseline_rates.index.to_frame())
            stratum = known.get_indexer(pd.MultiIndex.from_arrays(keys))
            columns.reject(stratum < 0, "The new data have strata that were not fitted", frame.index)
        time = columns.numbers(columns.column(frame, spec.sources["time"], "the new data"), "time")
        columns.reject(time < 0, "time must not be negative", frame.index, time)
        return 2 * stratum + (value == spec.extra["values"][1]), time, frame.index

    @options.strict_keywords
    @quiet
    def get_prediction(self, exog: Any = None) -> PredictionResults:
        """The expected events of the fitted cells, or of new rows in the fitted strata, with Wald intervals."""
        cell, time, index = self._cells(exog)
        rates = self.model._rates(self._fit.params)
        own = rates * self.model.per / self.model._table.columns["time"].reshape(-1, 2)  # each crude rate's variance
        share = np.where(own.sum(axis=1, keepdims=True) > 0, own / own.sum(axis=1, keepdims=True), 0.5)
        se = np.sqrt(own * share[:, ::-1] + share**2 * self._fit.cov[0, 0])
        scale = time / self.model.per
        return PredictionResults(index, rates.ravel()[cell] * scale, se.ravel()[cell] * scale, None, None, None, 0.0)

    @options.strict_keywords
    def predict(self, exog: Any = None) -> pd.Series:
        """The expected events of the fitted cells, or of new rows in the fitted strata."""
        prediction = self.get_prediction(exog)
        return pd.Series(prediction.predicted_mean, prediction._index)

    @property
    def _is_maximum(self) -> bool:
        return self.method == "ml" or bool(self._fit.fixed)

    def _maximized(self) -> Self:
        return self.model.fit("ml")

    def _drawer(self) -> Draw:
        return partial(draw_counts, self.model.predict(self._fit.params)[None], np.ones(1), 0.0)

    def _refitter(self) -> Refit:
        strata = self.model._strata()
        return partial(_refit, strata.n, strata.m, self.method, self._fit.params[0] if self._fit.fixed else None)

    @quiet
    def _weights(self) -> Array:
        return kernel.METHODS[self.method].weights(self.model._strata(), self._fit.params)[0]

    @options.strict_keywords
    def plot_forest(
        self, *, order: Any = None, alpha: float = 0.05, xlim: tuple[float, float] | None = None, ax: Axes | None = None
    ) -> Figure:
        """Each stratum's difference, with Zou and Donner's (2008) interval from exact limits, and the common one.

        ``order`` is ``"estimate"``, ``"weight"``, or a value for each stratum to sort by.
        """
        level, s, index = options.level(alpha), self.model._strata(), self.baseline_rates.index
        difference, lower, upper = kernel.stratum_intervals(s, level)
        weights = self._weights() / self._weights().sum()
        if order is not None and not isinstance(order, str):
            order = columns.as_series(columns.align(order, index, "order"), "order").set_axis(index)
        elif order is not None:
            order = pd.Series(
                {"estimate": difference, "weight": -weights}[options.choice("order", order, ("estimate", "weight"))]
            )
        rows = forest.rows(index, difference, lower, upper, weights)
        lines = [rows[i] for i in ordering(order, len(index))]
        lines.append(forest.Line("diamond", "Common difference", self._fit.params[0], *self.conf_int(level).iloc[0]))
        label = f"Rate difference per {self.model.per:g}"
        return forest.draw(lines, label=label, level=level, log=False, null=0.0, xlim=xlim, ax=ax)

    def _describe(self, level: float) -> tuple[list[tuple[str, str]], list[Block], list[str]]:
        extra, method, strata = self.model._spec.extra, kernel.METHODS[self.method], self.model._strata()
        special = self._special_limits(level) is not None
        low, high = extra["levels"]
        facts = [
            (
                "Strata",
                f"{self.nobs // 2}, with {self.model._table.endog.sum():g} events",
            ),
            (
                "Difference",
                f"rate at {extra['exposure']} = {high} minus rate at {low}, per {self.model.per:g} of person-time",
            ),
            ("Estimator", "difference fixed" if self._fit.fixed else f"{method.label} ({self.method})"),
            ("Interval", method.interval if special else "Wald"),
            ("Homogeneity", str(self.test_homogeneity())),
        ]
        notes = ["Each stratum counts as two rows, and its baseline rate as a parameter."]
        if special:
            notes.append(
                f"z and its p-value are Wald's, and can disagree with the {method.interval} interval when "
                "events are few."
            )
        elif self.method == "mh" and not self._fit.fixed:
            notes.append("The Fieller-like variance is negative for these strata, so the interval is Wald's.")
        if self.method.startswith("wls"):
            notes.append("The least-squares estimators are biased when the strata are sparse; prefer 'mh'.")
        if self.method == "ml" and np.median(np.minimum(strata.x, strata.y)) < 5:
            notes.append("The strata are sparse, where maximum likelihood is slightly biased and 'mh' is not.")
        if (self.model._rates(self._fit.params) == 0).any():
            notes.append("A rate is estimated at its boundary, 0, in at least one stratum.")
        if count := extra["left_out"][0]:
            notes.append(
                f"{count} {'stratum was' if count == 1 else 'strata were'} left out for lack of one group: "
                f"{extra['left_out'][1]}."
            )
        return facts, [self._coefficient_block(level, "Rate difference")], notes
