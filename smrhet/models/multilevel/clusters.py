"""What concerns whole clusters: their own effects, their averages, and refits without each."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...data import columns
from ...inference import posterior
from ...inference.influence import Influence
from ...numerics.blocks import Blocks
from ...numerics.multilevel import search
from ...numerics.multilevel.general import MOST_CELLS, dependent_sets
from ...numerics.normal.regression import dependent_columns
from ...numerics.posterior.distributions import MixtureDistributions
from ...numerics.stacks import Array, quiet
from ...support import options, parallel
from ...support.text import listing
from .fit import MultilevelFit


def effect_labels(fit: MultilevelFit, j: int) -> pd.Index:
    term = fit.family.random[j]
    clusters, outcomes = np.divmod(np.unique(fit.problem.terms[j].effects), term.size)
    labels = fit.family.cluster_labels(j)[clusters]
    if term.outcome is None:
        return labels
    levels = [labels.get_level_values(i) for i in range(labels.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, pd.Index(term.levels, name=term.outcome)[outcomes]])


def effects(
    fit: MultilevelFit, j: int, significance: float, method: str | None, prior_scale: float | None, progress: bool
) -> pd.DataFrame:
    moments = partial(fit.problem.effects, j=j)
    means, variances = moments(fit.theta)
    plug_in = MixtureDistributions.of(1.0, means, np.sqrt(variances), gamma=False)
    found = posterior.estimates(
        fit, plug_in, partial(fit.averaged, moments), significance, None, method, prior_scale, progress
    )
    return pd.DataFrame(found, effect_labels(fit, j))


def averaging_weights(fit: MultilevelFit, codes: Array, theta: Array) -> sparse.csr_array:
    """(rows, clusters) Within each cluster, by the rows' inverse variances at ``theta``."""
    rows = np.arange(len(codes))
    precision = 1 / fit.problem.cells(theta, rows, rows)
    return sparse.csr_array((precision / np.bincount(codes, precision)[codes], (rows, codes)))


def least_squares_weights(fit: MultilevelFit, codes: Array, theta: Array) -> sparse.csr_array:
    """(rows, clusters) The generalised least squares weights of each cluster's mean.

    They are ``inv(S) 1``, scaled to add up to 1, where ``S`` is the covariance of the cluster's rows at ``theta``.
    """
    problem = fit.problem
    terms = [term for term, matrix in zip(problem.terms, fit.layout.matrices(theta), strict=True) if matrix.any()]
    # S has a block for each set of the cluster's rows that depend on each other.
    sets = dependent_sets(problem.sampling, terms)
    blocks = Blocks(np.unique(codes * len(codes) + sets, return_inverse=True)[1])
    if blocks.n_cells > MOST_CELLS:
        raise ValueError("The clusters are too large to draw their means; use cluster_effects().")
    inverse, _ = blocks.invert(problem.cells(theta, blocks.order[blocks.rows], blocks.order[blocks.columns]))
    weights = np.bincount(blocks.order[blocks.rows], inverse)
    return sparse.csr_array((weights / np.bincount(codes, weights)[codes], (np.arange(len(codes)), codes)))


class _Groups(NamedTuple):
    codes: Array
    labels: pd.Index


def _groups(fit: MultilevelFit, groups: columns.PerRow | None) -> _Groups:
    if (j := 0 if groups is None else fit.family.term_position(groups)) is not None:
        return _Groups(fit.problem.terms[j].clusters, fit.family.cluster_labels(j))
    labels = columns.labels(fit.rows.per_row(groups, "groups")).remove_unused_categories()
    columns.reject(labels.isna(), "groups has missing values", fit.rows.index)
    return _Groups(labels.codes, labels.categories.rename(groups if isinstance(groups, str) else None))


class _Refit(NamedTuple):
    params: Array
    cov: Array
    """Of the coefficients, under the model."""


@quiet
def _without(fit: MultilevelFit, left_out: Array) -> _Refit:
    p, whole, kept = fit.n_coef, fit.family.maximum(fit.restricted), (~left_out).nonzero()[0]
    failed = _Refit(np.full(len(fit.params), np.nan), np.full((p, p), np.nan))
    if len(kept) <= p or dependent_columns(fit.rows.exog[kept].T[None]).any():
        return failed
    problem = fit.problem.take(kept)
    if len(problem.identification.confounded):
        return failed
    likelihood, best = problem.likelihood(restricted=fit.restricted), None
    if len(kept) > search.FEW_ROWS:
        best = search.from_starts(likelihood, [mode.theta for mode in whole.modes])[0]
    if best is None or not whole.best.is_at(best.theta, 0.5):  # the cluster matters, and so may have hidden a mode
        best = problem.maximize(restricted=fit.restricted).best
    point, own = likelihood.at(best.theta), fit.layout.params(best.theta)
    own[problem.identification.unseen] = np.nan
    return _Refit(np.append(point.coef, own), point.cov) if best.converged else failed


def _without_each(fit: MultilevelFit, groups: _Groups, progress: bool) -> _Refit:
    tasks = ((fit, groups.codes == g) for g in range(len(groups.labels)))
    found = parallel.run(_without, tasks, len(groups.labels), n_jobs=1, progress=progress, label="leave one out")
    refits = _Refit(*map(np.array, zip(*found, strict=True)))
    if (failed := np.isnan(refits.params[:, 0])).any():
        names = listing(groups.labels[failed].tolist(), failed.sum())
        options.warn(f"The model cannot be fitted without {names}, whose results are NaN.")
    return refits


def leave_one_out(fit: MultilevelFit, groups: columns.PerRow | None, progress: bool) -> pd.DataFrame:
    refits = _without_each(fit, found := _groups(fit, groups), progress)
    names = fit.names + [f"{name}_{'model_se' if fit.clusters else 'se'}" for name in fit.names[: fit.n_coef]]
    return pd.DataFrame(np.hstack([refits.params, np.sqrt(np.einsum("kii->ki", refits.cov))]), found.labels, names)


@quiet
def influence(fit: MultilevelFit, groups: columns.PerRow | None, progress: bool) -> Influence:
    found, p, problem = _groups(fit, groups), fit.n_coef, fit.problem
    refits, weights = _without_each(fit, found, progress), averaging_weights(fit, found.codes, fit.theta)
    coef, x, parts = refits.params[:, :p], weights.T @ problem.x, np.eye(fit.layout.size)
    sampling, unit = problem.variance_of_sums(0 * fit.theta, weights), np.median(fit.family.known)
    per_unit = np.array([problem.variance_of_sums(unit * part, weights) - sampling for part in parts]).T / unit
    thetas = np.array([fit.layout.theta(own) for own in np.nan_to_num(refits.params[:, p:])])
    spread = sampling + (per_unit * thetas).sum(axis=1) + np.einsum("ki,kij,kj->k", x, refits.cov, x)
    residuals, cov = (weights.T @ problem.y - (x * coef).sum(axis=1)) / np.sqrt(spread), fit.point.cov
    shift = (coef - fit.params[:p]) / (se := np.sqrt(cov.diagonal()))
    cooks = (shift @ np.linalg.inv(cov / np.outer(se, se)) * shift).sum(axis=1)
    leverage = np.bincount(found.codes, (problem.x @ cov * problem.solve(fit.theta, problem.x.T).T).sum(axis=1))
    return Influence(*(pd.Series(values, found.labels) for values in (residuals, cooks, leverage)))
