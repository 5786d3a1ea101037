"""Fit a model with one variance again, to some of its rows or with another design.

Each function builds a stack of responses, in which NaN marks a row that is left out, and hands it to the fit's own
`refit`. So the refits use the same estimator and options as the fit.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..data.design import check_rows
from ..data.size import check_size
from ..numerics.stacks import BLOCK, Array, blocks
from ..support import parallel
from .hypothesis import critical_value

if TYPE_CHECKING:
    from .one_variance import OneVarianceFit


class Refits(NamedTuple):
    """The fits to a stack of ``B`` responses, each with ``p`` coefficients."""

    params: Array
    """(B, p + 1) The coefficients, and then the variance parameter."""
    cov: Array
    """(B, p, p) The covariance of the coefficients."""
    tau2: Array
    """(B,) The variance of the true values. It is `variance` too, except for gamma risks."""
    scale: Array
    """(B,) What multiplies each row's variance: the Knapp-Hartung factor, or 1."""
    converged: Array

    @classmethod
    def of(cls, params: Array, cov: Array, converged: Array, scale: Array | None = None) -> Refits:
        """Collect fits whose variance parameter is ``tau2``. Of ``cov``, only the coefficients' block is kept."""
        n_coef = params.shape[1] - 1
        if scale is None:
            scale = np.ones(len(params))
        return cls(params, cov[:, :n_coef, :n_coef], params[:, n_coef].copy(), scale, converged)

    @property
    def n_coef(self) -> int:
        return self.cov.shape[1]

    @property
    def coefficients(self) -> Array:
        return self.params[:, : self.n_coef]

    @property
    def variance(self) -> Array:
        """(B,) The variance parameter: ``tau2``, or ``alpha`` for gamma risks."""
        return self.params[:, self.n_coef]

    @property
    def se(self) -> Array:
        """(B, p) The standard errors of the coefficients."""
        return np.sqrt(np.einsum("bii->bi", self.cov))


def _refit_block(fit: OneVarianceFit, ranks: Array, inside: bool, lowest: Array, highest: Array) -> Refits:
    between = (ranks >= lowest[:, None]) & (ranks <= highest[:, None])
    keep = between if inside else ~between
    return fit.refit(np.where(keep, fit.family.responses, np.nan), fit.rows.design)


def refit_subsets(
    fit: OneVarianceFit,
    ranks: Array,
    lowest: Array,
    highest: Array,
    *,
    inside: bool = True,
    label: str,
    progress: bool = True,
) -> Refits:
    """For each pair of bounds, refit the rows whose ``ranks`` lie between them; or, if not ``inside``, the others.

    Bounds describe groups, growing sets and single rows alike, without a (B, k) table that could fill the memory.
    ``label`` names the work in the progress bar and in errors.
    """
    fit.check_unclustered(f"The refits ({label})")
    cuts = blocks(len(lowest), fit.refit_cost, 2 * BLOCK)
    tasks = ((lowest[cut], highest[cut]) for cut in cuts)
    work = partial(_refit_block, fit, ranks, inside)
    parts = parallel.run(work, tasks, len(cuts), n_jobs=1, progress=progress, label=label)
    return Refits(*map(np.concatenate, zip(*parts, strict=True)))


def refit_groups(fit: OneVarianceFit, groups: Array, progress: bool = True) -> Refits:
    """Refit each group on its own. ``groups`` holds each row's code from 0, or -1 for a row without a group."""
    codes = np.arange(groups.max() + 1)
    return refit_subsets(fit, groups, codes, codes, label="subgroups", progress=progress)


def refit_design(fit: OneVarianceFit, x: Array, added: str, used: Array | bool = True) -> Refits:
    """Refit the ``used`` rows with the (k, p) design ``x``. ``added`` names its new columns in an error."""
    fit.check_unclustered("This refit, unlike a moderator in the formula,")
    check_size(*x.shape)
    n_coef = x.shape[1]
    # An estimate of the variance, or a t test, needs one row more than the coefficients do.
    spare = 0 if fit.df is None and fit.variance_is_fixed else 1
    used = used & fit.family.informative
    check_rows(int(np.sum(used)), n_coef, n_coef + spare)
    found = fit.refit(np.where(used, fit.family.responses, np.nan)[None], np.ascontiguousarray(x.T)[None])
    if not found.converged[0]:
        raise ValueError(f"{added} are constant, or collinear with the moderators, or an estimate is infinite.")
    return found


def critical_values(fit: OneVarianceFit, significance: float, dfs: Array) -> Array:
    """Return what multiplies the standard errors of refits with the residual degrees of freedom ``dfs``.

    It is Student's t if the fit itself uses t tests and the refit has a row to spare, and otherwise normal.
    """
    return np.array([critical_value(significance, df if fit.df and df > 0 else None) for df in dfs])
