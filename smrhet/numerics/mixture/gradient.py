"""The gradient function ``D(x) = sum_i f(y_i | x) / f(y_i) - n`` and its local maxima."""

import numpy as np

from ..solvers.roots import find_root
from ..stacks import TINY, Array, blocks
from .likelihood import Mixture, log_marginal
from .rows import MixtureRows

_LARGEST_LOG = 690.0


def lattice(centre: Array, width: Array, spacing: float, reach: int) -> tuple[Array, Array]:
    """Points about ``spacing`` widths apart, ``reach`` to each side of every centre, and the rows at each.

    Steps are powers of two of the finest, so rows share points and the grid is fine only where a precise
    row needs it.
    """
    finest, origin = spacing * width.min(), np.median(centre)
    step = 2.0 ** np.floor(np.log2(width / width.min()))
    index = np.round((centre - origin) / (finest * step))
    if not reach:
        points, rows = np.unique(index * step, return_counts=True)
        return origin + finest * points, rows
    around = np.arange(-reach, reach + 1)
    levels = [(np.unique(index[step == size])[:, None] + around).ravel() * size for size in np.unique(step)]
    points, rows = np.unique(np.concatenate(levels), return_counts=True)
    return origin + finest * points, rows


def search_grid(data: MixtureRows, slopes: Array, t: float) -> Array:
    """A maximum of ``D`` needs a concave term, so it lies within a width or so of some row's peak."""
    centre, width = data.peaks(slopes, t)
    return np.union1d(lattice(centre, width, 0.5, 5)[0], data.tail(slopes, t))


class Gradient:
    """The gradient function of one mixture, as ``log(D + n)`` so that an outlier cannot overflow it."""

    def __init__(self, data: MixtureRows, mix: Mixture) -> None:
        self.data, self.mix = data, mix
        self.marginal = log_marginal(data, mix)

    def log_ratios(self, part: MixtureRows, rows: slice, points: Array) -> Array:
        """(points, rows) ``log f(y_i | x) / f(y_i)``."""
        ratios = part.log_density(part.predictor(self.mix.slopes, points), self.mix.variance)
        ratios -= self.marginal[rows]
        return ratios

    def log_sum(self, points: Array, with_slope: bool = False) -> tuple[Array, Array]:
        """``log(D + n)`` at the points and, if asked for, its derivative."""
        top, mass, pull = np.full(len(points), -1 / TINY), np.zeros(len(points)), np.zeros(len(points))
        for cut in blocks(len(points), 1, 128):
            for rows, part in self.data.parts(len(points[cut])):
                terms = self.log_ratios(part, rows, points[cut])
                shift = np.maximum(top[cut], terms.max(axis=-1))
                terms -= shift[:, None]
                np.exp(np.maximum(terms, -600, out=terms), out=terms)  # exp is slow where it underflows
                shrink, top[cut] = np.exp(top[cut] - shift), shift
                terms = part.weighted(terms)
                mass[cut] = mass[cut] * shrink + terms.sum(axis=-1)
                if with_slope:
                    score = part.mean_terms(part.predictor(self.mix.slopes, points[cut]), self.mix.variance)[0]
                    pull[cut] = pull[cut] * shrink + np.einsum("gn,gn->g", terms, score)
        return top + np.log(mass), pull / mass

    def excess(self, log_sum: Array) -> Array:
        """``D`` itself; it stops growing near 1e300."""
        return np.exp(np.minimum(log_sum, _LARGEST_LOG)) - self.data.count

    def rough_maxima(self, grid: Array) -> tuple[Array, Array]:
        """Local maxima and their ``log(D + n)``, from parabolas through the values on the grid."""
        value = self.log_sum(grid)[0]
        padded = np.concatenate([[-np.inf], value, [-np.inf]])
        peak = ((value > padded[:-2]) & (value >= padded[2:])).nonzero()[0]
        left, right = np.maximum(peak - 1, 0), np.minimum(peak + 1, len(grid) - 1)
        before, after = grid[peak] - grid[left], grid[right] - grid[peak]
        rise, fall = (value[peak] - value[left]) / before, (value[right] - value[peak]) / after
        bend = (fall - rise) / (before + after)
        slope = rise + bend * before
        even = (before < 4 * after) & (after < 4 * before)
        move = np.where(even, -0.5 * slope / bend, 0)
        return grid[peak] + move, value[peak] + np.where(even, 0.5 * slope * move, 0)

    def maxima(self, grid: Array) -> tuple[Array, Array]:
        """Local maxima and their ``log(D + n)``, to full precision."""
        # At a support point the slope is 0 and its sign is noise, so look just to either side of it.
        support = self.mix.locations
        cell = np.clip(np.searchsorted(grid, support), 1, len(grid) - 1)
        nudge = np.minimum(grid[cell] - grid[cell - 1], np.diff(grid)[np.maximum(cell - 2, 0)]) / 8
        grid = np.union1d(grid, np.concatenate([support - nudge, support + nudge]))
        value, slope = self.log_sum(grid, True)
        cells = ((slope[:-1] > 0) & (slope[1:] <= 0)).nonzero()[0]
        left, width = grid[cells], grid[cells + 1] - grid[cells]

        def inside(share: Array, rows: Array) -> Array:
            return self.log_sum(left[rows] + share * width[rows], True)[1]

        rows = np.arange(len(cells))
        share = find_root(inside, rows, 0.0 * rows, 1 + 0.0 * rows, slope[cells], slope[cells + 1], 60).value
        points = left + share * width
        heights = self.log_sum(points)[0]
        best = value.argmax()  # the edge of the grid, as for a risk of 0
        if not len(points) or value[best] > heights.max():
            return np.append(points, grid[best]), np.append(heights, value[best])
        return points, heights

    def gap(self) -> float:
        """``max D``, which bounds how far the likelihood is below the nonparametric maximum."""
        grid = search_grid(self.data, self.mix.slopes, self.mix.variance)
        return max(float(self.excess(self.maxima(grid)[1]).max()), 0.0)
