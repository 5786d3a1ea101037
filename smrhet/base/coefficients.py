"""Labelled estimates with their covariance, and the Wald tests that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from ..numerics.stacks import Array
from ..support.options import nearest, strict_keywords, warn
from . import hypothesis


@dataclass
class Fit:
    """What an estimator found, as plain data. Its fields are part of the saved format."""

    method: str
    names: list[str]
    params: Array
    cov: Array
    n_coef: int
    """How many of the leading parameters are coefficients."""
    fixed: list[int]
    """Positions of the parameters that were given, not estimated."""
    converged: bool
    options: dict[str, Any] = field(default_factory=dict)
    extra: dict[str, Any] = field(default_factory=dict)


@lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


class Coefficients(LikelihoodModelResults):
    """The part of a statsmodels result that needs only the estimates and their covariance."""

    _fit: Fit
    scale = 1.0
    cov_type = "nonrobust"

    @property
    def _df(self) -> int | None:
        """The degrees of freedom of t and F tests; None for normal theory."""
        return None

    @property
    def use_t(self) -> bool:
        return self._df is not None

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, _labels(tuple(self._fit.names[: len(values)])).view(), copy=True)

    @cached_property
    def params(self) -> pd.Series:
        """The coefficients, then the variance parameters."""
        return self._series(self._fit.params)

    @property
    def fe_params(self) -> pd.Series:
        """The coefficients alone."""
        return self._series(self._fit.params[: self._fit.n_coef])

    @property
    def _se(self) -> Array:
        return np.sqrt(self._fit.cov.diagonal())

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors; 0 for a fixed parameter."""
        return self._series(self._se)

    def _testable(self) -> Array:
        """The parameters for which a Wald test against 0 has a meaning."""
        position = np.arange(len(self._fit.params))
        return (position < self._fit.n_coef) & ~np.isin(position, self._fit.fixed)

    @cached_property
    def tvalues(self) -> pd.Series:
        """``params / bse``; NaN for a variance or a fixed parameter."""
        return self._series(np.where(self._testable(), hypothesis.ratio(self._fit.params, self._se), np.nan))

    @cached_property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values; NaN for a variance or a fixed parameter."""
        return self._series(hypothesis.two_sided(self.tvalues.to_numpy(), self._df))

    @property
    def normalized_cov_params(self) -> Array:
        return self._fit.cov.copy()

    @strict_keywords
    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: float | None = None, cov_p: Any = None, other: Any = None
    ) -> Any:
        """The covariance of the parameters, of some of them, or of ``r_matrix @ params``."""
        names = self._fit.names
        cov = self._fit.cov * (1 if scale is None else scale) if cov_p is None else np.asarray(cov_p)
        if r_matrix is not None:
            left = hypothesis.constraints(r_matrix, names, self._fit.n_coef)[0]
            right = left if other is None else hypothesis.constraints(other, names, self._fit.n_coef)[0]
            return hypothesis.sandwich(left, cov, right)
        frame = pd.DataFrame(cov, names, names)
        if column is None:
            return frame
        for name in np.atleast_1d(column).tolist():
            if name not in (names if isinstance(name, str) else range(-len(names), len(names))):
                raise ValueError(f"Unknown parameter {name!r}. {nearest(name, names)}")
        return (frame.loc if np.asarray(column).dtype.kind in "UO" else frame.iloc)[column, column]

    def _contrast(self, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        matrix, values = hypothesis.constraints(r_matrix, self._fit.names, self._fit.n_coef)
        return matrix @ self._fit.params, values, self.cov_params(matrix, cov_p=cov_p)

    @strict_keywords
    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
        """Test each linear constraint, such as ``"latitude = 0"``, on its own."""
        effect, values, cov = self._contrast(r_matrix, cov_p)
        sd = np.sqrt(cov.diagonal())
        statistic = np.where(sd > 0, hypothesis.ratio(effect - values, sd), np.nan)
        if self.use_t if use_t is None else use_t:
            return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=self.df_resid)
        return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=self.df_resid, distribution="norm")

    @strict_keywords
    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear constraints jointly. The statistic is always a scalar."""
        effect, values, cov = self._contrast(r_matrix, cov_p)
        statistic, df = hypothesis.wald_statistic(effect - values, cov)
        if df < len(effect):
            warn(f"Only {df} of the {len(effect)} constraints are independent.")
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
        return ContrastResults(statistic=statistic, df_denom=df, distribution="chi2")

    @strict_keywords
    def f_test(self, r_matrix: Any, cov_p: Any = None) -> ContrastResults:
        """`wald_test` as an F test."""
        return self.wald_test(r_matrix, cov_p, use_f=True)

    @strict_keywords
    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A joint test for each term of the formula."""
        spec, fit = self.model._spec, self._fit
        tested = [name for name, free in zip(fit.names[: fit.n_coef], self._testable(), strict=False) if free]
        terms = {name: spec.exog_names[slice(*cut)] for name, cut in spec.terms.items()}
        terms = terms if spec.formula and set(tested) <= set(spec.exog_names) else {name: [name] for name in tested}
        combined = {key: [c for name in terms if key in name for c in terms[name]] for key in combine_terms or ()}
        terms = {name: part for name, part in terms.items() if len(part) > skip_single} | combined
        picks = {name: [fit.names.index(c) for c in part if c in tested] for name, part in terms.items()}
        wanted = [(name, np.eye(len(fit.names))[rows]) for name, rows in picks.items() if rows]
        tests = {name: self.wald_test(matrix) for name, matrix in [*wanted, *(extra_constraints or ())]}
        rows = [[t.statistic, float(t.pvalue), t.df_num if self.use_t else t.df_denom] for t in tests.values()]
        table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df_constraint"])
        if self.use_t:
            table["df_denom"] = self._df
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)
