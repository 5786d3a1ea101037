"""``H`` of a map over time whose interaction is alike in neighbouring areas. `cells` defines the model.

The field is written through ``1 + periods`` unscaled layers ``x``, which are independent before the counts are seen.
The first is the spatial part of the areas' effects. Each of the others is an intrinsic field, and is one period's
innovation of the interaction. In one area::

    u = e 1 + L x

``e`` is the independent part of the area's effect, with the variance ``c``. The first column of the *loadings* ``L``
is constant, and the others are a root of ``tau2_interaction A``; each is divided by the root of its layer's scale.

Integrating ``e`` out leaves it the variance ``v = c / (1 + c 1'W 1)``, and turns ``L`` into ``N = L - v 1 1'W L``. The
layers then have a posterior covariance ``V``, whose inverse is their prior precision plus ``L'W N`` in each area. So::

    H = v 1 1' + N V N'

In this module, arrays have the areas along their first axis.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from ..stacks import Array
from .bym2 import Bym2
from .cells import OverPeriods
from .layers import LayeredInverse, Layers
from .leroux import Leroux

_LEAST_VARIANCE = 1e-30
"""It stands for 0. The gradient is a derivative in a variance's root, over that root; both keep their digits here."""


class _Bym2Layer:
    """The first layer, where the areas' effects are BYM2.

    ``spatial`` and ``independent`` are the variances of its two parts. Its prior precision has this ``diagonal`` and
    ``link``, and the log-determinant ``log_det``.
    """

    is_constrained = True
    link = 1.0

    def __init__(self, field: Bym2, values: Array) -> None:
        self._tau2, self._share = values
        self.spatial = self._tau2 * self._share
        self.independent = self._tau2 * (1 - self._share)
        self.scales = field.scales
        self.diagonal = field.graph.degrees
        self.log_det = field.unscaled.log_det

    def gradient(self, in_spatial: float, in_independent: float, posterior: LayeredInverse) -> Array:
        """The derivatives of `CoupledSmoother.log_det` in ``tau2`` and the share."""
        return Bym2.gradient_from_parts(self._tau2, self._share, in_spatial, in_independent)


class _LerouxLayer:
    """The same, where they are Leroux's. That field has no separate independent part, and no constraint."""

    is_constrained = False
    independent = 0.0

    def __init__(self, field: Leroux, values: Array) -> None:
        self.spatial, self.link = values
        self._graph = field.graph
        self._precision = field.precision(self.link)
        self.scales = np.ones(field.graph.size)
        self.diagonal = self._precision.diagonal
        self.log_det = self._precision.factor.log_det

    def gradient(self, in_spatial: float, in_independent: float, posterior: LayeredInverse) -> Array:
        """In the share it is the trace of ``Q - I`` times the layer's posterior covariance less its prior one."""
        fronts = self._graph.fronts
        is_pair = fronts.entry_rows != fronts.entry_columns
        of_pairs = posterior.neighbour_sum(0) - self._precision.factor.inverse_entries()[is_pair].sum()
        of_areas = posterior.blocks[:, 0, 0] - self._precision.inverse_diagonal
        return np.array([in_spatial, of_areas @ (self._graph.degrees - 1) - 2 * of_pairs])


