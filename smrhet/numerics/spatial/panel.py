"""The field of a map over time (Knorr-Held 2000), with an entry for each cell: first all areas of the first period.

    u[t, a] = u_area[a] + u_time[t] + u_interaction[t, a]

``u_time`` is a first-order random walk that sums to 0. Its covariance is ``tau2_time K``, where ``K`` is scaled so that
the geometric mean of its variances is 1 (Sørbye and Rue 2014). `cells` defines the other two parts, and `nested` or
`coupled` finds their ``H``, which is ``H0`` here.

The trend has few entries, so it is added by Woodbury's identity. Let ``Z`` give each cell its period's entry. Then
``N = Z - H0 W Z`` is what the other parts leave of the trend, and ``J = Z'W N`` is the information about it. So::

    H = H0 + N V N',    V = inv(inv(tau2_time K) + J)
"""

from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..core import parameters
from ..core.parameters import Parameter
from ..stacks import Array
from .bym2 import Bym2
from .cells import CellSmoother, OverPeriods
from .coupled import CoupledSmoother
from .field import VAST_VARIANCE
from .layers import Layers
from .leroux import Leroux
from .nested import NestedSmoother

Interaction: TypeAlias = Literal["none", "independent", "temporal", "spatial", "both"]
PERSISTENT = ("temporal", "both")
SPATIAL = ("spatial", "both")
LARGEST_PERSISTENCE = 0.999
"""At 1 the interaction would not change over time, and so be a second effect of the area."""


class _Values(NamedTuple):
    """The parameters of a `Panel`, by the part that they belong to."""

    of_areas: Array
    tau2_time: float
    over_periods: OverPeriods


def n_params_of_periods(interaction: Interaction) -> int:
    """How many parameters a `Panel` has besides those of the areas."""
    return 1 + (interaction != "none") + (interaction in PERSISTENT)


def _random_walk_root(size: int) -> Array:
    """(size, size - 1) A root of ``K``. Each column is one step of the walk, less its mean."""
    steps = np.tri(size, size - 1, -1)
    centred = steps - steps.mean(axis=0)
    variances = (centred**2).sum(axis=1)
    return centred / np.exp(np.log(variances).mean() / 2)


class Panel:
    """The `Field` over ``n_periods`` periods of the map of the field ``of_areas``.

    Its parameters are that field's two, ``tau2_time``, and those that the interaction has of ``tau2_interaction`` and
    ``persistence``. One that it lacks is 0 in the formulas. The areas' slopes are taken over ``slope_periods``, which
    by default are all.
    """

    def __init__(
        self, of_areas: Bym2 | Leroux, n_periods: int, interaction: Interaction, slope_periods: range | None = None
    ) -> None:
        self.slope_periods = slope_periods or range(n_periods)
        self.of_areas = of_areas
        self.interaction = interaction
        self.shape = (n_periods, of_areas.graph.size)
        self.walk_root = _random_walk_root(n_periods)
        self.walk = self.walk_root @ self.walk_root.T  # K
        self.n_params = 2 + n_params_of_periods(interaction)

    @cached_property
    def _intrinsic(self) -> Bym2:
        """The field that supplies ``R``."""
        return self.of_areas if isinstance(self.of_areas, Bym2) else Bym2(self.of_areas.graph)

    @cached_property
    def _layers(self) -> Layers:
        return Layers(self.of_areas.graph, 1 + self.shape[0])

    def parameters(self, first: int) -> list[Parameter]:
        own = [*self.of_areas.parameters(first), parameters.variance("tau2_time", vast=VAST_VARIANCE)]
        of_interaction = first + len(own)
        if self.interaction != "none":
            own.append(parameters.variance("tau2_interaction", vast=VAST_VARIANCE))
        if self.interaction in PERSISTENT:
            own.append(parameters.share("persistence", needs=(of_interaction,), upper=LARGEST_PERSISTENCE))
        return own

    def split(self, values: Array) -> _Values:
        """Sort the parameters by their parts."""
        tau2, share, tau2_time, tau2_interaction, persistence = np.pad(values, (0, 5 - len(values)))
        return _Values(np.array([tau2, share]), tau2_time, OverPeriods(self.shape[0], tau2_interaction, persistence))

    def in_order(self, of_areas: Array, of_trend: Array, of_interaction: Array) -> Array:
        """Derivatives in the parameters of the three parts, along the first axis, in the order of `parameters`."""
        return np.concatenate([of_areas, of_trend, of_interaction])[: self.n_params]

    def smoother(self, values: Array, weights: Array) -> "PanelSmoother":
        own = self.split(values)
        weights = weights.reshape(self.shape)
        inner: CellSmoother
        if self.interaction in SPATIAL:
            inner = CoupledSmoother(
                self.of_areas, own.of_areas, self._intrinsic, self._layers, own.over_periods, weights
            )
        else:
            inner = NestedSmoother(self.of_areas, own.of_areas, own.over_periods, weights)
        return PanelSmoother(self, own, inner, weights)

    def across_areas(self, columns: Array) -> Array:
        """The interaction's covariance over areas, ``I`` or ``R``, times each period's values in the columns."""
        if self.interaction not in SPATIAL:
            return columns
        by_area = columns.transpose(1, 0, 2)
        product = self._intrinsic.spatial_times(by_area.reshape(len(by_area), -1))
        return product.reshape(by_area.shape).transpose(1, 0, 2)

    def covariance_derivatives(self, values: Array, columns: Array) -> Array:
        own = self.split(values)
        cells = columns.reshape(*self.shape, -1)
        of_areas = self.of_areas.covariance_derivatives(own.of_areas, cells.sum(axis=0))[:, None]
        of_trend = (self.walk @ cells.sum(axis=1))[None, :, None]
        derivatives = self.in_order(
            np.broadcast_to(of_areas, (2, *cells.shape)),
            np.broadcast_to(of_trend, (1, *cells.shape)),
            own.over_periods.derivatives_times(self.across_areas(cells)),
        )
        return derivatives.reshape(-1, *columns.shape)

    def draw(self, rng: np.random.Generator, values: Array, count: int) -> Array:
        own = self.split(values)
        n_periods, n_areas = self.shape
        of_areas = self.of_areas.draw(rng, own.of_areas, count)
        trend = np.sqrt(own.tau2_time) * self.walk_root @ rng.normal(size=(n_periods - 1, count))
        if self.interaction in SPATIAL:
            wholly_spatial = np.ones(2)  # a variance of 1, and a share of 1
            innovations = self._intrinsic.draw(rng, wholly_spatial, n_periods * count)
        else:
            innovations = rng.normal(size=(n_areas, n_periods * count))
        root = np.sqrt(own.over_periods.variance) * own.over_periods.correlation_root
        interaction = (root @ innovations.reshape(n_areas, n_periods, count)).transpose(1, 0, 2)
        return (of_areas + trend[:, None] + interaction).reshape(-1, count)


