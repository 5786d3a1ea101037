"""What a Poisson heterogeneity model says in its summary."""

from ...report import sections
from ...report.summary import Block, Cell
from ...support.text import capitalized, format_percent
from .fit import PoissonFit


def _risk_block(fit: PoissonFit, significance: float) -> Block:
    if fit.rows.intercept_only:
        name = fit.family.value_name
        row: list[Cell] = [f"mean {name}", fit.mu, fit.mu_se, *fit.mean_limits(significance)]
        return Block.of(sections.interval_header(f"{capitalized(name)} scale", significance), [row])
    return sections.exp_block(fit, fit.limits(significance), significance)


def _trust_notes(fit: PoissonFit) -> list[str]:
    return [sections.vague_variance_note("alpha")] if fit.variance_is_vague else []


def _variances_note(fit: PoissonFit) -> str:
    values = f"{fit.family.value_name}s"
    if fit.rows.intercept_only:
        return f"tau2 is the variance of the true {values}; alpha is tau2 over their squared mean."
    return (
        f"tau2 is the mean variance of the true {values} about the fitted ones; alpha is tau2 over the mean of the "
        f"squared fitted {values}."
    )


def describe(fit: PoissonFit, significance: float) -> sections.Sections:
    """The facts, tables and notes of a Poisson-gamma model."""
    facts = [sections.estimator_fact(fit)]
    notes = sections.clustered_rows_note(fit)
    intervals = sections.wald_intervals(fit)
    if fit.known_mean is not None:
        facts.append(("Mean", f"known, {fit.known_mean:g}"))
    elif fit.method != "ml" and not fit.rows.spec.suppressed:
        facts.append(("Mean", str(fit.mean)))
    rows: list[list[Cell]] = []
    if not fit.variance_is_fixed:
        intervals += "; Poisson-gamma profile likelihood for alpha and tau2"
        notes.append(_variances_note(fit))
        rows.append(["tau2", fit.heterogeneity_variance, fit.tau2_se(), *fit.tau2_limits(significance)])
        if fit.rows.intercept_only and not fit.rows.spec.suppressed:
            rows.append(["PSH", format_percent(fit.psh())])
            raw = "ratios" if fit.family.denominator == "expected cases" else "rates"
            notes.append(f"PSH is the share of the raw {raw}' variance that is heterogeneity, and not chance.")
    return sections.Sections(
        [*facts, ("Intervals", intervals), sections.homogeneity_fact(fit)],
        [
            sections.coefficient_block(fit, significance),
            _risk_block(fit, significance),
            sections.variance_block(fit, significance, rows),
        ],
        notes + sections.variance_notes(fit, significance) + _trust_notes(fit),
    )
