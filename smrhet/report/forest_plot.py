"""The lines of a forest plot, from a fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from ..data.columns import PerRow
from ..families.family import Family
from ..inference.fit import LatentFit
from ..inference.prediction import METHODS, new_row
from ..numerics.stacks import Array, quiet
from ..support import options
from .drawing import forest
from .drawing.forest import Line
from .drawing.style import Axes, Figure


@dataclass(frozen=True, kw_only=True)
class ForestOptions:
    level: float
    transform: Callable[[Array], Array] | None = None
    xlim: tuple[float, float] | None = None
    xlabel: str | None = None
    null: float | Literal["auto"] | None = "auto"
    ax: Axes | None = None


def ranking(order: str, family: Family, weights: Array) -> Array:
    """The rows by ``"estimate"`` or by ``"weight"``."""
    return np.argsort(family.raw() if order == "estimate" else -weights, kind="stable")


def row_lines(family: Family, weights: Array, level: float, *fitted: Array) -> list[Line]:
    return forest.rows(family.labels, family.raw(), *family.limits(level), weights / weights.sum(), *fitted)


def _grouped(fit: LatentFit, rows: list[Line], sequence: Array, groups: pd.Categorical, level: float) -> list[Line]:
    pooled = fit.rows.intercept_only and len(groups.categories) > 1
    means, lines = fit.group_means(groups.codes, level) if pooled else None, []
    for g, name in enumerate(groups.categories):
        lines += [Line("heading", str(name)), *(rows[i] for i in sequence[groups.codes[sequence] == g])]
        if means is not None:
            lines.append(Line("diamond", "Subtotal", *means[g]))
        lines.append(Line("heading", ""))
    if len(others := sequence[groups.codes[sequence] < 0]):
        lines += [Line("heading", "Not reported"), *(rows[i] for i in others), Line("heading", "")]
    return lines


@quiet
def latent_lines(
    fit: LatentFit, order: PerRow | None, by: PerRow | None, prediction: str | None, level: float
) -> list[Line]:
    family, weights, pooled = fit.family, fit.weights(), fit.rows.intercept_only
    means = family.link.invert(fit.linear(fit.rows.exog)[0])
    rows = row_lines(family, weights, level) if pooled else row_lines(family, weights, level, means)
    if order is None and len(rows) > forest.MOST_ROWS:
        order = "estimate"
    if isinstance(order, str) and order in ("estimate", "weight"):
        sequence = ranking(order, family, weights)
    else:
        sequence = fit.rows.sequence(order)
    lines = [rows[i] for i in sequence] if by is None else _grouped(fit, rows, sequence, fit.rows.groups(by), level)
    if pooled:
        lines.append(Line("diamond", "Overall", means[0], *fit.mean_limits(level)))
        if prediction is not None and (fit.heterogeneity_variance or not fit.variance_is_fixed):
            limits = new_row(fit, fit.rows.exog[:1], options.choice("prediction", prediction, METHODS))(level)
            lines.append(Line("prediction", f"Prediction interval ({prediction.lower()})", np.nan, *np.ravel(limits)))
    return lines


def _transformed(lines: list[Line], change: Callable[[Array], Array]) -> Array:
    """(n, 4) The estimates, the limits in rising order, and the fitted values."""
    before = np.array([[line.estimate, line.lower, line.upper, line.fitted] for line in lines])
    after = change(before)
    known = ~np.isnan(before + after)
    steps = np.diff(after[known][np.argsort(before[known])])
    rounding = 1e-9 * np.abs(after[np.isfinite(after)]).max(initial=0)
    if (steps < -rounding).any():
        if (steps > rounding).any():
            raise ValueError("transform must either rise or fall over the plotted values; this one does both.")
        return after[:, [0, 2, 1, 3]]
    return after


@quiet
def plot(family: Family, lines: list[Line], look: ForestOptions) -> Figure:
    if look.transform is not None and not callable(look.transform):
        raise ValueError(f"transform must be a function, such as np.exp; got {look.transform!r}.")
    change, probe = np.vectorize(look.transform or float, otypes=[float]), np.array([0.0, 0.5, 1.0])
    values, probed, origin = _transformed(lines, change), change(probe), float(change(np.array([family.null]))[0])
    ratios, proportions = np.allclose(np.abs(np.log(probed)), probe), np.allclose(probed, special.expit(probe))
    if look.null == "auto":
        null = origin if np.isfinite(origin) and family.null_applies and not proportions else None
    else:
        null = None if look.null is None else options.number("null", look.null)
    lines = [
        line._replace(estimate=a, lower=b, upper=c, fitted=d) for line, (a, b, c, d) in zip(lines, values, strict=True)
    ]
    return forest.draw(
        lines,
        label=look.xlabel or ("Ratio" if ratios else "Proportion" if proportions else family.quantity.capitalize()),
        level=look.level,
        log=ratios or family.log_axis and not (values < 0).any() and origin > 0,
        null=null,
        xlim=look.xlim,
        ax=look.ax,
    )
