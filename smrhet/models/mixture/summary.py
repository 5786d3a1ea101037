"""What a mixture says in its summary."""

import numpy as np

from ...numerics.links import IDENTITY
from ...numerics.mixture.selection import HOPELESS, kind_of
from ...report import sections
from ...report.sections import Sections, interval_header
from ...report.summary import Block, Cell
from ...report.transformed import natural_blocks
from ...support.text import counted, format_number
from .fit import MANY_ROWS, MixtureFit

DIVERGES = (
    "The likelihood has no maximum at a finite slope: a component has no cases at one end of a covariate. "
    "Use fewer components or covariates."
)


def _named(kind: str, size: int) -> str:
    return kind if size == 1 else f"{kind}, {size} components"


def _choice(fit: MixtureFit) -> Sections:
    table = fit.selection()
    if table is None or fit.criterion is None:
        return Sections()
    names = [_named(*pair) for pair in zip(table.model, table.n_components, strict=True)]
    behind = table[f"delta_{fit.criterion}"].to_numpy()
    verdict = f"the lowest {fit.criterion.upper()} of {counted(len(table), 'model')}"
    if len(table) > 1:
        second = np.argsort(behind, kind="stable")[1]
        verdict += f", {behind[second]:.2f} below the next ({names[second]})"
    rows = [
        [f"{name} (chosen)" if row.chosen else name, str(row.n_params), row.llf, row.aic, row.bic]
        for name, row in zip(names, table.itertuples(), strict=True)
    ]
    notes = []
    if fit.skipped:
        notes.append(
            f"Left out: {fit.skipped} of the larger models, whose likelihood has no maximum at a finite slope."
        )
    smooth, discrete = (set(table.n_components[table.model == kind]) for kind in ("smooth", "discrete"))
    if len(smooth - discrete) > fit.skipped and "homogeneous" in names:
        notes.append(f"Discrete models more than {HOPELESS:g} behind are not listed.")
    if not fit.complete:
        notes.append("The search ended at max_components; larger mixtures were not ruled out.")
    return Sections(
        [("Chosen by", verdict)], [Block.of(["Models tried", "parameters", "log-lik", "AIC", "BIC"], rows)], notes
    )


def _caveats(fit: MixtureFit) -> list[str]:
    name, notes = fit.names[-1], [DIVERGES] if fit.diverges else []
    if fit.is_npmle:
        notes.append(
            "The NPMLE's support points and proportions have no standard errors, as their number is itself "
            "estimated. bootstrap() gives intervals for the mean and the variance."
        )
        if fit.n_coef:
            notes.append("The certificate takes these slopes as given.")
    elif fit.distinct_size < fit.size:
        notes.append(
            f"Components have merged: the data support only {fit.distinct_size}. The locations and proportions "
            "therefore have no standard errors."
        )
    elif np.isnan(fit.distinct_cov).any():
        notes.append(
            "The information matrix is singular, so there are no standard errors: the data do not identify this model."
        )
    if fit.locations[0] == fit.family.lowest:
        notes.append(
            "Component 0 has a risk of 0, on the boundary: it has no standard error, and the others take it as known."
        )
    if fit.variance_is_fixed:
        notes += sections.fixed_variance_notes(fit, ignores_heterogeneity=fit.size == 1 and not fit.variance)
    elif not fit.variance:
        notes.append(f"{name} is estimated at its boundary, 0: no heterogeneity was detected within a component.")
    if fit.n_coef:
        notes.append("Locations and the mean are where the covariates are 0.")
    return notes


