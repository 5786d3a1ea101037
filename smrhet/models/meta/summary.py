"""What a meta-analysis says in its summary."""

import numpy as np

from ...inference.one_variance import i2
from ...inference.prediction import new_row
from ...report import sections
from ...report.summary import Cell
from ...support.notes import PredictionNote
from ...support.text import format_percent
from .fit import MetaFit

_SOLVER_ERROR = 1e-6
"""With the Paule-Mandel estimator the Knapp-Hartung factor is 1, but for the error of the solver."""


def _heterogeneity_rows(fit: MetaFit, significance: float) -> list[list[Cell]]:
    tau: list[Cell] = ["tau", fit.variance**0.5, ""]
    share: list[Cell] = ["I2", format_percent(fit.i2), ""]
    ratio: list[Cell] = ["H2", fit.h2, ""]
    if not fit.variance_is_fixed:
        # All three rise with tau2, so their limits are their values at its limits.
        for limit in fit.limits(significance)[fit.variance_position]:
            h2 = 1 + limit / fit.typical_variance()
            tau.append(limit**0.5)
            share.append(format_percent(i2(h2)))
            ratio.append(h2)
    rows = [tau, share, ratio]
    if not fit.rows.intercept_only:
        r2 = fit.r2()
        if not np.isnan(r2):
            rows.append(["R2", format_percent(r2)])
    return rows


def _prediction_rows(fit: MetaFit, significance: float) -> list[list[Cell]]:
    """The usual prediction interval; and the integrated one, where the usual one is too narrow."""
    if not fit.rows.intercept_only or fit.is_common:
        return []
    x = sections.average_row(fit)
    pooled = fit.params[0]
    limits = new_row(fit, x, "plug-in")(significance)
    rows: list[list[Cell]] = [["prediction for a new study", pooled, "", *np.ravel(limits)]]
    if fit.variance_is_vague:
        limits = new_row(fit, x, "integrated")(significance)
        rows.append(["the same, integrated", pooled, "", *np.ravel(limits)])
    return rows


def _trust_notes(fit: MetaFit) -> list[str]:
    notes = sections.clustered_rows_note(fit)
    if fit.cov_type == "knapp-hartung":
        factor = fit.knapp_hartung_factor()
        if factor < 1 - _SOLVER_ERROR:
            notes.append(
                f"Knapp-Hartung multiplies the standard errors by {factor**0.5:.3g} here, which can narrow the "
                "intervals. To prevent that, fit with cov_type='knapp-hartung-truncated'."
            )
    if fit.variance_is_vague:
        notes.append(
            PredictionNote(
                "With so few studies tau2 is imprecisely estimated, so the default prediction interval and the "
                "intervals of posterior() are too narrow. Report the integrated ones: use method='integrated' in "
                "get_prediction() and posterior()."
            )
        )
    return notes


def _intervals(fit: MetaFit) -> str:
    if fit.clusters or fit.df is None:
        kind = sections.wald_intervals(fit)
    else:
        name = "Knapp-Hartung" if fit.cov_type == "knapp-hartung" else "truncated Knapp-Hartung"
        kind = f"{name} (t, {fit.df} df)"
    return kind if fit.variance_is_fixed else f"{kind}; Q-profile for the heterogeneity"


def describe(fit: MetaFit, significance: float) -> sections.Sections:
    """The facts, tables and notes of a meta-analysis."""
    facts = [sections.estimator_fact(fit), ("Intervals", _intervals(fit)), sections.homogeneity_fact(fit)]
    notes = sections.variance_notes(fit, significance)
    if not fit.se[: fit.n_coef].all():
        kind = "cluster-robust" if fit.clusters else "Knapp-Hartung"
        notes.append(f"The studies fit the model exactly, so the {kind} standard errors are 0.")
    elif not fit.rows.intercept_only and fit.df_model:
        facts.append(sections.moderators_fact(fit))
    rows = _heterogeneity_rows(fit, significance) + _prediction_rows(fit, significance)
    tables = [sections.coefficient_block(fit, significance), sections.variance_block(fit, significance, rows)]
    title = "Common-effect meta-analysis" if fit.is_common else None
    return sections.Sections(facts, tables, notes + _trust_notes(fit), title)
