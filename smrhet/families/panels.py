"""The limits of a map over time, and whether its rows can identify its parts."""

import numpy as np
import pandas as pd

from ..data.columns import name_rows
from ..data.places import Places
from ..data.rows import Rows
from ..numerics.spatial.panel import PERSISTENT, SPATIAL, Interaction
from ..numerics.stacks import Array
from ..support.options import warn

INTERACTIONS: tuple[Interaction, ...] = ("none", "independent", "temporal", "spatial", "both")

# Time and memory grow with areas times periods, and also with that times the periods again: for the trend, and far
# more steeply for an interaction that is spatial. At these limits a fit takes minutes, and a few gigabytes.
_MOST_CELLS = 500_000
_MOST_CELLS_TIMES_PERIODS = 25_000_000
_MOST_SPATIAL_CELLS = 30_000
_MOST_SPATIAL_CELLS_TIMES_PERIODS = 300_000

_TELLING_COUNT = 5
"""Smaller counts of equal whole sizes, such as those of single people, often agree by chance."""


def most_cells(interaction: Interaction, n_periods: int) -> int:
    """The limit on areas times periods."""
    if interaction in SPATIAL:
        return min(_MOST_SPATIAL_CELLS, _MOST_SPATIAL_CELLS_TIMES_PERIODS // n_periods)
    return min(_MOST_CELLS, _MOST_CELLS_TIMES_PERIODS // n_periods)


def check_size(places: Places, interaction: Interaction) -> None:
    """Refuse more areas times periods than the interaction can take."""
    n_periods = len(places.periods)
    limit = most_cells(interaction, n_periods)
    if places.n_cells > limit:
        simpler_fits = places.n_cells <= most_cells("temporal", n_periods)
        raise ValueError(
            f"{len(places.areas):,} areas times {n_periods} periods are {places.n_cells:,}, where the limit for "
            f"interaction={interaction!r} over {n_periods} periods is {limit:,}. Use fewer or longer periods, or "
            + ("interaction='independent' or 'temporal'." if simpler_fits else "a part of the map.")
        )


def work_factor(places: Places | None, interaction: Interaction | None) -> int:
    """How many times the operations of the map's own factor the model's takes."""
    return (len(places.periods) + 1) ** 3 if places and interaction in SPATIAL else 1


def span_of_counts(places: Places, informative: Array) -> range:
    """The periods from the first to the last that has counts."""
    periods = places.period_of_row[informative]
    return range(periods.min(), periods.max() + 1)


def warn_of_copies(rows: Rows, places: Places, size: str) -> None:
    """Warn if, in most areas and periods, every row has an exact copy. ``size`` names the rows' column of sizes."""
    if not places.has_shared_cells:
        return
    cells = places.cell_of_row
    sizes = rows.table.columns[size]
    numbers = pd.DataFrame(np.column_stack([cells, rows.endog, sizes, rows.exog]))
    has_no_copy = ~numbers.duplicated(keep=False).to_numpy()
    is_telling = (rows.endog >= _TELLING_COUNT) | ((rows.endog > 0) & (sizes % 1 != 0))
    telling_cells = np.unique(cells[is_telling])
    copied_cells = np.setdiff1d(telling_cells, cells[has_no_copy])
    if len(copied_cells) > len(telling_cells) / 2:
        is_repeat = numbers.duplicated().to_numpy() & (sizes > 0)
        warn(
            f"Many rows repeat an earlier one exactly, in area, period, count, {size} and covariates: "
            f"{name_rows(rows.index, is_repeat)}. Each copy is fitted as new evidence, which makes the intervals too "
            "narrow. If a merge or a concatenation made the copies, remove them with drop_duplicates()."
        )


def _lags(places: Places, informative: Array) -> Array:
    """The distinct distances between two periods in which one area has counts."""
    seen = np.zeros((len(places.periods), len(places.areas)), np.float32)
    seen[places.period_of_row[informative], places.area_of_row[informative]] = 1
    earlier, later = np.triu(seen @ seen.T, 1).nonzero()
    return np.unique(later - earlier)


def has_coefficient_for_each(x: Array, groups: Array) -> bool:
    """Whether the design can give each group a mean of its own."""
    distinct = np.unique(groups)
    if len(distinct) > x.shape[1]:
        return False
    indicators = (groups[:, None] == distinct).astype(float)
    basis = np.linalg.qr(x)[0]
    return bool(np.abs(indicators - basis @ (basis.T @ indicators)).max() < 1e-6)  # but for rounding


def check_identified(rows: Rows, places: Places, interaction: Interaction | None, informative: Array) -> None:
    """Refuse a part of the model about which the rows with counts can say nothing."""
    x = rows.exog[informative]
    if has_coefficient_for_each(x, places.area_of_row[informative]):
        raise ValueError(
            "Each area with counts has a coefficient of its own, which leaves nothing for the areas' effects. Take "
            "the areas out of the formula; area_effects() gives their effects."
        )
    if interaction is None:
        return
    periods = places.period_of_row[informative]
    if np.ptp(periods) == 0:
        raise ValueError(
            f"Only a single period, {places.periods[periods[0]]}, has counts, which shows no trend. Keep only its "
            "rows, and leave out time=."
        )
    if has_coefficient_for_each(x, periods):
        raise ValueError(
            "Each period has a coefficient of its own, which leaves nothing for the common trend. Take the periods out "
            "of the formula, as trend() gives their effects; or leave out time=."
        )
    lags = _lags(places, informative)
    if interaction != "none" and not len(lags):
        raise ValueError(
            f"No area has counts in two periods, so interaction={interaction!r} cannot be told from the areas' "
            "effects. Check that area names the same places in every period, or use interaction='none'."
        )
    if interaction in PERSISTENT and len(lags) == 1:
        simpler = "spatial" if interaction == "both" else "independent"
        raise ValueError(
            f"interaction={interaction!r} needs areas with counts in at least three periods: with two, its persistence "
            f"cannot be told from the areas' lasting effects. Use interaction={simpler!r}."
        )
