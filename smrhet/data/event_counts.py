"""Whether a column of events holds counts, or shares and percentages that were given by mistake."""

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.options import warn
from . import columns


def are_shares(events: Array, sizes: Array) -> bool:
    """Whether the ``events`` all lie from 0 to 1, some of them strictly, among more people or time than that."""
    known = ~np.isnan(events + sizes)
    fractions = (events > 0) & (events < 1) & (sizes > 1)
    # A half among 20.5 or 21 people is a zero that was corrected by hand.
    return bool((events[known] <= 1).all() and (fractions & (events != 0.5)).any())


def look_like_counts(events: Array) -> bool:
    """Whether most are whole, or the halves and thirds that splitting an arm between comparisons leaves."""
    sixths = 6 * events[events > 0]
    # A third that was rounded to two decimals is off by 0.02 sixths.
    return bool(2 * np.sum(np.abs(sixths - np.round(sixths)) > 0.03) < max(len(sixths), 1))


def doubt(name: str, events: Array, sizes: Array, index: pd.Index) -> str | None:
    """A message if the ``events`` look like something else than counts. ``sizes`` are people or person-time."""
    if are_shares(events, sizes):
        kind = "shares"
    elif not look_like_counts(events):
        kind = "percentages or rates"
    else:
        return None
    return (
        f"{name} looks like {kind}, but is taken as counts of events: "
        f"{columns.name_rows(index, events % 1 > 0, events)}. If these are {kind}, turn them into counts first."
    )


def check(groups: dict[str, tuple[Array, Array]], index: pd.Index) -> None:
    """Warn once if the events of any group do. ``groups`` has the events and the sizes, by the events' name."""
    for name, (events, sizes) in groups.items():
        if (events % 1 > 0).any() and (message := doubt(name, events, sizes, index)):
            warn(message)
            return
