"""Refits to some of the rows: without each in turn, and as they accumulate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data import columns
from ..numerics.deletion.refits import FEWEST_SPARE_ROWS
from ..numerics.normal.regression import LeastSquares
from ..numerics.stacks import inverse, quiet, scatter
from ..support import options, parallel
from .fit import parameter_names
from .hypothesis import ratio
from .one_variance import OneVarianceFit, Refits


@dataclass(frozen=True, repr=False)
class Influence:
    """How much each row matters, from refits without it.

    Attributes
    ----------
    student_resid
        The row's deviation from the fit without it, in standard errors.
    cooks_d
        The squared Mahalanobis distance by which the coefficients move, as in metafor.
    hat_diag
        The row's leverage.
    """

    student_resid: pd.Series
    cooks_d: pd.Series
    hat_diag: pd.Series

    def summary_frame(self) -> pd.DataFrame:
        """The three measures, a column each."""
        return pd.DataFrame(vars(self))

    def __repr__(self) -> str:
        return f"<Influence: {len(self.cooks_d)} rows; see .summary_frame()>"


def _refit_without_each(fit: OneVarianceFit, progress: bool) -> Refits:
    """By the fit's shortcut where that succeeds. One refit serves for all the rows that carry no information."""
    label, used, each = "leave one out", fit.family.informative, np.arange(len(fit.rows.index))
    fit.check_unclustered(f"The refits ({label})")
    quick, solved = None, np.zeros(len(each), bool)
    if used.sum() - fit.n_coef >= FEWEST_SPARE_ROWS:
        with parallel.bar(label, progress) as bar, np.errstate(all="ignore"):
            quick = fit.shortcut_without_each(fit.marginal.take(used), fit.rows.exog[used].T.copy(), bar.update)
    if quick is None:
        return fit.refit_subsets(each, each, each, inside=False, label=label, progress=progress)
    solved[used] = quick.converged
    refits = Refits(*(scatter(values, used) for values in quick))
    if not solved.all():
        rows, copies = np.unique(np.where(used, each, used.argmin())[~solved], return_inverse=True)
        full = fit.refit_subsets(each, rows, rows, inside=False, label=label, progress=progress)
        for values, better in zip(refits, full, strict=True):
            values[~solved] = better[copies]
    return refits


def _without_each(fit: OneVarianceFit, progress: bool) -> Refits:
    refits = _refit_without_each(fit, progress)
    if not refits.converged.all():
        rows = columns.name_rows(fit.rows.index, ~refits.converged)
        options.warn(f"The model cannot be fitted without {rows}, whose results are NaN.")
        for values in refits.params, refits.cov, refits.tau2:
            values[~refits.converged] = np.nan
    return refits


def _frame(fit: OneVarianceFit, refits: Refits, index: pd.Index) -> pd.DataFrame:
    values, labels = [refits.params, refits.se], fit.names + [f"{name}_se" for name in fit.names[:-1]]
    if fit.marginal_class.variance_name != "tau2":
        values.append(refits.tau2)
        labels = parameter_names(labels, ["tau2"])
    return pd.DataFrame(np.column_stack(values), index, labels)


def leave_one_out(fit: OneVarianceFit, progress: bool) -> pd.DataFrame:
    return _frame(fit, _without_each(fit, progress), fit.rows.index)


@quiet
def influence(fit: OneVarianceFit, progress: bool) -> Influence:
    refits, x = _without_each(fit, progress), fit.rows.exog
    coef, se = refits.params[:, :-1], fit.se[:-1]
    uncertainty = np.einsum("ki,kij,kj->k", x, refits.cov, x) / np.where(refits.scale > 0, refits.scale, 1)
    deviation, spread = fit.family.deviation((x * coef).sum(axis=1), refits.params[:, -1], uncertainty)
    cooks, leverage = np.zeros((2, len(x)))
    if fit.testable.any():
        shift = ratio(coef - fit.params[:-1], se)
        correlation = np.where(np.outer(se, se) > 0, fit.cov[:-1, :-1] / np.outer(se, se), np.eye(len(se)))
        cooks = ((shift @ inverse(correlation[None])[0]) * shift).sum(axis=1)
        leverage = LeastSquares(0 * x.T[:1], fit.precision()[None], fit.rows.design).leverage()[0]
    return Influence(*map(fit.rows.series, (ratio(deviation, np.sqrt(refits.scale * spread)), cooks, leverage)))


def cumulative(fit: OneVarianceFit, order: columns.PerRow | None, significance: float, progress: bool) -> pd.DataFrame:
    sequence = fit.rows.sequence(order)
    last = np.arange(len(sequence))
    refits = fit.refit_subsets(np.argsort(sequence), 0 * last, last, label="cumulative", progress=progress)
    frame = _frame(fit, refits, fit.rows.index[sequence])
    margin = fit.critical_values(significance, last + 1 - fit.n_coef)[:, None] * refits.se
    for j, name in enumerate(fit.names[:-1]):
        frame[f"{name}_lower"] = refits.params[:, j] - margin[:, j]
        frame[f"{name}_upper"] = refits.params[:, j] + margin[:, j]
    frame.insert(0, "k", last + 1, allow_duplicates=True)
    return frame
