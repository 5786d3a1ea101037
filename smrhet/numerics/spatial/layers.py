"""Several fields on one map, called *layers*, whose values are linked within each area.

Values are held as (areas, layers) arrays, and ``m`` vectors of them as (areas, layers, m). The precision has a dense
block for each area, and minus a layer's *link* between the values of that layer in two neighbouring areas. A layer may
be constrained to sum to 0 in each part of the map. `graph` has the same algebra for one layer, and defines the terms.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..stacks import Array
from .fronts import Factor, Fronts
from .graph import Graph


class Layers:
    """The pattern of such precisions, for ``count`` layers on a graph.

    Attributes
    ----------
    pins
        The first area of each part.
    membership
        (parts, areas) 1 where the area is in the part.
    in_block
        True for each entry of the pattern that lies within one area.
    block_places
        The area and the two layers of each of those entries.
    link_places
        The two areas and the layer of each other entry.
    """

    def __init__(self, graph: Graph, count: int) -> None:
        self.graph = graph
        self.count = count
        self.fronts = Fronts(graph.adjacency, count)
        self.pins = np.unique(graph.parts, return_index=True)[1]
        self.membership = sparse.csr_array((np.ones(graph.size), (graph.parts, np.arange(graph.size))))

        row_areas, row_layers = np.divmod(self.fronts.entry_rows, count)
        column_areas, column_layers = np.divmod(self.fronts.entry_columns, count)
        self.in_block = row_areas == column_areas
        self.block_places = (row_areas[self.in_block], row_layers[self.in_block], column_layers[self.in_block])
        self.link_places = (row_areas[~self.in_block], column_areas[~self.in_block], row_layers[~self.in_block])

    def factor(self, blocks: Array, links: Array) -> Factor:
        """Factor the precision that has these (areas, layers, layers) blocks, and a link for each layer."""
        _, _, link_layers = self.link_places
        values = np.empty(len(self.in_block))
        values[self.in_block] = blocks[self.block_places]
        values[~self.in_block] = -links[link_layers]
        return Factor(self.fronts, values)


class LayeredInverse:
    """The covariance of layers with a given precision, given that each ``constrained`` one sums to 0 in each part.

    It is found as in `graph.ConstrainedInverse`, with a pin and a sum for each constrained layer. At an island such a
    layer keeps the 1 that its pin adds, and is not constrained.

    Attributes
    ----------
    log_det
        The log-determinant of the precision among the constrained fields, but for the same constant for each layer.
    """

    def __init__(self, layers: Layers, blocks: Array, links: Array, constrained: Array) -> None:
        graph = layers.graph
        self._layers = layers
        self._constrained = constrained
        pinned = blocks.copy()
        pinned[layers.pins[:, None], constrained, constrained] += 1
        self._factor = layers.factor(pinned, links)

        # B has the unit vector of each constrained layer's pin, and then the ones of each such layer.
        n_constrained = len(constrained)
        columns = np.arange(n_constrained)
        borders = np.zeros((graph.size, layers.count, 2 * n_constrained))
        borders[layers.pins[:, None], constrained, columns] = 1
        borders[:, constrained, n_constrained + columns] = 1
        borders[graph.islands] = 0
        self._solved = self._pinned_solve(borders)

        capacitance = self._borders_times(self._solved) - np.diag(np.repeat([1.0, 0.0], n_constrained))
        capacitance[graph.sizes == 1] = np.eye(2 * n_constrained)  # an island has no B, and so no correction
        self._weights = self._solved @ np.linalg.inv(capacitance)[graph.parts]
        self.log_det = self._factor.log_det + float(np.linalg.slogdet(capacitance)[1].sum())

    def _pinned_solve(self, columns: Array) -> Array:
        return self._factor.solve(columns.reshape(-1, columns.shape[2])).reshape(columns.shape)

    def _borders_times(self, columns: Array) -> Array:
        """(parts, 2 constrained, m) ``B'`` times the columns, in each part."""
        values = columns[:, self._constrained]
        at_pins = values[self._layers.pins]
        sums = self._layers.membership @ values.reshape(len(values), -1)
        return np.concatenate([at_pins, sums.reshape(at_pins.shape)], axis=1)

    def solve(self, columns: Array) -> Array:
        """The covariance times (areas, layers, m) columns."""
        solved = self._pinned_solve(columns)
        return solved - self._weights @ self._borders_times(solved)[self._layers.graph.parts]

    @cached_property
    def _pinned_entries(self) -> Array:
        return self._factor.inverse_entries()

    @cached_property
    def blocks(self) -> Array:
        """(areas, layers, layers) The covariance within each area."""
        layers = self._layers
        areas, rows, columns = layers.block_places
        blocks = np.empty((layers.graph.size, layers.count, layers.count))
        blocks[areas, rows, columns] = self._pinned_entries[layers.in_block]
        blocks[areas, columns, rows] = blocks[areas, rows, columns]
        return blocks - self._weights @ self._solved.transpose(0, 2, 1)

    def neighbour_sum(self, layer: int) -> float:
        """The sum, over the pairs of neighbours, of the covariance of their values in one layer."""
        first, second, link_layers = self._layers.link_places
        chosen = link_layers == layer
        pinned = self._pinned_entries[~self._layers.in_block][chosen]
        corrections = self._weights[first[chosen], layer] * self._solved[second[chosen], layer]
        return float(pinned.sum() - corrections.sum())
