"""Maps of the risks of a count model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd

from ..data.areas import Geometry, shapes_of
from ..families.counts import Counts
from ..inference.fit import LatentFit
from ..numerics.counts import single_count
from ..numerics.stacks import Array
from ..support import options
from .drawing import maps
from .drawing.style import Axes, Figure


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
    classes: str | None
    reference: float | None
    level: float
    ax: Axes | Sequence[Axes] | None


def plot(fit: LatentFit, family: Counts, look: MapOptions, own_classes: dict[str, Classes]) -> Figure:
    """``own_classes`` are those that the model offers besides the conventional ones."""
    shapes, areas = shapes_of(fit.rows, look.geometry, look.on)
    default, series = 1.0 if family.null_applies else family.overall_risk, partial(pd.Series, index=areas)
    reference = options.number("reference", default if look.reference is None else look.reference, 1e-300)
    against = "" if reference == 1 else f" relative to {reference:.3g}"
    if look.classes is None:
        panels = {"Raw": series(family.raw() / reference), "Smoothed": series(fit.beliefs().mean() / reference)}
        return maps.ratios(shapes, panels, f"Risk{against}", look.ax)
    quintile, side = single_count.map_classes(fit.rows.endog, reference * family.known, look.level)
    test = f"Exact test of the raw risk{against}, at {look.level:g}"
    offered = {
        "quintile": Classes(quintile, ["1 (lowest)", "2", "3", "4", "5 (highest)"], "Quintile of the raw risk"),
        "significance": Classes(side, ["low", "not significant", "high"], test, diverging=True),
        **own_classes,
    }
    codes, names, title, diverging = offered[options.choice("classes", look.classes, offered)]
    return maps.classes(shapes, series(codes), names, title, diverging, look.ax)
