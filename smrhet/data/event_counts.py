"""Whether a column of events holds counts, or shares and percentages that were given by mistake."""

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.options import warn
from . import columns

_ROUNDING_IN_SIXTHS = 0.03
"""A third that was rounded to two decimals is off by 0.02 sixths, and must still count as a third."""


def are_shares(events: Array, sizes: Array) -> bool:
    """Whether the ``events`` all lie from 0 to 1, some of them strictly, among more people or time than that."""
    known = ~np.isnan(events + sizes)
    fractions = (events > 0) & (events < 1) & (sizes > 1)
    # A half among 20.5 or 21 people is a zero that was corrected by hand.
    return bool((events[known] <= 1).all() and (fractions & (events != 0.5)).any())


def _are_counts_or_splits(events: Array) -> Array:
    """Which events are whole numbers, or the halves and thirds that splitting an arm between comparisons leaves."""
    sixths = 6 * events
    return np.abs(sixths - np.round(sixths)) <= _ROUNDING_IN_SIXTHS


def look_like_counts(events: Array) -> bool:
    """Whether most of the events above 0 are whole numbers, halves or thirds."""
    positive = events[events > 0]
    return not len(positive) or bool(_are_counts_or_splits(positive).mean() > 0.5)


def _doubtful_rows(events: Array, sizes: Array, only_split_arms: bool) -> tuple[Array, str]:
    """The rows whose events may be no counts, and what they look like. ``sizes`` are people or person-time."""
    fractional = events % 1 > 0
    if are_shares(events, sizes):
        return fractional, "shares"
    if not look_like_counts(events):
        return fractional, "percentages or rates"
    # Splitting an arm, or allowing for clusters, often makes its size fractional too.
    fractional &= sizes % 1 == 0
    if only_split_arms:
        # The parts of a split arm are equal rows.
        is_repeated = pd.DataFrame({"events": events, "sizes": sizes}).duplicated(keep=False).to_numpy()
        return fractional & ~is_repeated, "shares or percentages"
    return fractional & (events < 1) & ~_are_counts_or_splits(events), "shares"


def check(groups: dict[str, tuple[Array, Array]], index: pd.Index, *, only_split_arms: bool = False) -> None:
    """Warn once if any group's events look like something else than counts.

    ``groups`` has the events and the sizes, by the events' name. ``only_split_arms`` doubts any other fraction.
    """
    for name, (events, sizes) in groups.items():
        if not (events % 1 > 0).any():
            continue
        rows, kind = _doubtful_rows(events, sizes, only_split_arms)
        if rows.any():
            where = columns.name_rows(index, rows, events)
            warn(
                f"{name} looks like {kind}, but is taken as counts of events: {where}. "
                f"If these are {kind}, turn them into counts first."
            )
            return
