"""What a spatial model says in its report."""

from ...numerics.spatial.panel import PERSISTENT
from ...report import phrases, wording
from ...report.paragraph import Account, moderator_clause
from ...support.text import counted
from .fit import SpatialFit

_FIELDS = {
    "bym2": "a spatial and an independent part (BYM2; Riebler et al. 2016)",
    "icar": "a scaled intrinsic conditional autoregressive field (Besag et al. 1991)",
    "leroux": "a conditional autoregressive field of Leroux's kind (Leroux et al. 2000)",
}
_INTERACTIONS = {
    "none": "with no interaction between areas and periods",
    "independent": "and an interaction that is independent between areas and between periods",
    "temporal": "and an interaction that is a first-order autoregression over time within each area",
    "spatial": "and an interaction that is an intrinsic spatial field in each period",
    "both": "and an interaction that is an intrinsic spatial field, with a first-order autoregression over time",
}


def _model_sentences(fit: SpatialFit) -> list[str]:
    """The field, its periods, the suppressed counts and the likelihood."""
    family = fit.family
    subject = "areas' effects" if family.places else _linear_predictors(fit)
    size = f"{len(family.places.areas)} areas and " if family.places else ""
    pairs = counted(len(family.graph.pairs), "pair")
    sentences = [
        f"We fitted a spatial {family.law_name} model{moderator_clause(fit, 'covariate')}, in which the {subject} "
        f"have {_FIELDS[family.structure]}, on a map with {size}{pairs} of neighbours."
    ]
    if family.places and family.interaction:
        sentences.append(
            f"Over {len(family.places.periods)} periods it has a common trend, which is a first-order random walk, "
            f"{_INTERACTIONS[family.interaction]} (after Knorr-Held 2000)."
        )
    return [
        *sentences,
        wording.map_parts(family.graph),
        "The model was fitted by maximising Laplace's approximation to the likelihood.",
    ]


def _linear_predictors(fit: SpatialFit) -> str:
    name = wording.fitted_scale(fit.family)
    return name if name == "log odds" else f"{name}s"


def describe(fit: SpatialFit, significance: float) -> Account:
    """The model, and each of its variance parameters that has a meaning."""
    limits = fit.limits(significance)

    def estimate(name: str) -> str:
        return phrases.estimate(fit.value(name), limits[fit.position(name)], significance)

    family = fit.family
    meaning = "of the areas' effects" if family.places else f"of the {_linear_predictors(fit)}"
    if family.structure == "leroux":
        one = "an area's effect" if family.places else f"a {wording.fitted_scale(family)}"
        meaning = f"of {one} given that of one neighbour"
    residual = "" if fit.rows.intercept_only else "residual "
    of_areas = f"The {residual}variance {meaning} was tau² = {estimate('tau2')}"
    if fit.tau2 and not fit.is_fixed("spatial_share"):
        of_areas += f", and the spatial share was {estimate('spatial_share')}"
    results = [f"{of_areas}."]
    if family.interaction:
        of_periods = f"The variance of the common trend was {estimate('tau2_time')}"
        if family.interaction != "none":
            of_periods += f", and that of the interaction {estimate('tau2_interaction')}"
        if family.interaction in PERSISTENT and fit.value("tau2_interaction"):
            of_periods += f", with a correlation of {estimate('persistence')} between successive periods"
        results.append(f"{of_periods}.")
    method = "The intervals of the heterogeneity are from the profile likelihood."
    return Account(_model_sentences(fit), results, [method], "median")
