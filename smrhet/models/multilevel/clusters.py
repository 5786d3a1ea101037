"""What concerns whole clusters: their own effects, their averages, and refits without each."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...data import columns
from ...inference import posterior
from ...inference.influence import Influence
from ...numerics.blocks import Blocks
from ...numerics.core import averaging, search
from ...numerics.core.likelihood import Likelihood, Mode
from ...numerics.multilevel.general import MOST_CELLS, dependent_sets
from ...numerics.multilevel.likelihood import MultilevelLikelihood
from ...numerics.normal.regression import dependent_columns
from ...numerics.posterior.distributions import MixtureDistributions
from ...numerics.posterior.skewed import Cumulants
from ...numerics.posterior.weighted import TrueValues, mixed
from ...numerics.stacks import Array, quiet
from ...support import options, parallel
from ...support.text import listing
from .fit import MultilevelFit


def effect_labels(fit: MultilevelFit, j: int) -> pd.Index:
    """The cluster, and any outcome or coefficient, of each random effect of term ``j`` that some row has."""
    term = fit.family.random[j]
    clusters, outcomes = fit.problem.terms[j].used_effects
    labels = fit.family.cluster_labels(j)[clusters]
    if not term.levels:
        return labels
    levels = [labels.get_level_values(i) for i in range(labels.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, pd.Index(term.levels, name=term.outcome or "coefficient")[outcomes]])


def _integrated_effects(fit: MultilevelFit, j: int, prior_scale: float | None, progress: bool) -> Iterator[TrueValues]:
    """The effects of term ``j``, averaged over the variance parameters."""
    weighted = fit.weighted_posterior(prior_scale, progress)
    thetas = np.array([fit.layout.theta(params) for params in weighted.variance_params])
    picks, weights = averaging.thinned(weighted.weights, thetas, fit.rows.nobs)
    tasks = [(theta, j) for theta in thetas[picks]]
    moments = parallel.run(fit.problem.effects, tasks, len(tasks), n_jobs=1, progress=progress, label="variances")
    at_nodes = [Cumulants.normal(*each) for each in moments]
    return map(mixed, averaging.in_blocks(weights, at_nodes, fit.likelihood.natural_moments))


def effects(
    fit: MultilevelFit, j: int, significance: float, method: str | None, prior_scale: float | None, progress: bool
) -> pd.DataFrame:
    """The posterior of the random effects of term ``j``."""
    means, variances = fit.problem.effects(fit.theta, j)
    plug_in = MixtureDistributions.of(1.0, means, np.sqrt(variances), gamma=False)
    integrated = partial(_integrated_effects, fit, j)
    found = posterior.estimates(fit, plug_in, integrated, significance, None, method, prior_scale, progress)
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
    terms = [term for term, structure in problem.parts if theta[structure.variances].any()]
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
    """The groups that the user named: a term, by default the first; or a column."""
    if groups is None and not fit.family.random:
        raise ValueError("The model has no random term, so give groups to leave out, such as a column's name.")
    j = 0 if groups is None else fit.family.term_position(groups)
    if j is not None:
        return _Groups(fit.problem.terms[j].clusters, fit.family.cluster_labels(j))
    labels = columns.labels(fit.rows.per_row(groups, "groups")).remove_unused_categories()
    columns.reject(labels.isna(), "groups has missing values", fit.rows.index)
    return _Groups(labels.codes, labels.categories.rename(groups if isinstance(groups, str) else None))


class _Refit(NamedTuple):
    params: Array
    cov: Array
    """Of the coefficients, under the model."""


def _best_mode(fit: MultilevelFit, likelihood: Likelihood) -> Mode:
    """The maximum of the likelihood of most of the rows."""
    whole = fit.maximum
    if likelihood.n_rows > likelihood.effort.restart_rows:
        best = search.from_starts(likelihood, [mode.theta for mode in whole.modes], fit.held)[0]
        # If the estimates move by half a standard error, the cluster matters, and so may have hidden another mode.
        if whole.best.is_near(best.theta, 0.5):
            return best
    return search.maximize(likelihood, fit.held).best


@quiet
def _without(fit: MultilevelFit, left_out: Array) -> _Refit:
    """The fit without some rows; NaN if the rest cannot be fitted."""
    p = fit.n_coef
    kept = np.flatnonzero(~left_out)
    failed = _Refit(np.full(len(fit.params), np.nan), np.full((p, p), np.nan))
    if len(kept) <= p or dependent_columns(fit.rows.exog[kept].T[None]).any():
        return failed
    problem = fit.problem.take(kept)
    if len(problem.identification.confounded):
        return failed
    likelihood = MultilevelLikelihood(problem, fit.variance_names, restricted=fit.restricted, fixed=fit.held)
    best = _best_mode(fit, likelihood)
    if not best.converged:
        return failed
    point = likelihood.at(best.theta)
    variance_params = likelihood.params(best.theta)
    variance_params[[a for a in likelihood.unidentified() if a not in fit.given]] = np.nan
    return _Refit(np.append(point.coef, variance_params), point.coef_cov)


def _without_each(fit: MultilevelFit, groups: _Groups, progress: bool) -> _Refit:
    """The fits without each group in turn, stacked."""
    tasks = ((fit, groups.codes == g) for g in range(len(groups.labels)))
    found = parallel.run(_without, tasks, len(groups.labels), n_jobs=1, progress=progress, label="leave one out")
    refits = _Refit(*map(np.array, zip(*found, strict=True)))
    failed = np.isnan(refits.params[:, 0])
    if failed.any():
        names = listing(groups.labels[failed].tolist(), failed.sum())
        options.warn(f"The model cannot be fitted without {names}, whose results are NaN.")
    return refits


def leave_one_out(fit: MultilevelFit, groups: columns.PerRow | None, progress: bool) -> pd.DataFrame:
    """A row for each group: the parameters without it, and the standard errors of the coefficients."""
    found = _groups(fit, groups)
    refits = _without_each(fit, found, progress)
    suffix = "model_se" if fit.clusters else "se"
    names = fit.names + [f"{name}_{suffix}" for name in fit.names[: fit.n_coef]]
    se = np.sqrt(np.einsum("kii->ki", refits.cov))
    return pd.DataFrame(np.hstack([refits.params, se]), found.labels, names)


def _variances_of_averages(fit: MultilevelFit, weights: sparse.csr_array, thetas: Array) -> Array:
    """The variance of each column's weighted sum of the rows, at its own row of ``thetas``."""
    problem = fit.problem
    if fit.layout.curved:
        return np.concatenate([problem.variance_of_sums(theta, weights[:, [g]]) for g, theta in enumerate(thetas)])
    # It is linear in theta, so its coefficients are found once, by differences. A step the size of the sampling
    # variances loses no digits.
    steps = np.median(fit.family.known) * problem.theta_units
    of_sampling = problem.variance_of_sums(np.zeros(fit.layout.size), weights)
    variances = of_sampling.copy()
    for step, theta, values in zip(steps, np.diag(steps), thetas.T, strict=True):
        variances += (problem.variance_of_sums(theta, weights) - of_sampling) / step * values
    return variances


