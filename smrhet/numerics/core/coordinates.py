"""Coordinates ``psi`` in which the valid values of ``theta`` fill a box."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..stacks import Array
from .parameters import Held, Parameter, bounds, is_free, with_held


class Coordinates(Protocol):
    """A map from ``psi`` to ``theta`` that keeps the held parameters at their values."""

    start: Array
    """The ``psi`` at or near the ``theta`` for which the coordinates were made."""
    lower: Array
    upper: Array
    """The corners of the box."""
    is_curved: bool
    """Whether the map has second derivatives."""

    def theta(self, psi: Array) -> Array:
        """The point with these coordinates."""

    def jacobian(self, psi: Array) -> Array:
        """(len(theta), len(psi)) The derivatives of `theta`."""

    def curvature(self, psi: Array, score: Array) -> Array:
        """What the map's second derivatives add to the information in ``psi``, given the score in ``theta``."""


class Box:
    """The usual `Coordinates`: the parameters that are not held, each between its own bounds."""

    is_curved = False

    def __init__(self, parameters: Sequence[Parameter], theta: Array, held: Held) -> None:
        self._free = is_free(len(parameters), held)
        self._theta = with_held(theta, held)
        lower, upper = bounds(parameters)
        self.lower = lower[self._free]
        self.upper = upper[self._free]
        self.start = np.clip(self._theta[self._free], self.lower, self.upper)

    def theta(self, psi: Array) -> Array:
        theta = self._theta.copy()
        theta[self._free] = psi
        return theta

    def jacobian(self, psi: Array) -> Array:
        return np.eye(len(self._free))[:, self._free]

    def curvature(self, psi: Array, score: Array) -> Array:
        return np.zeros((len(self.start), len(self.start)))
