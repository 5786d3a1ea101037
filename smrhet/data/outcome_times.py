"""The times of a term's outcomes, for a correlation that falls with the distance between them.

Labels sort alphabetically unless they are categorical, which puts ``"week 12"`` before ``"week 2"``, and ``"after"``
before ``"before"``. So text is taken only where its order is certain.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.text import listing
from . import columns

_ONE_NUMBER = re.compile(r"(\D*?)((?:(?<!\w)-)?\d+(?:\.\d+)?)(\D*)")
"""A label such as ``"week 12"``: the text before a number, the number, and the text after it."""


class Times(NamedTuple):
    """When the outcomes of a term were measured."""

    values: Array
    """One for each outcome."""
    is_continuous: bool
    """Whether they are the user's numbers. Otherwise they count steps."""


def _steps(values: Array) -> Array:
    """The rank of each value, from 0."""
    return np.argsort(np.argsort(values)).astype(float)


def _numbers_in_labels(levels: pd.Index) -> Array | None:
    """The number in each label, if the labels differ in that number alone."""
    parts = [found.groups() for found in map(_ONE_NUMBER.fullmatch, map(str, levels)) if found]
    wordings = {(before, after) for before, _, after in parts}
    numbers = np.array([float(number) for _, number, _ in parts])
    return numbers if len(wordings) == 1 and len(np.unique(numbers)) == len(levels) else None


def _has_chosen_order(column: pd.Series) -> bool:
    """Whether a column is categorical, in an order that the user chose and not just in that of the alphabet."""
    if column.dtype != "category":
        return False
    return bool(column.cat.ordered) or not column.cat.categories.astype(str).is_monotonic_increasing


def read(column: pd.Series, levels: pd.Index, *, in_steps: bool) -> Times:
    """The times of the ``levels`` of a column. With ``in_steps``, numbers give their order alone."""
    name = column.name
    if _has_chosen_order(column):
        # A category without rows still counts as a step.
        return Times(columns.labels(column).categories.get_indexer(levels).astype(float), False)
    if column.dtype.kind in "mM":
        if not in_steps:
            raise ValueError(
                f"{name!r} holds dates or durations, which have no unit. Give numbers, such as the months since the "
                f"start, or write 'C({name})' to take them as one step apart."
            )
        return Times(_steps(levels.to_numpy()), False)

    numbers, is_text = columns.numbers_and_text(pd.Series(levels, dtype=object))
    if not is_text.any():
        if not np.isfinite(numbers).all() or len(np.unique(numbers)) < len(numbers):
            raise ValueError(f"The times in {name!r} must be finite and distinct: see {listing(levels, len(levels))}.")
        is_continuous = not in_steps and column.dtype != "category"
        return Times(numbers if is_continuous else _steps(numbers), is_continuous)

    in_labels = _numbers_in_labels(levels)
    if in_labels is not None:
        return Times(_steps(in_labels), False)
    if len(levels) == 2:  # either order gives the same model
        return Times(np.arange(2.0), False)
    raise ValueError(
        f"An autoregressive structure needs the order in time of {name!r}, whose labels are "
        f"{listing(levels, len(levels))}. Give numbers, or pandas.Categorical(values, categories, ordered=True)."
    )
