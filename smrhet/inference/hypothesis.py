"""The result of a test, and the arithmetic of Wald tests and intervals."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from ..numerics.links import Link
from ..numerics.stacks import Array, quiet
from ..support.text import format_number, format_pvalue

Df: TypeAlias = float | Array | None
"""Degrees of freedom, perhaps one for each contrast; None for normal theory."""


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    name
        The statistic, and how its p-value was found where there is a choice.
    df
        Degrees of freedom; those of the numerator for an F test, and None for a test against an NPMLE.
    df_denom
        The residual degrees of freedom of a t or F test, and otherwise None.
    """

    name: str
    statistic: float
    df: int | None
    pvalue: float
    df_denom: float | None = None

    def __str__(self) -> str:
        dfs = [df for df in (None if self.name[-2:] in (" z", " t") else self.df, self.df_denom) if df is not None]
        on = f" on {' and '.join(f'{round(df, 1):.10g}' for df in dfs)} df" if dfs else ""
        p = format_pvalue(self.pvalue)
        return f"{self.name} = {format_number(self.statistic)}{on}, p {'< ' + p[1:] if p[0] == '<' else '= ' + p}"


def chi_square_test(name: str, statistic: float, df: int) -> HypothesisTest:
    pvalue = special.chdtrc(df, statistic) if df else 1.0
    return HypothesisTest(name, float(statistic) if df else 0.0, int(df), float(pvalue))


def joint_test(name: str, chi_square: float, df: int, df_denom: float | None) -> HypothesisTest:
    """A Wald chi-square, or the F test that goes with residual degrees of freedom."""
    if df_denom is None:
        return chi_square_test(f"{name} chi-square", chi_square, df)
    return HypothesisTest(
        f"{name} F", chi_square / df, df, float(special.fdtrc(df, df_denom, chi_square / df)), df_denom
    )


def critical_value(significance: float, df: Df = None) -> Any:
    """A number, or an array like ``df``."""
    return -float(special.ndtri(significance / 2)) if df is None else -special.stdtrit(df, significance / 2)


def two_sided(statistic: Array, df: Df = None) -> Array:
    return 2 * (special.ndtr(-np.abs(statistic)) if df is None else special.stdtr(df, -np.abs(statistic)))


@quiet
def ratio(effect: Array, se: Array) -> Array:
    """``effect / se``, where no effect is 0 even with no error."""
    return np.where((effect == 0) & (se == 0), 0.0, effect / se)


@quiet
def wald_statistic(effect: Array, cov: Array) -> tuple[float, int]:
    """The chi-square and its degrees of freedom. Correlations are inverted, so units do not matter."""
    se = np.sqrt(np.diag(cov))
    if not (se > 0).all():
        raise ValueError("The test involves a parameter that is fixed or has no standard error.")
    values, axes = np.linalg.eigh(cov / np.outer(se, se))
    keep = values > 1e-14 * len(values) * values.max()
    return float(((effect / se) @ axes[:, keep]) ** 2 @ (1 / values[keep])), int(keep.sum())


def standard_errors(gradients: Array, cov: Array) -> Array:
    """(k,) ``sqrt(g cov g')`` for each row ``g``."""
    return np.sqrt(np.maximum(((gradients @ cov) * gradients).sum(axis=1), 0))


def wald_interval(estimate: float, se: float, significance: float, least: float = 0.0) -> tuple[float, float]:
    margin = critical_value(significance) * se
    return float(max(estimate - margin, least)), float(estimate + margin)


@quiet
def linked_interval(estimate: float, se: float, significance: float, link: Link) -> tuple[float, float]:
    """Wald's interval on the scale of ``link``."""
    linear = link.apply(np.array(estimate))
    lower, upper = link.invert(linear + critical_value(significance) * se / link.derivative(linear) * np.array([-1, 1]))
    return float(lower), float(upper)
