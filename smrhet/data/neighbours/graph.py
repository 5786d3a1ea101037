"""Neighbours as the user gave them, before they are joined to the rows."""

from collections.abc import Hashable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...numerics.stacks import Array

Labels: TypeAlias = list[Hashable] | pd.Series
MOST_PAIRS = 5 * 10**6


class Graph(NamedTuple):
    """Some areas, and which of them are neighbours."""

    labels: pd.Index
    pairs: Array
    """A row for each pair of neighbours, with their two positions in ``labels``."""
    source: Literal["pairs", "matrix", "labelled matrix", "libpysal", "file", "outlines"] = "pairs"
    """Pairs need not name an area without neighbours. Every other source lists all its areas."""
    id_column: str | None = None
    """The column of the data that holds the labels, where a file names it."""


def check_count(count: int) -> None:
    """Raise if there are too many pairs of neighbours. ``count`` has each pair in both directions."""
    if count > 2 * MOST_PAIRS:
        raise ValueError(
            f"adjacency has over {MOST_PAIRS:.0e} pairs. It should name only the areas that are next to each other."
        )


def of_labels(first: Labels, second: Labels, listed: Labels) -> Graph:
    """The graph whose pairs have their two ends in ``first`` and ``second``.

    The ``listed`` areas come first among its labels, in their order, with or without neighbours.
    """
    # Each part is numbered on its own first, so that millions of labels never become Python objects.
    places: dict[Hashable, int] = {}
    numbered = []
    for part in listed, first, second:
        codes, distinct = pd.factorize(pd.Series(part, dtype=object) if isinstance(part, list) else part)
        own_places = [places.setdefault(label, len(places)) for label in distinct.tolist()]
        numbered.append(np.array([*own_places, -1], np.int32)[codes])  # a blank has the code -1
    pairs = np.column_stack(numbered[1:])
    tidy = [label.strip() if isinstance(label, str) else label for label in places]
    return Graph(pd.Index(tidy), pairs[(pairs >= 0).all(axis=1)])  # a pair with a blank lists an island
