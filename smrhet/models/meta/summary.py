"""What a meta-analysis says in its summary."""

import numpy as np

from ...inference import robust
from ...inference.one_variance import i2
from ...inference.prediction import new_row
from ...report import sections
from ...report.summary import Cell
from ...support.text import format_percent
from .fit import MetaFit


def _heterogeneity_rows(fit: MetaFit, significance: float) -> list[list[Cell]]:
    tau2 = fit.variance
    rows: list[list[Cell]] = [["tau", tau2**0.5, ""], ["I2", format_percent(fit.i2), ""], ["H2", fit.h2, ""]]
    if not fit.variance_is_fixed:
        for limit in fit.limits(significance)[-1]:
            h2 = 1 + limit / fit.typical_variance()
            for row, cell in zip(rows, (limit**0.5, format_percent(i2(h2)), h2), strict=True):
                row.append(cell)
    if not fit.rows.intercept_only and not np.isnan(r2 := fit.r2()):
        rows.append(["R2", format_percent(r2)])
    if fit.rows.intercept_only and fit.method != "homogeneous":
        limits = fit.population(fit.params[:1], fit.se[:1]).limits(significance, fit.df_at(fit.rows.exog[:1]))
        rows.append(["prediction for a new study", fit.params[0], "", *np.ravel(limits)])
        if fit.variance_is_vague:
            limits = new_row(fit, fit.rows.exog[:1], "integrated")(significance)
            rows.append(["the same, integrated", fit.params[0], "", *np.ravel(limits)])
    return rows


def _trust_notes(fit: MetaFit) -> list[str]:
    notes = sections.clustered_rows_note(fit)
    if fit.cov_type == "nonrobust" and not fit.variance_is_fixed and fit.df_resid < sections.FEW_STUDIES:
        notes.append(
            "With few studies, z tests, lr_test() and the Wald and bootstrap intervals are too certain. Prefer "
            "cov_type='knapp-hartung-truncated'."
        )
    if fit.cov_type == "knapp-hartung" and (factor := fit.knapp_hartung_factor()) < 1 - 1e-6:
        notes.append(
            f"Knapp-Hartung multiplies the standard errors by {factor**0.5:.3g} here, which can narrow the intervals. "
            "cov_type='knapp-hartung-truncated' never does."
        )
    if fit.variance_is_vague:
        notes.append(
            "These are too few studies to pin tau2 down, so the default prediction interval and posterior() cover "
            "too little. Use method='integrated' in get_prediction() and posterior()."
        )
    return notes


def describe(fit: MetaFit, significance: float) -> sections.Sections:
    name = "Knapp-Hartung" if fit.cov_type == "knapp-hartung" else "truncated Knapp-Hartung"
    intervals = "Wald" if fit.df is None else f"{name} (t, {fit.df} df)"
    if fit.clusters:
        intervals = robust.describe(fit.clusters)
    if not fit.variance_is_fixed:
        intervals += "; Q-profile for the heterogeneity"
    facts = [sections.estimator_fact(fit), ("Intervals", intervals), sections.homogeneity_fact(fit)]
    notes = sections.variance_notes(fit, significance)
    if not fit.se[:-1].all():
        kind = "cluster-robust" if fit.clusters else "Knapp-Hartung"
        notes.append(f"The studies fit the model exactly, so the {kind} standard errors are 0.")
    elif not fit.rows.intercept_only and fit.df_model:
        facts.append(sections.moderators_fact(fit))
    heterogeneity = sections.variance_block(fit, significance, _heterogeneity_rows(fit, significance))
    return sections.Sections(
        facts, [sections.coefficient_block(fit, significance), heterogeneity], notes + _trust_notes(fit)
    )
