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
    limits = fit.limits(significance)
    tau2 = phrases.estimate(fit.tau2, limits[fit.position("tau2")], significance)
    meaning = "of a log risk given that of one neighbour" if structure == "leroux" else "of the log risks"
    residual = "" if fit.rows.intercept_only else "residual "
    result = f"The {residual}variance {meaning} was tau² = {tau2}"
    if fit.tau2 and not fit.is_fixed("spatial_share"):
        share = phrases.estimate(fit.spatial_share, limits[fit.position("spatial_share")], significance)
        result += f", and the spatial share was {share}"
    method = "The intervals of the heterogeneity are from the profile likelihood."
    return Account(model, [f"{result}."], [method], "median")
