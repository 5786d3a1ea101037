"""The global maximum of a likelihood in several parameters.

Several modes arise where precise and imprecise rows ask for different variances, and where two terms compete for the
same variation. So the search has two stages:

1. It scans the variances over their whole range, each alone and all together, and ascends from every peak.
2. It scans each parameter that has a `Parameter.scan` through the best mode, and ascends from every other peak, until
   none leads higher.

A likelihood may add starts of its own to both stages. Unlike the search in one variance (`solvers.profile`), this one
has no proof. `tests/benchmarks/maxima.py` checks it against brute force.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..solvers.roots import MAXITER
from ..stacks import Array, quiet
from .ascent import find_mode
from .likelihood import Likelihood, Mode
from .parameters import Held, Parameter, with_held

_GRID_RATIO = 4
"""Neighbouring variances of a scan differ by at most this factor, unless that takes over `_MOST_GRID_POINTS`."""
_MOST_GRID_POINTS = 30
_BOUNDED_GRID_POINTS = 5
"""In the scan of a parameter that is not a variance, such as a share."""
_AT_THE_BOUND = 1e-9
"""So near a bound, in standard errors for a variance, an estimate is there but for rounding."""
_SAME_PLACE = 1e-3
"""Two ascents that end within so many standard errors have found the same mode."""
_SAME_LOGLIKE = 1e-8
"""The log-likelihoods at which they end may differ by this much, as each stops just short of the top."""
_BONUS_IF_CONVERGED = 1e-7
"""Added to a log-likelihood in ranking, so that of two modes that differ only by rounding the converged one wins."""
_NEW_MAXIMUM = 1e-6
"""A smaller rise of the highest log-likelihood is the same mode, found more exactly."""


class Maximum(NamedTuple):
    """What the search found."""

    modes: list[Mode]
    """The distinct modes, the highest first."""
    starts: list[Array]
    """Every ``theta`` from which it ascended."""

    @property
    def best(self) -> Mode:
        return self.modes[0]


def _variance_grids(scans: Sequence[tuple[float, float]]) -> Array:
    """(points, variances) For each variance, 0 and then a geometric series over its range."""
    low, high = np.transpose(scans)
    count = int(np.log((high / low).max()) / np.log(_GRID_RATIO)) + 2
    return np.vstack([np.zeros(len(low)), np.geomspace(low, high, min(count, _MOST_GRID_POINTS))])


def _grid(kind: str, scan: tuple[float, float]) -> Array:
    """The values of one parameter to scan."""
    if kind == "variance":
        return _variance_grids([scan])[:, 0]
    return np.linspace(*scan, _BOUNDED_GRID_POINTS)


def _loglike(likelihood: Likelihood, theta: Array) -> float:
    point = likelihood.try_at(theta)
    return -np.inf if point is None else point.loglike


def _peaks(loglikes: Sequence[float]) -> Array:
    """The positions that are higher than the one before, and no lower than the one after."""
    rises = np.diff(loglikes, prepend=-np.inf, append=-np.inf) > 0
    return np.flatnonzero(rises[:-1] & ~rises[1:])


def _scan_variances(likelihood: Likelihood, held: Held) -> Iterator[Array]:
    """The peaks along lines from the origin: one on which all variances grow together, and one for each alone."""
    parameters = likelihood.parameters
    scans = {
        a: each.scan for a, each in enumerate(parameters) if each.kind == "variance" and each.scan and a not in held
    }
    origin = with_held(np.array([each.start for each in parameters]), held)
    if not scans:
        return
    grids = _variance_grids(list(scans.values()))
    directions = list(np.eye(len(scans)))
    if len(scans) > 1:
        directions.insert(0, np.full(len(scans), 1 / len(scans)))
    for direction in directions:
        params = np.tile(origin, (len(grids), 1))
        params[:, list(scans)] = grids * direction
        line = [likelihood.theta(row) for row in params]
        for peak in _peaks([_loglike(likelihood, theta) for theta in line]):
            yield line[peak]


def _scan_through(likelihood: Likelihood, mode: Mode, held: Held) -> Iterator[Array]:
    """The other peaks along the lines through a mode on which one parameter changes."""
    if len(likelihood.parameters) == 1:  # the first scan has been along the only line
        return
    estimates = likelihood.params(mode.theta)
    for position, parameter in enumerate(likelihood.parameters):
        if parameter.scan is None or position in held:
            continue
        values = np.union1d(_grid(parameter.kind, parameter.scan), estimates[position])
        at_mode = np.searchsorted(values, estimates[position])
        line = [likelihood.theta(with_held(estimates, {position: value})) for value in values]
        loglikes = [mode.loglike if i == at_mode else _loglike(likelihood, theta) for i, theta in enumerate(line)]
        for peak in _peaks(loglikes):
            if peak != at_mode:
                yield line[peak]


def _rounded_to_bound(parameter: Parameter, value: float, information: float) -> float:
    """The parameter's bound, if ``value`` differs from it by no more than rounding; otherwise ``value`` itself."""
    if parameter.kind == "variance":
        in_standard_errors = value * np.sqrt(abs(information))
        return value if in_standard_errors > _AT_THE_BOUND else 0.0
    for bound in parameter.lower, parameter.upper:
        # No correlation is rounded to a bound of 0. In continuous time, a rho of 1e-10 across one unit is a correlation
        # of 0.3 between times that are 0.05 apart.
        unit = abs(bound) if parameter.kind == "correlation" else 1
        if abs(value - bound) < _AT_THE_BOUND * unit:
            return bound
    return value


