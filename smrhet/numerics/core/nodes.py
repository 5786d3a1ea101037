"""What the ways of filling the weighted posterior share: their result, and the start of each node's inner iteration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..stacks import Array
from .likelihood import Conditional

_LEAST_SPAN = 0.02
"""Nodes that spread less in one direction than this fraction of their widest spread say too little about it."""


class Nodes(NamedTuple):
    """Weighted values of the variance parameters."""

    weights: Array
    conditionals: list[Conditional]
    fine: Callable[[], tuple[Array, Array]]
    """Gives many more values of the coordinates ``z`` of `prior`, and their weights. A few nodes are enough for an
    average, but not for a quantile of a parameter itself."""


class WarmStarts:
    """The warm starts of the nodes so far, from which that of the next is predicted.

    They change smoothly with a node's *place*, whose units must be about alike in all directions. So a plane through
    the nearest nodes gives a far better start than the nearest alone, and often saves a step of the inner iteration.
    """

    def __init__(self, first: Array | None) -> None:
        self._first = first
        self._places: list[Array] = []
        self._warm_starts: list[Array] = []

    def add(self, place: Array, warm_start: Array | None) -> None:
        if warm_start is not None:
            self._places.append(place)
            self._warm_starts.append(warm_start)

    def at(self, place: Array) -> Array | None:
        """The plane passes through the nearest node. It is level in any direction that the others do not span."""
        if len(self._places) < 2:
            return self._warm_starts[0] if self._places else self._first
        places = np.array(self._places)
        distances = np.linalg.norm(places - place, axis=1)
        nearest, *others = np.argsort(distances, kind="stable")[: 1 + 3 * len(place)]
        weights = np.exp(distances[nearest] - distances[others])[:, None] ** 2
        offsets = places[others] - places[nearest]
        changes = np.array([self._warm_starts[other] for other in others]) - self._warm_starts[nearest]
        gradient = np.linalg.pinv(weights * offsets, _LEAST_SPAN) @ (weights * changes)
        return self._warm_starts[nearest] + (place - places[nearest]) @ gradient
