"""Refits to some of the rows: without each in turn, and as they accumulate.

The measures of influence are those of Viechtbauer and Cheung (2010).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data import columns
from ..numerics.deletion.refits import FEWEST_SPARE_ROWS
from ..numerics.normal.regression import LeastSquares
from ..numerics.stacks import Array, inverse, quiet, scatter
from ..support import options, parallel
from .fit import parameter_names
from .hypothesis import ratio
from .one_variance import OneVarianceFit
from .refits import Refits, critical_values, refit_subsets


@dataclass(frozen=True, repr=False)
class Influence:
    """How much each row matters to the fit, as ``get_influence()`` returns it.

    The model is fitted again without each row in turn, with a new estimate of the heterogeneity each time.

    Attributes
    ----------
    student_resid : pandas.Series
        The studentised deleted residual: the row's deviation from what the other rows predict, in standard errors.
        It is roughly standard normal, so a value beyond 2 or -2 is unusual.
    cooks_d : pandas.Series
        Cook's distance: the squared Mahalanobis distance by which the coefficients move when the row is left out. As
        in metafor, it is not divided by the number of coefficients.
    hat_diag : pandas.Series
        The leverage: the weight of the row in its own fitted value, from 0 to 1.

    References
    ----------
    Viechtbauer, W. and Cheung, M. W.-L. (2010). Outlier and influence diagnostics for meta-analysis. Research
    Synthesis Methods 1, 112-125.
    """

    student_resid: pd.Series
    cooks_d: pd.Series
    hat_diag: pd.Series

    def summary_frame(self) -> pd.DataFrame:
        """Put the three measures side by side.

        Returns
        -------
        pandas.DataFrame
            One row for each row of the data, with the columns ``student_resid``, ``cooks_d`` and ``hat_diag``.
        """
        return pd.DataFrame(vars(self))

    def __repr__(self) -> str:
        return f"<Influence: {len(self.cooks_d)} rows; see .summary_frame()>"


def _refit_without_each(fit: OneVarianceFit, progress: bool) -> Refits:
    """Leave out each row, by the fit's shortcut where that succeeds and by a full refit elsewhere."""
    label = "leave one out"
    fit.check_unclustered(f"The refits ({label})")
    used = fit.family.informative
    each = np.arange(len(fit.rows.index))
    quick = None
    # Without its only published count a fit is refused, which the shortcut would not notice.
    n_published = np.sum(used & ~fit.family.hidden)
    if used.sum() - fit.n_coef >= FEWEST_SPARE_ROWS and n_published > 1:
        with parallel.bar(label, progress) as bar, np.errstate(all="ignore"):
            quick = fit.shortcut_without_each(fit.marginal.take(used), fit.rows.exog[used].T.copy(), bar.update)
    if quick is None:
        return refit_subsets(fit, each, each, each, inside=False, label=label, progress=progress)

    refits = Refits(*(scatter(values, used) for values in quick))
    solved = np.zeros(len(each), bool)
    solved[used] = quick.converged
    if not solved.all():
        # Leaving out any row that carries no information gives the same fit, so the first stands for them all.
        stand_in = np.where(used, each, used.argmin())
        rows, copies = np.unique(stand_in[~solved], return_inverse=True)
        full = refit_subsets(fit, each, rows, rows, inside=False, label=label, progress=progress)
        for values, better in zip(refits, full, strict=True):
            values[~solved] = better[copies]
    return refits


def _without_each(fit: OneVarianceFit, progress: bool) -> Refits:
    """Leave out each row. Where the refit fails, warn and give NaN."""
    refits = _refit_without_each(fit, progress)
    if not refits.converged.all():
        rows = columns.name_rows(fit.rows.index, ~refits.converged)
        options.warn(f"The model cannot be fitted without {rows}, whose results are NaN.")
        for values in refits.params, refits.cov, refits.tau2:
            values[~refits.converged] = np.nan
    return refits


def _frame(fit: OneVarianceFit, refits: Refits, index: pd.Index) -> pd.DataFrame:
    """Tabulate the parameters, the coefficients' standard errors, and ``tau2`` if it is not a parameter."""
    values = [refits.params, refits.se]
    labels = fit.names + [f"{name}_se" for name in fit.names[: fit.n_coef]]
    if fit.marginal_class.variance_name != "tau2":
        values.append(refits.tau2)
        labels = parameter_names(labels, ["tau2"])
    return pd.DataFrame(np.column_stack(values), index, labels)


def leave_one_out(fit: OneVarianceFit, progress: bool) -> pd.DataFrame:
    """Tabulate the estimates without each row."""
    return _frame(fit, _without_each(fit, progress), fit.rows.index)


def _studentised_residuals(fit: OneVarianceFit, refits: Refits) -> Array:
    """Divide each row's deviation from the fit without it by the standard error of that deviation."""
    x = fit.rows.exog
    predicted = (x * refits.coefficients).sum(axis=1)
    # The covariance holds the Knapp-Hartung factor already. It comes out here, and then multiplies the whole variance.
    uncertainty = np.einsum("ki,kij,kj->k", x, refits.cov, x) / np.where(refits.scale > 0, refits.scale, 1)
    deviation, variance = fit.family.deviation(predicted, refits.variance, uncertainty)
    return ratio(deviation, np.sqrt(refits.scale * variance))


def _cooks_distances(fit: OneVarianceFit, refits: Refits) -> Array:
    """Compute ``d' V^-1 d``, where ``d`` is the change in the coefficients and ``V`` their covariance."""
    # In standard errors and correlations, the inverse does not suffer from the covariates' units.
    se = fit.se[: fit.n_coef]
    shift = ratio(refits.coefficients - fit.coefficients, se)
    products = np.outer(se, se)
    correlation = np.where(products > 0, fit.coefficient_cov / products, np.eye(len(se)))
    return ((shift @ inverse(correlation[None])[0]) * shift).sum(axis=1)


@quiet
def influence(fit: OneVarianceFit, progress: bool) -> Influence:
    """Measure the influence of each row. If the mean was given, no row can move it."""
    refits = _without_each(fit, progress)
    k = len(fit.rows.endog)
    if fit.testable.any():
        cooks = _cooks_distances(fit, refits)
        # The leverage does not depend on the response.
        leverage = LeastSquares(np.zeros((1, k)), fit.precision()[None], fit.rows.design).leverage()[0]
    else:
        cooks = np.zeros(k)
        leverage = np.zeros(k)
    series = fit.rows.series
    return Influence(series(_studentised_residuals(fit, refits)), series(cooks), series(leverage))


def cumulative(fit: OneVarianceFit, order: columns.PerRow | None, significance: float, progress: bool) -> pd.DataFrame:
    """Tabulate the estimates from the first row, the first two rows, and so on, when they are sorted by ``order``."""
    sequence = fit.rows.sequence(order)
    ranks = np.argsort(sequence)
    last = np.arange(len(sequence))
    refits = refit_subsets(fit, ranks, np.zeros_like(last), last, label="cumulative", progress=progress)
    frame = _frame(fit, refits, fit.rows.index[sequence])
    n_rows = last + 1
    margin = critical_values(fit, significance, n_rows - fit.n_coef)[:, None] * refits.se
    for j, name in enumerate(fit.names[: fit.n_coef]):
        frame[f"{name}_lower"] = refits.coefficients[:, j] - margin[:, j]
        frame[f"{name}_upper"] = refits.coefficients[:, j] + margin[:, j]
    frame.insert(0, "k", n_rows, allow_duplicates=True)
    return frame
