"""Age bands as people label them, and how one set of them fits another."""

import re
from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ..numerics.stacks import Array

_OLDEST = 100
"""A last band that reaches this age is as good as open."""
_HOW = "Label whole years with both ends included, such as '0', '1-4', '5-9' and '85+'."


class Band(NamedTuple):
    start: float
    stop: float
    """The first age that is not in it."""

    def __str__(self) -> str:
        if self.stop == inf:
            return f"{self.start:g}+"
        return f"{self.start:g}" if self.stop == self.start + 1 else f"{self.start:g}-{self.stop - 1:g}"


def _of_interval(opening: str, left: float, right: float, closing: str) -> Band:
    """The whole years in an interval of `pandas.cut`. With ``include_lowest`` its first is such as ``(-0.001, 14]``."""
    start = np.floor(left) + 1 if opening == "(" else np.ceil(left)
    stop = np.floor(right) + 1 if closing == "]" else np.ceil(right)
    return Band(max(float(start), 0), float(stop))


def parse(label: Any) -> Band | None:
    """None for what is no age band. A lone number is one year of age."""
    text = re.sub(r"\b(aged?|ages|old)\b|years?|yrs?|^y|y$|\s", "", str(label).casefold())
    text = re.sub(r"(?<=\d)\.0\b", "", text).strip("_")
    if found := re.fullmatch(r"(\d+)(?:(?:[-–—_]|to)(\d+))?", text):
        band = Band(int(found[1]), int(found[2] or found[1]) + 1)
    elif found := re.fullmatch(r"(?:<|under|lessthan|lt)(\d+)", text):
        band = Band(0, int(found[1]))
    elif found := re.fullmatch(r"(?:<=|≤)(\d+)", text):
        band = Band(0, int(found[1]) + 1)
    elif found := re.fullmatch(r"(\d+)(?:\+|_?plus|(?:and|or|&)(?:over|older|above|more))|(?:>=|≥|ge)(\d+)", text):
        band = Band(int(found[1] or found[2]), inf)
    elif found := re.fullmatch(r"([\[(])(-?\d+(?:\.\d+)?|-inf),(\d+(?:\.\d+)?|inf)([\])])", text):
        band = _of_interval(found[1], float(found[2]), float(found[3]), found[4])
    else:
        return None
    return band if band.start < band.stop else None


def _in_order(labels: Sequence[Any], whose: str) -> list[tuple[Band, int]]:
    """Each band with its position, from the youngest. They must follow on from each other."""
    bands = []
    for position, label in enumerate(labels):
        if (band := parse(label)) is None:
            raise ValueError(f"{label!r} in {whose} is not an age band. {_HOW} Or give standard= a weight for each.")
        bands.append((band, position))
    bands.sort()
    for (younger, i), (older, j) in pairwise(bands):
        if younger.stop != older.start:
            fault = "overlap" if younger.stop > older.start else f"leave out age {Band(younger.stop, older.start)}"
            raise ValueError(f"The age bands {labels[i]!r} and {labels[j]!r} of {whose} {fault}. {_HOW}")
    return bands


def match(labels: Sequence[Any], standard: Sequence[Any]) -> tuple[Array, Array]:
    """Number the finest groups that both sets of bands add up to: the group of each label, and of each standard band.

    A band of the standard outside the ages of ``labels`` gets -1.
    """
    ours, theirs = _in_order(labels, "the data"), _in_order(standard, "the standard")
    edges = [band.start for band, _ in theirs] + [theirs[-1][0].stop]
    last, position = ours[-1]
    if edges[-1] == inf and last.stop >= _OLDEST and last.stop > edges[-2]:
        ours[-1] = Band(last.start, inf), position
    for band, position in ours:
        inside_one = any(start <= band.start and band.stop <= stop for start, stop in pairwise(edges))
        outermost = {ours[0][0].start, ours[-1][0].stop} & set(band)
        if not (outermost if inside_one else set(band)) <= set(edges):
            raise ValueError(
                f"The age band {labels[position]!r} does not fit the standard, whose bands are "
                f"{', '.join(str(band) for band, _ in theirs)}. {_HOW} Or give standard= a weight for each."
            )
    starts, stop = [band.start for band, _ in ours if band.start in edges], ours[-1][0].stop

    def groups(bands: list[tuple[Band, int]]) -> Array:
        first = np.array([band.start for band, _ in sorted(bands, key=lambda pair: pair[1])])
        return np.where(first < stop, np.searchsorted(starts, first, side="right") - 1, -1)

    return groups(ours), groups(theirs)
