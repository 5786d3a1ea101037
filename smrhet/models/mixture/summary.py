"""The content of a mixture's summary."""

from typing import Any

import numpy as np

from ...base.summary import Block, format_number
from ...numerics.mixture.selection import kind_of

DIVERGES = (
    "The likelihood has no maximum at a finite slope: a component has no cases at one end of a covariate. "
    "Use fewer components or covariates."
)


def _named(kind: str, size: int) -> str:
    return kind if size == 1 else f"{kind}, {size} components"


def _choice(results: Any) -> tuple[list[tuple[str, str]], list[Block], list[str]]:
    table = results.selection
    if table is None:
        return [], [], []
    criterion = results._fit.extra["criterion"]
    names = [_named(*pair) for pair in zip(table.model, table.n_components, strict=True)]
    behind = table[f"delta_{criterion}"].to_numpy()
    verdict = f"the lowest {criterion.upper()} of {len(table)} model{'s' * (len(table) > 1)}"
    if len(table) > 1:
        second = np.argsort(behind, kind="stable")[1]
        verdict += f", {behind[second]:.2f} below the next ({names[second]})"
    rows = [
        [name + " (chosen)" * row.chosen, str(row.n_params), row.llf, row.aic, row.bic]
        for name, row in zip(names, table.itertuples(), strict=True)
    ]
    notes = ["Standard errors and intervals take the chosen model as given."]
    if skipped := results._fit.extra["skipped"]:
        notes.append(f"Left out: {skipped} of the larger models, whose likelihood has no maximum at a finite slope.")
    if not results._fit.extra["complete"]:
        notes.append("The search ended at max_components; larger mixtures were not ruled out.")
    return ([("Chosen by", verdict)], [Block.of(["Models tried", "parameters", "log-lik", "AIC", "BIC"], rows)], notes)


def _caveats(results: Any) -> list[str]:
    extra, name, p = results._fit.extra, results._fit.names[-1], results._fit.n_coef
    distinct, notes = (len(extra["distinct"]) - p) // 2, [DIVERGES] * extra["diverges"]
    if results.method == "npmle":
        notes.append(
            "The NPMLE's support points and proportions have no standard errors, as their number is itself "
            "estimated. bootstrap() gives intervals for the mean and the variance."
        )
        notes += [
            "The slopes' standard errors, and the certificate, take this support and these slopes as given."
        ] * bool(p)
    elif distinct < results.n_components:
        notes.append(
            f"Components have merged: the data support only {distinct}. The locations and proportions "
            "therefore have no standard errors."
        )
    elif np.isnan(extra["distinct_cov"]).any():
        notes.append(
            "The information matrix is singular, so there are no standard errors: the data do not identify this model."
        )
    if results.model._discrete and results.locations.iloc[0] == 0:
        notes.append(
            "Component 0 has a risk of 0, on the boundary: it has no standard error, and the others take it as known."
        )
    if results._variance_is_fixed:
        notes.append(f"{name} is fixed, not estimated.")
    elif not results._variance:
        notes.append(f"{name} is estimated at its boundary, 0: no heterogeneity was detected within a component.")
    return notes + ["Locations and the mean are where the covariates are 0."] * bool(p)


def describe(results: Any, level: float) -> tuple[list[tuple[str, str]], list[Block], list[str]]:
    fit, size, counts = results._fit, results.n_components, results.model._discrete
    free, p, npmle = not results._variance_is_fixed, fit.n_coef, results.method == "npmle"
    limits, header = results.conf_int(level).to_numpy(), results._interval_header
    facts = [
        ("Estimator", "nonparametric maximum likelihood (npmle)" if npmle else "maximum likelihood (ml)"),
        ("Heterogeneity", _named(kind_of(size, free or results._variance > 0), size)),
    ]
    chosen, tried, notes = _choice(results)
    moments: list[list[Any]] = [["mean", results.mixing_mean], ["total variance", results.heterogeneity_variance]]
    within: list[Any] = [f"{fit.names[-1]} (within)", results._variance]
    if npmle:
        facts.append(("Certificate", f"within {format_number(results.llf_gap)} of the maximum (llf_gap)"))
        support = zip(map(str, range(size)), results.locations, results.proportions, strict=True)
        tables = [
            Block.of(["Support point", "location", "proportion"], support),
            Block.of(["Heterogeneity", "estimate"], [*moments, within]),
        ]
    else:
        scales = "log scale for " + "risks and " * counts + "the total variance, logit for proportions"
        facts.append(("Intervals", f"Wald ({scales})" + f"; profile likelihood for {fit.names[-1]}" * free))
        rows = [[fit.names[j], fit.params[j], results._se[j], *limits[j]] for j in range(p, p + size)]
        shares = zip(results.proportions, *results._proportion_limits(level), strict=True)
        rows += [[f"proportion[{j}]", q, se, *ends] for j, (q, se, ends) in enumerate(shares) if size > 1]
        for which in range(1 + (free or size > 1)):
            moments[which].extend(results._moment_interval(which, level))
        if free:
            within += [results._se[-1], *limits[-1]]
        if size == 1:  # the two variances are one, and the profile interval is the better
            moments[1] = moments[1][:2]
        tables = [
            Block.of(header("Components", level), rows),
            Block.of(header("Heterogeneity", level), [*moments, within]),
        ]
    facts += [*chosen, ("Residual test" if p else "Homogeneity", str(results.test_homogeneity()))]
    slopes = [results._coefficient_block(level, "Log risk" if counts else "Coefficients")] if p else []
    return (facts, slopes + tables + tried, _caveats(results) + notes + (results._empty_rows_note() if counts else []))
