"""What the forest plots of a multilevel fit pool: each cluster's own mean, and the means of subgroups."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...data import design
from ...families.clustered import ClusteredEffects
from ...inference import contrasts, robust
from ...inference.hypothesis import HypothesisTest, critical_value, joint_test, wald_statistic
from ...numerics.multilevel.terms import lies_within
from ...numerics.stacks import Array
from ...report import forest_groups, forest_plot
from ...report.drawing import forest
from ...report.forest_groups import Subtotals
from ...support.text import listing
from .clusters import least_squares_weights
from .fit import MultilevelFit

_FULLY_SEEN = 0.999
"""`Clusters.seen` is 1, but for rounding, unless a subgroup lies within one cluster."""


def _has_outcomes(fit: MultilevelFit) -> bool:
    return any(term.size > 1 for term in fit.problem.terms)


def _cluster_means(fit: MultilevelFit, codes: Array, significance: float) -> tuple[Array, Array]:
    """Find the (clusters, 3) means by generalised least squares with their limits, and the same of the fitted values.

    The rows scatter about their cluster's mean by the sampling covariance, and by every term but the cluster's own and
    those above it.
    """
    problem = fit.problem
    theta = fit.theta * [not lies_within(codes, term.clusters) for term in problem.terms]
    weights = least_squares_weights(fit, codes, theta)
    means = weights.T @ problem.y
    margins = critical_value(significance) * np.sqrt(problem.variance_of_sums(theta, weights))
    return np.column_stack([means, means - margins, means + margins]), weights.T @ fit.fitted()


def cluster_table(fit: MultilevelFit, term: int, prediction: str | None, significance: float) -> forest.Table:
    """List the mean of each cluster of the term with this number, and then the overall mean."""
    if _has_outcomes(fit):
        raise ValueError("A cluster's different outcomes have no common mean to draw; use plot_forest(by=...).")
    codes = fit.problem.terms[term].clusters
    means, fitted = _cluster_means(fit, codes, significance)
    if fit.rows.intercept_only:
        fitted = np.full(len(means), np.nan)
    weights = np.bincount(codes, fit.weights())
    lines = forest.rows(fit.family.cluster_labels(term), *means.T, weights / weights.sum(), fitted)
    lines = [line._replace(cells=(str(size),)) for line, size in zip(lines, np.bincount(codes), strict=True)]
    if len(lines) > forest.MOST_ROWS:
        lines.sort(key=lambda line: line.estimate)
    lines += forest_plot.overall(fit, (str(len(codes)),), prediction, significance)
    return forest.Table(lines, (fit.family.random[term].group, "Effects"), left_out=forest_plot.left_out(fit.rows))


def _with_groups(fit: MultilevelFit, groups: pd.Categorical) -> ClusteredEffects:
    """Give the rows a mean for each group, and one more for any rows without a group. It must be identified."""
    names = [str(name) for name in groups.categories] + ["no group"] * bool(groups.isna().any())
    # The code -1 of a row without a group picks the last column.
    indicators = np.eye(len(names))[groups.codes]
    spec = replace(fit.rows.spec, exog_names=names, formula=None, terms={}, coding=None)
    rows = design.checked(replace(fit.rows, spec=spec, stored=replace(fit.rows.table, exog=indicators)))
    design.check_estimable(rows)
    family = replace(fit.family, rows=rows)
    family.check_identified()
    return family


def _refit(fit: MultilevelFit, groups: pd.Categorical) -> MultilevelFit:
    """Fit the groups as a moderator, with the same method and errors. A ValueError says that this cannot be done."""
    family = _with_groups(fit, groups)
    # A fit keeps only the name of its clusters, so those of that name must be seen to give its errors.
    if fit.clusters and not np.allclose(fit.clustered(fit.clusters.name).se[0], fit.se[0], atol=0):
        raise ValueError("The clusters are not known by their name.")
    refit = MultilevelFit.estimate(family, fit.method)
    if not refit.converged:
        raise ValueError("The fit did not converge.")
    return refit.clustered(fit.clusters.name) if fit.clusters else refit


def _test_between(refit: MultilevelFit, count: int) -> HypothesisTest:
    """Test that the first ``count`` coefficients are equal."""
    differences = np.diff(np.eye(len(refit.params))[:count], axis=0)
    if refit.clusters:
        found = contrasts.wald_test(refit, differences)
        return HypothesisTest("Hotelling F", float(found.statistic), count - 1, float(found.pvalue), found.df_denom)
    cov = contrasts.sandwich(differences, refit.cov, differences)
    return joint_test("Wald", *wald_statistic(differences @ refit.params, cov), None)


def subtotals(fit: MultilevelFit, groups: pd.Categorical, significance: float, statistics: bool) -> Subtotals:
    """Pool subgroups in one model, since a cluster may have rows in several of them."""
    terms = fit.problem.terms
    are_clusters = groups.codes.min() >= 0 and any(
        lies_within(groups.codes, term.clusters) and lies_within(term.clusters, groups.codes) for term in terms
    )
    if are_clusters and not _has_outcomes(fit):
        means = _cluster_means(fit, groups.codes.astype(int), significance)[0]
        return Subtotals(means, footnotes=["Each subtotal is the cluster's own mean"])
    try:
        refit = _refit(fit, groups)
    except ValueError:
        return Subtotals(footnotes=["No subtotals: the model could not be fitted with the subgroups as a moderator"])

    count = len(groups.categories)
    designs = np.eye(refit.n_coef)[:count]
    means = refit.mean_band(designs, significance)
    footnotes = ["The subtotals are from one model with the subgroups as a moderator"]
    if refit.clusters:
        in_one_cluster = refit.clusters.seen[:count] < _FULLY_SEEN
        means[in_one_cluster, 1:] = np.nan
        too_few = in_one_cluster | (refit.clusters.df(designs) < robust.FEW_DF)
        if too_few.any():
            names = listing(groups.categories[too_few].tolist(), too_few.sum())
            footnotes.append(f"Too few clusters for a trustworthy robust interval: {names}")
    if statistics and np.isfinite(means).all():
        test = _test_between(refit, count)
        footnotes += [forest_groups.between_groups(test)] if np.isfinite(test.pvalue) else []
    return Subtotals(means, footnotes=footnotes)
