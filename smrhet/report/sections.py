"""The parts of a summary that every model has, and those of every model with one variance."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..families.suppression import missing_zeros_note
from ..inference import contrasts, integrated_errors, robust
from ..inference.fit import Fit, information_criterion
from ..inference.one_variance import OneVarianceFit
from ..inference.prediction import new_row
from ..numerics.stacks import Array, quiet
from ..support.notes import PredictionNote
from ..support.text import counted, format_level, format_pvalue
from .summary import Block, Cell, Summary

FEW_STUDIES = 20
"""With fewer residual degrees of freedom, z tests on effects are too certain."""
_MANY_ROWS = 300
"""With more residual degrees of freedom, averaging over the variance costs time and hardly moves an interval."""


@dataclass
class Sections:
    """What a model says in its summary."""

    facts: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    title: str | None = None
    """In the place of the model's usual one, where that would misname this fit."""


def interval_header(title: str, significance: float) -> list[str]:
    """The header of a table of estimates."""
    return [title, "estimate", "std err", f"lower {format_level(significance)}", f"upper {format_level(significance)}"]


def _format_statistic(value: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:.3f}" if abs(value) < 1e4 else f"{value:.1e}"


def coefficient_block(fit: Fit, significance: float) -> Block:
    """The coefficients with their errors, tests and intervals."""
    letter = "z" if fit.df is None else "t"
    tests = {letter: [*map(_format_statistic, contrasts.statistics(fit))]}
    if fit.clusters:
        tests["df"] = [f"{df:.1f}" for df in fit.clusters.df(np.eye(fit.n_coef))]
    tests[f"P>|{letter}|"] = [*map(format_pvalue, contrasts.pvalues(fit))]
    title, estimate, error, lower, upper = interval_header(fit.family.coefficient_title, significance)
    # The names end with the coefficients, and so does the table.
    rows = zip(fit.names[: fit.n_coef], fit.params, fit.se, *tests.values(), *fit.limits(significance).T, strict=False)
    return Block.of([title, estimate, error, *tests, lower, upper], rows)


@quiet
def exp_block(fit: Fit, limits: Array, significance: float) -> Block:
    """The coefficients and their ``limits`` as ratios."""
    rows = zip(fit.names[: fit.n_coef], np.exp(fit.params), np.exp(limits), strict=False)
    return Block.of(
        interval_header("exp(coefficient)", significance), ([name, ratio, "", *ends] for name, ratio, ends in rows)
    )


def average_row(fit: Fit) -> Array:
    """(1, p) The design at the mean of the moderators. For an intercept alone it needs no data."""
    return np.ones((1, 1)) if fit.rows.intercept_only else fit.rows.exog[fit.overall_rows].mean(axis=0)[None]


def prediction_method(fit: Fit) -> Literal["plug-in", "integrated"]:
    """How a summary finds a prediction interval: integrated, unless that could make no difference."""
    variance_is_sure = isinstance(fit, OneVarianceFit) and fit.df_resid > _MANY_ROWS and not fit.variance_is_vague
    return "plug-in" if variance_is_sure else "integrated"


def prediction_row(fit: Fit, x: Array, significance: float) -> tuple[str, Array]:
    """The label and the limits of a new row's true value."""
    method = prediction_method(fit)
    return f"prediction for a new row ({method})", np.ravel(new_row(fit, x, method)(significance))


def narrow_interval_notes(fit: Fit) -> list[str]:
    """That a coefficient's interval is materially narrower than the integrated one, and by how much."""
    ratios = integrated_errors.widening(fit)
    if ratios is None:
        return []
    widest = int(np.argmax(ratios))
    if not np.isfinite(ratios[widest]):  # the errors are 0, and another note says so
        return []
    how_much = f"{ratios[widest]:.1f} times as wide" if ratios[widest] >= 2 else f"{ratios[widest] - 1:.0%} wider"
    is_intercept = fit.rows.intercept_only and fit.has_true_values
    which = "The interval of the intercept" if is_intercept else f"The interval of {fit.names[widest]}"
    tests = "z tests and lr_test()" if fit.df is None else "t tests"
    return [
        f"{which} is too narrow, as these data leave the heterogeneity uncertain. Fit with cov_type='integrated', "
        f"which allows for that, and makes it {how_much}. The p-values of {tests} may be too small too."
    ]