def _deleted_residuals(fit: MultilevelFit, codes: Array, refits: _Refit) -> Array:
    """Each group's average less its prediction from the other groups, over the standard error of that difference."""
    problem = fit.problem
    weights = averaging_weights(fit, codes, fit.theta)
    x = weights.T @ problem.x
    coef, variance_params = np.split(refits.params, [fit.n_coef], axis=1)
    thetas = np.array([fit.layout.theta(params) for params in np.nan_to_num(variance_params)])
    of_averages = _variances_of_averages(fit, weights, thetas)
    of_prediction = np.einsum("ki,kij,kj->k", x, refits.cov, x)

    residuals = weights.T @ problem.y - (x * coef).sum(axis=1)
    return residuals / np.sqrt(of_averages + of_prediction)


@quiet
def influence(fit: MultilevelFit, groups: columns.PerRow | None, progress: bool) -> Influence:
    """For each group, its deleted residual, Cook's distance and leverage (Viechtbauer and Cheung 2010)."""
    found = _groups(fit, groups)
    refits = _without_each(fit, found, progress)
    residuals = _deleted_residuals(fit, found.codes, refits)

    cov = fit.point.coef_cov
    se = np.sqrt(cov.diagonal())
    shift = (refits.params - fit.params)[:, : fit.n_coef] / se
    cooks = (shift @ np.linalg.inv(cov / np.outer(se, se)) * shift).sum(axis=1)

    x = fit.problem.x
    hat_diagonal = (x @ cov * fit.problem.solve(fit.theta, x.T).T).sum(axis=1)
    leverage = np.bincount(found.codes, hat_diagonal)
    return Influence(*(pd.Series(values, found.labels) for values in (residuals, cooks, leverage)))
