"""Maps of the risks of a model of counts, or of the proportions of a binomial model.

The colours diverge at a *reference*, and the ticks of the colour bar are the risks, rates or proportions themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np

from ..data.areas import Geometry, Key, Layout, layout_of
from ..families.family import Family
from ..inference.fit import Fit
from ..inference.posterior import posterior
from ..numerics import links
from ..numerics.stacks import Array, quiet
from ..support import options
from ..support.text import capitalized
from .drawing import maps
from .drawing.map_colors import Colors
from .drawing.style import Figure
from .phrases import significant

_LEAST_REACH = 1.25
"""The colour scale spans at least this factor on each side, so that small differences look small."""
_RAW_COVERED = 0.9
_SMOOTHED_COVERED = 0.98
"""The shares of the areas that the colour scale holds. The more it holds, the paler the ordinary areas are."""
_PROBABILITY_CUTS = (0.05, 0.2, 0.8, 0.95)
"""The middle class is wide, so that an area about which the data say little stays pale."""
_MOST_CLASSES = 20
_SMALLEST_POSITIVE = 1e-300


class Classes(NamedTuple):
    """A class for each row."""

    codes: Array
    """Numbered from 0; -1 is no class."""
    names: list[str]
    title: str
    diverging: bool = False


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """The options of `plot_map`."""

    geometry: Geometry
    on: Key
    show: Literal["ratios", "raw", "smoothed", "prob_above"]
    threshold: float | None
    classes: str | None
    reference: float | None
    cmap: Colors
    cuts: int | Sequence[float] | None
    significance: float
    ax: maps.PanelAxes


def _true_value(family: Family, name: str, value: float) -> float:
    """Check a risk or a proportion that the user gave."""
    number = options.number(name, value, _SMALLEST_POSITIVE)
    if number >= family.highest:
        raise ValueError(f"{name} is a {family.quantity}, so it must be below {family.highest:g}; got {number:g}.")
    return number


def _reference(family: Family, given: float | None) -> float:
    if given is not None:
        reference = _true_value(family, "reference", given)
        family.check_comparable("reference", reference)
        return reference
    has_rates = family.denominator == "population" or not family.null_applies
    return family.overall_value if has_rates else family.null


def _against(reference: float) -> str:
    return "" if reference == 1 else f" against {significant(reference)}"


def _bar_label(family: Family, centre: float) -> str:
    name = capitalized(family.value_name)
    return name if centre == 1 else f"{name}, centred at {significant(centre)}"


def _without_counts(family: Family, layout: Layout) -> maps.Marks:
    """Mark the areas that have no raw value, as their colour is the model's prediction."""
    unseen = np.isnan(family.raw())
    # A suppressed count is known to lie in a range, so it does inform its area's value.
    any_suppressed = (unseen & family.informative).any()
    label = "count not known: value from the model" if any_suppressed else "no count: value from the model alone"
    panels = layout.panels(unseen, "")
    return maps.Marks(label, {period: flags.index[flags.to_numpy()] for (_, period), flags in panels.items()})


@quiet
def _reach(family: Family, values: Array, reference: float, covered: float) -> float:
    """Find the factor about the reference that holds this share of the risks, or of the odds, that are not 0."""
    distances = np.abs(family.link.apply(values) - family.link.apply(np.array(reference)))
    distances = distances[np.isfinite(distances)]
    return max(float(np.exp(np.quantile(distances, covered))), _LEAST_REACH) if len(distances) else _LEAST_REACH


def _rounded(cuts: Array) -> Array:
    """Round to as few digits as keep the cuts apart."""
    for digits in range(3, 7):
        rounded = np.array([float(f"{cut:.{digits}g}") for cut in cuts])
        if len(np.unique(rounded)) == len(cuts):
            break
    return rounded


def _quantile_cuts(count: int, values: Array) -> Array:
    """Cut the values into classes of about equal size, at round numbers."""
    shares = np.linspace(0, 1, options.whole("cuts", count, 2, _MOST_CLASSES) + 1)[1:-1]
    return np.unique(_rounded(np.unique(np.quantile(values, shares))))


