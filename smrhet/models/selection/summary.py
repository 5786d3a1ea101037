"""What a selection model says in its summary."""

import numpy as np

from ...report import sections
from ...report.summary import Block, Cell
from ...support.text import counted
from .fit import AT_THE_BOUND, SelectionFit

FEW_STUDIES = 100
"""With fewer residual degrees of freedom, the test of selection often misses a strong one, and Wald's intervals cover
too little if the studies' sizes are very uneven. See ``tests/benchmarks/selection.py``."""
FEW_IN_A_RANGE = 5
"""With fewer studies in a range, the interval of its weight spans at least a factor of about six."""


def _heterogeneity_block(fit: SelectionFit, significance: float) -> Block:
    """The variance and its root. A fixed one has no error and no limits."""
    position = fit.position("tau2")
    tau2: list[Cell] = [fit.names[position], fit.tau2]
    tau: list[Cell] = ["tau", fit.tau2**0.5]
    if not fit.variance_is_fixed:
        limits = fit.limits(significance)[position]
        tau2 += [fit.se[position], *limits]
        tau += ["", *np.sqrt(limits)]
    return Block.of(sections.interval_header("Heterogeneity", significance), [tau2, tau])


def _weight_block(fit: SelectionFit, significance: float) -> Block:
    """Each range with its number of studies and its weight. Only estimated weights have limits."""
    *_, lower, upper = sections.interval_header("", significance)
    limits = fit.selection_limits(significance)
    rows: list[list[Cell]] = []
    for j, name in enumerate(fit.family.range_names):
        row: list[Cell] = [name, str(fit.family.studies.counts[j]), fit.selection_weights[j]]
        if j and not fit.weights_are_fixed:
            row += [*limits[j]]
        rows.append(row)
    return Block.of(["Selection, by one-sided p-value", "studies", "weight", lower, upper], rows)


def _unadjusted_block(fit: SelectionFit, significance: float) -> Block:
    """The coefficients of the usual model, to show how far the selection moves them."""
    plain = fit.unadjusted.with_cov_type(fit.cov_type)
    limits = plain.wald_limits(significance)
    rows = ([plain.names[j], plain.params[j], plain.se[j], *limits[j]] for j in range(plain.n_coef))
    return Block.of(sections.interval_header("If there were no selection", significance), rows)


def _estimate_notes(fit: SelectionFit) -> list[str]:
    """What is unusual about the estimates, or about the direction of the p-values."""
    notes = []
    advice = fit.family.direction_advice()
    if advice:
        notes.append(advice)
    if fit.has_extreme_weight:
        notes.append(AT_THE_BOUND)
    if fit.variance_is_fixed:
        notes += sections.fixed_variance_notes(fit, "tau2", ignores_heterogeneity=fit.tau2 == 0)
    elif not fit.tau2:
        notes.append(
            "tau2 is estimated at its boundary, 0: no heterogeneity was detected. The upper limit shows how large it "
            "may still be."
        )
    return notes


def _level_notes(fit: SelectionFit) -> list[str]:
    """The intervals and tests that miss their level with few studies."""
    if fit.df_resid >= FEW_STUDIES or not fit.profiled_names:
        return []
    notes = []
    # Every summary has a note of its own where the integrated intervals are much wider.
    if fit.cov_type == "nonrobust" and not sections.narrow_interval_notes(fit):
        notes.append(
            "With few studies, the coefficients' Wald intervals can be too narrow, above all if the studies' sizes are "
            "very uneven. Fit with cov_type='integrated'."
        )
    if fit.df_resid < sections.FEW_STUDIES:
        notes.append(
            "With so few studies, the profile intervals can be somewhat too narrow, and the p-values of "
            "likelihood-ratio tests somewhat too small."
        )
    if not fit.variance_is_fixed:
        notes.append(sections.vague_variance_note("tau2"))
    return notes


def _weight_notes(fit: SelectionFit) -> list[str]:
    """How little the studies can show about selection."""
    if fit.weights_are_fixed:
        return ["The weights are assumed, not estimated. The intervals hold only if they are right, so try several."]
    notes = [
        "The correction rests on normal true effects that are unrelated to the studies' sizes. Report it as a "
        "sensitivity analysis, beside the fit without selection."
    ]
    if fit.df_resid < FEW_STUDIES:
        notes.append(
            "With few studies, the test of selection has little power, so a large p-value is no evidence against "
            "publication bias. To see what a given selection would do, use fit(selection_weights=...)."
        )
    counts = zip(fit.family.range_names, fit.family.studies.counts, strict=True)
    sparse = [f"{name} has {counted(count, 'study', 'studies')}" for name, count in counts if count < FEW_IN_A_RANGE]
    if sparse:
        notes.append(f"The weights rest on very few studies: {'; '.join(sparse)}.")
    return notes


def describe(fit: SelectionFit, significance: float) -> sections.Sections:
    """The facts, tables and notes of a selection model."""
    facts = [
        ("P-values", f"one-sided, and small for {fit.family.favoured} (alternative={fit.family.alternative!r})"),
        ("Estimator", "maximum likelihood (ml)"),
        (
            "Intervals",
            sections.wald_intervals(fit) + ("; profile likelihood for the rest" if fit.profiled_names else ""),
        ),
        sections.homogeneity_fact(fit),
    ]
    if not fit.rows.intercept_only and fit.df_model:
        facts.append(sections.moderators_fact(fit))
    if not fit.weights_are_fixed:
        facts.append(("Selection", str(fit.selection_test())))
    tables = [
        sections.coefficient_block(fit, significance),
        _unadjusted_block(fit, significance),
        _heterogeneity_block(fit, significance),
        _weight_block(fit, significance),
    ]
    return sections.Sections(facts, tables, _estimate_notes(fit) + _weight_notes(fit) + _level_notes(fit))
