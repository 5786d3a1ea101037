"""Nodes for the posterior of a single variance, by the midpoint rule.

The variance is ``floor + s^2``, and ``s`` has a half-normal prior. The rule is applied in::

    u = asinh(s / unit)

where ``unit`` is the ``s`` below which the variance changes nothing. So the nodes are evenly spaced near 0, and
geometrically spaced above. The posterior density is an even function of ``u``, so the rule keeps at 0 the very fast
convergence that it has for a smooth density on the whole line.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import interpolate, special

from ..normal.gaussian import LOG_2PI
from ..stacks import Array

NEGLIGIBLE = 12.0
"""A node whose log density is this far below the highest has under 1e-5 of its weight, and is left out."""
_OPEN_END = 0.6 * NEGLIGIBLE
"""The grid must be extended at an end whose log density is within this of the highest."""
_LONGEST_EXTENSION = 2.0
"""In ``u``: about a factor of 7 in the standard deviation."""
_MOST_GRIDS = 30
_GROUPS_IN_A_UNIT = 5
"""Nodes within a fifth of a unit of ``u`` differ by under a quarter in ``sqrt(s^2 + unit^2)``, and form a group."""
_POINTS_IN_A_CELL = 32
"""Of `fine_variances`."""


class Predictors(NamedTuple):
    """The distribution of one component's linear predictor at each of ``m`` rows, as ``S`` weighted points."""

    proportion: float
    centre: Array
    """(m,)"""
    points: Array
    """(S, m)"""
    weights: Array
    """(S, 1)"""


class Node(Protocol):
    """One value of the variance, with the posterior of the coefficients there."""

    @property
    def variance(self) -> float: ...

    @property
    def mean(self) -> Array:
        """The mean of the coefficients."""

    @property
    def cov(self) -> Array:
        """Their covariance."""

    def predictors(self, x: Array) -> Iterator[Predictors]:
        """For each component of a mixture, or for the only one: the linear predictor at the (m, p) design ``x``."""

    def draw_predictors(self, rng: np.random.Generator, count: int, x: Array) -> list[tuple[float, Array]]:
        """For each component: its proportion, and (count, m) joint draws of those linear predictors."""


class Cell(NamedTuple):
    """The stretch of ``u`` for which a node stands."""

    middle: float
    width: float
    unit: float
    floor: float


class Weighted(NamedTuple):
    """A node with its weight."""

    log_mass: float
    """The logarithm of its share of the marginal likelihood."""
    group: tuple[int, int]
    """The number of components, and a stretch of the grid. One distribution can stand for all nodes of a group."""
    node: Node
    cell: Cell | None = None
    """None if the variance is fixed."""


@dataclass(frozen=True)
class VariancePrior:
    """The variance is ``floor + s^2``, where ``s`` is half-normal with this ``scale``. A scale of 0 fixes it."""

    scale: float
    floor: float = 0.0


def over_variance(
    nodes_at: Callable[[Array], Sequence[tuple[float, Node]]],
    prior: VariancePrior,
    unit: float,
    span: tuple[float, float],
    count: int,
) -> list[Weighted]:
    """A grid of ``count`` nodes, moved and narrowed from the variances in ``span`` until it fits the posterior.

    ``nodes_at`` takes variances, and gives for each its log marginal likelihood and its node.
    """
    if not prior.scale:
        return [Weighted(log_mass, (1, 0), node) for log_mass, node in nodes_at(np.array([prior.floor]))]
    unit = min(unit, prior.scale)
    s_range = np.sqrt(np.maximum(np.array(span) - prior.floor, [0, unit**2]))
    low, high = np.arcsinh(s_range / unit)
    for _ in range(_MOST_GRIDS):
        width = (high - low) / count
        u = low + width * (np.arange(count) + 0.5)
        s = unit * np.sinh(u)
        log_marginals, nodes = zip(*nodes_at(prior.floor + s**2), strict=True)
        s_width = unit * np.cosh(u) * width
        log_prior = np.log(2 * s_width / prior.scale) - 0.5 * (LOG_2PI + (s / prior.scale) ** 2)
        log_masses = np.nan_to_num(log_marginals, nan=-np.inf, neginf=-np.inf) + log_prior

        kept = np.flatnonzero(log_masses >= log_masses.max() - NEGLIGIBLE)
        open_low, open_high = log_masses[[0, -1]] > log_masses.max() - _OPEN_END
        holds_the_mass = not open_high and not (open_low and low > 0)
        uses_half_the_nodes = 2 * (kept[-1] - kept[0] + 1) >= count
        if holds_the_mass and uses_half_the_nodes:
            break
        extension = min(high - low, _LONGEST_EXTENSION)
        low = max(low - extension if open_low else u[kept[0]] - width, 0)
        high = high + extension if open_high else u[kept[-1]] + width

    weighted = []
    for i in kept:
        stretch = int(_GROUPS_IN_A_UNIT * (u[i] - u[kept[0]]))
        weighted.append(Weighted(log_masses[i], (1, stretch), nodes[i], Cell(u[i], width, unit, prior.floor)))
    return weighted


def _subdivided(cells: list[Cell], log_masses: Array) -> tuple[Array, Array]:
    """Many variances across the cells of one grid, and their log masses, from a spline through the log density."""
    _, width, unit, floor = cells[0]
    middles = np.array([cell.middle for cell in cells])
    offsets = (np.arange(_POINTS_IN_A_CELL) + 0.5) / _POINTS_IN_A_CELL - 0.5
    u = np.ravel(middles[:, None] + width * offsets)
    if len(cells) == 1:
        fine = np.zeros(len(u))
    elif middles[0] < width:  # the grid starts at 0, about which the density is even
        fine = interpolate.CubicSpline(np.append(-middles[::-1], middles), np.append(log_masses[::-1], log_masses))(u)
    else:
        fine = interpolate.CubicSpline(middles, log_masses)(u)
    return floor + (unit * np.sinh(u)) ** 2, fine - special.logsumexp(fine) + special.logsumexp(log_masses)


def fine_variances(nodes: list[Weighted]) -> tuple[Array, Array]:
    """(F, 1) values of the variance and their weights, close enough together to read its quantiles from."""
    # A mixture has a grid for each number of components.
    grids = defaultdict(list)
    for each in nodes:
        if each.cell is None:
            return np.array([[each.node.variance]]), np.ones(1)
        grids[each.group[0]].append((each.cell, each.log_mass))
    parts = []
    for grid in grids.values():
        cells, log_masses = zip(*grid, strict=True)
        parts.append(_subdivided(list(cells), np.array(log_masses)))
    variances, fine_log_masses = map(np.concatenate, zip(*parts, strict=True))
    return variances[:, None], special.softmax(fine_log_masses)
