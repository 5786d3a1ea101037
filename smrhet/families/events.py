"""The checks of events among people, which proportions and tables share."""

import numpy as np

from ..data import columns
from ..data.rows import Rows
from ..numerics.stacks import Array

LARGEST_COUNT = 1e15
"""A little above this, floating-point numbers cannot hold every whole number."""


def check_events(rows: Rows, events: Array, name: str, size: str | None, largest: float, *, whole: bool = True) -> None:
    """Refuse counts that are negative, above ``largest``, or fractional where they must be ``whole``.

    ``name`` is what messages call the events. ``size`` is the column that holds the number of people, if there is one:
    it is checked in the same way, and the events may not exceed it.
    """
    counts = {name: events}
    if size:
        counts[rows.spec.describe(size)] = rows.table.columns[size]
    for label, values in counts.items():
        columns.reject(values < 0, f"{label} holds negative counts", rows.index, values)
        columns.reject(values > largest, f"{label} holds counts above {largest:.0e}", rows.index, values)
        if whole:
            problem = f"{label} must hold whole counts, not proportions or corrected cells"
            columns.reject(np.abs(values - np.round(values)) > 0, problem, rows.index, values)
    if size:
        problem = f"{name} exceeds {rows.spec.describe(size)}"
        columns.reject(events > rows.table.columns[size], problem, rows.index, events)
