"""What the models with an exact likelihood say in their summaries."""

import numpy as np

from ..families.exact import ExactFamily
from ..inference.contrasts import test_moderators
from ..inference.one_variance import OneVarianceFit
from ..numerics.links import IDENTITY
from ..numerics.stacks import quiet
from ..support.text import format_percent
from . import sections
from .summary import Block, Cell

FEW_ROWS = 40
"""Residual degrees of freedom."""


@quiet
def _own_scale(fit: OneVarianceFit, significance: float) -> list[Block]:
    """Ratios and proportions, where the coefficients are their logarithms or log odds."""
    family = fit.family
    if not family.coefficient_title.startswith("Log "):
        return []
    if not fit.rows.intercept_only:
        return [sections.exp_block(fit, fit.limits(significance), significance)]
    change = np.exp if family.link is IDENTITY else np.asarray
    centre = float(change(family.link.invert(fit.params[0])))
    rows: list[list[Cell]] = [
        ["common" if fit.is_common else "median", centre, "", *change(fit.mean_limits(significance))]
    ]
    if not fit.variance_is_fixed:
        name, limits = sections.prediction_row(fit, np.ones((1, 1)), significance)
        rows.append([name, centre, "", *change(limits)])
    return [Block.of(sections.interval_header(family.quantity.removeprefix("log ").capitalize(), significance), rows)]


def _heterogeneity_rows(fit: OneVarianceFit, significance: float) -> list[list[Cell]]:
    if fit.variance_is_fixed:
        return [["I2", format_percent(fit.i2)]]
    values = np.array([fit.variance, *fit.limits(significance)[-1]])
    tau, i2 = np.sqrt(values), [*map(format_percent, 1 - 1 / (1 + values / fit.typical_variance()))]
    return [["tau", tau[0], "", *tau[1:]], ["I2", i2[0], "", *i2[1:]]]


def _trust_notes(fit: OneVarianceFit, significance: float) -> list[str]:
    notes, family = [], fit.family
    if fit.method == "peto":
        n1, n0, _ = family.known[:, family.informative]
        if abs(fit.params[0]) > np.log(2) or np.median(np.abs(np.log(n1 / n0))) > np.log(1.5):
            notes.append(
                "Peto's estimate is biased when the odds ratio is far from 1 or the groups differ in size, as here. "
                "Prefer method 'mh' or 'homogeneous'."
            )
    if isinstance(family, ExactFamily) and family.is_sparse:
        notes.append(
            "With few events a row, the test of homogeneity can miss its level. lr_test() of the homogeneous against "
            "the 'ml' fit holds it."
        )
    if fit.variance_is_fixed:
        return notes
    if np.isinf(fit.limits(significance)[-1, 1]):
        notes.append("These data put no upper limit on tau2.")
    if fit.cov_type == "nonrobust" and fit.df_resid < FEW_ROWS:
        notes.append(sections.few_rows_note("rows", "tau2"))
    if fit.variance_is_vague:
        notes.append(sections.vague_variance_note("tau2"))
    return notes


def describe(fit: OneVarianceFit, significance: float) -> sections.Sections:
    intervals = "Wald" if fit.cov_type == "nonrobust" else "Wald, with integrated standard errors"
    if not fit.variance_is_fixed:
        intervals += "; profile likelihood for the heterogeneity"
    facts = [sections.estimator_fact(fit), ("Intervals", intervals), sections.homogeneity_fact(fit)]
    if not fit.rows.intercept_only and fit.df_model:
        facts.append(("Moderators", str(test_moderators(fit))))
    heterogeneity = sections.variance_block(fit, significance, _heterogeneity_rows(fit, significance))
    tables = [sections.coefficient_block(fit, significance), *_own_scale(fit, significance), heterogeneity]
    notes = sections.variance_notes(fit, significance) + _trust_notes(fit, significance)
    if not fit.variance_is_fixed:
        notes.insert(0, f"tau2 is the variance of the true {fit.family.coefficient_title.lower()}.")
    return sections.Sections(facts, tables, notes)
