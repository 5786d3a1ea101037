"""The members of results that need only the estimates and their covariance."""

from __future__ import annotations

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
    """Build the index of these names once, for all the fits that share them."""
    return pd.Index(names)


def _of_parameters(cov: pd.DataFrame, wanted: ArrayLike) -> pd.DataFrame | float:
    """Pick the rows and columns of some parameters, which are given by name or by position."""
    names = cov.index.tolist()
    positions = range(-len(names), len(names))
    for name in np.atleast_1d(wanted).tolist():
        if name not in (names if isinstance(name, str) else positions):
            raise ValueError(f"Unknown parameter {name!r}. {nearest(name, names)}")
    by_name = np.asarray(wanted).dtype.kind in "UO"
    return cov.loc[wanted, wanted] if by_name else cov.iloc[wanted, wanted]


class CoefficientsMixin:
    """Gives results their estimates, standard errors and Wald tests, under the names that statsmodels uses."""

    _fit: Fit
    scale = 1.0
    """Always 1: no dispersion multiplies the covariance. Tools of statsmodels look for it."""

    @property
    def cov_type(self) -> str:
        """How the standard errors of the coefficients were found, as the ``cov_type`` of ``fit`` names it."""
        return self._fit.cov_type

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals of the coefficients use Student's t, and not the normal distribution."""
        return self._fit.df is not None

    def _series(self, values: Array) -> pd.Series:
        """Label ``values`` as the first parameters."""
        names = tuple(self._fit.names[: len(values)])
        # Each Series gets a view of the index, so that naming one index does not rename the others.
        return pd.Series(values, _labels(names).view(), copy=True)

    @cached_property
    def params(self) -> pd.Series:
        """The estimates, by name: the coefficients, and then the variance parameters.

        They are on the scale of the fit. So ratios and risks are logarithms here, but for the locations of a mixture
        of counts. The summary also shows them on their natural scale.
        """
        return self._series(self._fit.params)

    @property
    def fe_params(self) -> pd.Series:
        """The coefficients of `params`, without the variance parameters."""
        return self._series(self._fit.params[: self._fit.n_coef])

    @cached_property
    def bse(self) -> pd.Series:
        """The standard errors of `params`; 0 for a parameter that was fixed."""
        return self._series(self._fit.se)

    @cached_property
    def tvalues(self) -> pd.Series:
        """The z or t statistics, ``params / bse``; NaN for a variance or a fixed parameter."""
        return self._series(contrasts.statistics(self._fit))

    @cached_property
    def pvalues(self) -> pd.Series:
        """The two-sided Wald p-values of the hypotheses that each coefficient is 0.

        They are NaN for a fixed parameter, and for a variance, which ``test_homogeneity`` or `lr_test` can test.
        """
        return self._series(contrasts.pvalues(self._fit))

    @property
    def normalized_cov_params(self) -> Array:
        """The matrix of `cov_params`, without labels. Tools of statsmodels look for it."""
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
        """The covariance matrix of the estimates, of some of them, or of linear combinations.

        Parameters
        ----------
        r_matrix : str or array_like, optional
            A matrix ``R``, or text as in `t_test`. The result is then the covariance of ``R @ params``.
        column : str, int or list, optional
            The names or the positions of the parameters that are wanted. By default all are.
        scale : float, optional
            A factor by which to multiply the fit's covariance.
        cov_p : array_like, optional
            A covariance matrix of all the parameters, to use in the place of the fit's.
        other : str or array_like, optional
            With ``r_matrix``: a second matrix ``S``, for the covariance of ``R @ params`` with ``S @ params``.

        Returns
        -------
        pandas.DataFrame, numpy.ndarray or float
            A frame labelled by the parameters; an array with ``r_matrix``; or the variance of a single ``column``.
        """
        fit = self._fit
        cov = fit.cov * (1 if scale is None else scale) if cov_p is None else np.asarray(cov_p)
        if r_matrix is not None:
            left, _ = contrasts.constraints(fit, r_matrix)
            right = left if other is None else contrasts.constraints(fit, other)[0]
            if cov_p is None:
                return contrasts.covariance(fit, left, right) * (1 if scale is None else scale)
            return contrasts.sandwich(left, cov, right)
        frame = pd.DataFrame(cov, fit.names, fit.names)
        return frame if column is None else _of_parameters(frame, column)

    @strict_keywords
    def t_test(
        self, r_matrix: Constraints, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses about the parameters, each on its own.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses. Text names the parameters, such as ``"latitude = 0"``, with commas between several. A
            matrix ``R`` means ``R @ params = 0``, and may leave out the columns after the coefficients. A pair
            ``(R, q)`` means ``R @ params = q``.
        cov_p : array_like, optional
            A covariance matrix of all the parameters, to use in the place of `cov_params`.
        use_t : bool, optional
            Whether to use Student's t, and not the normal distribution. By default the fit's `use_t` decides.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It prints as a table, and has ``effect``, ``sd``, ``statistic`` and ``pvalue`` for each hypothesis, and
            the methods ``conf_int()`` and ``summary_frame()``.

        See Also
        --------
        wald_test : The joint test of several hypotheses.

        Examples
        --------
        >>> from smrhet import RandomEffectsMeta, datasets
        >>> res = RandomEffectsMeta.from_formula("yi ~ weeks", datasets.load_expectancy(), variance="vi").fit()
        >>> bool(res.t_test("weeks = 0").pvalue < 0.05)
        True
        """
        return contrasts.t_test(self._fit, r_matrix, cov_p, use_t)

    @strict_keywords
    def wald_test(
        self, r_matrix: Constraints, cov_p: ArrayLike | None = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear hypotheses about the parameters jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses. Text names the parameters, such as ``"latitude = 0"``, with commas between several. A
            matrix ``R`` means ``R @ params = 0``, and may leave out the columns after the coefficients. A pair
            ``(R, q)`` means ``R @ params = q``.
        cov_p : array_like, optional
            A covariance matrix of all the parameters, to use in the place of `cov_params`.
        use_f : bool, optional
            Whether to use the F distribution, and not chi-square. By default it is used if `use_t` is true. With
            cluster-robust errors, the F test is the approximate Hotelling test of Tipton and Pustejovsky (2015).
        scalar : bool, default True
            Has no effect: the statistic is always a number. It is accepted because statsmodels has it.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It prints as a line, and has the ``statistic`` and its ``pvalue``.

        See Also
        --------
        wald_test_terms : This test for each term of the formula.
        """
        return contrasts.wald_test(self._fit, r_matrix, cov_p, use_f)

    @strict_keywords
    def f_test(self, r_matrix: Constraints, cov_p: ArrayLike | None = None) -> ContrastResults:
        """Test linear hypotheses jointly with the F distribution; the same as ``wald_test(..., use_f=True)``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses. Text names the parameters, such as ``"latitude = 0"``, with commas between several. A
            matrix ``R`` means ``R @ params = 0``, and may leave out the columns after the coefficients. A pair
            ``(R, q)`` means ``R @ params = q``.
        cov_p : array_like, optional
            A covariance matrix of all the parameters, to use in the place of `cov_params`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It prints as a line, and has the ``statistic``, its degrees of freedom ``df_num`` and ``df_denom``, and
            the ``pvalue``.
        """
        return contrasts.wald_test(self._fit, r_matrix, cov_p, use_f=True)

    @strict_keywords
    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Constraints]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the formula, such as all the levels of a factor together.

        Parameters
        ----------
        skip_single : bool, default False
            Whether to leave out the terms that have only one coefficient.
        extra_constraints : list of tuple, optional
            Further tests, each a pair of a name and hypotheses in the form that `wald_test` takes.
        combine_terms : list of str, optional
            For each text, a further test of all terms whose names contain it, such as a factor with its interactions.
        scalar : bool, default True
            Has no effect: the statistics are always numbers. It is accepted because statsmodels has it.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has one row a test, with the ``statistic``, the ``pvalue`` and the number of hypotheses
            ``df_constraint``. F tests, which are used if `use_t` is true, also have ``df_denom``.
        """
        return contrasts.wald_test_terms(self._fit, skip_single, extra_constraints or (), combine_terms or ())

    @strict_keywords
    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Test the difference between each pair of a factor's levels, and adjust for the number of tests.

        Parameters
        ----------
        term_name : str
            The factor, as the formula writes it, such as ``"allocation"`` or ``"C(dose)"``.
        method : str or list of str, default "hs"
            The adjustment, by its name in ``statsmodels.stats.multitest.multipletests``. For example, ``"hs"`` is
            Holm-Sidak, ``"bonferroni"`` is Bonferroni's, and ``"fdr_bh"`` is Benjamini and Hochberg's.
        alpha : float, default 0.05
            The significance level of the adjusted tests.
        factor_labels : list of str, optional
            A name for each level, in the order of the levels. By default they keep their own names.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its ``result_frame`` has one row a pair. The columns are the difference ``coef``, its ``std err``, the
            statistic, and the unadjusted p-value and limits. For each adjustment there follow the adjusted p-value
            and the decision, such as ``pvalue-hs`` and ``reject-hs``.
        """
        factor, matrix, labels = contrasts.pairs(self._fit, term_name, factor_labels)
        table = t_test_multi(self, matrix, method, significance(alpha), contrast_names=labels)
        return MultiCompResult(
            result_frame=table,
            contrasts=matrix,
            term=factor.term,
            contrast_labels=labels,
            term_encoding_matrix=factor.contrast,
        )
