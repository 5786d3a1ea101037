"""The neighbours on a map, and fields on it that sum to 0.

``A`` is the adjacency matrix: 1 for a pair of neighbours, and 0 elsewhere. ``D`` is diagonal, and holds each area's
number of neighbours. ``Q = D - A`` is the graph's *Laplacian*: ``u'Q u`` is the sum of the squared differences between
neighbours. A *part* is a set of areas that are connected, and an *island* is an area without a neighbour.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..stacks import Array
from .fronts import Fronts


class Graph:
    """Of ``size`` areas. ``pairs`` (m, 2) lists each pair of neighbours once.

    Attributes
    ----------
    adjacency
        ``A``.
    degrees
        The diagonal of ``D``.
    parts
        The number of each area's part.
    sizes
        The number of areas in each part.
    islands
        True for each island.
    """

    def __init__(self, size: int, pairs: Array) -> None:
        one_way = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T.astype(np.int32))), (size, size))
        self.size = size
        self.pairs = pairs
        self.adjacency = sparse.csr_array(one_way + one_way.T)
        self.degrees = np.diff(self.adjacency.indptr).astype(float)
        self.parts = csgraph.connected_components(self.adjacency, directed=False)[1]
        self.sizes = np.bincount(self.parts)
        self.islands = self.degrees == 0

    @cached_property
    def fronts(self) -> Fronts:
        """The plan by which to factor any matrix with the pattern of ``Q``."""
        return Fronts(self.adjacency)

    def laplacian_draws(self, rng: np.random.Generator, count: int) -> Array:
        """(areas, count) Normal draws whose covariance is ``Q``.

        Each pair gets a standard normal, which is added to one of its areas and taken from the other.
        """
        n_pairs = len(self.pairs)
        signs = np.tile([1.0, -1.0], n_pairs)
        places = (self.pairs.ravel(), np.repeat(np.arange(n_pairs), 2))
        incidence = sparse.csr_array((signs, places), (self.size, n_pairs))
        return incidence @ rng.normal(size=(n_pairs, count))


class ConstrainedInverse:
    """The covariance of a field that has the precision ``Q + diag(extra)``, given that it sums to 0 in each part.

    An island's field is not constrained, and has the precision ``1 + extra``.

    ``Q + diag(extra)`` can be singular. So 1 is added at one area of each part, its *pin*, which gives a matrix ``M``
    that can be factored. In one part, let ``B`` have two columns: the pin's unit vector, and ones. Then::

        covariance = inv(M) - inv(M) B inv(C) B' inv(M),    C = B' inv(M) B - diag(1, 0)

    The first column takes the added 1 off again, by Woodbury's identity. The second conditions on the sum (Rue and
    Held 2005, section 2.3.3). Both are exact.

    Attributes
    ----------
    log_det
        The log-determinant of the precision among the constrained fields, but for a constant of the graph.
    """

    def __init__(self, graph: Graph, extra: Array) -> None:
        pins = np.zeros(graph.size)
        first_of_each_part = np.unique(graph.parts, return_index=True)[1]
        pins[first_of_each_part] = 1
        self._parts = graph.parts
        self._factor = graph.fronts.factor(graph.degrees + extra + pins)

        # The parts do not interact, so two columns hold the B of all parts at once.
        borders = np.column_stack([pins, np.ones(graph.size)]) * ~graph.islands[:, None]
        self._solved = self._factor.solve(borders)
        # Each of these two (parts, areas) matrices is one row of B' inv(M), for every part.
        places = (graph.parts, np.arange(graph.size))
        self._part_sums = [sparse.csr_array((column, places)) for column in self._solved.T]

        capacitance = np.stack([sums @ borders for sums in self._part_sums], axis=1) - np.diag([1.0, 0.0])  # C
        capacitance[graph.sizes == 1] = np.eye(2)  # an island has no B, and so no correction
        self._weights = np.einsum("ki,kij->kj", self._solved, np.linalg.inv(capacitance)[graph.parts])
        self.log_det = self._factor.log_det + float(np.linalg.slogdet(capacitance)[1].sum())

    def solve(self, columns: Array) -> Array:
        """The covariance times the columns of a matrix."""
        solved = self._factor.solve(columns)
        for weights, sums in zip(self._weights.T, self._part_sums, strict=True):
            solved -= weights[:, None] * (sums @ columns)[self._parts]
        return solved

    @cached_property
    def diagonal(self) -> Array:
        """The variance of each area."""
        return self._factor.inverse_diagonal() - (self._weights * self._solved).sum(axis=1)
