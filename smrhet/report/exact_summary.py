"""What the models with an exact likelihood say in their summaries."""

import numpy as np

from ..inference.contrasts import test_moderators
from ..inference.one_variance import OneVarianceFit
from ..numerics.links import IDENTITY
from ..numerics.stacks import quiet
from ..support.text import capitalized, format_percent
from . import sections
from .summary import Block, Cell

_PETO_ODDS_RATIO = 2
_PETO_IMBALANCE = 1.5
"""Peto's estimate gets a note beyond that odds ratio, or this median ratio of the groups' sizes, either way."""


@quiet
def _own_scale(fit: OneVarianceFit, significance: float) -> list[Block]:
    """Ratios and proportions, where the coefficients are their logarithms or log odds."""
    family = fit.family
    if not family.coefficient_title.startswith("Log "):
        return []
    if not fit.rows.intercept_only:
        return [sections.exp_block(fit, fit.limits(significance), significance)]
    # The true value of a table is still a log ratio, while a risk or a proportion is on its own scale already.
    change = np.exp if family.link is IDENTITY else np.asarray
    centre = float(change(family.link.invert(fit.params[0])))
    rows: list[list[Cell]] = [
        ["common" if fit.is_common else "median", centre, "", *change(fit.mean_limits(significance))]
    ]
    if not fit.variance_is_fixed:
        name, limits = sections.prediction_row(fit, np.ones((1, 1)), significance)
        rows.append([name, centre, "", *change(limits)])
    title = capitalized(family.value_name.removeprefix("log "))
    return [Block.of(sections.interval_header(title, significance), rows)]


def _heterogeneity_rows(fit: OneVarianceFit, significance: float) -> list[list[Cell]]:
    if fit.variance_is_fixed:
        return [["I2", format_percent(fit.i2)]]
    tau2, i2 = sections.tau2_and_i2(fit, significance)
    tau, *tau_limits = np.sqrt(tau2)
    share, *share_limits = map(format_percent, i2)
    return [["tau", tau, "", *tau_limits], ["I2", share, "", *share_limits]]


def _peto_is_biased(fit: OneVarianceFit) -> bool:
    n1, n0, _ = fit.family.known[:, fit.family.informative]
    is_far_from_1 = abs(fit.params[0]) > np.log(_PETO_ODDS_RATIO)
    is_unbalanced = np.median(np.abs(np.log(n1 / n0))) > np.log(_PETO_IMBALANCE)
    return bool(is_far_from_1 or is_unbalanced)


def _trust_notes(fit: OneVarianceFit, significance: float) -> list[str]:
    notes = []
    if fit.method == "peto" and _peto_is_biased(fit):
        notes.append(
            "Peto's estimate is biased when the odds ratio is far from 1 or the groups differ in size, as here. "
            "Prefer fit('mh') or fit('homogeneous')."
        )
    if fit.family.is_sparse:
        notes.append(
            "With few events in each row, the p-value of the test of homogeneity is unreliable. For one that holds, "
            "use lr_test(model.fit('homogeneous'), model.fit('ml'))."
        )
    if fit.variance_is_fixed:
        return notes
    _, upper = fit.limits(significance)[fit.variance_position]
    if np.isinf(upper):
        notes.append("These data put no upper limit on tau2.")
    if fit.variance_is_vague:
        notes.append(sections.vague_variance_note("tau2"))
    return notes


def describe(fit: OneVarianceFit, significance: float) -> sections.Sections:
    """The facts, tables and notes of tables, proportions or log-normal risks."""
    intervals = sections.wald_intervals(fit)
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
