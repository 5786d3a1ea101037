"""The parameters of a mixture, as a record and as vectors.

A mixture of ``J`` components (its *size*) has the density ``sum_j q_j f(y_i | lambda_j + x_i b, t)`` (Böhning 2013).
Its parameters are the ``p`` slopes ``b``, the locations ``lambda_j``, the proportions ``q_j``, and the variance ``t``
within a component. They are held in three forms:

- `Mixture`, the record that the search works with. It is on the internal scale of `problem.py`.
- The vector in which derivatives are taken, also on the internal scale. `InternalPositions` names its parts.
- The vector ``params`` that users see. `ParamPositions` names its parts.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..stacks import Array


@dataclass(frozen=True)
class Mixture:
    """One mixture. The locations ascend, and the proportions add up to 1."""

    slopes: Array
    locations: Array
    proportions: Array
    variance: float
    llf: float = -np.inf
    """The log-likelihood; -inf until it has been computed."""
    converged: bool = True

    @property
    def size(self) -> int:
        """The number of components."""
        return len(self.locations)

    def with_components(self, locations: Array, masses: Array) -> "Mixture":
        """Return the mixture with these slopes and this variance, but other components.

        The locations may come in any order, and the masses are scaled to add up to 1.
        """
        order = np.argsort(locations, kind="stable")
        return Mixture(self.slopes, locations[order], masses[order] / masses.sum(), self.variance)

    def merged(self, labels: Array) -> "Mixture":
        """Return the mixture in which components with the same label are one, at their weighted mean location."""
        masses = np.bincount(labels, self.proportions)
        weighted_sums = np.bincount(labels, self.proportions * self.locations)
        used = masses > 0
        return self.with_components(weighted_sums[used] / masses[used], masses[used])

    def merged_with_next(self, component: int) -> "Mixture":
        """Return the mixture in which this component and the next are one."""
        labels = np.arange(self.size)
        labels[component + 1 :] -= 1
        return self.merged(labels)

    def padded(self, size: int) -> "Mixture":
        """Return the same distribution with ``size`` components, by dividing the heaviest one into equal copies."""
        copies = np.ones(self.size, int)
        copies[self.proportions.argmax()] += size - self.size
        locations = np.repeat(self.locations, copies)
        proportions = np.repeat(self.proportions / copies, copies)
        return replace(self, locations=locations, proportions=proportions)


class InternalPositions(NamedTuple):
    """Where each parameter stands in the vector in which derivatives are taken."""

    slopes: slice
    locations: slice
    log_masses: slice
    """The logarithms of all J proportions, which are called masses because they are not made to add up to 1."""
    variance: int
    """It comes last, and is left out of the vector where it is fixed."""

    def length(self, with_variance: bool) -> int:
        """Return the length of the vector."""
        return self.variance + 1 if with_variance else self.variance


@cache
def internal_positions(n_slopes: int, size: int) -> InternalPositions:
    """Lay out the internal vector of a mixture of ``size`` components."""
    slopes = slice(0, n_slopes)
    locations = slice(slopes.stop, slopes.stop + size)
    log_masses = slice(locations.stop, locations.stop + size)
    return InternalPositions(slopes, locations, log_masses, variance=log_masses.stop)


class ParamPositions(NamedTuple):
    """Where each parameter stands in the user's ``params``."""

    slopes: slice
    locations: slice
    """For counts these are risks, not their logarithms."""
    proportions: slice
    """The first J - 1. The last is 1 less their sum."""
    variance: int

    @property
    def length(self) -> int:
        return self.variance + 1


@cache
def param_positions(n_slopes: int, size: int) -> ParamPositions:
    """Lay out ``params`` for a mixture of ``size`` components."""
    slopes = slice(0, n_slopes)
    locations = slice(slopes.stop, slopes.stop + size)
    proportions = slice(locations.stop, locations.stop + size - 1)
    return ParamPositions(slopes, locations, proportions, variance=proportions.stop)


def indices(positions: slice) -> Array:
    """List the positions of a slice, as is needed to reach the diagonal of a block of a matrix."""
    return np.arange(positions.start, positions.stop)


def size_of(params: Array, n_slopes: int) -> int:
    """Return the number of components ``J``, given that ``params`` has ``p + 2 J`` entries."""
    return (len(params) - n_slopes) // 2


class NamedParams(NamedTuple):
    """The parts of the user's ``params``."""

    slopes: Array
    locations: Array
    proportions: Array
    """All J of them."""
    variance: float


def split_params(params: Array, n_slopes: int) -> NamedParams:
    """Take the user's ``params`` apart, and supply the last proportion."""
    at = param_positions(n_slopes, size_of(params, n_slopes))
    listed = params[at.proportions]
    proportions = np.append(listed, 1 - listed.sum())
    return NamedParams(params[at.slopes], params[at.locations], proportions, float(params[at.variance]))
