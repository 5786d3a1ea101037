"""Whether the network is consistent: its direct against its indirect evidence, and its designs against each other."""

import numpy as np
import pandas as pd

from ...inference.hypothesis import HypothesisTest, chi_square_test, two_sided
from ...numerics.network import evidence, ranking
from ...numerics.network.evidence import Split
from ...numerics.stacks import Array, quiet
from . import comparisons
from .fit import NetworkFit

_ESTIMATES = ("network", "direct", "indirect", "difference")
"""The columns for the members of `Split`."""


def compared(fit: NetworkFit) -> tuple[Array, Array, Array]:
    """Return the two codes of each comparison that some study made, and its number of studies.

    The reference is always the second. Otherwise the treatments are in their own order.
    """
    low, high, of_pair = fit.family.pairs.comparisons()
    is_turned = low == fit.family.reference_code
    return np.where(is_turned, high, low), np.where(is_turned, low, high), np.bincount(of_pair)


def _split(fit: NetworkFit) -> tuple[Split, Split]:
    """Return the estimates and the variances of the evidence on each of the comparisons of `compared`."""
    family = fit.family
    treatment, versus, _ = compared(fit)
    _, _, of_pair = family.pairs.comparisons()
    effects = np.where(family.pairs.treatment == treatment[of_pair], 1, -1) * family.rows.endog
    design = comparisons.effects_at(fit).design

    def at(tau2: float, coef: Array, cov: Array) -> tuple[Split, Split]:
        values = design @ coef
        variances = ranking.difference_variances(design @ cov @ design.T)[treatment, versus]
        return evidence.split(effects, family.known + tau2, of_pair, values[treatment] - values[versus], variances)

    estimates, variances = at(fit.tau2, fit.point.coef, fit.point.coef_cov)
    if fit.cov_type != "integrated":
        return estimates, variances

    # As for the coefficients, a variance is the mean square error about the estimate, over the posterior of tau2.
    posterior = fit.weighted_posterior()
    squares = np.zeros_like(variances)
    weights = np.zeros_like(variances)
    nodes = zip(posterior.variance_params.ravel(), posterior.coef_means, posterior.coef_covs, strict=True)
    for weight, node in zip(posterior.weights, nodes, strict=True):
        own_estimates, own_variances = at(*node)
        square = np.add(own_variances, np.subtract(own_estimates, estimates) ** 2)
        # Scant indirect evidence may count as none at some nodes. The average is over the others.
        squares += weight * np.nan_to_num(square)
        weights += weight * ~np.isnan(square)
    return estimates, Split(*squares / weights)


@quiet
def direct_and_indirect(fit: NetworkFit, significance: float) -> pd.DataFrame:
    """The table that ``results.direct_and_indirect`` describes."""
    if fit.n_moderators:
        raise ValueError(
            "With moderators, each study of a comparison estimates another effect, so the comparison has no one direct "
            "estimate. Use test_inconsistency(), or a fit without moderators."
        )
    treatment, versus, n_studies = compared(fit)
    estimates, variances = _split(fit)
    direct_share = variances.indirect / (variances.direct + variances.indirect)
    table = {"k": n_studies, "direct_share": np.nan_to_num(direct_share, nan=1.0)}
    for name, values, variance in zip(_ESTIMATES, estimates, variances, strict=True):
        se = np.sqrt(variance)
        _, lower, upper = comparisons.with_limits(values, se, significance).T
        table |= {name: values, f"{name}_se": se, f"{name}_lower": lower, f"{name}_upper": upper}
    table["pvalue"] = two_sided(estimates.difference / table["difference_se"])
    return pd.DataFrame(table, comparisons.pair_index(fit, treatment, versus)).sort_index()


def within_designs(fit: NetworkFit, tau2: float = 0.0) -> evidence.WithinDesigns:
    return evidence.within_designs(fit.family.rotation, fit.family.contrasts, fit.n_moderators, tau2)


@quiet
def inconsistency(fit: NetworkFit) -> HypothesisTest:
    """The design-by-treatment test: by how much Q falls if each design has treatment effects of its own.

    The network's own ``tau2`` would absorb some of the inconsistency. So a random-effects fit takes the moment estimate
    from within the designs, as netmeta's ``decomp.design`` does.
    """
    within = within_designs(fit)
    tau2 = 0.0
    if within.df and not fit.variance_is_fixed:
        tau2 = max((within.chi_square - within.df) / within.trace, 0.0)
        within = within_designs(fit, tau2)
    between = max(fit.chi_square(tau2) - within.chi_square, 0.0)
    return chi_square_test("Q between designs", between, fit.df_resid - within.df)
