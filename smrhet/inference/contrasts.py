"""Wald tests of linear constraints on a fit's parameters, returned as statsmodels' own objects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from scipy import linalg
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from ..data.coding import MainFactor
from ..numerics.sandwich import Clusters
from ..numerics.stacks import Array
from ..support.options import nearest, warn
from .fit import Fit
from .hypothesis import HypothesisTest, joint_test, ratio, two_sided, usable_cov, wald_statistic
from .robust import rests_on_one_cluster

Constraints: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]
"""Such as ``"latitude = 0"``, a matrix ``R``, or the pair ``(R, q)``."""
MOST_JOINT = 70
"""The degrees of freedom of a cluster-robust test of ``q`` constraints need an array of ``q^4`` numbers."""


def _padded(fit: Fit, r_matrix: Constraints) -> Constraints:
    """A matrix that has a column for each coefficient gets zeros for the other parameters."""
    if isinstance(r_matrix, tuple) and len(r_matrix) == 2:
        left, right = r_matrix
        matrix = np.atleast_2d(left)
        return (_with_zeros(fit, matrix), right) if _is_of_coefficients(fit, matrix) else r_matrix
    matrix = np.atleast_2d(r_matrix)
    return _with_zeros(fit, matrix) if _is_of_coefficients(fit, matrix) else r_matrix


def _is_of_coefficients(fit: Fit, matrix: Array) -> bool:
    return matrix.dtype.kind in "fiub" and matrix.shape[1] == fit.n_coef


def _with_zeros(fit: Fit, matrix: Array) -> Array:
    return np.pad(matrix, [(0, 0), (0, len(fit.names) - fit.n_coef)])


def constraints(fit: Fit, r_matrix: Constraints) -> tuple[Array, Array]:
    """``R`` and ``q`` of ``R params = q``. A matrix may leave out the columns after the coefficients."""
    try:
        parsed = patsy.DesignInfo(fit.names).linear_constraint(_padded(fit, r_matrix))
    except (patsy.PatsyError, ValueError) as error:
        reason = getattr(error, "message", error)
        raise ValueError(f"Cannot read the constraint {r_matrix!r}: {reason}. {nearest(r_matrix, fit.names)}") from None
    return parsed.coefs, parsed.constants[:, 0]


def sandwich(left: Array, cov: Array, right: Array) -> Array:
    """``left cov right'``. A parameter without a standard error spoils only the entries that involve it."""
    unknown = np.isnan(np.diag(cov))
    out = left @ np.nan_to_num(cov) @ right.T
    out[left[:, unknown].any(axis=1)] = np.nan
    out[:, right[:, unknown].any(axis=1)] = np.nan
    return out


def covariance(fit: Fit, left: Array, right: Array) -> Array:
    """The covariance of ``left params`` with ``right params``. It is NaN for a contrast that has no error."""
    cov, unknown = usable_cov(fit.cov, fit.clusters, np.vstack([left, right]))
    out = sandwich(left, cov, right)
    out[unknown[: len(left)]] = np.nan
    out[:, unknown[len(left) :]] = np.nan
    return out


def statistics(fit: Fit) -> Array:
    """``params / bse``; NaN for a variance or a fixed parameter."""
    return np.where(fit.testable, ratio(fit.params, fit.se), np.nan)


def pvalues(fit: Fit) -> Array:
    """The two-sided p-values of `statistics`."""
    return two_sided(statistics(fit), fit.param_df)


def _contrast(fit: Fit, r_matrix: Constraints, cov_p: ArrayLike | None) -> tuple[Array, Array, Array]:
    """``R``, ``q``, and the covariance of ``R params``. ``cov_p`` takes the place of the fit's covariance."""
    matrix, values = constraints(fit, r_matrix)
    if cov_p is not None:
        return matrix, values, sandwich(matrix, np.asarray(cov_p), matrix)
    cov = covariance(fit, matrix, matrix)
    if rests_on_one_cluster(fit, matrix).any():
        warn(
            "A constraint rests on one cluster alone, whose variation cluster-robust errors cannot see. So its "
            "standard error and its p-value are too small, or NaN."
        )
    return matrix, values, cov


def _hotelling(fit: Fit, clusters: Clusters, matrix: Array, gap: Array, cov: Array) -> HypothesisTest:
    """The approximate Hotelling test of Tipton and Pustejovsky (2015); NaN where the clusters are too few."""
    if matrix[:, fit.n_coef :].any():
        raise ValueError("With cov_type='cluster', a joint test is of the coefficients alone.")
    contrasts = matrix[:, : fit.n_coef]
    # A pivoted QR decomposition puts first the constraints that are independent of each other.
    _, triangle, order = linalg.qr(contrasts.T, pivoting=True)
    kept = order[: np.linalg.matrix_rank(triangle)]
    q = len(kept)
    undefined = HypothesisTest("Hotelling F", np.nan, q, np.nan, np.nan)
    if q >= len(clusters.own) or not (cov.diagonal() > 0).all():
        return undefined
    if q > MOST_JOINT:
        raise ValueError(f"With cov_type='cluster', a joint test takes at most {MOST_JOINT} constraints; got {q}.")
    df = clusters.hotelling(contrasts[kept])
    statistic, rank = wald_statistic(gap, cov)
    if rank < q or df <= q - 1:
        return undefined
    # Hotelling's T^2 on df degrees of freedom, times (df - q + 1) / (df q), is an F on q and df - q + 1.
    return joint_test("Hotelling", statistic * (df - q + 1) / df, q, df - q + 1)


