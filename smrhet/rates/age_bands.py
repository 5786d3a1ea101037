"""Age bands as people label them, and how one set of them fits another."""

import re
from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from ..numerics.stacks import Array

_OLDEST = 100
"""A last band that reaches this age is as good as open."""
_HOW = "Label whole years with both ends included, such as '0', '1-4', '5-9' and '85+'."


class Band(NamedTuple):
    """A range of ages, in whole years."""

    start: float
    stop: float
    """The first age that is not in it."""

    def __str__(self) -> str:
        if self.stop == inf:
            return f"{self.start:g}+"
        return f"{self.start:g}" if self.stop == self.start + 1 else f"{self.start:g}-{self.stop - 1:g}"


class _Placed(NamedTuple):
    """A band, and the position of its label among those that were given."""

    band: Band
    position: int


def _of_interval(opening: str, left: float, right: float, closing: str) -> Band:
    """The whole years in an interval of `pandas.cut`. With ``include_lowest`` its first is such as ``(-0.001, 14]``."""
    start = np.floor(left) + 1 if opening == "(" else np.ceil(left)
    stop = np.floor(right) + 1 if closing == "]" else np.ceil(right)
    return Band(max(float(start), 0), float(stop))


def parse(label: object) -> Band | None:
    """Read a label as an age band, or return None if it is not one. A lone number is one year of age."""
    text = re.sub(r"\b(aged?|ages|old)\b|years?|yrs?|^y|y$|\s", "", str(label).casefold())
    text = re.sub(r"(?<=\d)\.0\b", "", text).strip("_")
    if found := re.fullmatch(r"(\d+)(?:(?:[-–—_]|to)(\d+))?", text):  # 5, 5-9, 5 to 9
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


def _in_order(labels: Sequence[object], whose: str) -> list[_Placed]:
    """Read the bands, and sort them from the youngest. They must follow on from each other."""
    bands = []
    for position, label in enumerate(labels):
        band = parse(label)
        if band is None:
            raise ValueError(f"{label!r} in {whose} is not an age band. {_HOW} Or give standard= a weight for each.")
        bands.append(_Placed(band, position))
    bands.sort()
    for (younger, i), (older, j) in pairwise(bands):
        if younger.stop != older.start:
            fault = "overlap" if younger.stop > older.start else f"leave out age {Band(younger.stop, older.start)}"
            raise ValueError(f"The age bands {labels[i]!r} and {labels[j]!r} of {whose} {fault}. {_HOW}")
    return bands


def match(labels: Sequence[object], standard: Sequence[object]) -> tuple[Array, Array]:
    """Number the finest groups that both sets of bands add up to: the group of each label, and of each standard band.

    A band of the standard outside the ages of ``labels`` gets -1.
    """
    ours = _in_order(labels, "the data")
    theirs = _in_order(standard, "the standard")
    standard_stop = theirs[-1].band.stop
    edges = [band.start for band, _ in theirs] + [standard_stop]
    oldest = ours[-1]
    reaches_open_band = standard_stop == inf and oldest.band.stop > theirs[-1].band.start
    if reaches_open_band and oldest.band.stop >= _OLDEST:
        ours[-1] = _Placed(Band(oldest.band.start, inf), oldest.position)
    first_age = ours[0].band.start
    stop_age = ours[-1].band.stop
    for band, position in ours:
        # A band may divide one of the standard's, but the data as a whole must start and stop at its edges.
        inside_one = any(start <= band.start and band.stop <= stop for start, stop in pairwise(edges))
        must_be_edges = {first_age, stop_age} & set(band) if inside_one else set(band)
        if not must_be_edges <= set(edges):
            raise ValueError(
                f"The age band {labels[position]!r} does not fit the standard, whose bands are "
                f"{', '.join(str(band) for band, _ in theirs)}. {_HOW} Or give standard= a weight for each."
            )
    shared_starts = [band.start for band, _ in ours if band.start in edges]

    def groups(bands: list[_Placed]) -> Array:
        starts = np.array([band.start for band, _ in sorted(bands, key=lambda placed: placed.position)])
        return np.where(starts < stop_age, np.searchsorted(shared_starts, starts, side="right") - 1, -1)

    return groups(ours), groups(theirs)
