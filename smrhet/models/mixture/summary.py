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
    """The models that were tried, if a criterion chose among them."""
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
    smooth = set(table.n_components[table.model == "smooth"])
    discrete = set(table.n_components[table.model == "discrete"])
    if len(smooth - discrete) > fit.skipped and "homogeneous" in names:
        notes.append(f"Discrete models whose criterion is more than {HOPELESS:g} above the best are not listed.")
    if not fit.complete:
        notes.append("The search ended at max_components, so a larger mixture may be better. Raise it to find out.")
    return Sections(
        [("Chosen by", verdict)], [Block.of(["Models tried", "parameters", "log-lik", "AIC", "BIC"], rows)], notes
    )


def _caveats(fit: MixtureFit) -> list[str]:
    """What is unusual about this fit, and what its numbers refer to."""
    name = fit.names[fit.variance_position]
    notes = [DIVERGES] if fit.diverges else []
    if fit.is_npmle:
        notes.append(
            "The support points and proportions of the nonparametric maximum likelihood estimate (NPMLE) have no "
            "standard errors, as their number is itself estimated. For intervals of the mean and the variance, use "
            "conf_int_mixing_mean() and conf_int_heterogeneity_variance()."
        )
        if fit.n_coef:
            notes.append("The certificate holds at these slopes; other slopes might give a higher likelihood.")
    elif fit.distinct_size < fit.size:
        notes.append(
            f"Components have merged: the data support only {fit.distinct_size}. The locations and proportions "
            f"therefore have no standard errors. Fit again with n_components={fit.distinct_size}."
        )
    elif np.isnan(fit.distinct_cov).any():
        notes.append(
            "The information matrix is singular, so there are no standard errors: the data do not identify this "
            "model. Use fewer components."
        )
    if fit.locations[0] == fit.family.lowest:
        notes.append(
            f"Component 0 has a {fit.family.value_name} of 0, on the boundary: it has no standard error, and the "
            "others take it as known."
        )
    if fit.variance_is_fixed:
        notes += sections.fixed_variance_notes(fit, name, ignores_heterogeneity=fit.size == 1 and not fit.variance)
    elif not fit.variance:
        notes.append(f"{name} is estimated at its boundary, 0: no heterogeneity was detected within a component.")
    if fit.n_coef:
        notes.append("The locations and the mean are those of a row whose covariates are all 0.")
    return notes


def _trust_notes(fit: MixtureFit) -> list[str]:
    notes = []
    if not fit.is_npmle and (fit.criterion or fit.size > 1):
        notes.append(
            "The intervals of the components and the heterogeneity take this model as given. With few rows, or with "
            "components that overlap, they are too narrow."
        )
    if fit.variance_was_given:
        name = fit.names[fit.variance_position]
        notes.append(f"posterior() takes {name} as known, so its intervals are too narrow if the true value is larger.")
    if fit.cov_type == "integrated":
        notes.append(
            "The slopes' standard errors are averaged over the number of components and the variance within them. "
            "Judge a slope by its p-value here. In a mixture a useless covariate can lower AIC and BIC by chance, and "
            "the intervals of bootstrap() are too narrow."
        )
    elif fit.n_coef and fit.rows.nobs - fit.n_coef < MANY_ROWS and not fit.is_plain_regression:
        notes.append(
            "The slopes' standard errors take this model as given. With so few rows they can be far too small, and "
            "a useless covariate can lower AIC and BIC. Fit without cov_type, for errors that hold."
        )
    return notes


def _moment_rows(fit: MixtureFit) -> list[list[Cell]]:
    within = f"{fit.names[fit.variance_position]} (within)"
    return [["mean", fit.mixing_mean], ["total variance", fit.heterogeneity_variance], [within, fit.variance]]


def _support(fit: MixtureFit) -> Sections:
    """The tables of an NPMLE, which has no standard errors."""
    support = zip(map(str, range(fit.size)), fit.locations, fit.proportions, strict=True)
    tables = [
        Block.of(["Support point", "location", "proportion"], support),
        Block.of(["Heterogeneity", "estimate"], _moment_rows(fit)),
    ]
    return Sections([("Certificate", f"within {format_number(fit.gap)} of the maximum (llf_gap)")], tables)


def _components(fit: MixtureFit, significance: float) -> Sections:
    """The tables of a mixture with a given or chosen number of components."""
    logged = "the total variance" if fit.family.link is IDENTITY else "locations and the total variance"
    intervals = f"Wald (log scale for {logged}, logit for proportions)"
    limits = fit.limits(significance)
    rows = [[fit.names[j], fit.params[j], fit.se[j], *limits[j]] for j in range(fit.n_coef, fit.n_coef + fit.size)]
    moments = _moment_rows(fit)
    mean, total, within = moments
    mean.extend(fit.moment_interval(0, significance))
    if fit.size > 1:  # with one component the two variances are one, and the profile interval is the better
        total.extend(fit.moment_interval(1, significance))
        shares = zip(fit.proportions, *fit.proportion_limits(significance), strict=True)
        rows += [[f"proportion[{j}]", q, se, *ends] for j, (q, se, ends) in enumerate(shares)]
    if not fit.variance_is_fixed:
        intervals += f"; profile likelihood for {fit.names[fit.variance_position]}"
        within += [fit.se[fit.variance_position], *limits[fit.variance_position]]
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
    """The facts, tables and notes of a mixture."""
    own = _support(fit) if fit.is_npmle else _components(fit, significance)
    choice = _choice(fit)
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
