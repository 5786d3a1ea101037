"""Predictions with their uncertainty.

A *confidence interval* is for the mean at some covariates. A *prediction interval* is for the true value of a new row
there, so it adds the heterogeneity.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd

from ..data import columns, design
from ..data.rows import Rows
from ..families.family import Family
from ..numerics.links import IDENTITY, Link
from ..numerics.stacks import Array, quiet
from ..support import options
from ..support.text import named
from .fit import Fit, NewRow
from .hypothesis import Df, critical_value
from .posterior import check_prior_scale
from .robust import rests_on_one_cluster

PredictionMethod: TypeAlias = Literal["plug-in", "t", "integrated"]
METHODS: tuple[PredictionMethod, ...] = get_args(PredictionMethod)


@dataclass(frozen=True, repr=False)
class PredictionResults:
    """Predictions with their uncertainty, as ``get_prediction()`` returns them.

    `summary_frame` has them all in one table: the predicted mean of each row, its confidence interval, and the
    prediction interval for the true value of a new row with the same covariates.
    """

    _index: pd.Index
    _linear: Array
    _se: Array
    """The standard error of the linear predictor."""
    _df: Df = None
    _link: Link = IDENTITY
    _multiplier: Array | float = 1.0
    """What multiplies a true value, such as the expected count."""
    _new_row: NewRow | None = None
    _least: float = -np.inf
    """No confidence limit of the linear predictor goes below this."""
    _to_natural: Callable[[Array], Array] | None = np.asarray
    """From predictions to the natural scale; None for effects of no known measure."""
    _understated: Array | None = None
    """With cluster-robust errors, marks the means that rest on one cluster."""

    def _reported_se(self) -> Array:
        """Return `_se`, with a warning if some are too small."""
        if self._understated is not None and self._understated.any():
            options.warn(
                f"The prediction for the row {named(self._index[self._understated])} rests on one cluster alone, whose "
                "variation cluster-robust errors cannot see. So its standard error is too small, or NaN."
            )
        return self._se

    def _on_scale(self, linear: Array) -> Array:
        return self._multiplier * self._link.invert(linear)

    @property
    def predicted_mean(self) -> Array:
        """The prediction for each row. ``predicted`` is another name for it."""
        return self._on_scale(self._linear)

    @property
    def se_mean(self) -> Array:
        """The standard error of each prediction, by the delta method. ``se`` is another name for it."""
        return self._reported_se() * self._multiplier * self._link.derivative(self._linear)

    predicted = predicted_mean
    se = se_mean

    @property
    def row_labels(self) -> pd.Index:
        """The labels of the rows that were predicted."""
        return self._index.view()

    @options.strict_keywords
    @quiet
    def conf_int(self, alpha: float = 0.05) -> Array:
        """Compute the confidence interval of each predicted mean.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        numpy.ndarray
            One row a prediction, with its lower and its upper limit.

        See Also
        --------
        summary_frame : These limits with labels, and the prediction interval of a new row.
        """
        margin = critical_value(options.significance(alpha), self._df) * self._reported_se()
        lower = np.maximum(self._linear - margin, self._least)
        return np.column_stack([self._on_scale(lower), self._on_scale(self._linear + margin)])

    @options.strict_keywords
    @quiet
    def summary_frame(self, alpha: float = 0.05, *, natural_scale: bool = False) -> pd.DataFrame:
        """The predictions and their intervals, as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        natural_scale : bool, default False
            Turn effects back to the natural scale of the model's ``measure``, such as log risk ratios to risk
            ratios. ``mean`` is then a median, and there is no ``mean_se``. Counts, risks and proportions are on their
            natural scale already.

        Returns
        -------
        pandas.DataFrame
            ``mean``, its standard error ``mean_se``, its confidence limits ``mean_ci_lower`` and ``mean_ci_upper``,
            and the prediction limits of a new row's true value, ``pi_lower`` and ``pi_upper``.
        """
        lower, upper = self.conf_int(alpha).T
        out = {"mean": self.predicted_mean, "mean_se": self.se_mean, "mean_ci_lower": lower, "mean_ci_upper": upper}
        if self._new_row is not None:
            lower, upper = self._new_row(float(alpha))
            out["pi_lower"] = self._multiplier * lower
            out["pi_upper"] = self._multiplier * upper
        if natural_scale:
            if self._to_natural is None:
                raise ValueError("natural_scale needs to know what the effects are: give the model measure=.")
            out = {name: self._to_natural(values) for name, values in out.items() if name != "mean_se"}
        return pd.DataFrame(out, self.row_labels)

    def __repr__(self) -> str:
        return f"<PredictionResults: {len(self._index)} rows; see .summary_frame()>"


def means(prediction: PredictionResults) -> pd.Series:
    """Return the predicted means with their labels."""
    return pd.Series(prediction.predicted_mean, prediction.row_labels)


class Target(NamedTuple):
    """The rows to predict at."""

    x: Array
    index: pd.Index
    frame: pd.DataFrame | None
    """The new data, if they have named columns."""
    fitted_rows: bool
    """Whether they are the model's own rows."""


