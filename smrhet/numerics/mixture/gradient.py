"""The gradient function of a mixture, and its local maxima.

Let ``f_i`` be the density of row ``i`` under the mixture, and ``f_i(lambda)`` its density in a single component at the
location ``lambda``, with the same slopes and the same variance ``t``. The gradient function is

    D(lambda) = sum_i f_i(lambda) / f_i - n.

It is the rate at which the log-likelihood rises as mass is moved to a new component at ``lambda``. The log-likelihood
is concave in the mixing distribution, so at given slopes and ``t`` (Böhning 1982; Lindsay 1983):

- no mixture has a log-likelihood more than ``max D`` above this one's;
- the mixture is the nonparametric maximum (NPMLE) exactly if ``D`` is nowhere positive. ``D`` is then 0 at its
  locations.

One outlying row can make ``D`` overflow, so the code works with the *log sum* ``log(D + n)``, which has its maxima at
the same places.

References
----------
Böhning (1982), Annals of Statistics 10, 1006-1008. Lindsay (1983), Annals of Statistics 11, 86-94.
"""

from typing import NamedTuple

import numpy as np

from ..solvers.roots import find_root
from ..stacks import TINY, Array, blocks
from .likelihood import row_loglikes
from .parameters import Mixture
from .rows import MixtureRows, RowEstimates

_LARGEST_LOG = 690.0
"""Its exponential is about 1e300, a little short of overflow."""
_SMALLEST_LOG = -600
"""Terms further below the largest add nothing to a sum. They are raised to this, as `exp` is slow to underflow."""
_POINTS_IN_BLOCK = 128
"""So many locations are evaluated together, which bounds the size of the working arrays."""

_GRID_SPACING = 0.5
"""In standard errors. Each term of ``D`` is a bump one standard error wide, which the grid must not step over."""
_GRID_REACH = 5
"""Points on each side of a row's own estimate. They span at least 1.25 standard errors."""


def round_to_lattice(estimates: RowEstimates, spacing: float) -> tuple[Array, Array]:
    """Round each row's estimate to a lattice. Return the distinct points, and the number of rows at each."""
    lattice = _Lattice(estimates, spacing)
    multiples, n_rows = np.unique(lattice.nearest * lattice.steps, return_counts=True)
    return lattice.locations(multiples), n_rows


class _Lattice:
    """Evenly spaced points for each row, between a half of ``spacing`` standard errors and the whole of it apart.

    Each row's step is a power of two times the step of the most precise row. So rows share their points, and the points
    are dense only where a precise row needs it.
    """

    def __init__(self, estimates: RowEstimates, spacing: float) -> None:
        smallest_se = estimates.se.min()
        self._finest_step = spacing * smallest_se
        self._origin = np.median(estimates.locations)
        # Each row's step, as a multiple of the finest; and its nearest point, counted in its steps from the origin.
        self.steps = 2.0 ** np.floor(np.log2(estimates.se / smallest_se))
        self.nearest = np.round((estimates.locations - self._origin) / (self._finest_step * self.steps))

    def locations(self, multiples: Array) -> Array:
        """Return the points that lie these multiples of the finest step from the origin."""
        return self._origin + self._finest_step * multiples


def search_grid(data: MixtureRows, slopes: Array, t: float) -> Array:
    """Return ascending locations that cover every place where ``D`` can have a maximum.

    At a maximum at least one term of ``D`` is concave, and a row's term is concave only within about a standard error
    of its own estimate. So the grid is made of a few points around each row.
    """
    lattice = _Lattice(data.row_estimates(slopes, t), _GRID_SPACING)
    offsets = np.arange(-_GRID_REACH, _GRID_REACH + 1)
    multiples = []
    for step in np.unique(lattice.steps):
        centres = np.unique(lattice.nearest[lattice.steps == step])
        multiples.append((centres[:, None] + offsets).ravel() * step)
    around_rows = lattice.locations(np.unique(np.concatenate(multiples)))
    return np.union1d(around_rows, data.extra_grid_points(slopes, t))


class Maxima(NamedTuple):
    """Local maxima of ``D``."""

    locations: Array
    log_sums: Array
    """``log(D + n)`` at each."""


