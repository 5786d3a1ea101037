"""What a multilevel meta-analysis says in its summary."""

from dataclasses import replace

import numpy as np

from ...inference.prediction import new_row
from ...numerics.core.parameters import is_free
from ...numerics.stacks import Array
from ...report import sections
from ...report.summary import Block, Cell
from ...support.notes import PredictionNote
from ...support.text import format_percent, listing
from .fit import METHODS, MultilevelFit
from .moderators import has_few_clusters

_ROUNDING = 1e-12
"""A correlation this near to its lowest value is taken to be there."""
_SINGULAR = 1e-8
"""A correlation matrix with a smaller eigenvalue is singular, but for the error of the search."""
_EXACT_FIT = 1e-10
"""A robust standard error below this share of the model's is 0, but for rounding."""


def _prediction_rows(fit: MultilevelFit, significance: float) -> list[list[Cell]]:
    """The usual prediction interval; and the integrated one, where the usual one is too narrow."""
    if not (fit.rows.intercept_only and fit.shows_new_rows):
        return []
    methods = {"prediction for a new row": "plug-in"}
    if has_few_clusters(fit) and not fit.is_all_held:
        methods["the same, integrated"] = "integrated"
    x = sections.average_row(fit)
    pooled = fit.params[0]
    return [[label, pooled, "", *np.ravel(new_row(fit, x, method)(significance))] for label, method in methods.items()]


def _variance_row(fit: MultilevelFit, own: int, limits: Array) -> list[Cell]:
    """The name, the estimate, the error and the limits of the variance parameter with this number."""
    position = fit.n_coef + own
    if own in fit.given:
        return [fit.names[position], fit.params[position], "fixed", "", ""]
    estimate = fit.params[position] if fit.is_known[own] else "-"
    se = fit.se[position] if np.isfinite(fit.se[position]) else "-"
    ends = ["-" if np.isnan(limit) else limit for limit in limits[position]]
    return [fit.names[position], estimate, se, *ends]


def _variance_block(fit: MultilevelFit, limits: Array, r2: float, significance: float) -> Block:
    """Each variance with its I2, then each correlation."""
    i2 = fit.i2()
    shares = ["" if np.isnan(share) else format_percent(share) for share in i2] + [""] * len(fit.layout.pairs)
    rows = [[*_variance_row(fit, own, limits), share] for own, share in enumerate(shares)]
    if fit.shows_new_rows and len(shares) > 1:
        rows.append(["total", fit.heterogeneity_variance, "", "", "", format_percent(i2.sum())])
    if not np.isnan(r2):
        rows.append(["R2", format_percent(r2)])
    header = sections.interval_header("Heterogeneity", significance)
    if not any(shares):
        return Block.of(header, [row[:-1] for row in rows])
    return Block.of([*header, "I2"], rows + _prediction_rows(fit, significance))


def _boundary_notes(fit: MultilevelFit) -> list[str]:
    """The variances and correlations that are at an end of their range, or that the data cannot show."""
    layout = fit.layout
    values = fit.variance_params
    is_estimated = fit.is_known & is_free(layout.size, fit.given)
    is_extreme = np.zeros(layout.size, bool)
    for structure in layout.structures:
        own = values[structure.correlations]
        # In continuous time a tiny rho may still be a large correlation at a short distance.
        lowest = structure.lowest_correlation if len(own) else 0
        is_extreme[structure.correlations] = (own == 1) | (own <= lowest + _ROUNDING * abs(lowest))
    has_no_profile = ~np.isin(fit.variance_names, fit.profiled_names)
    notes = []
    for marked, text in [
        (
            is_estimated & layout.is_variance & (values == 0),
            "Estimated at the boundary, 0: {}. The interval shows how large it may still be.",
        ),
        (
            is_estimated & is_extreme,
            "Estimated at the boundary: {}. That is common with few clusters; report its interval.",
        ),
        (~fit.is_known & ~fit.is_unseen, "Not defined, as a variance is 0: {}."),
        (fit.is_unseen, "Not estimated, as no cluster has both outcomes: {}."),
        (
            is_estimated & has_no_profile,
            "No profile interval can be found around the fixed correlations for {}, so the whole range is shown. "
            "posterior_params() has an interval.",
        ),
    ]:
        if marked.any():
            notes.append(text.format(listing(np.array(fit.variance_names)[marked].tolist(), marked.sum())))
    return notes or _singular_note(fit)


