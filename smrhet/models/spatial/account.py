"""What a spatial model says in its report."""

import numpy as np

from ...numerics.spatial.panel import PERSISTENT
from ...report import phrases, wording
from ...report.paragraph import Account, moderator_clause
from ...report.units import Units, names_rows
from ...support.text import counted
from . import median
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


def read_units(fit: SpatialFit, word: str) -> Units:
    """Where an area has several rows, the word names the areas, unless it is one such as "county-years"."""
    places = fit.family.places
    if places is None or len(places.areas) == len(fit.rows.index):
        return Units(word)
    return Units(word, {"area": "areas"}) if names_rows(word) else Units("counts", {"area": word})


def _add_extent(account: Account, fit: SpatialFit, units: Units) -> None:
    """Count the areas and the periods that have counts, where the areas are not the rows."""
    places = fit.family.places
    if places is None or not units.of_columns:
        return
    areas = units.groups("area")
    extent = f"{len(np.unique(places.area_of_row[fit.family.informative])):,} {areas}"
    ranged_over = [areas]
    if fit.family.interaction:
        extent += f" over {len(median.periods_with_counts(fit.family))} periods"
        ranged_over.append("periods")
    if places.has_shared_cells:
        ranged_over.append("strata")
    account.extent = extent
    account.ranged_over = phrases.series(ranged_over)


def _period_sentences(fit: SpatialFit) -> list[str]:
    """The trend and the interaction, and the periods that have no counts."""
    family = fit.family
    if family.places is None or family.interaction is None:
        return []
    n_periods = len(median.periods_with_counts(family))
    n_empty = len(family.places.periods) - n_periods
    sentences = [
        f"Over {n_periods} periods{' with counts' if n_empty else ''} it has a common trend, which is a first-order "
        f"random walk, {_INTERACTIONS[family.interaction]} (after Knorr-Held 2000)."
    ]
    if n_empty:
        sentences.append(
            f"The trend also runs through {counted(n_empty, 'period')} without counts, which the median and the range "
            "of the smoothed values leave out. The variance of the trend is that over all the periods."
        )
    return sentences


def _model_sentences(fit: SpatialFit, units: Units) -> list[str]:
    """The field, its periods, the suppressed counts and the likelihood."""
    family = fit.family
    subject = "areas' effects" if family.places else _linear_predictors(fit)
    size = f"{len(family.places.areas):,} {units.groups('area')} and " if family.places else ""
    pairs = counted(len(family.graph.pairs), "pair")
    sentences = [
        f"We fitted a spatial {family.law_name} model{moderator_clause(fit)}, in which the {subject} "
        f"have {_FIELDS[family.structure]}, on a map with {size}{pairs} of neighbours."
    ]
    return [
        *sentences,
        *_period_sentences(fit),
        wording.map_parts(family.graph),
        "The model was fitted by maximising Laplace's approximation to the likelihood.",
    ]


def _linear_predictors(fit: SpatialFit) -> str:
    name = wording.fitted_scale(fit.family)
    return name if name == "log odds" else f"{name}s"


def describe(fit: SpatialFit, units: Units, significance: float) -> Account:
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
    account = Account(_model_sentences(fit, units), results, [method], "median")
    _add_extent(account, fit, units)
    return account