def _read_cuts(cuts: int | Sequence[float], values: Array, label: str, unit: float = 1.0) -> Array:
    """Check the user's cut-points, which are multiples of ``unit``, or find them from a number of classes."""
    values = values[np.isfinite(values)]
    if isinstance(cuts, Integral):
        return _quantile_cuts(int(cuts), values)
    if np.ndim(cuts) != 1 or not 0 < np.size(cuts) < _MOST_CLASSES:
        raise ValueError(
            f"cuts must be a whole number of classes, or a list of 1 to {_MOST_CLASSES - 1} cut-points; got {cuts!r}."
        )
    points = np.array([options.number("Each of cuts", cut) for cut in np.ravel(cuts).tolist()])
    if (np.diff(points) <= 0).any():
        raise ValueError(f"cuts must rise; got {cuts!r}.")
    lowest = values.min() / unit
    highest = values.max() / unit
    if points[0] > highest or points[-1] <= lowest:
        units = f"in the units of the colour bar ({label})"
        if unit != 1:
            units = f"multiples of the reference ({significant(unit)})"
        options.warn(
            f"All areas lie beyond the same end of cuts. The cuts are {units}, where the areas run from "
            f"{lowest:.3g} to {highest:.3g}."
        )
    return points * unit


def _estimates(fit: Fit, layout: Layout, reference: float, look: MapOptions) -> Figure:
    """Draw raw or smoothed values. The smoothed ones set the scale, so that extreme raw ones do not wash them out."""
    family = fit.family
    are_proportions = family.link is links.LOGIT
    unit = 1.0 if are_proportions else reference
    label = _bar_label(family, unit)
    marks = _without_counts(family, layout)

    panels = layout.panels(family.raw(), "Raw")
    values = family.raw()
    if look.show != "raw":
        values = fit.plug_in_posterior().mean()
        has_one_axes = look.ax is not None and np.size(np.array(look.ax)) == 1
        shows_both = look.show == "ratios" and layout.periods is None and not has_one_axes
        panels = (panels if shows_both else {}) | layout.panels(values, "Smoothed")

    if look.cuts is not None:
        cuts = _read_cuts(look.cuts, values, label, unit)
        ticks = cuts if unit == 1 else _rounded(cuts)
        return maps.steps(layout.shapes, panels, cuts, reference, label, look.ax, look.cmap, marks, ticks)
    reach = _reach(family, values, reference, _RAW_COVERED if look.show == "raw" else _SMOOTHED_COVERED)
    if are_proportions:
        return maps.proportions(layout.shapes, panels, reference, reach, look.ax, look.cmap, marks)
    return maps.ratios(layout.shapes, panels, reach, label, look.ax, look.cmap, marks, reference)


def _probabilities(fit: Fit, layout: Layout, reference: float, look: MapOptions) -> Figure:
    threshold = reference if look.threshold is None else _true_value(fit.family, "threshold", look.threshold)
    above = posterior(fit, look.significance, threshold, None, None)["prob_above"].to_numpy()
    panels = layout.panels(above, f"{capitalized(fit.family.value_name)} above {significant(threshold)}")
    label = "Posterior probability"
    cuts = np.array(_PROBABILITY_CUTS) if look.cuts is None else _read_cuts(look.cuts, above, label)
    return maps.steps(layout.shapes, panels, cuts, 0.5, label, look.ax, look.cmap, _without_counts(fit.family, layout))


def _conventional_classes(family: Family, reference: float, significance: float) -> dict[str, Classes]:
    quintiles, sides = family.map_classes(reference, significance)
    raw = f"the raw {family.value_name}"
    test = f"Exact test of {raw}{_against(reference)}, at {significance:g}"
    return {
        "quintile": Classes(quintiles, ["1 (lowest)", "2", "3", "4", "5 (highest)"], f"Quintile of {raw}"),
        "significance": Classes(sides, ["low", "not significant", "high"], test, diverging=True),
    }


@quiet
def plot(fit: Fit, look: MapOptions, own_classes: dict[str, Classes]) -> Figure:
    """Draw the map. ``own_classes`` are those that the model offers besides the conventional ones."""
    if look.classes is not None and look.show != "ratios":
        raise ValueError("Give show or classes, not both.")
    if look.classes is not None and look.cuts is not None:
        raise ValueError("Give cuts or classes, not both: cuts makes classes of its own.")
    if look.threshold is not None and look.show != "prob_above":
        raise ValueError("threshold goes with show='prob_above'. To centre the colours on another risk, use reference.")
    layout = layout_of(fit.family.placed_rows, look.geometry, look.on)
    reference = _reference(fit.family, look.reference)
    if look.show == "prob_above":
        return _probabilities(fit, layout, reference, look)
    if look.classes is None:
        return _estimates(fit, layout, reference, look)
    fit.family.check_counts_are_known("A map of classes of the raw values", "Use cuts=5, or show='prob_above'.")
    offered = _conventional_classes(fit.family, reference, look.significance) | own_classes
    codes, names, title, diverging = offered[options.choice("classes", look.classes, offered)]
    marks = _without_counts(fit.family, layout)
    return maps.classes(layout.shapes, layout.panels(codes, title), names, diverging, look.ax, look.cmap, marks)
