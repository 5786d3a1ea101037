"""The forms that the covariance between the outcomes of one cluster can have.

Outcomes ``i`` and ``j`` have the covariance ``sd[i] sd[j] R[i, j]``. The names follow Wolfinger (1996, Journal of
Agricultural, Biological, and Environmental Statistics 1, 205-230).

==========================  ================  =====================================
Structure                   Variances         ``R[i, j]``
==========================  ================  =====================================
unstructured                One an outcome    One correlation for each pair
diagonal                    One an outcome    0
exchangeable                One               ``rho``
heterogeneous-exchangeable  One an outcome    ``rho``
ar1                         One               ``rho ^ abs(time[i] - time[j])``
heterogeneous-ar1           One an outcome    The same
==========================  ================  =====================================

The first three are linear in their variances and covariances, which are their entries of ``theta``. The other three are
*curved*: see `Curved`. A structure gives single cells, and not a matrix, since it may have thousands of outcomes.
"""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ..stacks import Array

StructureName: TypeAlias = Literal[
    "unstructured", "diagonal", "exchangeable", "heterogeneous-exchangeable", "ar1", "heterogeneous-ar1"
]
STRUCTURES: tuple[StructureName, ...] = get_args(StructureName)
AUTOREGRESSIVE = ("ar1", "heterogeneous-ar1")
CURVED = ("heterogeneous-exchangeable", *AUTOREGRESSIVE)


class Form(NamedTuple):
    """What decides the `Structure` of one term."""

    name: str
    size: int
    """The number of outcomes."""
    times: Array | None = None
    """Of the outcomes, for an autoregressive structure."""
    gaps: Array | None = None
    """If time is continuous: the distances between the neighbouring times of each cluster. None if it is in steps."""
    typical_sd: float = 1.0
    """Of the sampling errors."""

    @property
    def n_variances(self) -> int:
        return 1 if self.name in ("exchangeable", "ar1") else self.size

    @property
    def n_correlations(self) -> int:
        if self.size == 1 or self.name == "diagonal":
            return 0
        return self.size * (self.size - 1) // 2 if self.name == "unstructured" else 1


class Structure(ABC):
    """The covariance between the outcomes of one term, as a function of the whole ``theta``.

    Attributes
    ----------
    variances, correlations, positions
        Where the term's variances, its correlations, and both stand in ``theta`` and in ``params``.
    variance_of
        The position of each outcome's variance.
    """

    def __init__(self, form: Form, first_variance: int, first_correlation: int) -> None:
        self.form = form
        self.size = form.size
        self.variances = first_variance + np.arange(form.n_variances)
        self.correlations = first_correlation + np.arange(form.n_correlations)
        self.positions = np.append(self.variances, self.correlations)
        self.variance_of = np.resize(self.variances, form.size)

    @abstractmethod
    def cells(self, theta: Array, i: Array, j: Array) -> Array:
        """The covariance of each outcome of ``i`` with the matching one of ``j``."""

    def matrix(self, theta: Array) -> Array:
        """The covariance of all outcomes."""
        outcomes = np.arange(self.size)
        return self.cells(theta, outcomes[:, None], outcomes)

    @property
    def lowest_correlation(self) -> float:
        """A correlation that all of ``m`` outcomes share cannot be below ``-1 / (m - 1)``."""
        return -1 / (self.size - 1) if self.form.name.endswith("exchangeable") else -1.0

    @property
    def pairs(self) -> Array:
        """(correlations, 2) The positions of the variances of two outcomes that have each correlation."""
        return self.variance_of[:2][None] if len(self.correlations) else np.zeros((0, 2), int)


class Diagonal(Structure):
    """Uncorrelated outcomes, or a single one."""

    def cells(self, theta: Array, i: Array, j: Array) -> Array:
        return np.where(i == j, theta[self.variance_of[i]], 0.0)


class Exchangeable(Structure):
    """One variance and one covariance."""

    def cells(self, theta: Array, i: Array, j: Array) -> Array:
        variance, covariance = theta[self.positions]
        return np.where(i == j, variance, covariance)


class Unstructured(Structure):
    """Any covariance.

    Attributes
    ----------
    entries
        The matrix of the position in ``theta`` of each cell.
    upper, own_cells
        The rows and the columns of the cells of the `correlations`, and of all the `positions`.
    """

    def __init__(self, form: Form, first_variance: int, first_correlation: int) -> None:
        super().__init__(form, first_variance, first_correlation)
        self.upper = np.triu_indices(self.size, 1)
        self.own_cells = tuple(np.append(np.arange(self.size), side) for side in self.upper)
        self.entries = np.diag(self.variances)
        self.entries[self.upper] = self.correlations
        self.entries.T[self.upper] = self.correlations

    def cells(self, theta: Array, i: Array, j: Array) -> Array:
        return theta[self.entries[i, j]]

    def matrix(self, theta: Array) -> Array:
        return theta[self.entries]

    @property
    def pairs(self) -> Array:
        return self.variances[np.column_stack(self.upper)]


class Curved(Structure):
    """The cells are ``s[i] s[j] phi^d[i, j] / u^2``, and the term's entries of ``theta`` are ``s`` and ``phi``.

    ``s`` is a standard deviation, as the cells have no derivative in a variance at 0. It is multiplied by the typical
    sampling error ``u``, so that it has the units of a variance, as the core expects.

    ``d`` is 1 between any two exchangeable outcomes, and otherwise their distance in time. Continuous time is measured
    in units of the shortest gap within a cluster. No power is then below 1, which would have no derivative at 0. So
    ``phi`` is the correlation across that gap, and ``rho`` the one across one unit of the user's time.
    """

    def __init__(self, form: Form, first_variance: int, first_correlation: int) -> None:
        super().__init__(form, first_variance, first_correlation)
        self.rho_position = int(self.correlations[0])
        self.is_continuous = form.gaps is not None
        gaps = form.gaps if form.gaps is not None and len(form.gaps) else np.ones(1)
        self.shortest_gap = float(gaps.min())
        self.typical_gap = float(np.median(gaps))

    @property
    def lowest_correlation(self) -> float:
        """A negative number has no fractional power."""
        return 0.0 if self.is_continuous else super().lowest_correlation

    def s_of(self, variances: Array | float) -> Array:
        return np.sqrt(variances) * self.form.typical_sd

    def phi_of(self, rho: float) -> float:
        return float(np.maximum(rho, self.lowest_correlation) ** self.shortest_gap)

    def distances(self, i: Array, j: Array) -> Array:
        """``d`` between each outcome of ``i`` and the matching one of ``j``."""
        times = self.form.times
        return (i != j).astype(float) if times is None else np.abs(times[i] - times[j]) / self.shortest_gap

    def cells(self, theta: Array, i: Array, j: Array) -> Array:
        sd = theta[self.variance_of] / self.form.typical_sd
        return sd[i] * sd[j] * theta[self.rho_position] ** self.distances(i, j)


def structure_of(form: Form, first_variance: int, first_correlation: int) -> Structure:
    """The structure of a form, whose parameters begin at these positions."""
    kind: type[Diagonal | Curved | Exchangeable | Unstructured] = Unstructured
    if not form.n_correlations:
        kind = Diagonal
    elif form.name in CURVED:
        kind = Curved
    elif form.name == "exchangeable":
        kind = Exchangeable
    return kind(form, first_variance, first_correlation)
