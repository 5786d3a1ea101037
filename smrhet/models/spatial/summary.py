"""What a spatial model says in its summary."""

import numpy as np

from ...data.areas import period_name
from ...families.panels import has_coefficient_for_each
from ...numerics.spatial.panel import PERSISTENT, SPATIAL
from ...report import sections
from ...report.summary import Block, Cell
from ...support.notes import TableNote
from ...support.text import capitalized, counted, listing
from . import median
from .fit import SpatialFit

_LABELS = {"bym2": "BYM2", "icar": "intrinsic CAR", "leroux": "Leroux"}
_INTERACTIONS = {
    "none": "none: all areas follow the common trend",
    "independent": "independent in every area and period",
    "temporal": "temporal: it persists within an area",
    "spatial": "spatial: it is alike in neighbours, in each period",
    "both": "both: it is alike in neighbours, and persists",
}
NOTABLE_ERROR = 0.5
"""In the log-likelihood: one unit of AIC."""
_LASTING = 0.95
"""A persistence at which a departure takes over a dozen periods to halve."""
_SMOOTH = 0.3
"""Geary's ratio of a covariate whose correlation between neighbours is about 0.7. It is 1 for noise."""


def _heterogeneity_block(fit: SpatialFit, significance: float) -> Block:
    """The variance parameters. A share or a persistence is not shown where it has no meaning."""
    rows: list[list[Cell]] = []
    for name in fit.variance_names:
        position = fit.position(name)
        is_defined = fit.parameter(name).is_defined(fit.params) or fit.is_fixed(name)
        row: list[Cell] = [name, fit.value(name) if is_defined else "-"]
        if not fit.is_fixed(name):
            row += [fit.se[position], *fit.limits(significance)[position]]
        rows.append(row)
    return Block.of(sections.interval_header("Heterogeneity", significance), rows)


def _median_block(fit: SpatialFit, significance: float) -> Block:
    """The median over the periods that have counts."""
    value, lower, upper = fit.overall.mean_band(sections.average_row(fit), significance)[0]
    header = sections.interval_header(capitalized(fit.family.value_name), significance)
    return Block.of(header, [["median, periods with counts", value, "", lower, upper]])


def _median_note(fit: SpatialFit) -> str:
    where = "" if fit.rows.intercept_only else ", at the mean of their covariates"
    return TableNote(
        "The intercept is the level of all periods, also of those without counts. The median is that of the "
        f"{len(median.periods_with_counts(fit.family))} periods with counts{where}, and is the one to report."
    )


def _boundary_notes(fit: SpatialFit) -> list[str]:
    """That the variance or its spatial share is estimated at an end of its range."""
    if not fit.tau2:
        found = "no lasting difference between the areas" if fit.family.interaction else "no heterogeneity"
        return [f"tau2 is estimated at its boundary, 0: {found} was detected, so spatial_share has no meaning."]
    share = fit.spatial_share
    if fit.is_fixed("spatial_share") or share not in (0, fit.parameter("spatial_share").upper):
        return []
    meaning = "all the variation looks spatial" if share else "neighbours look no more alike than other areas"
    return [
        f"spatial_share is estimated at its boundary, {share:.0f}: {meaning}. Its interval shows which other shares "
        "the data allow."
    ]


def _has_unmodelled_parts(fit: SpatialFit) -> bool:
    """Whether several parts of the map have counts, and the covariates do not give each a level of its own.

    An island does not count, since its effect is not constrained.
    """
    graph = fit.family.graph
    area_of_row = fit.family.places.area_of_row if fit.family.places else np.arange(graph.size)
    used = fit.family.informative & ~graph.islands[area_of_row]
    parts = graph.parts[area_of_row[used]]
    return len(np.unique(parts)) > 1 and not has_coefficient_for_each(fit.rows.exog[used], parts)


def _smooth_covariate_notes(fit: SpatialFit) -> list[str]:
    """That a covariate which is smooth over the map may have taken up a spatial pattern that the data cannot show."""
    if fit.family.places or fit.is_fixed("spatial_share") or not len(fit.family.graph.pairs):
        return []
    x = fit.rows.exog
    first, second = fit.family.graph.pairs.T
    between_neighbours = np.mean((x[first] - x[second]) ** 2, axis=0) / 2
    is_smooth = (np.ptp(x, axis=0) > 0) & (between_neighbours < _SMOOTH * x.var(axis=0))
    if not is_smooth.any():
        return []
    shows_a_pattern = fit.tau2 > 0 and fit.limits(0.05)[fit.position("spatial_share"), 0] > 0
    if shows_a_pattern:
        return []
    names = listing(np.array(fit.names[: fit.n_coef])[is_smooth].tolist(), is_smooth.sum())
    return [
        f"Neighbours are much alike in {names}, and the data cannot tell whether the risks have a spatial "
        "pattern of their own. If they do, such a covariate takes it up, and with few cases its p-value is too small, "
        "even with integrated errors. Do not rely on a p-value that is only just below 0.05."
    ]


