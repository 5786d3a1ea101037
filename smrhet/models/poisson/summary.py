"""What a Poisson heterogeneity model says in its summary."""

from ...inference import robust
from ...numerics.stacks import quiet
from ...report import sections
from ...report.summary import Block, Cell
from ...support.text import format_percent
from .fit import PoissonFit

FEW_AREAS = 40
"""With fewer residual degrees of freedom, z tests are too certain."""


@quiet
def _risk_block(fit: PoissonFit, significance: float) -> Block:
    if fit.rows.intercept_only:
        row: list[Cell] = ["mean risk", fit.mu, fit.mu_se, *fit.mean_limits(significance)]
        return Block.of(sections.interval_header("Risk scale", significance), [row])
    return sections.exp_block(fit, fit.limits(significance), significance)


def _trust_notes(fit: PoissonFit) -> list[str]:
    if fit.variance_is_fixed:
        return []
    notes = []
    if fit.cov_type == "nonrobust" and fit.known_mean is None and fit.df_resid < FEW_AREAS:
        notes.append(sections.few_rows_note("areas", "alpha"))
    if fit.variance_is_vague:
        notes.append(sections.vague_variance_note("alpha"))
    return notes


def describe(fit: PoissonFit, significance: float) -> sections.Sections:
    """The facts, tables and notes of a Poisson-gamma model."""
    facts = [sections.estimator_fact(fit)]
    notes = sections.clustered_rows_note(fit)
    intervals = "Wald" if fit.cov_type == "nonrobust" else "Wald, with integrated standard errors"
    if fit.clusters:
        intervals = robust.describe(fit.clusters)
    if fit.known_mean is not None:
        facts.append(("Mean", f"known, {fit.known_mean:g}"))
    elif fit.method != "ml":
        facts.append(("Mean", str(fit.mean)))
    rows: list[list[Cell]] = []
    if not fit.variance_is_fixed:
        intervals += "; Poisson-gamma profile likelihood for alpha and tau2"
        notes.append("tau2 is the variance of the true risks; alpha is tau2 over their squared mean.")
        rows.append(["tau2", fit.heterogeneity_variance, fit.tau2_se(), *fit.tau2_limits(significance)])
        if fit.rows.intercept_only:
            rows.append(["PSH", format_percent(fit.psh())])
            notes.append("PSH is the share of the raw ratios' variance that is heterogeneity, and not chance.")
    return sections.Sections(
        [*facts, ("Intervals", intervals), sections.homogeneity_fact(fit)],
        [
            sections.coefficient_block(fit, significance),
            _risk_block(fit, significance),
            sections.variance_block(fit, significance, rows),
        ],
        notes + sections.variance_notes(fit, significance) + _trust_notes(fit),
    )
