"""What a common rate difference says in its summary."""

import numpy as np

from ...families.counts import FEW_CASES
from ...numerics.tables.rate_difference import METHODS
from ...report import sections
from .fit import RateDifferenceFit


def _notes(fit: RateDifferenceFit, has_own_interval: bool) -> list[str]:
    notes = ["Each stratum counts as two rows, and its baseline rate as a parameter."]
    if has_own_interval:
        notes.append(
            f"z and its p-value are Wald's, and can disagree with the {METHODS[fit.method].interval} interval when "
            "events are few. Trust the interval."
        )
    elif fit.method == "mh" and not fit.fixed:
        notes.append("The Fieller-like variance is negative for these strata, so the interval is Wald's.")
    if fit.method.startswith("wls"):
        notes.append("The least-squares estimators are biased when the strata are sparse; prefer fit('mh').")
    events_of_smaller_cell = fit.rows.endog.reshape(-1, 2).min(axis=1)
    if np.median(events_of_smaller_cell) < FEW_CASES:
        if fit.method == "ml":
            notes.append("The strata are sparse, where maximum likelihood is slightly biased and fit('mh') is not.")
        notes.append(
            "With few events in each stratum, report the interval of fit('mh'). The p-value of lr_test() is too "
            "small, the intervals of get_prediction() are too narrow, and the test of homogeneity has little power."
        )
    if (fit.rates() == 0).any():
        notes.append(
            "A rate is estimated at its boundary, 0, in at least one stratum, as happens when a group has no events."
        )
    return notes


def describe(fit: RateDifferenceFit, significance: float) -> sections.Sections:
    """The facts, table and notes of a common rate difference."""
    family = fit.family
    method = METHODS[fit.method]
    has_own_interval = fit.special_limits(significance) is not None
    low, high = family.levels
    facts = [
        ("Strata", f"{fit.rows.nobs // 2}, with {fit.rows.endog.sum():g} events"),
        ("Difference", f"rate at {family.exposure} = {high} minus rate at {low}, per {family.per:g} of person-time"),
        ("Estimator", "difference fixed" if fit.fixed else f"{method.label} ({fit.method})"),
        ("Interval", method.interval if has_own_interval else "Wald"),
        ("Homogeneity", str(fit.homogeneity())),
    ]
    return sections.Sections(facts, [sections.coefficient_block(fit, significance)], _notes(fit, has_own_interval))
