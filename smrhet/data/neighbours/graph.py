"""Neighbours as the user gave them, before they are joined to the rows."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ...numerics.stacks import Array

MOST_PAIRS = 5 * 10**6


class Graph(NamedTuple):
    labels: pd.Index
    pairs: Array
    """(m, 2) Positions in ``labels``."""
    source: Literal["pairs", "matrix", "labelled matrix", "libpysal", "file", "outlines"] = "pairs"
    """Pairs need not name an area without neighbours. Every other source lists all its areas."""
    id_column: str | None = None
    """The column of the data that holds the labels, where a file names it."""


def check_count(count: int) -> None:
    """``count`` has each pair in both directions."""
    if count > 2 * MOST_PAIRS:
        raise ValueError(
            f"adjacency has over {MOST_PAIRS:.0e} pairs. It should name only the areas that are next to each other."
        )


def of_labels(first: list[Any], second: list[Any], listed: list[Any]) -> Graph:
    """From the two ends of each pair. The ``listed`` areas come first, in their order, with or without neighbours."""
    codes, labels = pd.factorize(pd.Series([*listed, *first, *second], dtype=object))
    pairs = np.reshape(codes[len(listed) :], (2, -1)).T
    tidy = [label.strip() if isinstance(label, str) else label for label in labels]
    return Graph(pd.Index(tidy), pairs[(pairs >= 0).all(axis=1)])  # a pair with a blank lists an island
