"""What is learnt from a refit with other moderators: the variance that they explain, and Egger's test."""

from dataclasses import replace

import numpy as np

from ...data import design
from ...data.columns import PerRow
from ...families.clustered import ClusteredEffects
from ...inference import robust
from ...inference.hypothesis import HypothesisTest
from ...inference.small_studies import slope_test
from ...numerics.normal.regression import dependent_columns
from ...numerics.stacks import Array, quiet
from ...support import options
from .fit import MultilevelFit

FEW_CLUSTERS = 40
"""With fewer than these beyond the number of coefficients, z tests are too certain."""


def has_few_clusters(fit: MultilevelFit) -> bool:
    """Whether some random term has too few clusters for its variance to be taken as known."""
    return any(term.n_clusters - fit.n_coef < FEW_CLUSTERS for term in fit.problem.terms)


def _with_design(family: ClusteredEffects, x: Array, names: list[str]) -> ClusteredEffects:
    """The same rows and random terms, with the design ``x``."""
    spec = replace(family.rows.spec, exog_names=names, formula=None, terms={}, coding=None)
    rows = replace(family.rows, spec=spec, stored=replace(family.rows.table, exog=x), intercept_only=True)
    return replace(family, rows=design.checked(rows))


def r2(fit: MultilevelFit) -> float:
    """One less the total variance, over that of the same model with an intercept alone; at least 0."""
    if not fit.rows.has_constant:
        return np.nan
    if not fit.df_model:
        return 0.0
    plain = _with_design(fit.family, np.ones((fit.rows.nobs, 1)), ["Intercept"])
    whole = fit.refit(plain, fit.method).heterogeneity_variance
    return max(0.0, 1 - fit.heterogeneity_variance / whole) if whole > 0 else 0.0


@quiet
def _with_standard_errors(fit: MultilevelFit) -> MultilevelFit:
    """The refit with each row's standard error as its last moderator."""
    x = np.column_stack([fit.rows.exog, np.sqrt(fit.family.known)])
    design.check_rows(len(x), x.shape[1], x.shape[1] + 1)
    if dependent_columns(x.T[None]).any():
        raise ValueError("The standard errors are constant, or collinear with the moderators.")
    family = _with_design(fit.family, x, [*fit.rows.spec.exog_names, "the standard error"])
    if len(family.problem.identification.confounded):
        raise ValueError("The clusters are too few to estimate the variances beside a slope of the standard error.")
    refit = fit.refit(family, fit.method)
    refit.announce()
    return refit


def egger_test(fit: MultilevelFit, groups: PerRow | None) -> HypothesisTest:
    """Test the slope of the standard error, with cluster-robust errors if there are independent clusters.

    The standard errors mostly differ between clusters, so the slope rests on few of them, and its z test is too
    certain (Rodgers and Pustejovsky 2021 study both tests).
    """
    term = fit.independent_term()
    # A fit keeps no labels of its groups. They hold the term's clusters whole, so they are the same if as many.
    n_clusters = None if term is None else fit.problem.terms[term].n_clusters
    if groups is None and fit.clusters and len(fit.clusters.own) != n_clusters:
        raise ValueError(f"This fit's errors are clustered by {fit.clusters.name!r}. Give the same groups= here.")
    refit = _with_standard_errors(fit)
    added = fit.n_coef
    if groups is None and term is None:
        if has_few_clusters(refit):
            options.warn(
                "No random term has independent clusters, so this is a z test. With few clusters its p-value is too "
                "small."
            )
        return slope_test(refit.params[added], refit.se[added], None)
    refit = refit.clustered(groups)
    df = float(np.asarray(refit.param_df)[added])
    if df < robust.FEW_DF:
        options.warn(
            f"The test has only {df:.1f} degrees of freedom: few clusters inform the slope of the standard error, and "
            "its p-value cannot be trusted."
        )
    return slope_test(refit.params[added], refit.se[added], df)