def _rounded_to_bounds(likelihood: Likelihood, mode: Mode, held: Held) -> Mode:
    """The mode without its rounding errors at the bounds, and with 0 for each parameter that has no meaning."""
    parameters = likelihood.parameters
    estimates = likelihood.params(mode.theta)
    rounded = list(map(_rounded_to_bound, parameters, estimates, mode.information.diagonal()))
    params = with_held(np.array(rounded), held)
    has_no_meaning = [not parameter.is_defined(params) for parameter in parameters]
    params[has_no_meaning] = 0
    return mode._replace(theta=likelihood.theta(with_held(params, held)))


def _is_among(mode: Mode, modes: Sequence[Mode]) -> bool:
    """Whether one of the ``modes`` has converged at the same place, and is as high."""
    as_high = [other for other in modes if other.loglike > mode.loglike - _SAME_LOGLIKE]
    return any(other.converged and other.is_near(mode.theta, _SAME_PLACE) for other in as_high)


def from_starts(
    likelihood: Likelihood,
    starts: Sequence[Array],
    held: Held,
    maxiter: int = MAXITER,
    known: Sequence[Mode] = (),
    *,
    gain_tolerance: float | None = None,
    warm_start: Array | None = None,
) -> list[Mode]:
    """The distinct modes that these starts lead to, with the ``known`` ones. The highest comes first."""
    gain_tolerance = gain_tolerance or likelihood.effort.gain_tolerance
    modes = list(known)
    for start in starts:
        converged = [mode for mode in modes if mode.converged]
        mode = find_mode(likelihood, start, held, maxiter, gain_tolerance, converged, warm_start)
        if not _is_among(mode, modes):
            modes.append(_rounded_to_bounds(likelihood, mode, held))
    return sorted(modes, key=lambda mode: -mode.loglike - _BONUS_IF_CONVERGED * mode.converged)


def _not_among(starts: Sequence[Array], tried: Sequence[Array]) -> list[Array]:
    """The distinct ``starts`` that have not been ``tried``."""
    distinct = {start.tobytes(): start for start in starts}
    for start in tried:
        distinct.pop(start.tobytes(), None)
    return list(distinct.values())


@quiet
def maximize(likelihood: Likelihood, held: Held, maxiter: int = MAXITER) -> Maximum:
    """The modes of a likelihood, with the ``held`` parameters at their values. ``maxiter`` limits each ascent."""
    starts = _not_among([*_scan_variances(likelihood, held), *likelihood.first_starts()], [])
    if not starts:
        starts = [likelihood.theta(np.array([each.start for each in likelihood.parameters]))]
    modes = from_starts(likelihood, starts, held, maxiter)

    highest = -np.inf
    while modes[0].loglike > highest + _NEW_MAXIMUM:
        best = modes[0]
        highest = best.loglike
        more = _not_among([*_scan_through(likelihood, best, held), *likelihood.further_starts(best)], starts)
        modes = from_starts(likelihood, more, held, maxiter, known=modes)
        starts += more
    return Maximum(modes, starts)