def _notes_on_periods(fit: SpatialFit) -> list[str]:
    """What is at a boundary among the parameters of a map over time, and what its interaction leaves out."""
    interaction = fit.family.interaction
    if interaction is None:
        if fit.family.places and fit.family.places.has_shared_cells:
            return [
                "The rows of an area share its effect, and are taken to differ only by their covariates and by chance. "
                "If they are its periods, give time= too."
            ]
        return []
    notes = []
    if not fit.value("tau2_time"):
        notes.append("tau2_time is estimated at its boundary, 0: no common trend was detected beyond the covariates'.")
    if interaction in SPATIAL and (fit.family.graph.sizes > 1).sum() > 1:
        notes.append(
            "The map is in several parts, and this interaction forces each part as a whole to follow the common trend. "
            "If their trends may differ, use interaction='temporal'."
        )
    if interaction == "none":
        notes.append(
            "If the areas depart from the common trend, these intervals are too narrow. Check with compare() against "
            "interaction='independent'."
        )
    elif not fit.value("tau2_interaction"):
        meaning = ", so persistence has no meaning" if interaction in PERSISTENT else ""
        notes.append(
            "tau2_interaction is estimated at its boundary, 0: no area was seen to depart from the common "
            f"trend{meaning}."
        )
    elif interaction in PERSISTENT and fit.value("persistence") == 0:
        notes.append("persistence is estimated at its boundary, 0: no departure was seen to outlast its period.")
    elif interaction in PERSISTENT and fit.limits(0.05)[fit.position("persistence"), 1] > _LASTING:
        notes.append(
            "The persistence may be near 1, where the interaction is itself a lasting effect. So these data hardly "
            "tell tau2 from tau2_interaction, and area_effects() is uncertain. posterior() is not affected."
        )
    return notes


def _facts_of_places(fit: SpatialFit) -> list[tuple[str, str]]:
    """The areas and the periods, where the user named them."""
    places = fit.family.places
    if places is None:
        return []
    facts = [("Areas", str(len(places.areas)))]
    if fit.family.interaction:
        first, second, last = map(period_name, places.periods[[0, 1, -1]].tolist())
        n_periods = len(places.periods)
        listed = [first, second, "...", last] if n_periods > 3 else [first, second, last][:n_periods]
        n_empty = n_periods - len(median.periods_with_counts(fit.family))
        empty = f"; {n_empty} without counts" if n_empty else ""
        facts.append(("Periods", f"{n_periods} ({', '.join(listed)}){empty}"))
        facts.append(("Interaction", _INTERACTIONS[fit.family.interaction]))
    return facts


def _notes(fit: SpatialFit) -> list[str]:
    """What the estimates mean, and how far to trust them."""
    notes = []
    if fit.family.structure == "leroux":
        notes.append(
            "Here tau2 is the variance of an area's effect given that of its one neighbour. Do not compare it with "
            "the tau2 of another structure or model."
        )
        notes.append(
            "This structure tends to underestimate a large spatial_share. If the true share is near 1, its interval "
            "and the intercept's cover too little, even with integrated errors: the intercept's covers about 80% at a "
            "share of 0.95. To report those, use structure='bym2'."
        )
    if fit.family.structure == "icar" and _has_unmodelled_parts(fit):
        notes.append(
            "The map is in several parts, and structure='icar' forces them all to the same mean level, but for the "
            "covariates. If their levels differ, the areas' risks are biased and their intervals cover far too little. "
            "Use structure='bym2', or add a factor for the part to the formula."
        )
    notes += _boundary_notes(fit) + _smooth_covariate_notes(fit) + _notes_on_periods(fit)
    error = fit.laplace.error
    if abs(error) > NOTABLE_ERROR:
        notes.append(
            f"The log-likelihood is Laplace's approximation, and roughly {abs(error):.2g} too "
            f"{'low' if error > 0 else 'high'}. To set this model against another, use compare(), which corrects "
            "that error. The AIC and BIC shown here do not."
        )
    return notes


def describe(fit: SpatialFit, significance: float) -> sections.Sections:
    """The facts, tables and notes of a spatial model."""
    graph = fit.family.graph
    islands = int(graph.islands.sum())
    parts = len(graph.sizes) - islands
    pieces = [counted(len(graph.pairs), "pair"), counted(parts, "part"), counted(islands, "island")]
    facts = [
        *_facts_of_places(fit),
        ("Neighbours", ", ".join(pieces)),
        ("Estimator", f"{_LABELS[fit.family.structure]}, by the maximum of the Laplace approximation"),
        ("Intervals", f"{sections.wald_intervals(fit)}; profile likelihood for the heterogeneity"),
        sections.homogeneity_fact(fit),
    ]
    tables = [
        sections.coefficient_block(fit, significance),
        sections.exp_block(fit, fit.limits(significance), significance),
    ]
    notes = _notes(fit)
    if fit.overall is not fit:
        tables.append(_median_block(fit, significance))
        notes.insert(0, _median_note(fit))
    return sections.Sections(facts, [*tables, _heterogeneity_block(fit, significance)], notes)
