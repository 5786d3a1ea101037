"""What a spatial model says in its summary."""

import numpy as np

from ...report import sections
from ...report.summary import Block, Cell
from ...support.text import counted
from .fit import SpatialFit

_LABELS = {"bym2": "BYM2", "icar": "intrinsic CAR", "leroux": "Leroux"}
NOTABLE_ERROR = 0.5
"""In the log-likelihood: one unit of AIC."""


def _heterogeneity_block(fit: SpatialFit, significance: float) -> Block:
    """The variance and its spatial share. The share is not shown where it has no meaning."""
    rows: list[list[Cell]] = []
    for name in fit.variance_names:
        position = fit.position(name)
        is_defined = fit.parameter(name).is_defined(fit.params) or fit.is_fixed(name)
        row: list[Cell] = [name, fit.value(name) if is_defined else "-"]
        if not fit.is_fixed(name):
            row += [fit.se[position], *fit.limits(significance)[position]]
        rows.append(row)
    return Block.of(sections.interval_header("Heterogeneity", significance), rows)


def _boundary_notes(fit: SpatialFit) -> list[str]:
    """That the variance or its spatial share is estimated at an end of its range."""
    if not fit.tau2:
        return ["tau2 is estimated at its boundary, 0: no heterogeneity was detected, so spatial_share has no meaning."]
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
    used = fit.family.informative & ~graph.islands
    parts = np.unique(graph.parts[used])
    if len(parts) < 2:
        return False
    if len(parts) > fit.n_coef:
        return True
    design = fit.rows.exog[used]
    indicators = (graph.parts[used, None] == parts).astype(float)
    explained = design @ np.linalg.lstsq(design, indicators, rcond=None)[0]
    return not np.allclose(explained, indicators, atol=1e-6)


def _notes(fit: SpatialFit) -> list[str]:
    """What the estimates mean, and how far to trust them."""
    notes = []
    if fit.family.structure == "leroux":
        notes.append(
            "Here tau2 is the variance of an area's log risk given that of its one neighbour. Do not compare it with "
            "the tau2 of another structure or model."
        )
        notes.append(
            "This structure tends to underestimate a large spatial_share. So the intervals of spatial_share and tau2, "
            "and above all the intercept's cover too little, on large maps too. To report those, use structure='bym2'."
        )
    if fit.family.structure == "icar" and _has_unmodelled_parts(fit):
        notes.append(
            "The map is in several parts, and structure='icar' forces them all to the same mean level, but for the "
            "covariates. If their levels differ, the areas' risks are biased and their intervals cover far too little. "
            "Use structure='bym2', or add a factor for the part to the formula."
        )
    notes += _boundary_notes(fit)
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
        ("Neighbours", ", ".join(pieces)),
        ("Estimator", f"{_LABELS[fit.family.structure]}, by the maximum of the Laplace approximation"),
        ("Intervals", f"{sections.wald_intervals(fit)}; profile likelihood for the heterogeneity"),
        sections.homogeneity_fact(fit),
    ]
    tables = [
        sections.coefficient_block(fit, significance),
        sections.exp_block(fit, fit.limits(significance), significance),
    ]
    return sections.Sections(facts, [*tables, _heterogeneity_block(fit, significance)], _notes(fit))
