"""What a common rate difference says in its summary."""

import numpy as np

from ...families.counts import FEW_CASES
from ...numerics.tables.rate_difference import METHODS
from ...report import sections
from .fit import RateDifferenceFit


def describe(fit: RateDifferenceFit, significance: float) -> sections.Sections:
    family, method, special = fit.family, METHODS[fit.method], fit.special_limits(significance) is not None
    (low, high), events = family.levels, fit.rows.endog
    facts = [
        ("Strata", f"{fit.rows.nobs // 2}, with {events.sum():g} events"),
        ("Difference", f"rate at {family.exposure} = {high} minus rate at {low}, per {family.per:g} of person-time"),
        ("Estimator", "difference fixed" if fit.fixed else f"{method.label} ({fit.method})"),
        ("Interval", method.interval if special else "Wald"),
        ("Homogeneity", str(fit.homogeneity())),
    ]
    notes = ["Each stratum counts as two rows, and its baseline rate as a parameter."]
    if special:
        notes.append(
            f"z and its p-value are Wald's, and can disagree with the {method.interval} interval when events are few."
        )
    elif fit.method == "mh" and not fit.fixed:
        notes.append("The Fieller-like variance is negative for these strata, so the interval is Wald's.")
    if fit.method.startswith("wls"):
        notes.append("The least-squares estimators are biased when the strata are sparse; prefer 'mh'.")
    if np.median(events.reshape(-1, 2).min(axis=1)) < FEW_CASES:
        if fit.method == "ml":
            notes.append("The strata are sparse, where maximum likelihood is slightly biased and 'mh' is not.")
        notes.append(
            "With few events a stratum, rely on the interval of 'mh': lr_test() rejects too often, the intervals "
            "of get_prediction() cover too little, and Pearson's test has little power."
        )
    if (fit.rates() == 0).any():
        notes.append("A rate is estimated at its boundary, 0, in at least one stratum.")
    return sections.Sections(facts, [sections.coefficient_block(fit, significance)], notes)
