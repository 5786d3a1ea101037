"""The global maximum.

Modes arise where precise and imprecise rows ask for different variances, where terms compete for the same variation,
and at correlations of opposite signs. So the search scans each variance alone and all together over their whole range,
and climbs from every peak. Then it scans each variance through the best mode, and tries other signs of the
correlations, until neither gives a higher one. `tests/benchmarks/maxima.py` checks this against brute force.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ..solvers.roots import MAXITER
from ..stacks import Array, quiet
from .climb import Mode, climb
from .coordinates import Held
from .likelihood import Likelihood
from .terms import Layout

FEW_ROWS = 1000
"""Up to here, refits and profiles also climb from all the first starts, and not only from the modes."""


class Maximum(NamedTuple):
    modes: list[Mode]
    """The highest first."""
    starts: list[Array]

    @property
    def best(self) -> Mode:
        return self.modes[0]


def _grid(likelihood: Likelihood, sampling: Array) -> Array:
    """0, and from well below the least sampling variance to the largest squared residual, in steps of at most 4."""
    low = sampling.min() / 4
    high = max(np.abs(likelihood.vectors[-1]).max() ** 2, 4 * low)
    return np.append(0, np.geomspace(low, high, min(int(np.log(high / low) / np.log(4)) + 2, 30)))


def _peaks(likelihood: Likelihood, line: Array, known: int = -1, height: float = 0.0) -> list[Array]:
    """Along a line of ``theta``, but for the one at position ``known``, which has this ``height``."""
    heights = np.array([height if i == known else likelihood.loglike(theta) for i, theta in enumerate(line)])
    rises = np.diff(heights, prepend=-np.inf, append=-np.inf) > 0
    return [line[i] for i in (rises[:-1] & ~rises[1:]).nonzero()[0] if i != known]


def _first_starts(likelihood: Likelihood, grid: Array) -> list[Array]:
    axes = np.eye(likelihood.layout.size)[: likelihood.layout.n_variances]
    rays = [axes.mean(axis=0), *axes] if len(axes) > 1 else axes
    starts = [theta for ray in rays for theta in _peaks(likelihood, grid[:, None] * ray)]
    return list({theta.tobytes(): theta for theta in starts}.values())


def _other_signs(layout: Layout, params: Array, floor: Array) -> Iterator[Array]:
    """Each term in turn with strong correlations, and variances of at least ``floor``."""
    for entries in layout.entries:
        if entries.max() < layout.n_variances:
            continue
        size, variances = len(entries), entries.diagonal()
        if layout.structure == "exchangeable":
            matrices = [np.full((size, size), value) for value in (1.0, -1 / (size - 1))]
        else:
            patterns = islice(product([1], *[[1, -1]] * (size - 1)), 8)
            matrices = [np.outer(signs, signs) * 1.0 for signs in patterns]
        for matrix in matrices:
            start = params.copy()
            start[entries] = 0.95 * matrix
            start[variances] = np.maximum(params, floor)[variances]
            yield layout.theta(start)


def _neighbours(likelihood: Likelihood, mode: Mode, grid: Array) -> Iterator[Array]:
    layout = likelihood.layout
    params = layout.params(mode.theta)
    for a in range(layout.n_variances if layout.size > 1 else 0):
        values = np.union1d(grid, params[a])
        line = np.array([layout.theta(np.where(np.arange(layout.size) == a, value, params)) for value in values])
        yield from _peaks(likelihood, line, int(np.searchsorted(values, params[a])), mode.height)
    yield from _other_signs(layout, params, np.nan_to_num(mode.information.diagonal() ** -0.5, posinf=0))


def _tidied(layout: Layout, mode: Mode) -> Mode:
    """A variance or a correlation that is at its boundary but for rounding is put there."""
    params, variances = layout.params(mode.theta), slice(layout.n_variances)
    params[variances] *= params[variances] * np.sqrt(np.abs(mode.information.diagonal()[variances])) > 1e-9
    for a in range(layout.n_variances, layout.size):
        for bound in layout.lowest_correlation(a), 1.0:
            params[a] = bound if abs(params[a] - bound) < 1e-9 else params[a]
    return mode._replace(theta=layout.theta(params))


def from_starts(
    likelihood: Likelihood,
    starts: Sequence[Array],
    maxiter: int = MAXITER,
    held: Held | None = None,
    known: Sequence[Mode] = (),
) -> list[Mode]:
    """The distinct modes, the highest first."""
    modes = list(known)
    for start in starts:
        mode = climb(likelihood, start, maxiter, held, [m for m in modes if m.converged])
        if not any(m.is_at(mode.theta, 1e-3) and m.height > mode.height - 1e-8 and m.converged for m in modes):
            modes.append(mode if held else _tidied(likelihood.layout, mode))
    return sorted(modes, key=lambda mode: -mode.height - 1e-7 * mode.converged)


@quiet
def maximize(likelihood: Likelihood, sampling: Array, more: Sequence[Array] = (), maxiter: int = MAXITER) -> Maximum:
    """``sampling`` holds the rows' variances, and ``more`` further starts."""
    grid = _grid(likelihood, sampling)
    starts = [*_first_starts(likelihood, grid), *more]
    modes, height = from_starts(likelihood, starts, maxiter), -np.inf
    while modes[0].height > height + 1e-6:
        height, near = modes[0].height, list(_neighbours(likelihood, modes[0], grid))
        modes, starts = from_starts(likelihood, near, maxiter, known=modes), starts + near
    return Maximum(modes, starts)