class CoupledSmoother:
    """The `CellSmoother` of a field ``of_areas``, and of an interaction whose ``R`` is that of ``intrinsic``."""

    def __init__(
        self,
        of_areas: Bym2 | Leroux,
        area_values: Array,
        intrinsic: Bym2,
        layers: Layers,
        prior: OverPeriods,
        weights: Array,
    ) -> None:
        first = _Bym2Layer(of_areas, area_values) if isinstance(of_areas, Bym2) else _LerouxLayer(of_areas, area_values)
        self._first = first
        self._prior = prior
        self._weights = weights.T
        self._root_scales = np.sqrt(intrinsic.scales)[:, None, None]
        self._spatial = max(first.spatial, _LEAST_VARIANCE)
        self._root = np.sqrt(max(prior.variance, _LEAST_VARIANCE)) * prior.correlation_root

        loadings = np.empty((layers.graph.size, prior.size, layers.count))  # L
        loadings[:, :, 0] = np.sqrt(self._spatial / first.scales)[:, None]
        loadings[:, :, 1:] = self._root / self._root_scales
        self._first_loadings = loadings[:, 0, 0]

        self._totals = self._weights.sum(axis=1)
        self._kept = 1 / (1 + first.independent * self._totals)
        self._independent = first.independent * self._kept  # v
        weighted = self._weights[:, :, None] * loadings
        self._weighted_sums = weighted.sum(axis=1)  # 1'W L
        self._net = loadings - (self._independent[:, None] * self._weighted_sums)[:, None]  # N

        self._posterior = self._layers_posterior(layers, weighted.transpose(0, 2, 1) @ self._net)  # V
        of_prior = first.log_det + prior.size * intrinsic.unscaled.log_det
        self.log_det = self._posterior.log_det - of_prior - float(np.log(self._kept).sum())

    def _layers_posterior(self, layers: Layers, blocks: Array) -> LayeredInverse:
        """``V``, from the information that each area's counts give about its layers."""
        first = self._first
        others = np.arange(1, layers.count)
        blocks[:, 0, 0] += first.diagonal
        blocks[:, others, others] += layers.graph.degrees[:, None]
        links = np.append(first.link, np.ones(len(others)))
        return LayeredInverse(layers, blocks, links, np.append(0, others) if first.is_constrained else others)

    def _through(self, net_loadings: Array, columns: Array) -> Array:
        """The posterior covariance with ``u`` of some sums of ``e`` and layers, times (periods, areas, m) columns."""
        by_area = columns.transpose(1, 0, 2)
        of_layers = net_loadings @ self._posterior.solve(self._net.transpose(0, 2, 1) @ by_area)
        return (self._independent[:, None] * columns.sum(axis=0))[:, None] + of_layers

    def _layer_variances(self, loadings: Array) -> Array:
        """(areas, k) The posterior variances of sums of each area's layers, with these (areas, k, layers) loadings."""
        return (loadings @ self._posterior.blocks * loadings).sum(axis=2)

    @cached_property
    def _area_net(self) -> Array:
        """(areas, 1, layers) What ``N`` is for the area's own effect."""
        net = -self._independent[:, None] * self._weighted_sums
        net[:, 0] += self._first_loadings
        return net[:, None]

    def solve(self, columns: Array) -> Array:
        return self._through(self._net, columns).transpose(1, 0, 2)

    def diagonal(self) -> Array:
        return self._independent + self._layer_variances(self._net).T

    def area_solve(self, columns: Array) -> Array:
        return self._through(self._area_net, columns)[:, 0]

    def area_variances(self) -> Array:
        return self._independent + self._layer_variances(self._area_net)[:, 0]

    def contrast_variances(self, contrast: Array) -> Array:
        return self._layer_variances(contrast[None] @ self._net)[:, 0]

    def log_det_gradient(self) -> Array:
        """The derivative in an area's ``L`` is ``2 W N V``. In ``C C'`` it is that in ``C``, times ``inv(C) / 2``."""
        in_loadings = self._weights[:, :, None] * self._net @ self._posterior.blocks  # half of it
        in_spatial = in_loadings[:, :, 0].sum(axis=1) @ self._first_loadings / self._spatial
        explained = self._layer_variances(self._weighted_sums[:, None])[:, 0]
        in_independent = self._kept @ (self._totals - self._kept * explained)

        in_root = (in_loadings[:, :, 1:] / self._root_scales).sum(axis=0)
        in_covariance = linalg.solve_triangular(self._root, in_root.T, trans="T", lower=True, check_finite=False)
        of_areas = self._first.gradient(in_spatial, in_independent, self._posterior)
        return np.append(of_areas, np.tensordot(self._prior.derivatives, in_covariance))
