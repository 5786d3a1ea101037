"""The parts of a summary that every model has, and those of every model with one variance."""

from dataclasses import dataclass, field

import numpy as np

from ..inference import contrasts, robust
from ..inference.fit import Fit, information_criterion
from ..inference.one_variance import OneVarianceFit
from ..inference.prediction import new_row
from ..numerics.stacks import Array, quiet
from ..support.text import counted, format_level, format_pvalue
from .summary import Block, Cell, Summary

FEW_STUDIES = 20
"""With fewer residual degrees of freedom, z tests on effects are too certain."""


@dataclass
class Sections:
    """What a model says in its summary."""

    facts: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def interval_header(title: str, significance: float) -> list[str]:
    return [title, "estimate", "std err", f"lower {format_level(significance)}", f"upper {format_level(significance)}"]


def _format_statistic(value: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:.3f}" if abs(value) < 1e4 else f"{value:.1e}"


def coefficient_block(fit: Fit, significance: float) -> Block:
    letter, header = "z" if fit.df is None else "t", interval_header(fit.family.coefficient_title, significance)
    tests = {letter: [*map(_format_statistic, contrasts.statistics(fit))]}
    if fit.clusters:
        tests["df"] = [f"{df:.1f}" for df in fit.clusters.df(np.eye(fit.n_coef))]
    tests[f"P>|{letter}|"] = [*map(format_pvalue, contrasts.pvalues(fit))]
    rows = zip(fit.names[: fit.n_coef], fit.params, fit.se, *tests.values(), *fit.limits(significance).T, strict=False)
    return Block.of([*header[:3], *tests, *header[3:]], rows)


@quiet
def exp_block(fit: Fit, limits: Array, significance: float) -> Block:
    rows = zip(fit.names[: fit.n_coef], np.exp(fit.params), np.exp(limits), strict=False)
    return Block.of(
        interval_header("exp(coefficient)", significance), ([name, ratio, "", *ends] for name, ratio, ends in rows)
    )


def prediction_row(fit: Fit, x: Array, significance: float) -> tuple[str, Array]:
    """The label and the limits of a new row's true value: integrated, unless that could make no difference."""
    method = (
        "plug-in"
        if isinstance(fit, OneVarianceFit) and fit.df_resid > 300 and not fit.variance_is_vague
        else "integrated"
    )
    return f"prediction for a new row ({method})", np.ravel(new_row(fit, x, method)(significance))


def few_rows_note(rows: str, variance: str) -> str:
    return (
        f"With few {rows}, z tests, lr_test() and the intervals are too certain. cov_type='integrated' gives the "
        f"coefficients errors that allow for {variance} being an estimate."
    )


def vague_variance_note(variance: str) -> str:
    return (
        f"These data do not pin {variance} down, so the default prediction interval covers too little. Use "
        "get_prediction(method='integrated')."
    )


def homogeneity_fact(fit: Fit) -> tuple[str, str]:
    return "Homogeneity" if fit.rows.intercept_only else "Residual test", str(fit.homogeneity())


def moderators_fact(fit: Fit) -> tuple[str, str]:
    test = contrasts.of_moderators(fit)
    return "Moderators", "too few clusters for a joint test" if np.isnan(test.pvalue) else str(test)


def clustered_rows_note(fit: Fit) -> list[str]:
    """For a model of independent rows."""
    if not fit.clusters:
        return []
    return [
        "Only the coefficients' errors allow for the clusters. The heterogeneity, its test, the likelihood and the "
        "integrated intervals take the rows as independent."
    ]


def measure_fact(fit: Fit) -> list[tuple[str, str]]:
    measure = fit.family.measure
    if measure is None:
        return []
    fitted_as = f", fitted as {measure.fitted_name}" if measure.transformation else ""
    return [("Measure", measure.natural_name + fitted_as)]


def summarize(fit: Fit, title: str, own: Sections) -> Summary:
    spec = fit.rows.spec
    given = ", ".join(f"{name}: {source}" for name, source in spec.sources.items() if source not in (None, name))
    model, rows, notes = spec.formula or spec.endog_name, str(fit.rows.nobs), own.notes + robust.notes(fit)
    notes += fit.family.notes()
    if given:
        model += f" ({given})"
    if not fit.converged:
        notes.insert(0, "The fit did not converge: these estimates are not reliable.")
    if spec.n_dropped:
        rows += f" ({spec.n_dropped} dropped)"
        notes.append(f"{counted(spec.n_dropped, 'row was', 'rows were')} dropped for missing values.")
    facts = [("Model", model), *measure_fact(fit), ("Rows", rows), *own.facts]
    if not fit.has_likelihood:
        return Summary(title, facts, own.tables, notes)
    if not fit.is_maximum:
        notes.append("The log-likelihood, AIC and BIC are not at the maximum; compare() refits by maximum likelihood.")
    aic, bic = (information_criterion(name, fit.llf, fit.n_params, fit.rows.nobs) for name in ("aic", "bic"))
    facts += [
        ("Log-likelihood", f"{fit.llf:.4f} with {counted(fit.n_params, 'parameter')}"),
        ("AIC, BIC", f"{aic:.4f}, {bic:.4f}"),
    ]
    return Summary(title, facts, own.tables, notes)


def estimator_fact(fit: OneVarianceFit) -> tuple[str, str]:
    if fit.variance_is_fixed and not fit.is_common:
        return "Estimator", f"{fit.names[-1]} fixed at {fit.variance:g}"
    return "Estimator", f"{fit.label} ({fit.method})"


def variance_block(fit: OneVarianceFit, significance: float, more: list[list[Cell]]) -> Block:
    first: list[Cell] = [fit.names[-1], fit.variance]
    if not fit.variance_is_fixed:
        first += [fit.se[-1], *fit.limits(significance)[-1]]
    return Block.of(interval_header("Heterogeneity", significance), [first, *more])


def fixed_variance_notes(fit: Fit, ignores_heterogeneity: bool) -> list[str]:
    notes = [f"{fit.names[-1]} is fixed, not estimated."]
    if ignores_heterogeneity and not fit.clusters and fit.homogeneity().pvalue < 0.05:
        notes.append("The rows differ by more than chance, which this model's standard errors and intervals ignore.")
    return notes


def variance_notes(fit: OneVarianceFit, significance: float) -> list[str]:
    name, (lower, upper), notes = fit.names[-1], fit.limits(significance)[-1], []
    if fit.variance_is_fixed:
        return fixed_variance_notes(fit, ignores_heterogeneity=fit.variance == 0)
    if fit.variance == 0:
        cut = f" (tau2 is {fit.untruncated:.4g} before truncation)" if fit.untruncated < 0 else ""
        notes.append(f"{name} is estimated at its boundary, 0{cut}: no heterogeneity was detected.")
    if upper == 0:
        notes.append(f"The rows agree more closely than chance allows, so the interval of {name} is empty.")
    if not lower <= fit.variance <= upper:
        notes.append(
            f"The estimate of {name} lies outside its {fit.interval_name} interval, which does not depend on the "
            "estimator."
        )
    return notes


def one_variance(fit: OneVarianceFit, significance: float) -> Sections:
    """For a model that has nothing of its own to add."""
    intervals = "Wald" if fit.variance_is_fixed else f"Wald; {fit.interval_name} for {fit.names[-1]}"
    return Sections(
        [estimator_fact(fit), ("Intervals", intervals), homogeneity_fact(fit)],
        [coefficient_block(fit, significance), variance_block(fit, significance, [])],
        variance_notes(fit, significance),
    )
