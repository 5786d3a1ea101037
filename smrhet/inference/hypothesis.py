"""The result of a test, and the arithmetic of Wald tests and intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias, overload

import numpy as np
from scipy import special

from ..numerics.links import Link
from ..numerics.sandwich import Clusters
from ..numerics.stacks import Array, quiet
from ..support.text import format_number, format_pvalue
from .markup import paragraphs_as_html

Df: TypeAlias = float | Array | None
"""Degrees of freedom, perhaps one for each contrast; None for normal theory."""

_ROUNDING = 1e-14
"""An eigenvalue counts as 0 below this share of the largest, times the size of the matrix."""


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of a test. It prints as one line, such as ``Cochran's Q = 35.8295 on 18 df, p = 0.0074``.

    Parameters
    ----------
    name : str
        The name of the statistic, and how its p-value was found where there is a choice.
    statistic : float
        The value of the statistic.
    df : int or None
        The degrees of freedom; for an F test, those of the numerator. None if the p-value does not rest on any.
    pvalue : float
        The probability, under the hypothesis, of a statistic at least as extreme.
    df_denom : float, optional
        The residual degrees of freedom of a t or F test, and otherwise None.
    note : str, default ""
        A reason to doubt the p-value, if there is one. It is printed after it.
    """

    name: str
    statistic: float
    df: int | None
    pvalue: float
    df_denom: float | None = None
    note: str = ""

    def __repr__(self) -> str:
        pvalue = format_pvalue(self.pvalue)
        relation = f"< {pvalue[1:]}" if pvalue.startswith("<") else f"= {pvalue}"
        note = f" ({self.note})" if self.note else ""
        return f"{self.name} = {format_number(self.statistic)}{on_df(self)}, p {relation}{note}"

    def _repr_html_(self) -> str:
        return paragraphs_as_html([repr(self)])


def on_df(test: HypothesisTest) -> str:
    """The degrees of freedom of a test in words, such as ``" on 2 and 9.5 df"``."""
    # A z or t statistic is of one contrast, which goes without saying.
    numerator = None if test.name.endswith((" z", " t")) else test.df
    shown = [f"{round(df, 1):.10g}" for df in (numerator, test.df_denom) if df is not None]
    return f" on {' and '.join(shown)} df" if shown else ""


def chi_square_test(name: str, statistic: float, df: int) -> HypothesisTest:
    """A chi-square test. With no degrees of freedom there is nothing to test, so the p-value is 1."""
    if not df:
        return HypothesisTest(name, 0.0, 0, 1.0)
    return HypothesisTest(name, float(statistic), int(df), float(special.chdtrc(df, statistic)))


def joint_test(name: str, chi_square: float, df: int, df_denom: float | None) -> HypothesisTest:
    """A Wald chi-square test, or the F test that goes with residual degrees of freedom."""
    if df_denom is None:
        return chi_square_test(f"{name} chi-square", chi_square, df)
    statistic = chi_square / df
    return HypothesisTest(f"{name} F", statistic, df, float(special.fdtrc(df, df_denom, statistic)), df_denom)


@overload
def critical_value(significance: float, df: float | None = None) -> float: ...
@overload
def critical_value(significance: float, df: Array) -> Array: ...
def critical_value(significance: float, df: Df = None) -> float | Array:
    """The two-sided critical value of Student's t, or without degrees of freedom that of the normal."""
    if df is None:
        return -float(special.ndtri(significance / 2))
    return -special.stdtrit(df, significance / 2)


def two_sided(statistic: Array, df: Df = None) -> Array:
    """The two-sided p-value of a t statistic, or without degrees of freedom that of a z statistic."""
    if df is None:
        return 2 * special.ndtr(-np.abs(statistic))
    return 2 * special.stdtr(df, -np.abs(statistic))


@quiet
def ratio(effect: Array, se: Array) -> Array:
    """``effect / se``, where no effect is 0 even with no error."""
    return np.where((effect == 0) & (se == 0), 0.0, effect / se)


@quiet
def wald_statistic(effect: Array, cov: Array) -> tuple[float, int]:
    """The chi-square ``effect' inv(cov) effect``, and its degrees of freedom, which are the rank of ``cov``."""
    se = np.sqrt(np.diag(cov))
    if not (se > 0).all():
        raise ValueError("The test involves a parameter that is fixed or has no standard error.")
    # The correlations are inverted, and not the covariances, so that the rank does not depend on the units.
    eigenvalues, eigenvectors = np.linalg.eigh(cov / np.outer(se, se))
    positive = eigenvalues > _ROUNDING * len(eigenvalues) * eigenvalues.max()
    components = (effect / se) @ eigenvectors[:, positive]
    return float(components**2 @ (1 / eigenvalues[positive])), int(positive.sum())


def usable_cov(cov: Array, clusters: Clusters | None, contrasts: Array) -> tuple[Array, Array]:
    """The covariance of the leading parameters that ``contrasts`` combines, and which of its rows have no error.

    The covariance has no NaN, so that a parameter without an error does not spoil the other rows.
    """
    size = contrasts.shape[1]
    cov = cov[:size, :size].copy()
    unknown = np.zeros(len(contrasts), bool)
    if clusters and clusters.covariances:
        p = len(clusters.seen)
        cov[:p, :p] = clusters.covariances.robust
        unknown = clusters.has_no_error(contrasts[:, :p])
    unknown |= contrasts[:, np.isnan(cov.diagonal())].any(axis=1)
    return np.where(np.isnan(cov), 0.0, cov), unknown


def standard_errors(gradients: Array, cov: Array) -> Array:
    """(k,) The delta method's ``sqrt(g cov g')``, for each row ``g`` of the ``gradients``."""
    return np.sqrt(np.maximum(((gradients @ cov) * gradients).sum(axis=1), 0))


def wald_interval(estimate: float, se: float, significance: float, least: float = 0.0) -> tuple[float, float]:
    """The estimate plus and minus z standard errors, but not below ``least``."""
    margin = critical_value(significance) * se
    return float(max(estimate - margin, least)), float(estimate + margin)


@quiet
def linked_interval(estimate: float, se: float, significance: float, link: Link) -> tuple[float, float]:
    """Wald's interval on the scale of ``link``, turned back to that of the estimate."""
    linear = link.apply(np.array(estimate))
    margin = critical_value(significance) * se / link.derivative(linear)
    lower, upper = link.invert(linear + margin * np.array([-1, 1]))
    return float(lower), float(upper)
