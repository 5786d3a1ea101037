"""What a multilevel meta-analysis says in its summary."""

import numpy as np

from ...inference.prediction import new_row
from ...report import sections
from ...report.summary import Block, Cell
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
    if has_few_clusters(fit):
        methods["the same, integrated"] = "integrated"
    x = sections.average_row(fit)
    pooled = fit.params[0]
    return [[label, pooled, "", *np.ravel(new_row(fit, x, method)(significance))] for label, method in methods.items()]


def _variance_block(fit: MultilevelFit, r2: float, significance: float) -> Block:
    """Each variance with its I2, then each correlation."""
    limits = fit.limits(significance)
    i2 = fit.i2()
    shares = [*map(format_percent, i2), *[""] * len(fit.layout.pairs)]
    rows: list[list[Cell]] = []
    for position, share in enumerate(shares, fit.n_coef):
        is_defined = np.isfinite(fit.se[position])
        estimate: list[Cell] = [fit.params[position], fit.se[position]] if is_defined else ["-", "-"]
        rows.append([fit.names[position], *estimate, *limits[position], share])
    if fit.shows_new_rows and len(shares) > 1:
        rows.append(["total", fit.heterogeneity_variance, "", "", "", format_percent(i2.sum())])
    if not np.isnan(r2):
        rows.append(["R2", format_percent(r2)])
    header = sections.interval_header("Heterogeneity", significance)
    return Block.of([*header, "I2"], rows + _prediction_rows(fit, significance))


def _boundary_notes(fit: MultilevelFit) -> list[str]:
    """The variances and correlations that are at an end of their range, or that the data cannot show."""
    layout = fit.layout
    values = fit.variance_params
    is_variance = np.arange(layout.size) < layout.n_variances
    is_unseen = np.isin(fit.n_coef + np.arange(layout.size), fit.fixed)
    is_undefined = np.isnan(fit.se[fit.n_coef :]) & ~is_variance
    lowest = np.array([*map(layout.lowest_correlation, range(layout.size))])
    is_extreme = ~is_variance & ~is_undefined & ((values == 1) | (values < lowest + _ROUNDING))
    notes = []
    for marked, text in [
        (
            is_variance & (values == 0),
            "Estimated at the boundary, 0: {}. The interval shows how large it may still be.",
        ),
        (is_extreme, "Estimated at the boundary: {}. That is common with few clusters; report its interval."),
        (is_undefined & ~is_unseen, "Not defined, as a variance is 0: {}."),
        (is_unseen, "Not estimated, as no cluster has both outcomes: {}."),
    ]:
        if marked.any():
            notes.append(text.format(listing(np.array(fit.variance_names)[marked].tolist(), marked.sum())))
    return notes or _singular_note(fit)


def _singular_note(fit: MultilevelFit) -> list[str]:
    """With three outcomes or more, a correlation matrix can be singular though no correlation is 1 or -1."""
    for term, matrix in zip(fit.family.random, fit.layout.matrices(fit.theta), strict=True):
        sd = np.sqrt(matrix.diagonal())
        if term.size > 2 and sd.all() and np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0] < _SINGULAR:
            return [
                f"The correlations of {term.name} are at their boundary: their matrix is singular. The clusters may be "
                "too few for so many correlations; consider structure='exchangeable'."
            ]
    return []


def _trust_notes(fit: MultilevelFit) -> list[str]:
    """That the prediction interval misses its level with few clusters."""
    if not has_few_clusters(fit):
        return []
    return [
        "With few clusters, the default prediction interval is too narrow. Use get_prediction(method='integrated')."
    ]


def _random_terms(fit: MultilevelFit) -> str:
    """Such as ``district (11 levels); district/school (56 levels)``."""
    terms = []
    for term, codes in zip(fit.family.random, fit.problem.terms, strict=True):
        details = [f"{codes.n_clusters} levels"]
        if term.outcome:
            details.append(fit.family.structure)
        if term.correlation is not None:
            details.append("known correlation")
        terms.append(f"{term.name} ({', '.join(details)})")
    return "; ".join(terms)


def describe(fit: MultilevelFit, r2: float, significance: float) -> sections.Sections:
    """The facts, tables and notes of a multilevel fit. An ``r2`` that is NaN is not shown."""
    facts = [("Random", _random_terms(fit))]
    if fit.family.sampling is not None:
        facts.append(("Sampling errors", "a given covariance"))
    intervals = sections.wald_intervals(fit)
    facts += [
        ("Estimator", f"{METHODS[fit.method]} ({fit.method})"),
        ("Intervals", f"{intervals}; profile likelihood for the heterogeneity"),
        sections.homogeneity_fact(fit),
    ]
    notes = _boundary_notes(fit) + _trust_notes(fit)
    if (fit.se[: fit.n_coef] < _EXACT_FIT * np.sqrt(fit.point.coef_cov.diagonal())).any():
        notes.append("The clusters fit the model exactly, so the cluster-robust standard errors are 0.")
    elif not fit.rows.intercept_only and fit.df_model:
        facts.append(sections.moderators_fact(fit))
    tables = [sections.coefficient_block(fit, significance), _variance_block(fit, r2, significance)]
    return sections.Sections(facts, tables, notes)
