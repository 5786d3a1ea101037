"""The tails of counts with a finite range, by summing their probabilities over that range.

It serves the tables of two groups, whose noncentral hypergeometric law has no tail in closed form. The probability of
each count has the row's true value integrated out, by `quadrature`.

A short range is summed count by count. On a long one the probabilities are computed at some counts, the *nodes*, and
their logarithm is taken as linear in between. Every count near the observed one and near the mean is a node, and the
gaps grow with the distance from them. The tails are then right to a few parts in a thousand.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..stacks import TINY, Array, quiet
from .laws import Law
from .quadrature import integrate

_SHORT_RANGE = 128
_DENSE = 16
"""A gap between nodes is about their distance from the nearer anchor over this. More nodes are slower, and closer."""


def _nodes(least: float, most: float, anchors: Array) -> Array:
    """Choose the counts of one row at which its probabilities are computed."""
    if most - least <= _SHORT_RANGE:
        return np.arange(least, most + 1)
    n_steps = int(_DENSE * np.arcsinh((most - least) / _DENSE)) + 2
    distances = np.round(_DENSE * np.sinh(np.arange(-n_steps, n_steps + 1) / _DENSE))
    candidates = anchors[:, None] + distances
    nearest = np.abs(candidates[..., None] - anchors).min(axis=-1)
    return np.unique(np.clip(candidates[np.abs(distances) <= nearest], least, most))


class RowTails(NamedTuple):
    """The distribution of one row's count, at its nodes."""

    counts: Array
    at_most: Array
    at_least: Array

    @classmethod
    def summed(cls, counts: Array, log_probabilities: Array) -> "RowTails":
        """Add up the probabilities. Those strictly between two nodes are a geometric series."""
        gaps = np.diff(counts)
        larger = np.maximum(log_probabilities[:-1], log_probabilities[1:])
        log_ratio = -np.abs(np.diff(log_probabilities)) / gaps
        series = (gaps - 1) * special.exprel((gaps - 1) * log_ratio) / special.exprel(log_ratio)
        between = np.exp(larger + log_ratio) * series
        probabilities = np.exp(log_probabilities)
        at_most = np.cumsum(probabilities + np.append(0, between))
        at_least = np.cumsum((probabilities + np.append(between, 0))[::-1])[::-1]
        return cls(counts, at_most / at_most[-1], at_least / at_least[0])

    def of(self, count: float) -> tuple[float, float]:
        """Return the probabilities of at most and of at least the observed ``count``."""
        node = np.searchsorted(self.counts, count)
        return self.at_most[node], self.at_least[node]

    def limits(self, values: Array, significance: float) -> tuple[float, float]:
        """Return where each tail is ``significance / 2``, on a scale that has these rising ``values`` at the nodes.

        So a node lies beyond a limit exactly when it is significant. A limit is NaN if no count is beyond it.
        """
        critical = special.ndtri(significance / 2)
        # As normal deviates the tails are nearly straight. The clip keeps those finite.
        lower_tail, upper_tail = special.ndtri(np.clip([self.at_most, self.at_least], TINY, 1 - 1e-15))
        lower = np.interp(critical, lower_tail, values, left=np.nan)
        upper = np.interp(critical, upper_tail[::-1], values[::-1], left=np.nan)
        return float(lower), float(upper)


@quiet
def of_rows(law: Law, y: Array, linear: Array, variance: float) -> list[RowTails]:
    """Return the distribution of each count, whose true value is normal about ``linear``. ``y`` is among the nodes."""
    if not len(y):
        return []
    means = y - integrate(law, y, linear, 0.0).first
    anchors = np.column_stack([y, means.round()])
    nodes = [_nodes(*row) for row in zip(*law.support(), anchors, strict=True)]
    sizes = [len(counts) for counts in nodes]
    rows = np.repeat(np.arange(len(y)), sizes)
    log_probabilities = integrate(law, np.concatenate(nodes), linear[rows], variance, rows=rows)
    by_row = np.split(log_probabilities.log_density, np.cumsum(sizes)[:-1])
    return [RowTails.summed(*row) for row in zip(nodes, by_row, strict=True)]