def _explained(test: HypothesisTest) -> HypothesisTest:
    """The test, with a warning if it has no p-value."""
    if np.isnan(test.pvalue):
        warn(f"The clusters are too few to test {test.df} constraints jointly, so the result is NaN.")
    return test


def _uses_residual_df(fit: Fit, asked: bool | None) -> bool:
    """Whether a test is t or F, and not z or chi-square: as the user ``asked``, or else as the fit's errors are."""
    return fit.df is not None if asked is None else asked


def t_test(fit: Fit, r_matrix: Constraints, cov_p: ArrayLike | None, use_t: bool | None) -> ContrastResults:
    """A test of each constraint on its own."""
    matrix, values, cov = _contrast(fit, r_matrix, cov_p)
    effect = matrix @ fit.params
    sd = np.sqrt(cov.diagonal())
    statistic = np.where(sd > 0, ratio(effect - values, sd), np.nan)
    if _uses_residual_df(fit, use_t):
        df = np.squeeze(fit.clusters.df(matrix[:, : fit.n_coef]))[()] if fit.clusters else fit.df_resid
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df)
    return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=fit.df_resid, distribution="norm")


def wald_test(
    fit: Fit, r_matrix: Constraints, cov_p: ArrayLike | None = None, use_f: bool | None = None
) -> ContrastResults:
    """The joint test of all the constraints."""
    matrix, values, cov = _contrast(fit, r_matrix, cov_p)
    gap = matrix @ fit.params - values
    if fit.clusters and use_f is not False:
        test = _explained(_hotelling(fit, fit.clusters, matrix, gap, cov))
        return ContrastResults(F=test.statistic, df_denom=test.df_denom, df_num=test.df)
    statistic, df = wald_statistic(gap, cov)
    if df < len(gap):
        warn(f"Only {df} of the {len(gap)} constraints are independent.")
    if _uses_residual_df(fit, use_f):
        return ContrastResults(F=statistic / df, df_denom=fit.df_resid, df_num=df)
    return ContrastResults(statistic=statistic, df_denom=df, distribution="chi2")


def _positions_by_term(fit: Fit, skip_single: bool, combine: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the estimated coefficients of each term, and of all terms that contain a word of ``combine``."""
    tested = fit.tested_names
    terms = fit.terms
    combined = {word: [name for term in terms if word in term for name in terms[term]] for word in combine}
    fewest = 2 if skip_single else 1
    terms = {term: names for term, names in terms.items() if len(names) >= fewest} | combined
    return {term: [fit.names.index(name) for name in names if name in tested] for term, names in terms.items()}


def wald_test_terms(
    fit: Fit, skip_single: bool, extra: Sequence[tuple[str, Constraints]], combine: Sequence[str]
) -> WaldTestResults:
    """The joint test of each term's coefficients, and then of each of the ``extra`` constraints."""
    use_f = fit.df is not None
    identity = np.eye(len(fit.names))
    wanted = [(term, identity[rows]) for term, rows in _positions_by_term(fit, skip_single, combine).items() if rows]
    tests = {name: wald_test(fit, matrix) for name, matrix in [*wanted, *extra]}
    rows = [[t.statistic, float(t.pvalue), t.df_num if use_f else t.df_denom] for t in tests.values()]
    table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df_constraint"])
    if use_f:
        table["df_denom"] = [test.df_denom for test in tests.values()]
    return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)


def pairs(fit: Fit, term: str, labels: Sequence[str] | None) -> tuple[MainFactor, Array, list[str]]:
    """The factor, the contrast of each level with each earlier one, and their names."""
    spec = fit.rows.spec
    factors = {factor.name: factor for factor in spec.coding.labels_only().main_factors()} if spec.coding else {}
    if term not in factors:
        choices = nearest(term, factors) if factors else "The model has none."
        raise ValueError(f"{term!r} is not a categorical term of a formula, on its own. {choices}")
    factor = factors[term]
    names = factor.levels if labels is None else labels
    if len(names) != len(factor.levels):
        raise ValueError(f"factor_labels needs a label for each of {factor.levels}; got {len(names)}.")
    x = np.zeros((len(names), len(spec.exog_names)))
    x[:, factor.columns] = factor.contrast
    rows = fit.coefficient_columns(x)
    first, second = np.triu_indices(len(names), 1)
    matrix = constraints(fit, rows[second] - rows[first])[0]
    return factor, matrix, [f"{names[j]}-{names[i]}" for i, j in zip(first.tolist(), second.tolist(), strict=True)]


def _moderators(fit: Fit) -> list[int]:
    """The positions of all coefficients but the intercept."""
    return [j for j, name in enumerate(fit.names[: fit.n_coef]) if name != fit.rows.constant]


def of_moderators(fit: Fit) -> HypothesisTest:
    """The joint test of all coefficients but the intercept. It is NaN, in silence, where clusters are too few."""
    tested = _moderators(fit)
    if not tested:
        raise ValueError("The model has no moderators to test.")
    effect = fit.params[tested]
    cov = fit.cov[np.ix_(tested, tested)]
    if fit.clusters:
        return _hotelling(fit, fit.clusters, np.eye(fit.n_coef)[tested], effect, cov)
    return joint_test("Wald", *wald_statistic(effect, cov), fit.df)


def test_moderators(fit: Fit) -> HypothesisTest:
    """`of_moderators`, with a warning if it is NaN, and a note if it rests on one cluster."""
    test = _explained(of_moderators(fit))
    tested = np.eye(fit.n_coef)[_moderators(fit)]
    if np.isfinite(test.pvalue) and rests_on_one_cluster(fit, tested).any():
        return replace(test, note="too small, as a moderator rests on one cluster alone")
    return test
