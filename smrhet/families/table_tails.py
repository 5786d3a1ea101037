"""The exact tails of tables of two groups, and the funnel whose limits agree with them.

A table is tested by the events of group 1, given its margins, as in Fisher's exact test. `tables` defines the terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..numerics.exact import summed_tails
from ..numerics.exact.laws import Law
from ..numerics.stacks import TINY, Array, quiet
from ..numerics.tails import NormalTails
from .funnel import Funnel

_HALVINGS = 60
"""They take an interval of risks down to rounding error."""
_LARGEST_LOG_ODDS_RATIO = 40.0
"""Beyond this, the margins of any table leave it one likely count."""

Line: TypeAlias = tuple[Array | float, Array | float]
"""The intercept and the slope of group 1's risk, as a function of group 0's."""


@quiet
def implied_log_odds_ratio(cells: list[Array], line: Line) -> Array:
    """Return the log odds ratio of each table's most likely risks, among those on the ``line``.

    A risk ratio or a risk difference is such a line, and the risks are those of Miettinen and Nurminen (1985). The
    log-likelihood is concave along the line, so its maximum is found by halving.
    """
    events1, others1, events0, others0 = cells
    intercept, slope = line
    low = np.maximum(-intercept / slope, np.zeros_like(events1))
    high = np.minimum((1 - intercept) / slope, np.ones_like(events1))
    for _ in range(_HALVINGS):
        risk0 = (low + high) / 2
        risk1 = intercept + slope * risk0
        with_event1, without1, with_event0, without0 = np.maximum([risk1, 1 - risk1, risk0, 1 - risk0], TINY**0.5)
        score = slope * (events1 / with_event1 - others1 / without1) + events0 / with_event0 - others0 / without0
        low = np.where(score > 0, risk0, low)
        high = np.where(score > 0, high, risk0)
    log_odds_ratio = np.log(with_event1 / without1) - np.log(with_event0 / without0)
    return np.clip(log_odds_ratio, -_LARGEST_LOG_ODDS_RATIO, _LARGEST_LOG_ODDS_RATIO)


@dataclass(frozen=True)
class TableTails:
    """Of the informative tables. A table whose counts are not whole has no exact law, and keeps its normal tails."""

    law: Law
    events: Array
    is_whole: Array
    estimates: Array
    sampling_variances: Array
    law_parameter: Callable[[Array], Array]
    """Turns each table's true effect into the parameter of its law."""
    effects_at: Callable[[int, Array], Array]
    """Gives the estimates that one table would have with these events in group 1, and the same margins."""

    def _exact(self, linear: Array, variance: float) -> dict[int, summed_tails.RowTails]:
        """Return the distribution of each table with whole counts, by its position."""
        rows = np.flatnonzero(self.is_whole)
        law = type(self.law)(self.law.known[:, rows])
        found = summed_tails.of_rows(law, self.events[rows], self.law_parameter(linear)[rows], variance)
        return dict(zip(rows.tolist(), found, strict=True))

    def of(self, linear: Array, variance: float) -> tuple[Array, Array]:
        """Return the probabilities of at most, and of at least, each table's events."""
        at_most, at_least = NormalTails(linear, self.sampling_variances + variance).of(self.estimates)
        for row, tails in self._exact(linear, variance).items():
            at_most[row], at_least[row] = tails.of(self.events[row])
        return at_most, at_least

    def funnel(self, normal: Funnel, linear: Array) -> Funnel:
        """Give the ``normal`` funnel each table's own limits. No one curve fits them, so its lines join them."""
        # The last limits are repeated, so that the lines run a little past the least precise table.
        by_size = np.argsort(normal.sizes, kind="stable")
        order = np.append(by_size, by_size[-1])
        grid = np.append(normal.sizes[by_size], normal.grid.max())
        known: dict[tuple[float, float], dict[int, summed_tails.RowTails]] = {}

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            if (shift, variance) not in known:
                known[shift, variance] = self._exact(linear + shift, variance)
            lower, upper = NormalTails(linear + shift, self.sampling_variances + variance).limits(significance)
            for row, tails in known[shift, variance].items():
                effects = self.effects_at(row, tails.counts)
                low, high = tails.limits(effects, significance)
                # Where no count could be significant, the line need only stay outside every possible estimate.
                lower[row] = min(lower[row], effects.min()) if np.isnan(low) else low
                upper[row] = max(upper[row], effects.max()) if np.isnan(high) else high
            return (lower - linear + normal.centre)[order], (upper - linear + normal.centre)[order]

        return normal._replace(grid=grid, limits=limits)
