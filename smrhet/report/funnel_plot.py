"""The funnel of a fit, with the rows that `outliers` flags."""

from collections.abc import Sequence

import numpy as np

from ..families.funnel import Funnel
from ..inference import outliers
from ..inference.one_variance import OneVarianceFit
from ..numerics.stacks import quiet
from ..support.text import format_level
from .drawing import funnel as drawing
from .drawing.style import Axes, Figure, label_text


def _contours(
    fit: OneVarianceFit, funnel: Funnel, centre: float, contours: bool | Sequence[float]
) -> dict[str, drawing.Limits]:
    levels = outliers.read_levels(((0.1, 0.05, 0.01) if contours else ()) if isinstance(contours, bool) else contours)
    if not levels:
        return {}
    if not (fit.rows.intercept_only and fit.family.null_applies):
        raise ValueError("contours are for rows that have a value of no effect, in a model without moderators.")
    null = float(fit.family.link.apply(np.array(fit.family.null)))
    return {f"p < {significance:g}": funnel.limits(null - centre, 0.0, significance) for significance in levels}


@quiet
def plot(
    fit: OneVarianceFit,
    yardstick: outliers.Yardstick,
    contours: bool | Sequence[float],
    ax: Axes | None,
    filled: int = 0,
) -> Figure:
    """The last ``filled`` rows were not observed, and are not flagged."""
    linear, variance, levels = yardstick
    funnel, seen = fit.family.funnel(linear), len(linear) - filled
    shaded = _contours(fit, funnel, linear[0], contours)
    table = outliers.table(fit, yardstick, seen)[fit.family.informative[:seen]]
    flagged = np.argsort(table["pvalue"].to_numpy(), kind="stable")[: (table["pvalue"] < levels[0]).sum()]
    name = f"{{}} limits {'with' if variance else 'without'} heterogeneity"
    by_chance = {}
    if variance:
        by_chance[f"{format_level(levels[0])} limits without heterogeneity"] = funnel.limits(0.0, 0.0, levels[0])
    marks = drawing.Marks(
        limits={
            name.format(format_level(significance)): funnel.limits(0.0, variance, significance)
            for significance in levels
        },
        faint_limits=by_chance,
        contours=shaded,
        flagged=flagged,
        names=[*map(label_text, table.index[flagged])],
        filled=filled,
    )
    # With moderators the funnel is of residuals, which have no natural scale.
    measure = fit.family.measure if fit.rows.intercept_only else None
    return drawing.funnel(funnel, marks, measure, ax)
