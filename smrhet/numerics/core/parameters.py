"""The parameters of a likelihood: their names, their bounds, and what kind of number each is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ..stacks import Array

Kind: TypeAlias = Literal["coefficient", "variance", "share", "correlation", "log_weight"]
Held: TypeAlias = Mapping[int, float]
"""Parameters that are held at a given value and not estimated: the value of each, by its position."""

LARGEST_LOG_WEIGHT = 50.0
"""Such a weight makes up for a tail ten standard deviations out, which no sound model needs."""


@dataclass(frozen=True)
class Parameter:
    """One entry of ``params``. The functions below make one of each kind."""

    name: str
    kind: Kind
    """It decides the prior; see `prior`."""
    lower: float
    upper: float
    """The bounds of the search. Both are valid values."""
    start: float = 0.0
    """Its value while the search scans the variances for its first starts."""
    scan: tuple[float, float] | None = None
    """The range in which the search looks for modes. A variance is also tried at 0."""
    needs: tuple[int, ...] = ()
    """The positions of the variances without which it has no meaning, as a correlation has none."""
    vast: float = np.inf
    """The likelihood is not trusted beyond this plus ten times the estimate, where an interval is left open."""

    def is_defined(self, params: Array) -> bool:
        """Whether the parameter has a meaning at ``params``."""
        return bool((params[list(self.needs)] > 0).all())


def coefficient(name: str, start: float = 0.0) -> Parameter:
    """A regression coefficient, in a likelihood that cannot solve for it at given variances."""
    return Parameter(name, "coefficient", -np.inf, np.inf, start=start)


def variance(name: str, scan: tuple[float, float] | None = None, vast: float = np.inf) -> Parameter:
    """A variance. ``scan`` runs from a value too small to matter to one too large to fit the data."""
    return Parameter(name, "variance", 0.0, np.inf, scan=scan, vast=vast)


def share(name: str, needs: tuple[int, ...], upper: float = 1.0) -> Parameter:
    """A fraction from 0 to 1. ``upper`` is just below 1 if the likelihood does not exist at 1."""
    return Parameter(name, "share", 0.0, upper, start=0.5, scan=(0.0, upper), needs=needs)


def correlation(name: str, needs: tuple[int, ...], lower: float = -1.0) -> Parameter:
    """A correlation from ``lower`` to 1."""
    return Parameter(name, "correlation", lower, 1.0, needs=needs)


def log_weight(name: str) -> Parameter:
    """The logarithm of a positive weight, relative to another that is 1."""
    return Parameter(name, "log_weight", -LARGEST_LOG_WEIGHT, LARGEST_LOG_WEIGHT)


def bounds(parameters: Sequence[Parameter]) -> tuple[Array, Array]:
    """The lower and the upper bound of each parameter."""
    return np.array([each.lower for each in parameters]), np.array([each.upper for each in parameters])


def positions(parameters: Sequence[Parameter], kind: Kind) -> list[int]:
    """Where the parameters of one kind stand."""
    return [position for position, each in enumerate(parameters) if each.kind == kind]


def is_free(size: int, held: Held) -> Array:
    """True for each of ``size`` parameters that is not held."""
    free = np.ones(size, bool)
    free[list(held)] = False
    return free


def with_held(params: Array, held: Held) -> Array:
    """A copy of ``params`` with the held values in their places."""
    params = np.array(params, float)
    params[list(held)] = list(held.values())
    return params
