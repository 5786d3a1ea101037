"""What a spatial model says in its summary."""

import numpy as np

from ...report import sections
from ...report.summary import Block, Cell
from ...support.text import counted
from .fit import SpatialFit

_LABELS = {"bym2": "BYM2", "icar": "intrinsic CAR", "leroux": "Leroux"}
FEW_AREAS = 100
NOTABLE_ERROR = 0.5
"""In the log-likelihood: one unit of AIC."""


def _heterogeneity_block(fit: SpatialFit, significance: float) -> Block:
    rows: list[list[Cell]] = []
    for name in fit.variance_names:
        position = fit.position(name)
        is_defined = fit.parameter(name).is_defined(fit.params) or fit.is_fixed(name)
        row: list[Cell] = [name, fit.value(name) if is_defined else "-"]
        if not fit.is_fixed(name):
            row += [fit.se[position], *fit.limits(significance)[position]]
        rows.append(row)
    return Block.of(sections.interval_header("Heterogeneity", significance), rows)


def _notes(fit: SpatialFit) -> list[str]:
    share = fit.spatial_share
    notes = []
    if fit.family.structure == "leroux":
        notes.append("tau2 is the variance of the log risk given one neighbour's; it is not that of the other models.")
        notes.append(
            "A large spatial_share tends to be underestimated. So its interval, tau2's and above all the intercept's "
            "cover too little, on large maps too. To report those, use structure='bym2'."
        )
    if not fit.tau2:
        notes.append(
            "tau2 is estimated at its boundary, 0: no heterogeneity was detected, so the share has no meaning."
        )
    elif not fit.is_fixed("spatial_share") and share in (0, fit.parameter("spatial_share").upper):
        meaning = "all the variation looks spatial" if share else "neighbours look no more alike than other areas"
        notes.append(f"spatial_share is estimated at its boundary, {share:.0f}: {meaning}; but see its interval.")
    if fit.rows.nobs < FEW_AREAS:
        notes.append("With few areas, z tests, lr_test() and the coefficients' intervals are somewhat too certain.")
    if np.abs(error := fit.laplace.error) > NOTABLE_ERROR:
        side = "low" if error > 0 else "high"
        notes.append(
            f"The log-likelihood is Laplace's approximation, and roughly {abs(error):.2g} too {side}. So in compare(), "
            f"a gap in AIC of less than {3 * abs(error):.2g} to a model of another class decides nothing."
        )
    return notes


def describe(fit: SpatialFit, significance: float) -> sections.Sections:
    graph = fit.family.graph
    islands = int(graph.islands.sum())
    pieces = counted(len(graph.pairs), "pair"), counted(len(graph.sizes) - islands, "part"), counted(islands, "island")
    facts = [
        ("Neighbours", ", ".join(pieces)),
        ("Estimator", f"{_LABELS[fit.family.structure]}, by the maximum of the Laplace approximation"),
        ("Intervals", "Wald; profile likelihood for the heterogeneity"),
        sections.homogeneity_fact(fit),
    ]
    tables = [
        sections.coefficient_block(fit, significance),
        sections.exp_block(fit, fit.limits(significance), significance),
    ]
    return sections.Sections(facts, [*tables, _heterogeneity_block(fit, significance)], _notes(fit))