def _singular_note(fit: MultilevelFit) -> list[str]:
    """With three outcomes or more, a correlation matrix can be singular though no correlation is 1 or -1."""
    for term, structure in fit.family.parts:
        is_estimated = any(position not in fit.held for position in structure.correlations)
        if structure not in fit.layout.unstructured or term.size < 3 or not is_estimated:
            continue
        matrix = structure.matrix(fit.theta)
        sd = np.sqrt(matrix.diagonal())
        if sd.all() and np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0] < _SINGULAR:
            simpler = "diagonal" if term.slopes else "exchangeable"
            return [
                f"The correlations of {term.name} are at their boundary: their matrix is singular. The clusters may be "
                f"too few for so many correlations; consider structure={simpler!r}."
            ]
    return []


def _assumption_notes(fit: MultilevelFit) -> list[str]:
    """What the user has assumed, and what an autoregressive correlation means."""
    notes = []
    if not fit.family.random and not fit.clusters:
        notes.append(
            "Without a random term, the intervals assume that the true effects differ by nothing but the moderators. "
            "They are too narrow if there is heterogeneity."
        )
    if fit.given:
        notes.append("All intervals and tests take the fixed values as known. Try others, to see how much they matter.")
    for term, structure in fit.family.parts:
        if term.times is None:
            continue
        name = fit.variance_names[structure.correlations[0]]
        if term.is_continuous:
            notes.append(f"{name} is the correlation of two true effects whose {term.outcome} differs by 1.")
        else:
            order = listing([term.levels[i] for i in np.argsort(term.times)], term.size)
            notes.append(f"{name} is the correlation of two true effects one step apart, in the order {order}.")
    return notes


def _trust_notes(fit: MultilevelFit) -> list[str]:
    """That the prediction interval misses its level with few clusters."""
    if not has_few_clusters(fit) or fit.is_all_held:
        return []
    problem = "With few clusters, the default prediction interval is too narrow."
    return [PredictionNote(f"{problem} Use get_prediction(method='integrated').")]


def _heterogeneous_notes(fit: MultilevelFit) -> list[str]:
    """That a variance for each outcome makes every interval too narrow with few clusters."""
    for structure in fit.layout.curved:
        n_estimated = sum(position not in fit.held for position in structure.variances.tolist())
        if n_estimated > 1 and has_few_clusters(fit):
            return [
                "With few clusters of very unequal precision, a variance for each outcome can make the intervals far "
                "too narrow, even cluster-robust and integrated ones. Compare with structure="
                f"{structure.form.name.removeprefix('heterogeneous-')!r}."
            ]
    return []


def _random_terms(fit: MultilevelFit) -> str:
    """Such as ``district (11 levels); district/school (56 levels)``."""
    terms = []
    for term, (codes, structure) in zip(fit.family.random, fit.problem.parts, strict=True):
        details = [f"{codes.n_clusters} levels"]
        if term.size > 1:
            details.append(structure.form.name)
        if term.correlation is not None:
            details.append("known correlation")
        terms.append(f"{term.name} ({', '.join(details)})")
    return "; ".join(terms) or "none"


def describe(fit: MultilevelFit, r2: float, significance: float) -> sections.Sections:
    """The facts, tables and notes of a multilevel fit. An ``r2`` that is NaN is not shown."""
    facts = [("Random", _random_terms(fit))]
    if fit.family.sampling is not None:
        facts.append(("Sampling errors", "a given covariance"))
    intervals = sections.wald_intervals(fit)
    if fit.is_all_held:
        facts += [("Estimator", "generalised least squares"), ("Intervals", intervals)]
    else:
        facts.append(("Estimator", f"{METHODS[fit.method]} ({fit.method})"))
        facts.append(("Intervals", f"{intervals}; profile likelihood for the heterogeneity"))
    facts.append(sections.homogeneity_fact(fit))
    notes = _boundary_notes(fit) + _assumption_notes(fit) + _trust_notes(fit) + _heterogeneous_notes(fit)
    if (fit.se[: fit.n_coef] < _EXACT_FIT * np.sqrt(fit.point.coef_cov.diagonal())).any():
        notes.append("The clusters fit the model exactly, so the cluster-robust standard errors are 0.")
    elif not fit.rows.intercept_only and fit.df_model:
        facts.append(sections.moderators_fact(fit))
    shown = replace(fit, has_profiles=False) if fit.has_slow_profiles else fit
    if not shown.has_profiles:
        notes.append(
            "The intervals of the variances and correlations are left out, as so many take long to find. "
            "conf_int() and report() compute them."
        )
    tables = [sections.coefficient_block(shown, significance)]
    if not fit.family.random:
        return sections.Sections(facts, tables, notes, title="Common-effect meta-analysis")
    limits = fit.limits(significance) if shown.has_profiles else np.full((len(fit.params), 2), np.nan)
    tables.append(_variance_block(fit, limits, r2, significance))
    return sections.Sections(facts, tables, notes)