def _trust_notes(fit: MixtureFit) -> list[str]:
    notes = []
    if not fit.is_npmle and (fit.criterion or fit.size > 1):
        notes.append(
            "The intervals of the components and the heterogeneity take this model as given, and cover too little "
            "with few rows or with components that overlap."
        )
    if fit.variance_was_given:
        notes.append(f"posterior() takes {fit.names[-1]} as known, and so covers too little if it is larger.")
    if fit.cov_type == "integrated":
        notes.append(
            "The slopes' standard errors are averaged over the number of components and the variance within them. "
            "A slope can line the precise rows up on a few components by chance, so its gain in AIC or BIC may be "
            "spurious, and bootstrap() too narrow: judge it by its p-value."
        )
    elif fit.n_coef and fit.rows.nobs - fit.n_coef < MANY_ROWS and not fit.is_plain_regression:
        notes.append(
            "The slopes' standard errors take this model as given. With so few rows they can be far too small, and "
            "a slope's gain in AIC or BIC spurious. Leave cov_type out for errors that hold."
        )
    return notes


def _moment_rows(fit: MixtureFit) -> list[list[Cell]]:
    within = f"{fit.names[-1]} (within)"
    return [["mean", fit.mixing_mean], ["total variance", fit.heterogeneity_variance], [within, fit.variance]]


def _support(fit: MixtureFit) -> Sections:
    support = zip(map(str, range(fit.size)), fit.locations, fit.proportions, strict=True)
    tables = [
        Block.of(["Support point", "location", "proportion"], support),
        Block.of(["Heterogeneity", "estimate"], _moment_rows(fit)),
    ]
    return Sections([("Certificate", f"within {format_number(fit.gap)} of the maximum (llf_gap)")], tables)


def _components(fit: MixtureFit, significance: float) -> Sections:
    logged = "the total variance" if fit.family.link is IDENTITY else "risks and the total variance"
    intervals, limits = f"Wald (log scale for {logged}, logit for proportions)", fit.limits(significance)
    rows = [[fit.names[j], fit.params[j], fit.se[j], *limits[j]] for j in range(fit.n_coef, fit.n_coef + fit.size)]
    mean, total, within = moments = _moment_rows(fit)
    mean.extend(fit.moment_interval(0, significance))
    if fit.size > 1:  # with one component the two variances are one, and the profile interval is the better
        total.extend(fit.moment_interval(1, significance))
        shares = zip(fit.proportions, *fit.proportion_limits(significance), strict=True)
        rows += [[f"proportion[{j}]", q, se, *ends] for j, (q, se, ends) in enumerate(shares)]
    if not fit.variance_is_fixed:
        intervals += f"; profile likelihood for {fit.names[-1]}"
        within += [fit.se[-1], *limits[-1]]
    tables = [
        Block.of(interval_header("Components", significance), rows),
        Block.of(interval_header("Heterogeneity", significance), moments),
    ]
    return Sections([("Intervals", intervals)], tables)


def _natural_locations(fit: MixtureFit, significance: float) -> list[Block]:
    """The components' locations on the natural scale of the measure, if that is another than the fit's."""
    measure = fit.family.measure
    if measure is None or fit.size == 1:
        return []
    names = [f"location[{j}]" for j in range(fit.size)]
    estimates = np.column_stack([fit.locations, fit.wald_limits(significance)[fit.n_coef :][: fit.size]])
    return natural_blocks(fit, names, estimates, significance, f"Components' {measure.natural_name}")


def describe(fit: MixtureFit, significance: float) -> Sections:
    own, choice = _support(fit) if fit.is_npmle else _components(fit, significance), _choice(fit)
    facts = [
        ("Estimator", "nonparametric maximum likelihood (npmle)" if fit.is_npmle else "maximum likelihood (ml)"),
        ("Heterogeneity", _named(kind_of(fit.size, not fit.variance_is_fixed or fit.variance > 0), fit.size)),
        *own.facts,
        *choice.facts,
        sections.homogeneity_fact(fit),
    ]
    slopes = [sections.coefficient_block(fit, significance)] if fit.n_coef else []
    tables = slopes + own.tables + choice.tables + _natural_locations(fit, significance)
    return Sections(facts, tables, _caveats(fit) + _trust_notes(fit) + choice.notes)
