"""The model of a rate difference that is common to all strata."""

from typing import Any, Self

import numpy as np
import pandas as pd

from ...base import intake
from ...base.coefficients import Fit
from ...base.count_data import check_counts
from ...base.hypothesis import HypothesisTest, chi_square_test
from ...base.intake import Spec, Table
from ...base.model import BaseModel
from ...numerics import rate_difference as kernel
from ...numerics.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...support import columns, options
from .results import CommonRateDifferenceResults
from .strata import add_up


class CommonRateDifference(BaseModel):
    """Two Poisson rates whose difference is the same in every stratum (Sato 1992).

    Rows of one stratum and group are added up, so the model's rows are the two cells of each stratum.

    Parameters
    ----------
    endog
        The events.
    exog
        The exposure, with two levels. The difference is the higher or later level less the other.
    time
        The person-time.
    strata
        A label for each row, or a frame of several; None for a single stratum.
    per
        The person-time that rates refer to, such as 1000.
    missing
        ``"raise"`` or ``"drop"``.

    Examples
    --------
    >>> from smrhet import CommonRateDifference, datasets
    >>> model = CommonRateDifference.from_formula(
    ...     "deaths ~ high_arsenic", datasets.load_montana_smelter(),
    ...     time="person_years", strata=["age", "period"], per=1000,
    ... )
    >>> model.fit().conf_int().round(2).to_numpy().tolist()
    [[3.2, 9.37]]
    """

    _discrete = True

    @options.strict_keywords
    def __init__(
        self, endog: Any, exog: Any, *, time: Any, strata: Any, per: float = 1, missing: str = "raise"
    ) -> None:
        levels = None
        if np.ndim(exog) == 1 and columns.as_series(exog, "exog").infer_objects().dtype.kind not in "fiub":
            series = columns.as_series(exog, "exog")
            groups = columns.labels(series).remove_unused_categories()
            codes, levels = np.where(groups.codes < 0, np.nan, groups.codes), [*map(str, groups.categories)]
            exog = pd.Series(codes, series.index, name=series.name) if isinstance(exog, pd.Series) else codes
        spec, table = intake.from_arrays(endog, exog, self._given(time=time, strata=strata), missing, ["strata"])
        spec.extra |= {"per": per, "levels": levels}
        self._open(spec, table)

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        time: Any,
        strata: Any,
        per: float = 1,
        missing: str = "drop",
    ) -> Self:
        """Build the model from a formula such as ``"deaths ~ exposed"``.

        ``time`` may be a column name, and ``strata`` a column name or a list of them.
        """
        spec, table = intake.from_formula(
            formula, data, subset, cls._given(time=time, strata=strata), missing, ["strata"]
        )
        spec.extra["per"] = per
        return cls.__new__(cls)._open(spec, table)

    def _validate(self, spec: Spec, table: Table) -> Table:
        spec.extra["per"] = options.number("per", spec.extra["per"], 1e-30, 1e30)
        if "time" not in table.columns:
            raise ValueError("time must give the person-time of each row.")
        check_counts(spec, table, "time")
        columns.reject(~np.isfinite(table.exog).all(axis=1), "The exposure must be finite", table.index)
        return add_up(spec, table)

    @property
    def per(self) -> float:
        """The person-time that rates refer to."""
        return self._spec.extra["per"]

    def _strata(self, events: Array | None = None) -> kernel.Strata:
        y = self._table.endog[None] if events is None else events
        time = self._table.columns["time"][None] / self.per
        return kernel.Strata(y[:, 1::2], y[:, ::2], time[:, 1::2], time[:, ::2])

    @options.strict_keywords
    @quiet
    def fit(
        self, method: str = "mh", *, difference: float | None = None, maxiter: int = MAXITER
    ) -> CommonRateDifferenceResults:
        """Estimate the common difference.

        Parameters
        ----------
        method
            ``"mh"`` (Mantel-Haenszel, with the Fieller-like interval), ``"ml"`` (with the score interval),
            ``"wls"`` or ``"wls0"`` (least squares, biased in sparse strata).
        difference
            Fix the difference, as for the restricted fit of `lr_test`.
        maxiter
            The iteration limit.
        """
        method, maxiter = options.choice("method", method, kernel.METHODS), options.whole("maxiter", maxiter)
        if difference is None:
            value, variance, converged = kernel.METHODS[method].estimate(self._strata(), maxiter)
        else:
            value, variance, converged = (np.array([options.number("difference", difference)]), np.zeros(1), np.ones(1))
        names = [self._spec.exog_names[self._spec.extra["column"]]]
        fit = Fit(method, names, value, variance[None], 1, [0] * (difference is not None), bool(converged[0]))
        return CommonRateDifferenceResults(self, fit)._announced()

    @options.strict_keywords
    def compare_estimators(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Fit by every method: a row each, with ``difference``, ``se``, ``lower``, ``upper`` and ``llf``."""
        fits = [self.fit(method) for method in kernel.METHODS]
        rows = [[fit.params.iloc[0], fit.bse.iloc[0], *fit.conf_int(alpha).iloc[0], fit.llf] for fit in fits]
        return pd.DataFrame(
            rows, pd.Index(list(kernel.METHODS), name="method"), ["difference", "se", "lower", "upper", "llf"]
        )

    @quiet
    def _rates(self, params: Any) -> Array:
        """(K, 2) The unexposed and the exposed rate of each stratum."""
        return np.concatenate(kernel.rates(self._strata(), self._check_params(params, 1))[::-1]).T

    def predict(self, params: Any) -> Array:
        """The expected events of each cell."""
        return self._rates(params).ravel() * self._table.columns["time"] / self.per

    @quiet
    def loglikeobs(self, params: Any) -> Array:
        """The log-likelihood of each cell, with the baseline rates maximised out."""
        return np.concatenate(kernel.log_density(self._strata(), self._check_params(params, 1))[::-1]).T.ravel()

    @quiet
    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        return kernel.score(self._strata(), self._check_params(params, 1))

    @quiet
    def hessian(self, params: Any) -> Array:
        """The Hessian of `loglike`."""
        return kernel.curvature(self._strata(), self._check_params(params, 1))[None]

    @quiet
    def _homogeneity(self) -> HypothesisTest:
        m = self.predict(kernel.maximum_likelihood(self._strata()).value)
        statistic = np.where(m > 0, (self._table.endog - m) ** 2 / m, 0).sum()
        return chi_square_test("Pearson's chi-square", statistic, self.nobs // 2 - 1)


CommonRateDifferenceResults._belongs_to(CommonRateDifference)