def target(rows: Rows, exog: object, transform: bool) -> Target:
    """Read the user's new data ``exog``. None means the fitted rows."""
    if callable(transform):
        raise ValueError(
            "Here transform is True or False, as in statsmodels: it says whether new data go through the formula. "
            "For predictions as ratios or proportions, give a model of effects measure=, and call "
            "get_prediction().summary_frame(natural_scale=True)."
        )
    if exog is None:
        return Target(rows.exog, rows.index, None, True)
    x, index, frame = design.new_design(rows, exog, transform)
    columns.reject(np.isinf(x).any(axis=1), "The covariates to predict at must be finite", index)
    return Target(x, index.view(), frame, False)


def expected_at(rows: Rows, at: Target, expected: columns.PerRow | None) -> Array:
    """Return the expected counts of the rows to predict at: those given, or else the column that the fit used."""
    if expected is None:
        if at.fitted_rows:
            return rows.table.columns["expected"]
        if "expected" not in rows.spec.sources:
            return np.ones(len(at.index))
        expected = rows.spec.sources["expected"]
        if at.frame is None or columns.find(at.frame, expected) is None:
            where = f"a column {expected!r} in the new data, or " if expected else ""
            raise ValueError(f"Predicted counts need {where}expected=; which='risk' predicts without them.")
    elif at.fitted_rows:
        expected = rows.per_row(expected, "expected")
    if isinstance(expected, str) and at.frame is not None:
        expected = columns.column(at.frame, expected, "expected")
    values = columns.numbers(columns.align(expected, at.index, "expected"), "expected", at.index)
    columns.reject((values < 0) | np.isinf(values), "expected must be finite and not negative", at.index, values)
    return values


def _approximate_limits(fit: Fit, x: Array, df: Df, significance: float) -> tuple[Array, Array]:
    """Return prediction limits that take the heterogeneity variance as known."""
    return fit.population_at(x).limits(significance, df)


def _t_df(fit: Fit) -> int:
    """Return the degrees of freedom ``k - p - 1`` of Higgins, Thompson and Spiegelhalter's (2009) interval."""
    if not fit.family.marginal_class.is_normal or fit.nesting.components > 1 or fit.nesting.dependent:
        raise ValueError("method='t' is for independent effects from one normal distribution; use method='integrated'.")
    fit.check_unclustered("method='t'")
    df = fit.rows.nobs - len(fit.rows.mean_names) - 1
    if df < 1:
        raise ValueError(
            f"method='t' needs two more studies than coefficients, and there are {fit.rows.nobs}; use "
            "method='integrated'."
        )
    return df


def new_row(fit: Fit, x: Array, method: str, prior_scale: float | None = None) -> NewRow:
    """Check the user's options, and return the function that gives prediction limits at the design ``x``."""
    method = options.choice("method", method, METHODS)
    prior_scale = check_prior_scale(method, prior_scale)
    if method == "integrated":
        return fit.integrated_new_rows(x, prior_scale)
    df = _t_df(fit) if method == "t" else fit.df_at(x)
    # Predictions can be pickled, and must not carry the user's data with them.
    return partial(_approximate_limits, fit.without_data().portable(), x, df)


def _to_natural(family: Family) -> Callable[[Array], Array] | None:
    """Return the function from predictions to their natural scale, or None for effects of no known measure."""
    if family.measure is None:
        return None if family.link is IDENTITY else np.asarray
    return family.transformation.invert if family.transformation else np.asarray


def predict(
    fit: Fit,
    at: Target,
    method: str,
    prior_scale: float | None,
    multiplier: Array | float = 1.0,
    *,
    warn_of_one_cluster: bool = True,
) -> PredictionResults:
    """Predict at the target rows. ``multiplier`` turns their true values to counts, if those are wanted.

    A caller that has its own warning of means that rest on one cluster switches off ``warn_of_one_cluster``.
    """
    limits = new_row(fit, at.x, method, prior_scale)
    linear, se = fit.linear(at.x)
    understated = rests_on_one_cluster(fit, at.x) if warn_of_one_cluster else None
    return PredictionResults(
        at.index,
        linear,
        se,
        fit.df_at(at.x),
        fit.family.link,
        multiplier,
        limits,
        _to_natural=_to_natural(fit.family),
        _understated=understated,
    )
