"""The tables of a summary that are on the natural scale of a measure, or on that of a ``transform``."""

from dataclasses import replace

import numpy as np

from ..inference.fit import Fit, LatentFit
from ..numerics.links import IDENTITY
from ..numerics.stacks import Array, quiet
from .scale import Scale, Transform
from .sections import exp_block, interval_header, prediction_row
from .summary import Block, Summary


def _pooled_block(fit: LatentFit, scale: Scale, level: float) -> Block:
    """The pooled value and a new row's; with moderators, at their mean."""
    if fit.rows.intercept_only:
        x = np.ones((1, 1))
        rows = {"overall": [fit.mean_band(x, level)[0, 0], *fit.mean_limits(level)]}
    else:
        x = fit.rows.exog.mean(axis=0)[None]
        rows = {"at the moderators' mean": [*fit.mean_band(x, level)[0]]}
    if fit.rows.stored and fit.shows_new_rows:
        name, limits = prediction_row(fit, x, level)
        rows[name] = [fit.mean_band(x, level)[0, 0], *limits]
    values = scale.apply(np.array([*rows.values()]))
    cells = ([name, estimate, "", lower, upper] for name, (estimate, lower, upper) in zip(rows, values, strict=True))
    return Block.of(interval_header(scale.label, level), cells)


@quiet
def with_transformed(summary: Summary, fit: Fit, transform: Transform | None, level: float) -> Summary:
    """``summary`` with the tables on the scale of ``transform``, or for None the natural one, that it still lacks."""
    if not isinstance(fit, LatentFit):
        raise ValueError("transform is for models of true effects, risks or proportions.")
    scale = Scale.of(fit.family, transform)
    titles = {table.header[0] for table in summary.tables}
    added = []
    has_ratios = scale.exponential and not fit.rows.intercept_only
    if has_ratios and "exp(coefficient)" not in titles:
        added.append(exp_block(fit, fit.wald_limits(level), level))
    # The moderators' mean goes with the data. Without them, the ratios are all that can be shown.
    if scale.label not in titles and (fit.rows.stored or not has_ratios):
        added.append(_pooled_block(fit, scale, level))
    return replace(summary, tables=summary.tables + added)


def with_natural_scale(summary: Summary, fit: Fit, level: float) -> Summary:
    """The same, if the effects are of a measure that is fitted on another scale than its own."""
    measure = fit.family.measure
    return with_transformed(summary, fit, None, level) if measure and measure.transformation else summary


def natural_blocks(fit: Fit, names: list[str], estimates: Array, level: float) -> list[Block]:
    """A table of (n, 3) true values with their limits on the natural scale; none if the coefficients are on it."""
    measure = fit.family.measure
    if fit.family.link is IDENTITY and not (measure and measure.transformation):
        return []
    scale = Scale.of(fit.family, None)
    values = scale.apply(estimates)
    cells = ([name, centre, "", lower, upper] for name, (centre, lower, upper) in zip(names, values, strict=True))
    return [Block.of(interval_header(scale.label, level), cells)]
