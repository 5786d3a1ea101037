"""The plots of a map's trend and of its areas' effects."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ...data import areas as shapes_of_areas
from ...data.areas import Geometry
from ...data.places import Places, rows_labelled
from ...families.panels import span_of_counts
from ...numerics.stacks import Array
from ...report.drawing import maps, style
from ...report.drawing.map_colors import Colors
from ...report.drawing.style import Artist, Axes, Figure
from ...support.text import capitalized, format_level, named
from . import effects
from .effects import Wanted
from .fit import SpatialFit

_MOST_TICKS = 8
_LONG_LABEL = 6
"""Characters. Longer labels of periods are slanted, so that they do not run into each other."""
_COVERED = 0.98
"""The share of the areas that a map's colour scale holds."""
_LEAST_CHANGE = 1.25
"""The colour scale spans at least this factor each way, for a trend over all periods, so that little looks little."""


def _ratio_name(fit: SpatialFit) -> str:
    """Name the ratio of two rows' true values."""
    return {"relative risk": "Risk ratio", "rate": "Rate ratio"}.get(fit.family.value_name, "Odds ratio")


def _line_with_band(ax: Axes, periods: Array, values: Array, color: str) -> Artist:
    """Draw the (periods, 3) estimates and limits."""
    estimate, lower, upper = values.T
    ax.fill_between(periods, lower, upper, color=color, alpha=0.18, linewidth=0)
    return ax.plot(periods, estimate, color=color, linewidth=1.6)[0]


def _finish_axes(ax: Axes, fit: SpatialFit, places: Places, label: str) -> None:
    """Name the periods, and shade those that are forecast."""
    periods = places.periods
    ticks = np.arange(0, len(periods), -(-len(periods) // _MOST_TICKS))
    names = [shapes_of_areas.period_name(period) for period in periods[ticks].tolist()]
    slant: style.Keywords = {"rotation": 30, "ha": "right"} if max(map(len, names)) > _LONG_LABEL else {}
    ax.set_xticks(ticks, names, **slant, **style.LITERAL)
    last = places.period_of_row[fit.family.informative].max()
    if last < len(periods) - 1:
        ax.axvspan(last, len(periods) - 1, color=style.GREY, alpha=0.12, linewidth=0, zorder=0)
        style.annotate(ax, "forecast", (last, 1), (3, -10), ax.get_xaxis_transform(), fontsize="small")
    style.name_axes(ax, str(periods.name), label)


def _logarithmic(ax: Axes) -> None:
    ax.set_yscale("log")
    style.set_ratio_ticks(ax.yaxis, *ax.get_ylim())


def common_trend(fit: SpatialFit, significance: float, ax: Axes | None) -> Figure:
    """Draw the ratios of ``trend``."""
    places = effects.periods_of(fit, "plot_trend()")
    table = effects.of_periods(fit, Wanted(significance, None, progress=True))
    figure, ax = style.open_axes(ax)
    _line_with_band(ax, np.arange(len(table)), table[["ratio", "ratio_lower", "ratio_upper"]].to_numpy(), style.BLUE)
    ax.axhline(1, color=style.GREY, linewidth=0.8, zorder=0)
    _logarithmic(ax)
    label = f"{_ratio_name(fit)} to the mean period ({format_level(significance)} interval)"
    if not fit.rows.intercept_only:
        label = f"Trend that remains beyond the covariates\n{label}"
    _finish_axes(ax, fit, places, label)
    return figure


def _numbers_of(places: Places, areas: Hashable | Sequence[Hashable]) -> Array:
    """Check the user's labels, and find their areas."""
    labels = pd.Index(list(areas) if pd.api.types.is_list_like(areas) else [areas], tupleize_cols=False)  # type: ignore[arg-type]
    if not 0 < len(labels) <= len(style.SERIES):
        raise ValueError(f"areas must name 1 to {len(style.SERIES)} areas; got {len(labels)}.")
    numbers = places.areas.get_indexer(labels)
    if (numbers < 0).any():
        raise ValueError(f"The map has no area {named(labels[numbers < 0])}. Its areas are {named(places.areas)}.")
    return numbers


def _row_quantiles(fit: SpatialFit, probabilities: list[float]) -> Array:
    """(rows, probabilities) Of the posterior. A forecast is so skewed that its mean would be no centre of its band."""
    blocks = [[block.linear.quantile(q) for q in probabilities] for block in fit.integrated_rows(None, True)]
    return fit.family.link.invert(np.hstack(blocks).T)


def chosen_areas(fit: SpatialFit, areas: Hashable | Sequence[Hashable], significance: float, ax: Axes | None) -> Figure:
    """Draw the posterior of some areas' rows, with their raw values."""
    places = effects.periods_of(fit, "plot_trend()")
    numbers = _numbers_of(places, areas)
    fit.family.check_one_row_a_cell()
    medians_and_limits = _row_quantiles(fit, [0.5, significance / 2, 1 - significance / 2])
    figure, ax = style.open_axes(ax)
    lines = []
    for number, color, marker in zip(numbers, style.SERIES, style.MARKERS, strict=False):
        rows = np.flatnonzero(places.area_of_row == number)
        rows = rows[np.argsort(places.period_of_row[rows])]
        periods = places.period_of_row[rows]
        lines.append(_line_with_band(ax, periods, medians_and_limits[rows], color))
        raw = fit.family.raw()[rows]
        shown = raw > 0 if fit.family.log_axis else np.isfinite(raw)  # a logarithmic axis has no place for 0
        ax.plot(periods[shown], raw[shown], marker, color=color, markersize=4, markerfacecolor="none")
    if fit.family.log_axis:
        _logarithmic(ax)
    _finish_axes(
        ax, fit, places, f"{capitalized(fit.family.value_name)} ({format_level(significance)} interval; dots are raw)"
    )
    names = [style.label_text(label) for label in places.areas[numbers].tolist()]
    style.legend(ax, lines, names, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


def area_map(
    fit: SpatialFit, geometry: Geometry, on: str | None, colors: Colors, ax: Axes | None, *, shows_trends: bool
) -> Figure:
    """Map the ratios of ``area_effects`` or of ``area_trends``."""
    wanted = Wanted(0.05, None, progress=True)
    if shows_trends:
        table = effects.of_area_trends(fit, wanted)
        periods = span_of_counts(effects.periods_of(fit, "A map of trends"), fit.family.informative)
        least_reach = _LEAST_CHANGE ** (1 / (len(periods) - 1))
        heading = "Departure from the common trend"
        label = f"{_ratio_name(fit)} for each period"
    else:
        table = effects.of_areas(fit, wanted)
        least_reach = _LEAST_CHANGE
        heading = "Areas' effects"
        label = f"{_ratio_name(fit)} to a typical area"
    rows = rows_labelled(fit.rows, table.index) if fit.family.places else fit.rows
    layout = shapes_of_areas.layout_of(rows, geometry, on)
    reach = max(float(np.exp(table["effect"].abs().quantile(_COVERED))), least_reach)
    return maps.ratios(layout.shapes, layout.panels(table["ratio"].to_numpy(), heading), reach, label, ax, colors)
