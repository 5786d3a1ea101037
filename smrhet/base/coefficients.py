"""The members of results that need only the estimates and their covariance."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults, t_test_multi

from ..inference import contrasts
from ..inference.contrasts import Constraints
from ..inference.fit import Fit
from ..numerics.stacks import Array
from ..support.options import nearest, significance, strict_keywords


@lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


class CoefficientsMixin:
    _fit: Fit
    scale = 1.0

    @property
    def cov_type(self) -> str:
        """How the covariance of the coefficients was found."""
        return self._fit.cov_type

    @property
    def use_t(self) -> bool:
        return self._fit.df is not None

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

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors; 0 for a fixed parameter."""
        return self._series(self._fit.se)

    @cached_property
    def tvalues(self) -> pd.Series:
        """``params / bse``; NaN for a variance or a fixed parameter."""
        return self._series(contrasts.statistics(self._fit))

    @cached_property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values; NaN for a variance or a fixed parameter."""
        return self._series(contrasts.pvalues(self._fit))

    @property
    def normalized_cov_params(self) -> Array:
        return self._fit.cov.copy()

    @strict_keywords
    def cov_params(
        self,
        r_matrix: Constraints | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: Constraints | None = None,
    ) -> pd.DataFrame | Array | float:
        """The covariance of the parameters, of some of them, or of ``r_matrix @ params``."""
        fit, names = self._fit, self._fit.names
        cov = fit.cov * (1 if scale is None else scale) if cov_p is None else np.asarray(cov_p)
        if r_matrix is not None:
            left = contrasts.constraints(fit, r_matrix)[0]
            return contrasts.sandwich(left, cov, left if other is None else contrasts.constraints(fit, other)[0])
        frame = pd.DataFrame(cov, names, names)
        if column is None:
            return frame
        for name in np.atleast_1d(column).tolist():
            if name not in (names if isinstance(name, str) else range(-len(names), len(names))):
                raise ValueError(f"Unknown parameter {name!r}. {nearest(name, names)}")
        return (frame.loc if np.asarray(column).dtype.kind in "UO" else frame.iloc)[column, column]

    @strict_keywords
    def t_test(
        self, r_matrix: Constraints, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear constraint, such as ``"latitude = 0"``, on its own."""
        return contrasts.t_test(self._fit, r_matrix, cov_p, use_t)

    @strict_keywords
    def wald_test(
        self, r_matrix: Constraints, cov_p: ArrayLike | None = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear constraints jointly. The statistic is always a scalar."""
        return contrasts.wald_test(self._fit, r_matrix, cov_p, use_f)

    @strict_keywords
    def f_test(self, r_matrix: Constraints, cov_p: ArrayLike | None = None) -> ContrastResults:
        """`wald_test` as an F test."""
        return contrasts.wald_test(self._fit, r_matrix, cov_p, use_f=True)

    @strict_keywords
    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Constraints]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A joint test for each term of the formula."""
        return contrasts.wald_test_terms(self._fit, skip_single, extra_constraints or (), combine_terms or ())

    @strict_keywords
    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Test each pair of a factor's levels. ``method`` adjusts the p-values, as in statsmodels' multipletests."""
        factor, matrix, labels = contrasts.pairs(self._fit, term_name, factor_labels)
        table = t_test_multi(self, matrix, method, significance(alpha), contrast_names=labels)
        return MultiCompResult(
            result_frame=table,
            contrasts=matrix,
            term=factor.term,
            contrast_labels=labels,
            term_encoding_matrix=factor.contrast,
        )
