"""What a meta-analysis of 2x2 tables says in its report."""

from ...inference.one_variance import OneVarianceFit
from ...report.one_variance_account import normal_heterogeneity
from ...report.paragraph import Account, moderator_clause


def describe(fit: OneVarianceFit, units: str, significance: float) -> Account:
    """The method, and the heterogeneity."""
    measure = fit.family.value_name.removeprefix("log ")
    opening = f"We did a {'common-effect' if fit.is_common else 'random-effects'} meta-analysis of the {measure}"
    if fit.method == "mh":
        source = "Mantel and Haenszel 1959" if measure == "odds ratio" else "Greenland and Robins 1985"
        model = [f"{opening} by the Mantel-Haenszel method ({source})."]
    elif fit.method == "peto":
        model = [f"{opening} by Peto's method (Yusuf et al. 1985)."]
    else:
        likelihood = "noncentral hypergeometric" if measure == "odds ratio" else "binomial"
        model = [
            f"{opening}{moderator_clause(fit)}, using the exact {likelihood} likelihood of each table given its total "
            "of events (Stijnen et al. 2010).",
            "It was fitted by maximum likelihood, with no continuity correction.",
        ]
    if not fit.is_common:
        model.append(f"The true {fit.family.value_name} was taken to vary normally between {units}.")
    return normal_heterogeneity(fit, model, "pooled", significance)