def vague_variance_note(variance: str) -> str:
    """For a fit whose default prediction interval cannot be trusted."""
    return PredictionNote(
        f"{variance} is imprecisely estimated, so the default prediction interval of get_prediction() is too narrow. "
        "Use get_prediction(method='integrated')."
    )


def wald_intervals(fit: Fit) -> str:
    """The name of the coefficients' intervals, where they are normal or cluster-robust."""
    if fit.clusters:
        return robust.describe(fit.clusters)
    return "Wald, with integrated standard errors" if fit.cov_type == "integrated" else "Wald"


def homogeneity_fact(fit: Fit) -> tuple[str, str]:
    """The test of homogeneity; with moderators, that of the heterogeneity which they leave."""
    return "Homogeneity" if fit.rows.intercept_only else "Residual test", str(fit.homogeneity())


def moderators_fact(fit: Fit) -> tuple[str, str]:
    """The joint test of the moderators."""
    test = contrasts.of_moderators(fit)
    return "Moderators", "too few clusters for a joint test" if np.isnan(test.pvalue) else str(test)


def clustered_rows_note(fit: Fit) -> list[str]:
    """For a model of independent rows that has cluster-robust errors."""
    if not fit.clusters:
        return []
    return [
        "Only the coefficients' errors allow for the clusters. The heterogeneity, its test, the likelihood and the "
        "integrated intervals take the rows as independent."
    ]


def measure_fact(fit: Fit) -> list[tuple[str, str]]:
    """What the effects are, if that is known."""
    measure = fit.family.measure
    if measure is None:
        return []
    fitted_as = f", fitted as {measure.fitted_name}" if measure.transformation else ""
    return [("Measure", measure.natural_name + fitted_as)]


def all_notes(fit: Fit, own: Sections) -> list[str]:
    """The model's ``own`` notes, with those on convergence, clusters and the rows."""
    notes = own.notes + narrow_interval_notes(fit) + robust.notes(fit) + fit.family.notes()
    if fit.rows.spec.suppressed:
        notes += missing_zeros_note(fit.family, fit.fitted())
    if not fit.clusters:
        notes += fit.family.independence_notes()
    if not fit.converged:
        notes.insert(0, "The fit did not converge: these estimates are not reliable.")
    if fit.rows.spec.n_dropped:
        notes.append(f"{counted(fit.rows.spec.n_dropped, 'row was', 'rows were')} dropped for missing values.")
    return notes


def _data_facts(fit: Fit) -> list[tuple[str, str]]:
    spec = fit.rows.spec
    model = spec.formula or spec.endog_name
    given = ", ".join(f"{name}: {source}" for name, source in spec.sources.items() if source not in (None, name))
    if given:
        model += f" ({given})"
    rows = str(fit.rows.nobs)
    if spec.suppressed:
        rows += f", of which {np.sum(fit.family.hidden & fit.family.informative)} suppressed ({spec.suppressed})"
    if spec.n_dropped:
        rows += f" ({spec.n_dropped} dropped)"
    return [("Model", model), *measure_fact(fit), ("Rows", rows)]


def summarize(fit: Fit, title: str, own: Sections) -> Summary:
    """The model's ``own`` sections, between the facts of the data and those of the likelihood."""
    facts = _data_facts(fit) + own.facts
    notes = all_notes(fit, own)
    if fit.has_likelihood:
        aic = information_criterion("aic", fit.llf, fit.n_params, fit.rows.nobs)
        bic = information_criterion("bic", fit.llf, fit.n_params, fit.rows.nobs)
        facts.append(("Log-likelihood", f"{fit.llf:.4f} with {counted(fit.n_params, 'parameter')}"))
        facts.append(("AIC, BIC", f"{aic:.4f}, {bic:.4f}"))
        if not fit.is_maximum:
            notes.append(
                f"The log-likelihood, AIC and BIC are computed at the estimates of method {fit.method!r}. To choose "
                "between models, use compare(), which refits them by maximum likelihood."
            )
    return Summary(title, facts, own.tables, [str(note) for note in notes])