class GradientFunction:
    """The function ``D`` of the mixture ``mix`` on the rows ``data``."""

    def __init__(self, data: MixtureRows, mix: Mixture) -> None:
        self.data = data
        self.mix = mix
        self.row_loglikes = row_loglikes(data, mix)

    def __call__(self, points: Array) -> Array:
        """Return ``D`` at these locations."""
        return self.from_log_sum(self.log_sum(points))

    def from_log_sum(self, log_sum: Array) -> Array:
        """Turn ``log(D + n)`` into ``D``, which stops growing near 1e300."""
        return np.exp(np.minimum(log_sum, _LARGEST_LOG)) - self.data.total_frequency

    def log_ratios(self, block: MixtureRows, rows: slice, points: Array) -> Array:
        """Return the (points, rows) ``log(f_i(lambda) / f_i)`` of a ``block``, which holds these ``rows``."""
        log_ratios = block.marginal.log_density(block.predictor(self.mix.slopes, points), self.mix.variance)
        log_ratios -= self.row_loglikes[rows]
        return log_ratios

    def log_sum(self, points: Array) -> Array:
        """Return ``log(D + n)`` at these locations."""
        log_sum, _ = self._evaluate(points, with_derivative=False)
        return log_sum

    def _evaluate(self, points: Array, *, with_derivative: bool) -> tuple[Array, Array]:
        """Return ``log(D + n)`` and its derivative, which is left at 0 unless it is asked for.

        The derivative is the mean of the rows' scores in ``lambda``, weighted by the ratios ``f_i(lambda) / f_i``.
        """
        # Both sums are kept relative to the largest ratio met so far, and are rescaled when a block brings a larger.
        largest = np.full(len(points), -1 / TINY)
        ratio_sums = np.zeros(len(points))
        score_sums = np.zeros(len(points))
        for some in blocks(len(points), 1, _POINTS_IN_BLOCK):
            locations = points[some]
            for rows, block in self.data.in_blocks(len(locations)):
                log_ratios = self.log_ratios(block, rows, locations)
                new_largest = np.maximum(largest[some], log_ratios.max(axis=-1))
                rescaling = np.exp(largest[some] - new_largest)
                largest[some] = new_largest

                log_ratios -= new_largest[:, None]
                np.maximum(log_ratios, _SMALLEST_LOG, out=log_ratios)
                ratios = block.weighted(np.exp(log_ratios, out=log_ratios))
                ratio_sums[some] = ratio_sums[some] * rescaling + ratios.sum(axis=-1)
                if with_derivative:
                    eta = block.predictor(self.mix.slopes, locations)
                    scores, _ = block.marginal.mean_terms(eta, self.mix.variance)
                    score_sums[some] = score_sums[some] * rescaling + np.einsum("gn,gn->g", ratios, scores)
        return largest + np.log(ratio_sums), score_sums / ratio_sums

    def rough_maxima(self, grid: Array) -> Maxima:
        """Locate the maxima roughly, by a parabola through each peak on the grid and its two neighbours."""
        values = self.log_sum(grid)
        padded = np.concatenate([[-np.inf], values, [-np.inf]])
        peak = ((values > padded[:-2]) & (values >= padded[2:])).nonzero()[0]
        left = np.maximum(peak - 1, 0)
        right = np.minimum(peak + 1, len(grid) - 1)
        left_width = grid[peak] - grid[left]
        right_width = grid[right] - grid[peak]

        # At a distance d from the peak the parabola is value + linear d + quadratic d^2, by divided differences.
        left_difference = (values[peak] - values[left]) / left_width
        right_difference = (values[right] - values[peak]) / right_width
        quadratic = (right_difference - left_difference) / (left_width + right_width)
        linear = left_difference + quadratic * left_width

        # A parabola is no guide at an end of the grid or beside a gap in it. There the grid point itself is kept.
        evenly_spaced = (left_width < 4 * right_width) & (right_width < 4 * left_width)
        to_vertex = np.where(evenly_spaced, -0.5 * linear / quadratic, 0)
        rise = np.where(evenly_spaced, 0.5 * linear * to_vertex, 0)
        return Maxima(grid[peak] + to_vertex, values[peak] + rise)

    def _with_points_beside_components(self, grid: Array) -> Array:
        """Add a point on either side of each component, at an eighth of the grid's spacing there.

        At a fitted component the derivative of ``D`` is 0, and its computed sign is noise. Beside it, the sign is sure.
        """
        locations = self.mix.locations
        above = np.clip(np.searchsorted(grid, locations), 1, len(grid) - 1)
        own_width = grid[above] - grid[above - 1]
        previous_width = np.diff(grid)[np.maximum(above - 2, 0)]
        offset = np.minimum(own_width, previous_width) / 8
        return np.union1d(grid, np.concatenate([locations - offset, locations + offset]))

    def maxima(self, grid: Array) -> Maxima:
        """Locate the maxima to full precision, as roots of the derivative in the cells where it turns negative."""
        grid = self._with_points_beside_components(grid)
        values, derivatives = self._evaluate(grid, with_derivative=True)
        cells = ((derivatives[:-1] > 0) & (derivatives[1:] <= 0)).nonzero()[0]
        left = grid[cells]
        width = grid[cells + 1] - grid[cells]

        # The unknown is the fraction of the way through a cell, because the root finder needs one without units.
        def derivative_at(fraction: Array, which: Array) -> Array:
            _, derivative = self._evaluate(left[which] + fraction * width[which], with_derivative=True)
            return derivative

        count = len(cells)
        ends = np.zeros(count), np.ones(count)
        at_ends = derivatives[cells], derivatives[cells + 1]
        fractions = find_root(derivative_at, np.arange(count), *ends, *at_ends, 60).value  # 60 halvings exhaust a float
        locations = left + fractions * width
        log_sums = self.log_sum(locations)

        # The highest point can be an end of the grid, as at a risk of 0, where the derivative has no root.
        highest = values.argmax()
        if not count or values[highest] > log_sums.max():
            return Maxima(np.append(locations, grid[highest]), np.append(log_sums, values[highest]))
        return Maxima(locations, log_sums)

    def gap(self) -> float:
        """Return ``max D``, which bounds how far the log-likelihood is below that of the NPMLE."""
        maxima = self.maxima(search_grid(self.data, self.mix.slopes, self.mix.variance))
        return max(float(self.from_log_sum(maxima.log_sums).max()), 0.0)
