"""Counts of events, checked and corrected for zeros.

Each function takes ``arms``, which maps the argument with a group's events to the argument with its size.
"""

from typing import Literal, TypeAlias

import numpy as np

from ..data import event_counts, totals
from ..numerics.stacks import Array
from ..numerics.tables import two_by_two
from ..support import options
from .inputs import Inputs

Rule: TypeAlias = Literal["zero", "all-if-zero", "all", "none"]
"""Which tables get the continuity correction."""


def _corrected(cells: list[Array], correction: float, correct: Rule) -> list[Array]:
    """Check the two options, and add the correction to the tables that the rule picks."""
    rule = options.choice("correct", correct, two_by_two.RULES)
    return two_by_two.corrected(cells, options.number("correction", correction, 0), rule)


def _check(read: Inputs, arms: dict[str, str], drop_double_zero: bool) -> None:
    """Make the checks that people and person-time share, and blank the rows that have no effect."""
    read.not_negative(*arms)
    event_counts.check({events: (read[events], read[size]) for events, size in arms.items()}, read.index)
    totals.check([read[name] for name in (*arms, *arms.values())], read.index)
    read.sizes(*arms.values())
    if drop_double_zero:
        read.blank(np.all([read[events] == 0 for events in arms], axis=0))


def among_people(
    read: Inputs, arms: dict[str, str], correction: float, correct: Rule, drop_double_zero: bool = False
) -> list[Array]:
    """Return the corrected cells: the events and the non-events of the first group, and then those of the next."""
    read.not_negative(*arms.values())
    for events, size in arms.items():
        read.reject(events, read[events] > read[size], f"exceeds {size}")
    _check(read, arms, drop_double_zero)
    if drop_double_zero:
        read.blank(np.all([read[events] == read[size] for events, size in arms.items()], axis=0))
    cells = []
    for events, size in arms.items():
        cells += [read[events], read[size] - read[events]]
    return _corrected(cells, correction, correct)


def in_person_time(
    read: Inputs, arms: dict[str, str], correction: float, correct: Rule, drop_double_zero: bool = False
) -> list[Array]:
    """Return the corrected events of each group, and then the person-time of each."""
    for events, time in arms.items():
        read.reject(time, (read[time] == 0) & (read[events] > 0), "must be positive where there are events")
    _check(read, arms, drop_double_zero)
    counts = _corrected([read[events] for events in arms], correction, correct)
    return counts + [read[time] for time in arms.values()]