class PanelSmoother:
    """``H`` of a `Panel`.

    It also gives the posterior of the field's *effects*. They are each area's ``u_area``, then each period's
    ``u_time``, and then each area's least-squares slope of ``u_interaction`` on the period's number.
    """

    def __init__(self, field: Panel, values: _Values, inner: CellSmoother, weights: Array) -> None:
        self._field = field
        self._values = values
        self._inner = inner
        self._weights = weights
        n_periods = len(weights)
        self._of_period = np.eye(n_periods)[:, None]  # Z
        self._net = self._of_period - inner.solve(self._weighted_periods())  # N
        self._flat_net = self._net.reshape(-1, n_periods)
        self._information = np.einsum("ta,tas->ts", weights, self._net)  # J

        # V is found through the root of the trend's covariance, which may be 0.
        root = np.sqrt(values.tau2_time) * field.walk_root
        factor = np.linalg.cholesky(np.eye(n_periods - 1) + root.T @ self._information @ root)
        self._trend_root = np.linalg.solve(factor, root.T).T
        self._trend_cov = self._trend_root @ self._trend_root.T  # V
        self.log_det = inner.log_det + 2 * float(np.log(factor.diagonal()).sum())

    def _weighted_periods(self) -> Array:
        """``W Z``."""
        return self._weights[:, :, None] * self._of_period

    def _trend_solve(self, columns: Array) -> Array:
        """(periods, m) The posterior covariance of ``u_time`` with ``u``, times the columns."""
        return self._trend_cov @ (self._flat_net.T @ columns)

    def solve(self, columns: Array) -> Array:
        inner = self._inner.solve(columns.reshape(*self._field.shape, -1)).reshape(columns.shape)
        return inner + self._flat_net @ self._trend_solve(columns)

    @cached_property
    def _net_root(self) -> Array:
        """(cells, periods - 1) A root of ``N V N'``."""
        return self._flat_net @ self._trend_root

    def diagonal(self) -> Array:
        return self._inner.diagonal().ravel() + np.einsum("ij,ij->i", self._net_root, self._net_root)

    def log_det_gradient(self) -> Array:
        """A change ``dG`` of the other parts also lowers ``J``, by ``(W N)' dG (W N)``."""
        field = self._field
        values = self._values
        weighted = self._weights[:, :, None] * self._net_root.reshape(*field.shape, -1)
        by_area = weighted.sum(axis=0)
        through_areas = np.tensordot(field.of_areas.covariance_derivatives(values.of_areas, by_area), by_area)
        n_periods = len(weighted)
        outer_products = weighted.reshape(n_periods, -1) @ field.across_areas(weighted).reshape(n_periods, -1).T
        through_interaction = np.tensordot(values.over_periods.derivatives, outer_products)

        information = self._information
        of_trend = (field.walk * (information - information @ self._trend_cov @ information)).sum()
        of_areas, of_interaction = np.split(self._inner.log_det_gradient(), 2)
        return field.in_order(of_areas - through_areas, np.array([of_trend]), of_interaction - through_interaction)

    # The effects.

    @cached_property
    def _slope_contrast(self) -> Array:
        periods = np.array(self._field.slope_periods)
        centred = np.zeros(len(self._weights))
        centred[periods] = periods - periods.mean()
        return centred / (centred @ centred)

    def _given_trend(self, columns: Array) -> Array:
        """`effects_solve` for (periods, areas, m) columns, if the trend were known."""
        of_trend = np.zeros((len(columns), columns.shape[2]))
        slopes = np.tensordot(self._slope_contrast, self._inner.solve(columns), 1)
        return np.vstack([self._inner.area_solve(columns), of_trend, slopes])

    @cached_property
    def _net_effects(self) -> Array:
        """(effects, periods) What ``N`` is for the effects: how each moves with the trend."""
        n_periods, n_areas = self._field.shape
        net = -self._given_trend(self._weighted_periods())
        net[n_areas : n_areas + n_periods] = np.eye(n_periods)
        return net

    def effects_solve(self, columns: Array) -> Array:
        given_trend = self._given_trend(columns.reshape(*self._field.shape, -1))
        return given_trend + self._net_effects @ self._trend_solve(columns)

    def effects_variances(self) -> Array:
        of_trend = np.zeros(len(self._weights))
        slopes = self._inner.contrast_variances(self._slope_contrast)
        given_trend = np.concatenate([self._inner.area_variances(), of_trend, slopes])
        return given_trend + ((self._net_effects @ self._trend_root) ** 2).sum(axis=1)
