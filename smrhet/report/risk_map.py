"""Maps of the risks of a count model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.areas import Geometry, Layout, layout_of
from ..families.counts import Counts
from ..inference.fit import Fit
from ..inference.posterior import posterior
from ..numerics.counts import single_count
from ..numerics.stacks import Array
from ..support import options
from .drawing import maps
from .drawing.style import Axes, Figure

_LEAST_REACH = 1.25
"""Of the colour scale, so that small differences look small."""


class Classes(NamedTuple):
    codes: Array
    """Numbered from 0; -1 is no class."""
    names: list[str]
    title: str
    diverging: bool = False


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    geometry: Geometry
    on: str | tuple[str, str] | None
    show: str
    threshold: float | None
    classes: str | None
    reference: float | None
    significance: float
    ax: Axes | Sequence[Axes] | None


def _against(reference: float) -> str:
    return "" if reference == 1 else f" relative to {reference:.3g}"


def _reach(ratios: Array, share: float) -> float:
    """The factor about 1 that holds this share of the positive ratios."""
    spread = np.abs(np.log(ratios[ratios > 0]))
    return max(float(np.exp(np.quantile(spread, share))), _LEAST_REACH)


def _ratios(fit: Fit, layout: Layout, show: str, reference: float, ax: Axes | Sequence[Axes] | None) -> Figure:
    """The smoothed risks set the colour scale, so that extreme raw ones do not wash them out."""
    raw, label = fit.family.raw() / reference, f"Risk{_against(reference)}"
    if show == "raw":
        return maps.ratios(layout.shapes, layout.panels(raw, "Raw"), _reach(raw, 0.9), label, ax)
    smoothed = fit.plug_in_posterior().mean() / reference
    panels, one_axis = layout.panels(smoothed, "Smoothed"), ax is not None and np.size(np.array(ax)) == 1
    if show == "ratios" and layout.periods is None and not one_axis:
        panels = layout.panels(raw, "Raw") | panels
    return maps.ratios(layout.shapes, panels, _reach(smoothed, 0.98), label, ax)


def _conventional_classes(family: Counts, reference: float, significance: float) -> dict[str, Classes]:
    quintile, side = single_count.map_classes(family.rows.endog, reference * family.known, significance)
    test = f"Exact test of the raw risk{_against(reference)}, at {significance:g}"
    return {
        "quintile": Classes(quintile, ["1 (lowest)", "2", "3", "4", "5 (highest)"], "Quintile of the raw risk"),
        "significance": Classes(side, ["low", "not significant", "high"], test, diverging=True),
    }


def _reference(family: Counts, given: float | None) -> float:
    if given is None:
        return 1.0 if family.null_applies else family.overall_risk
    family.check_comparable("reference", risk := options.number("reference", given, 1e-300))
    return risk


def plot(fit: Fit, family: Counts, look: MapOptions, own_classes: dict[str, Classes]) -> Figure:
    """``own_classes`` are those that the model offers besides the conventional ones."""
    show = options.choice("show", look.show, ("ratios", "raw", "smoothed", "prob_above"))
    if look.classes is not None and show != "ratios":
        raise ValueError("Give show or classes, not both.")
    if look.threshold is not None and show != "prob_above":
        raise ValueError("threshold goes with show='prob_above'. To centre the colours on another risk, use reference.")
    layout = layout_of(fit.rows, look.geometry, look.on)
    reference = _reference(family, look.reference)
    if show == "prob_above":
        threshold = reference if look.threshold is None else options.number("threshold", look.threshold, 1e-300)
        above = posterior(fit, look.significance, threshold, None, None)["prob_above"].to_numpy()
        panels = layout.panels(above, f"Risk above {threshold:.3g}")
        return maps.probabilities(layout.shapes, panels, "Posterior probability", look.ax)
    if look.classes is None:
        return _ratios(fit, layout, show, reference, look.ax)
    offered = _conventional_classes(family, reference, look.significance) | own_classes
    codes, names, title, diverging = offered[options.choice("classes", look.classes, offered)]
    return maps.classes(layout.shapes, layout.panels(codes, title), names, diverging, look.ax)
