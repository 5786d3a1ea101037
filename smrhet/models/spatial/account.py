"""What a spatial model says in its report."""

from ...report import phrases
from ...report.paragraph import Account, moderator_clause
from ...support.text import counted
from .fit import SpatialFit

_FIELDS = {
    "bym2": "a spatial and an independent part (BYM2; Riebler et al. 2016)",
    "icar": "a scaled intrinsic conditional autoregressive field (Besag et al. 1991)",
    "leroux": "a conditional autoregressive field of Leroux's kind (Leroux et al. 2000)",
}


def describe(fit: SpatialFit, significance: float) -> Account:
    """The field, the likelihood, and the variance with its spatial share."""
    structure = fit.family.structure
    model = [
        f"We fitted a spatial Poisson model{moderator_clause(fit, 'covariate')}, in which the log risks have "
        f"{_FIELDS[structure]}, on a map with {counted(len(fit.family.graph.pairs), 'pair')} of neighbours.",
        "It was fitted by maximising Laplace's approximation to the likelihood.",
    ]
    # The coefficients are followed by tau2 and the spatial share.
    tau2, share = fit.params[fit.n_coef :]
    tau2_limits, share_limits = fit.limits(significance)[fit.n_coef :]
    meaning = "of a log risk given that of one neighbour" if structure == "leroux" else "of the log risks"
    residual = "" if fit.rows.intercept_only else "residual "
    result = f"The {residual}variance {meaning} was tau² = {phrases.estimate(tau2, tau2_limits, significance)}"
    if tau2 and structure != "icar":
        result += f", and the spatial share was {phrases.estimate(share, share_limits, significance)}"
    return Account(
        model, [f"{result}."], ["The intervals of the heterogeneity are from the profile likelihood."], "median"
    )
