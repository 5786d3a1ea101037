"""The tables of a summary that are on the natural scale of a measure, or on that of a ``transform``."""

from dataclasses import replace

import numpy as np

from ..inference.fit import Fit
from ..numerics.links import IDENTITY
from ..numerics.stacks import Array, quiet
from . import wording
from .scale import Scale, Transform
from .sections import average_row, exp_block, interval_header, prediction_row
from .summary import Block, Summary


def _block(scale: Scale, names: list[str], estimates: Array, significance: float) -> Block:
    """A table on ``scale`` of (n, 3) true values with their limits."""
    values = scale.apply(estimates)
    cells = ([name, centre, "", lower, upper] for name, (centre, lower, upper) in zip(names, values, strict=True))
    return Block.of(interval_header(scale.label, significance), cells)


def _pooled_block(fit: Fit, scale: Scale, significance: float) -> Block:
    """The pooled value and a new row's; with moderators, at their mean."""
    x = average_row(fit)
    mean, lower, upper = fit.overall.mean_band(x, significance)[0]
    if fit.rows.intercept_only:
        rows = {"overall": [mean, *fit.overall.mean_limits(significance)]}
    else:
        rows = {f"at the {wording.moderator(fit.family)}s' mean": [mean, lower, upper]}
    if fit.rows.stored and fit.shows_new_rows:
        name, limits = prediction_row(fit, x, significance)
        rows[name] = [mean, *limits]
    return _block(scale, list(rows), np.array([*rows.values()]), significance)


def _shows(summary: Summary, row: list[str]) -> bool:
    """Whether a table of the summary has the estimate and the limits of ``row``."""
    _, estimate, *limits = row
    for table in summary.tables:
        at_limits = [j for j, heading in enumerate(table.header) if heading.startswith(("lower", "upper"))]
        if any(cells[1] == estimate and [cells[j] for j in at_limits] == limits for cells in table.rows):
            return True
    return False


@quiet
def with_transformed(summary: Summary, fit: Fit, transform: Transform | None, significance: float) -> Summary:
    """``summary`` with the tables on the scale of ``transform``, or for None the natural one, that it still lacks."""
    if not fit.has_true_values:
        raise ValueError("transform is for models of true effects, risks or proportions.")
    scale = Scale.of(fit.family, transform)
    titles = {table.header[0] for table in summary.tables}
    added = []
    has_ratios = scale.exponential and not fit.rows.intercept_only
    if has_ratios and "exp(coefficient)" not in titles:
        added.append(exp_block(fit, fit.wald_limits(significance), significance))
    # The moderators' mean goes with the data. Without them, the ratios are all that can be shown.
    if scale.label not in titles and (fit.rows.stored or not has_ratios):
        pooled = _pooled_block(fit, scale, significance)
        # A model's own table may hold the overall value under another name, such as "mean rate".
        if fit.rows.intercept_only and not fit.family.transformation and _shows(summary, pooled.rows[0]):
            pooled = replace(pooled, rows=pooled.rows[1:])
        if pooled.rows:
            added.append(pooled)
    return replace(summary, tables=summary.tables + added)


def with_natural_scale(summary: Summary, fit: Fit, significance: float) -> Summary:
    """``summary`` with its tables on the natural scale, if the effects are fitted on another."""
    if fit.family.transformation and fit.has_true_values:
        return with_transformed(summary, fit, None, significance)
    return summary


def natural_blocks(
    fit: Fit, names: list[str], estimates: Array, significance: float, title: str | None = None
) -> list[Block]:
    """A table of (n, 3) true values with their limits on the natural scale; none if the coefficients are on it."""
    if fit.family.link is IDENTITY and fit.family.transformation is None:
        return []
    scale = Scale.of(fit.family, None)
    return [_block(scale._replace(label=title or scale.label), names, estimates, significance)]
