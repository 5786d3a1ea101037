"""What a selection model says in its report."""

from ...report import phrases
from ...report.paragraph import Account, measure_clause, moderator_clause
from .fit import SelectionFit


def _model_sentences(fit: SelectionFit, units: str) -> list[str]:
    """The steps, and what was fixed."""
    steps = phrases.series([f"{step:g}" for step in fit.family.steps])
    sentences = [
        f"We fitted a step-function selection model (Vevea and Hedges 1995){measure_clause(fit)}"
        f"{moderator_clause(fit)}, by maximum likelihood.",
        f"In it, the chance of publication changes where the one-sided p-value, in favour of {fit.family.favoured}, "
        f"passes {steps}.",
    ]
    if fit.weights_are_fixed:
        sentences.append("The relative chances were assumed, as a sensitivity analysis (Vevea and Woods 2005).")
    if fit.variance_is_fixed:
        sentences.append(f"The variance between {units}, tau², was fixed at {fit.tau2:g}.")
    return sentences


def _weight_sentences(fit: SelectionFit, units: str, significance: float) -> list[str]:
    """The weights with the numbers of studies behind them, and their test."""
    limits = fit.selection_limits(significance)
    ranges = []
    for name, count in zip(fit.family.range_names, fit.family.studies.counts, strict=True):
        ranges.append(f"{name.replace('<=', '≤')} (k = {count})")
    items = []
    for j, weight in enumerate(fit.selection_weights[1:], 1):
        value = f"{weight:g}" if fit.weights_are_fixed else phrases.estimate(weight, limits[j], significance)
        items.append(f"{value} for {ranges[j]}")
    verb = "was assumed to be" if fit.weights_are_fixed else "was"
    sentences = [f"Relative to {units} with {ranges[0]}, the chance of publication {verb} {phrases.series(items)}."]
    if not fit.weights_are_fixed:
        sentences.append(f"The test of no selection gave {phrases.outcome_of(fit.selection_test())}.")
    return sentences


def describe(fit: SelectionFit, units: str, significance: float) -> Account:
    """The model, its weights, and the heterogeneity."""
    results = _weight_sentences(fit, units, significance)
    profiled = [] if fit.weights_are_fixed else ["the relative chances"]
    if not fit.variance_is_fixed:
        profiled.append("tau²")
        tau2 = phrases.estimate(fit.tau2, fit.limits(significance)[fit.position("tau2")], significance)
        residual = "" if fit.rows.intercept_only else "residual "
        results.append(f"The {residual}variance of the true {fit.family.value_name} was tau² = {tau2}.")
    methods = [f"The intervals of {phrases.series(profiled)} are from the profile likelihood."] if profiled else []
    errors = None
    if fit.cov_type == "integrated" and not fit.weights_are_fixed:
        errors = [
            "Confidence intervals (CI) and tests of the coefficients are Wald's, with standard errors that are "
            "averaged over the posterior of the heterogeneity and of the relative chances."
        ]
    return Account(_model_sentences(fit, units), results, methods, "selection-adjusted", errors)
