"""What a multilevel meta-analysis says in its report."""

import numpy as np

from ...report import phrases
from ...report.paragraph import Account, measure_clause, moderator_clause
from .fit import METHODS, MultilevelFit


def _model(fit: MultilevelFit) -> list[str]:
    terms = []
    for term, codes in zip(fit.family.random, fit.problem.terms, strict=True):
        details = f"{codes.n_clusters} levels"
        if term.outcome:
            details += f"; {fit.family.structure} covariance"
        if term.correlation is not None:
            details += "; known correlation"
        name = f"each {term.outcome} within {term.group}" if term.outcome else term.group
        terms.append(f"{name} ({details})")
    has_outcomes = any(term.outcome for term in fit.family.random)
    kind = "multivariate" if has_outcomes else "multilevel"
    source = "Berkey et al. 1998" if has_outcomes else "Konstantopoulos 2011"
    errors = "were taken as independent" if fit.family.sampling is None else "had a covariance that was taken as known"
    return [
        f"We did a {kind} meta-analysis ({source}){measure_clause(fit)}{moderator_clause(fit)}.",
        f"It had normal random effects for {phrases.series(terms)}, and the sampling errors {errors}.",
        f"The variances were estimated by {METHODS[fit.method]}.",
    ]


def _heterogeneity(fit: MultilevelFit, significance: float) -> list[str]:
    limits = fit.limits(significance)
    variances = []
    correlations = []
    for own, name in enumerate(fit.family.own_names):
        position = fit.n_coef + own
        item = f"{phrases.estimate(fit.params[position], limits[position], significance)} for {name}"
        if own < fit.layout.n_variances:
            variances.append(item)
        elif np.isfinite(fit.se[position]):
            correlations.append(item)
    residual = "" if fit.rows.intercept_only else "residual "
    shares = [phrases.percent(share) for share in fit.i2()]
    sentences = [
        f"The {residual}variance of the true {fit.family.value_name} (tau²) was {phrases.series(variances)}.",
        f"The corresponding I² was {phrases.series(shares)}.",
    ]
    if correlations:
        sentences.append(f"The correlation was {phrases.series(correlations)}.")
    return sentences


def describe(fit: MultilevelFit, r2: float, significance: float) -> Account:
    """The random terms, their estimator, and their variances."""
    method = "The intervals of the variances are from the profile likelihood."
    # An average over different outcomes has no meaning.
    centre = "pooled" if fit.rows.intercept_only or fit.shows_new_rows else None
    heterogeneity = _heterogeneity(fit, significance)
    if not np.isnan(r2):
        heterogeneity.append(f"The moderators accounted for {phrases.percent(r2)} of the total variance (R²).")
    return Account(_model(fit), heterogeneity, [method], centre, new_units="clusters")