def estimator_fact(fit: OneVarianceFit) -> tuple[str, str]:
    """The estimator in words, and by its keyword."""
    if fit.variance_is_fixed and not fit.is_common:
        return "Estimator", f"{fit.names[fit.variance_position]} fixed at {fit.variance:g}"
    return "Estimator", f"{fit.label} ({fit.method})"


def variance_block(fit: OneVarianceFit, significance: float, more: list[list[Cell]]) -> Block:
    """The table of heterogeneity: the variance, and then ``more`` rows."""
    position = fit.variance_position
    first: list[Cell] = [fit.names[position], fit.variance]
    if not fit.variance_is_fixed:
        first += [fit.se[position], *fit.limits(significance)[position]]
    return Block.of(interval_header("Heterogeneity", significance), [first, *more])


@quiet
def tau2_and_i2(fit: OneVarianceFit, significance: float) -> tuple[Array, Array]:
    """An estimated variance with its two limits, and ``I2 = tau2 / (tau2 + typical variance)`` at each of the three."""
    tau2 = np.array([fit.variance, *fit.limits(significance)[fit.variance_position]])
    # In this form an infinite limit gives 1.
    return tau2, 1 - 1 / (1 + tau2 / fit.typical_variance())


def fixed_variance_notes(fit: Fit, name: str, ignores_heterogeneity: bool) -> list[str]:
    """That the variance ``name`` is fixed, and whether the data speak against a model without heterogeneity."""
    notes = [f"{name} is fixed, not estimated."]
    if ignores_heterogeneity and not fit.clusters and fit.homogeneity().pvalue < 0.05:
        notes.append(
            "The rows differ by more than chance, which this model's standard errors and intervals ignore. To "
            "generalise beyond these rows, fit a model that estimates the heterogeneity."
        )
    return notes


def variance_notes(fit: OneVarianceFit, significance: float) -> list[str]:
    """What is unusual about the estimate of the variance, or about its interval."""
    name = fit.names[fit.variance_position]
    if fit.variance_is_fixed:
        return fixed_variance_notes(fit, name, ignores_heterogeneity=fit.variance == 0)
    lower, upper = fit.limits(significance)[fit.variance_position]
    notes = []
    if fit.variance == 0:
        truncated = f" (tau2 is {fit.untruncated:.4g} before truncation)" if fit.untruncated < 0 else ""
        advice = " The upper limit shows how large it may still be." if upper > 0 else ""
        notes.append(f"{name} is estimated at its boundary, 0{truncated}: no heterogeneity was detected.{advice}")
    if upper == 0:
        notes.append(
            f"The rows agree more closely than chance allows, so the interval of {name} is empty, and is shown as 0 to "
            "0. Check that no row is repeated, and that the variances are not standard errors."
        )
    if not lower <= fit.variance <= upper:
        notes.append(
            f"The estimate of {name} lies outside its {fit.interval_name} interval. That can happen because the "
            "interval does not depend on the estimator; model.compare_estimators() shows the other estimates."
        )
    return notes


def one_variance(fit: OneVarianceFit, significance: float) -> Sections:
    """For a model that has nothing of its own to add."""
    intervals = wald_intervals(fit)
    if not fit.variance_is_fixed:
        intervals += f"; {fit.interval_name} for {fit.names[fit.variance_position]}"
    return Sections(
        [estimator_fact(fit), ("Intervals", intervals), homogeneity_fact(fit)],
        [coefficient_block(fit, significance), variance_block(fit, significance, [])],
        variance_notes(fit, significance),
    )
