"""What the forest plots of a multilevel fit pool: each cluster's own mean, and the means of subgroups."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...data import design
from ...families.clustered import ClusteredEffects
from ...inference import contrasts
from ...inference.hypothesis import HypothesisTest, critical_value, joint_test, wald_statistic
from ...numerics.multilevel.terms import lies_within
from ...numerics.stacks import Array
from ...report import forest_groups, forest_plot
from ...report.drawing import forest
from ...report.forest_groups import Subtotals
from .clusters import least_squares_weights
from .fit import MultilevelFit


def _has_outcomes(fit: MultilevelFit) -> bool:
    """Whether some term has outcomes or slopes."""
    return any(term.levels for term in fit.family.random)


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
    if any(term.slopes for term in fit.family.random):
        raise ValueError("A cluster with a slope of its own has no one mean to draw; use cluster_effects().")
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
    refit = fit.refit(_with_groups(fit, groups), fit.method)
    if not refit.converged:
        raise ValueError("The fit did not converge.")
    return refit.clustered(fit.robust_groups()) if fit.clusters else refit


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
    footnote = "The subtotals are from one model with the subgroups as a moderator"
    found = forest_groups.at_designs(refit, np.eye(refit.n_coef)[:count], groups.categories, significance, footnote)
    if not statistics or found.means is None or np.isnan(found.means).any():
        return found
    test = _test_between(refit, count)
    if np.isnan(test.pvalue):
        return found
    return found._replace(footnotes=[*found.footnotes, forest_groups.between_groups(test)])
