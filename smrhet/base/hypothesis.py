"""The result of a test, and Wald tests of linear constraints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from scipy import special

from ..numerics.stacks import Array, quiet
from ..support.options import nearest
from .summary import format_number, format_pvalue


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
    df_denom: int | None = None

    def __str__(self) -> str:
        dfs = [df for df in (None if self.name[-2:] in (" z", " t") else self.df, self.df_denom) if df is not None]
        on = f" on {' and '.join(map(str, dfs))} df" if dfs else ""
        p = format_pvalue(self.pvalue)
        return f"{self.name} = {format_number(self.statistic)}{on}, p {'< ' + p[1:] if p[0] == '<' else '= ' + p}"


def chi_square_test(name: str, statistic: float, df: int) -> HypothesisTest:
    pvalue = special.chdtrc(df, statistic) if df else 1.0
    return HypothesisTest(name, float(statistic) if df else 0.0, int(df), float(pvalue))


def joint_test(name: str, chi_square: float, df: int, df_denom: int | None) -> HypothesisTest:
    """A Wald chi-square, or the F test that goes with residual degrees of freedom."""
    if df_denom is None:
        return chi_square_test(f"{name} chi-square", chi_square, df)
    return HypothesisTest(
        f"{name} F", chi_square / df, df, float(special.fdtrc(df, df_denom, chi_square / df)), df_denom
    )


def critical_value(level: float, df: int | None = None) -> float:
    return float(-special.ndtri(level / 2) if df is None else -special.stdtrit(df, level / 2))


def two_sided(statistic: Array, df: int | None = None) -> Array:
    return 2 * (special.ndtr(-np.abs(statistic)) if df is None else special.stdtr(df, -np.abs(statistic)))


@quiet
def ratio(effect: Array, se: Array) -> Array:
    """``effect / se``, where no effect is 0 even with no error."""
    return np.where((effect == 0) & (se == 0), 0.0, effect / se)


def constraints(r_matrix: Any, names: list[str], coefficients: int) -> tuple[Array, Array]:
    """``R`` and ``q`` of ``R params = q``. A matrix may leave out the columns after the coefficients."""
    pair = isinstance(r_matrix, tuple) and len(r_matrix) == 2
    try:
        matrix = np.atleast_2d(r_matrix[0] if pair else r_matrix)
        if matrix.dtype.kind in "fiub" and matrix.shape[1] == coefficients:
            matrix = np.pad(matrix, [(0, 0), (0, len(names) - coefficients)])
            r_matrix = (matrix, r_matrix[1]) if pair else matrix
        parsed = patsy.DesignInfo(names).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError) as error:
        reason = getattr(error, "message", error)
        raise ValueError(f"Cannot read the constraint {r_matrix!r}: {reason}. {nearest(r_matrix, names)}") from None
    return parsed.coefs, parsed.constants[:, 0]


def sandwich(left: Array, cov: Array, right: Array) -> Array:
    """``left cov right'``. A parameter without a standard error spoils only the entries that involve it."""
    unknown = np.isnan(np.diag(cov))
    out = left @ np.nan_to_num(cov) @ right.T
    out[left[:, unknown].any(axis=1)] = out[:, right[:, unknown].any(axis=1)] = np.nan
    return out


@quiet
def wald_statistic(effect: Array, cov: Array) -> tuple[float, int]:
    """The chi-square and its degrees of freedom. Correlations are inverted, so units do not matter."""
    se = np.sqrt(np.diag(cov))
    if not (se > 0).all():
        raise ValueError("The test involves a parameter that is fixed or has no standard error.")
    values, axes = np.linalg.eigh(cov / np.outer(se, se))
    keep = values > 1e-14 * len(values) * values.max()
    return float(((effect / se) @ axes[:, keep]) ** 2 @ (1 / values[keep])), int(keep.sum())
