"""The lines of a forest plot, from a fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.columns import PerRow
from ..families.family import Family
from ..inference.fit import LatentFit
from ..numerics.stacks import Array, quiet
from .drawing import forest
from .drawing.forest import Line
from .drawing.style import Axes, Figure


@dataclass(frozen=True, kw_only=True)
class ForestOptions:
    level: float
    transform: Callable[[Array], Array] | None = None
    xlim: tuple[float, float] | None = None
    xlabel: str | None = None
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
    return lines


@quiet
def latent_lines(fit: LatentFit, order: PerRow | None, by: PerRow | None, level: float) -> list[Line]:
    family, weights, pooled = fit.family, fit.weights(), fit.rows.intercept_only
    linear, se = fit.linear(fit.rows.exog)
    means = family.link.invert(linear)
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
        if fit.heterogeneity_variance or not fit.variance_is_fixed:
            limits = fit.population(linear[:1], se[:1]).limits(level, fit.df)
            lines.append(Line("prediction", "Prediction interval", np.nan, *np.ravel(limits)))
    return lines


@quiet
def plot(family: Family, lines: list[Line], look: ForestOptions) -> Figure:
    if look.transform is not None and not callable(look.transform):
        raise ValueError(f"transform must be a function, such as np.exp; got {look.transform!r}.")
    change, probe = np.vectorize(look.transform or float, otypes=[float]), np.array([0.0, 0.5, 1.0])
    values = change(np.array([[line.estimate, line.lower, line.upper, line.fitted] for line in lines]))
    ratios, null = np.allclose(change(probe), np.exp(probe)), float(change(np.array([family.null]))[0])
    if (values[:, 1] > values[:, 2]).any():
        raise ValueError("transform must be a rising function.")
    lines = [
        line._replace(estimate=a, lower=b, upper=c, fitted=d) for line, (a, b, c, d) in zip(lines, values, strict=True)
    ]
    return forest.draw(
        lines,
        label=look.xlabel or ("Ratio" if ratios else family.quantity.capitalize()),
        level=look.level,
        log=ratios or family.log_axis and not (values < 0).any() and null > 0,
        null=null if np.isfinite(null) and family.null_applies else None,
        xlim=look.xlim,
        ax=look.ax,
    )
