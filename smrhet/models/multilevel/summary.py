"""What a multilevel meta-analysis says in its summary."""

import numpy as np

from ...inference import robust
from ...inference.prediction import new_row
from ...report import sections
from ...report.summary import Block, Cell
from ...support.text import format_percent, listing
from .fit import METHODS, MultilevelFit

FEW_CLUSTERS = 40


def _variance_block(fit: MultilevelFit, significance: float) -> Block:
    header, limits, rows = sections.interval_header("Heterogeneity", significance), fit.limits(significance), []
    shares = [*map(format_percent, fit.i2()), *[""] * len(fit.layout.pairs)]
    for a, share in enumerate(shares, fit.n_coef):
        known = np.isfinite(fit.se[a])
        row: list[Cell] = [fit.names[a], *((fit.params[a], fit.se[a]) if known else ("-", "-")), *limits[a], share]
        rows.append(row)
    if fit.shows_new_rows and len(shares) > 1:
        rows.append(["total", fit.heterogeneity_variance, "", "", "", format_percent(fit.i2().sum())])
    if fit.rows.intercept_only and fit.shows_new_rows:
        for label, method in ("prediction for a new row", "plug-in"), ("the same, integrated", "integrated"):
            if method == "plug-in" or _has_few_clusters(fit):
                rows.append(
                    [label, fit.params[0], "", *np.ravel(new_row(fit, fit.rows.exog[:1], method)(significance))]
                )
    return Block.of([*header, "I2"], rows)


def _has_few_clusters(fit: MultilevelFit) -> bool:
    return min(term.n_clusters for term in fit.problem.terms) - fit.n_coef < FEW_CLUSTERS


def _boundary_notes(fit: MultilevelFit) -> list[str]:
    layout, p, notes = fit.layout, fit.n_coef, []
    names, own = np.array(fit.names[p:]), fit.params[p:]
    is_variance, unseen = np.arange(layout.size) < layout.n_variances, np.isin(np.arange(p, len(fit.params)), fit.fixed)
    undefined = np.isnan(fit.se[p:]) & ~is_variance
    extreme = (own == 1) | (own < np.array([*map(layout.lowest_correlation, range(layout.size))]) + 1e-12)
    for marked, text in [
        (is_variance & (own == 0), "Estimated at the boundary, 0: {}. The interval shows how large it may still be."),
        (~is_variance & ~undefined & extreme, "Estimated at the boundary: {}. That is common with few clusters."),
        (undefined & ~unseen, "Not defined, as a variance is 0: {}."),
        (unseen, "Not estimated, as no cluster has both outcomes: {}."),
    ]:
        if marked.any():
            notes.append(text.format(listing(names[marked].tolist(), marked.sum())))
    for term, matrix in zip(fit.family.random, layout.matrices(fit.theta), strict=True):
        sd = np.sqrt(matrix.diagonal())
        if term.size > 2 and sd.all() and not notes and np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0] < 1e-8:
            notes.append(f"The correlations of {term.name} are at their boundary: their matrix is singular.")
    return notes


def _trust_notes(fit: MultilevelFit) -> list[str]:
    if not _has_few_clusters(fit):
        return []
    notes = [
        "With few clusters the default prediction interval covers too little. Use get_prediction(method='integrated')."
    ]
    if not fit.clusters:
        remedy = " Prefer cov_type='cluster'." if fit.independent_term() is not None else ""
        notes.insert(
            0, f"With few clusters, z tests, lr_test() and the coefficients' intervals are too certain.{remedy}"
        )
    return notes


def describe(fit: MultilevelFit, significance: float) -> sections.Sections:
    terms = []
    for term, codes in zip(fit.family.random, fit.problem.terms, strict=True):
        details = [f"{codes.n_clusters} levels"]
        if term.outcome:
            details.append(fit.family.structure)
        if term.correlation is not None:
            details.append("known correlation")
        terms.append(f"{term.name} ({', '.join(details)})")
    intervals = robust.describe(fit.clusters) if fit.clusters else "Wald"
    facts = [("Random", "; ".join(terms)), ("Estimator", f"{METHODS[fit.method]} ({fit.method})")]
    if fit.family.sampling is not None:
        facts.insert(1, ("Sampling errors", "a given covariance"))
    facts += [("Intervals", f"{intervals}; profile likelihood for the heterogeneity"), sections.homogeneity_fact(fit)]
    notes = _boundary_notes(fit) + _trust_notes(fit)
    if (fit.se[: fit.n_coef] < 1e-10 * np.sqrt(fit.point.coef_cov.diagonal())).any():
        notes.append("The clusters fit the model exactly, so the cluster-robust standard errors are 0.")
    elif not fit.rows.intercept_only and fit.df_model:
        facts.append(sections.moderators_fact(fit))
    tables = [sections.coefficient_block(fit, significance), _variance_block(fit, significance)]
    return sections.Sections(facts, tables, notes)
