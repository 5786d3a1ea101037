"""What a multilevel meta-analysis says in its report."""

import numpy as np

from ...report import phrases
from ...report.paragraph import Account, measure_clause, moderator_clause
from ...report.units import Units
from . import wording
from .fit import METHODS, MultilevelFit

_STRUCTURES = {
    "ar1": "first-order autoregressive",
    "heterogeneous-ar1": "heterogeneous first-order autoregressive",
    "heterogeneous-exchangeable": "heterogeneous exchangeable",
}
"""The words for those keywords that are no words."""


def _terms(fit: MultilevelFit, units: Units) -> list[str]:
    """Each random term in words."""
    terms = []
    for term, structure in fit.family.parts:
        details = []
        if term.size > 1:
            details.append(f"{_STRUCTURES.get(structure.form.name, structure.form.name)} covariance")
        if term.correlation is not None:
            details.append("known correlation")
        name = wording.counted_clusters(fit, term, units)
        if term.outcome:
            name = f"each {term.outcome} within {name}"
        if term.slopes:
            coefficients = ["the intercept"] * term.has_intercept + [f"the slope of {each}" for each in term.slopes]
            name = f"{phrases.series(coefficients)} in {name}"
        terms.append(f"{name} ({'; '.join(details)})" if details else name)
    return terms


def _estimator(fit: MultilevelFit, units: Units) -> list[str]:
    """What was fixed, and how the rest was estimated."""
    given = []
    for own, value in fit.given.items():
        kind = "variance" if fit.layout.is_variance[own] else "correlation"
        given.append(f"the {kind} {wording.parameter(fit, fit.family.own_names[own], units)} at {value:g}")
    sentences = [f"We fixed {phrases.series(given)}."] if given else []
    if not fit.is_all_held:
        sentences.append(f"The {'other parameters' if given else 'variances'} were estimated by {METHODS[fit.method]}.")
    return sentences


def _model(fit: MultilevelFit, units: Units) -> list[str]:
    clauses = measure_clause(fit) + moderator_clause(fit)
    errors = "were taken as independent" if fit.family.sampling is None else "had a covariance that was taken as known"
    if not fit.family.random:
        return [
            f"We did a common-effect meta-analysis by generalised least squares{clauses}.",
            f"It had no random effects, and the sampling errors {errors}.",
        ]
    has_outcomes = any(term.outcome for term in fit.family.random)
    kind = "multivariate" if has_outcomes else "multilevel"
    source = "Berkey et al. 1998" if has_outcomes else "Konstantopoulos 2011"
    return [
        f"We did a {kind} meta-analysis ({source}){clauses}.",
        f"It had normal random effects for {phrases.series(_terms(fit, units))}, and the sampling errors {errors}.",
        *_estimator(fit, units),
    ]


def _heterogeneity(fit: MultilevelFit, units: Units, significance: float) -> list[str]:
    limits = fit.limits(significance)
    i2 = fit.i2()
    variances = []
    shares = []
    correlations = []
    for own, name in enumerate(fit.family.own_names):
        if own in fit.given or not fit.is_known[own]:
            continue
        position = fit.n_coef + own
        estimate = phrases.estimate(fit.params[position], limits[position], significance)
        item = f"{estimate} {wording.parameter(fit, name, units)}"
        term = fit.family.random[fit.layout.term_of(own)]
        if fit.layout.is_variance[own]:
            variances.append(item)
            shares.append(i2[own])
        elif term.times is not None:
            correlations.append(f"{item}, at a distance of one {'unit' if term.is_continuous else 'step'}")
        else:
            correlations.append(item)
    residual = "" if fit.rows.intercept_only else "residual "
    sentences = []
    if variances:
        subject = f"{residual}variance of the true {fit.family.value_name}"
        if any(term.slopes for term in fit.family.random):
            subject = "variance of the random effects"
        sentences.append(f"The {subject} (tau²) was {phrases.series(variances)}.")
    if variances and not np.isnan(shares).any():
        listed = phrases.series([phrases.percent(share) for share in shares])
        # The shares of different outcomes have different denominators, and do not add up.
        adds_up = fit.has_one_variance and len(shares) == len(i2) > 1
        total = f", or {phrases.percent(i2.sum())} in total" if adds_up else ""
        sentences.append(f"The corresponding I² was {listed}{total}.")
    if correlations:
        sentences.append(f"The correlation was {phrases.series(correlations)}.")
    return sentences


def describe(fit: MultilevelFit, r2: float, units: Units, significance: float) -> Account:
    """The random terms, their estimator, and their variances."""
    methods = ["The intervals of the variances are from the profile likelihood."] if fit.profiled_names else []
    # An average over different outcomes has no meaning.
    has_own_variances = any(term.outcome and len(structure.variances) > 1 for term, structure in fit.family.parts)
    centre = "pooled" if fit.rows.intercept_only or not has_own_variances else None
    heterogeneity = _heterogeneity(fit, units, significance)
    if not np.isnan(r2):
        heterogeneity.append(f"The moderators accounted for {phrases.percent(r2)} of the total variance (R²).")
    return Account(
        _model(fit, units),
        heterogeneity,
        methods,
        centre,
        new_units=wording.new_clusters(fit, units),
        origin=wording.origin(fit, units),
    )
