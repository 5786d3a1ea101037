"""The `Likelihood` of a map over time: where its search starts, and in which coordinates. `panel` defines the model."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..core.coordinates import Box, Coordinates
from ..core.likelihood import ITERATIVE, Mode
from ..core.parameters import Held, Parameter, with_held
from ..links import Link
from ..stacks import TINY, Array
from .laplace import Areas
from .likelihood import MapLikelihood, highest_start
from .panel import LARGEST_PERSISTENCE

_CLEAR = 3.0
_PRECISE_SHARE = 0.1
"""A share is in doubt unless its variance is `_CLEAR` standard errors above 0, and its own error is below this."""


def _variance_between(groups: Array, residuals: Array, weights: Array) -> tuple[float, Array]:
    """A rough variance of the groups' effects, and their shrunken means."""
    totals = np.bincount(groups, weights)
    sums = np.bincount(groups, weights * residuals)
    seen = totals > 0
    noise = 1 / np.median(totals[seen])
    # The weights are capped, so that one large group cannot decide alone.
    capped = np.minimum(totals[seen] * noise, 1)
    excess = np.average((sums[seen] ** 2 / totals[seen] - 1) / totals[seen], weights=capped)
    # A start must not be 0, where a share has no score, nor so large that the approximation fails.
    variance = float(np.clip(excess, 0.1 * min(noise, 1), 4))
    return variance, variance * sums / (1 + variance * totals)


class _Parts:
    """`Coordinates` in which some variances ``v`` and their shares ``s`` are replaced by ``v (1 - s)`` and ``v s``.

    A persistent interaction competes with the areas' effects for the same variation. The likelihood then has a long
    ridge, which is curved in the parameters and straight in these parts. ``shares`` are the positions of the shares,
    each of which is taken as a fraction of its upper bound.
    """

    is_curved = False

    def __init__(self, parameters: Sequence[Parameter], theta: Array, held: Held, shares: list[int]) -> None:
        self._box = Box(parameters, theta, held)
        free = [position for position in range(len(parameters)) if position not in held]
        self._shares = [free.index(share) for share in shares]
        self._variances = [free.index(parameters[share].needs[0]) for share in shares]
        self._bounds = self._box.upper[self._shares]
        self.lower = self._box.lower
        self.upper = self._box.upper.copy()
        self.upper[self._shares] = np.inf
        self.start = self._box.start.copy()
        self.start[self._shares] *= self.start[self._variances] / self._bounds
        self.start[self._variances] = np.maximum(self.start[self._variances] - self.start[self._shares], 0)

    def _totals_and_fractions(self, psi: Array) -> tuple[Array, Array]:
        """Where a variance is 0, its two parts have the same score and so grow alike. The fraction there is a half."""
        totals = psi[self._variances] + psi[self._shares]
        return totals, np.divide(psi[self._shares], totals, out=np.full(len(totals), 0.5), where=totals > 0)

    def theta(self, psi: Array) -> Array:
        totals, fractions = self._totals_and_fractions(psi)
        values = psi.copy()
        values[self._variances] = totals
        values[self._shares] = fractions * self._bounds
        return self._box.theta(values)

    def jacobian(self, psi: Array) -> Array:
        totals, fractions = self._totals_and_fractions(psi)
        rates = np.divide(self._bounds, totals, out=np.zeros_like(totals), where=totals > 0)
        own = np.eye(len(psi))
        own[self._variances, self._shares] = 1
        own[self._shares, self._shares] = rates * (1 - fractions)
        own[self._shares, self._variances] = -rates * fractions
        return self._box.jacobian(psi) @ own

    def curvature(self, psi: Array, score: Array) -> Array:
        """It is left to the search to learn, as the information is approximate anyway."""
        return self._box.curvature(psi, score)


class PanelLikelihood(MapLikelihood):
    """Of rows that lie in the areas ``area_of_row`` and in the periods ``period_of_row``."""

    effort = ITERATIVE._replace(nodes="composite")
    _few_rows = 200
    """Up to here a start costs little, and the standard errors say too little to go by."""

    def __init__(self, areas: Areas, names: list[str], link: Link, area_of_row: Array, period_of_row: Array) -> None:
        super().__init__(areas, names, link)
        self._area_of_row = area_of_row
        self._period_of_row = period_of_row

    @cached_property
    def _moment_start(self) -> Array:
        """The rows' own estimates are split into the means of the periods, of the areas, and of the cells."""
        areas = self.areas
        plain = self._guess.plain
        weights = np.where(areas.informative, 1 / areas.law.approximate(areas.y)[1], 0)
        residuals = areas.rough_linear(plain.linear) - plain.linear
        cells = self._period_of_row * (self._area_of_row.max() + 1) + self._area_of_row
        _, trend = _variance_between(self._period_of_row, residuals, weights)
        residuals = residuals - trend[self._period_of_row]
        tau2, of_areas = _variance_between(self._area_of_row, residuals, weights)
        residuals = residuals - of_areas[self._area_of_row]
        tau2_interaction, _ = _variance_between(cells, residuals, weights)
        # A random walk's variance shows in its steps. Over T periods it is about T / 6 times that of one step.
        seen = np.unique(self._period_of_row[areas.informative])
        step_variance = np.mean(np.diff(trend[seen]) ** 2 / np.diff(seen))
        tau2_time = np.clip(step_variance * len(trend) / 6, 0.1 / weights.sum(), 4)
        of_field = [tau2, 0.5, tau2_time, tau2_interaction, 0.3]
        return np.append(plain.coef, of_field)[: len(self.parameters)]

    @cached_property
    def _shares_in_parts(self) -> list[int]:
        """The positions of the shares that the search takes by `_Parts`. Leroux's is no part of a variance."""
        names = [each.name for each in self.parameters[self.areas.n_coef :]]
        if "persistence" not in names:
            return []
        return [position for position, each in enumerate(self.parameters) if each.upper in (1, LARGEST_PERSISTENCE)]

    def coordinates(self, theta: Array, held: Held) -> Coordinates:
        shares = [share for share in self._shares_in_parts if not {share, *self.parameters[share].needs} & set(held)]
        return _Parts(self.parameters, theta, held, shares)

    def largest_rise(self, theta: Array) -> Array:
        """Either part of a variance may rise as far as the whole."""
        rises = super().largest_rise(theta)
        for share in self._shares_in_parts:
            rises[share] = rises[self.parameters[share].needs[0]]
        return rises

    def first_starts(self) -> list[Array]:
        return [self._moment_start]

    def further_starts(self, best: Mode) -> list[Array]:
        """Both ends of each share that the data leave in doubt, and on a small map the starts of any other."""
        is_small = self.n_rows <= self._few_rows
        starts = super().further_starts(best) if is_small else []
        if not np.isfinite(best.loglike):
            return starts
        se = np.sqrt(np.linalg.pinv(best.information, 1e-15, hermitian=True).diagonal().clip(TINY))
        for position, parameter in enumerate(self.parameters):
            for variance in parameter.needs:
                estimate = best.theta[variance]
                if estimate > _CLEAR * se[variance] and se[position] < _PRECISE_SHARE and not is_small:
                    continue
                # Smooth or lasting effects explain less for their variance, so the upper end starts with more of it.
                size = max(estimate, self._moment_start[variance])
                for end, end_size in (0.0, size), (highest_start(parameter), 1.5 * size):
                    is_there = estimate > 0 and abs(best.theta[position] - end) < _PRECISE_SHARE
                    if not is_there:
                        starts.append(with_held(best.theta, {position: end, variance: end_size}))
        return starts
