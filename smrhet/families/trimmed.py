"""The control limits of England's Summary Hospital-level Mortality Indicator (Spiegelhalter 2005).

Each row has a *deviation* ``d`` from its centre, on the scale of the linear predictor, with the sampling variance
``v``. Its score is ``z = d / sqrt(v)``. The tenth of the rows with the highest scores and the tenth with the lowest are
dropped, so that outliers cannot widen the limits. On the ``N`` that remain, with the weights ``w = 1 / v``::

    tau2 = max(0, (sum z^2 - (N - 1)) / (sum w - sum w^2 / sum w))

Every deviation is then taken as normal, with the variance ``v + tau2``. For a count ``y`` whose centre predicts ``m``,
``d = log(y / m)`` and ``v = 1 / m``. For ``y`` events in ``n`` trials, ``d`` is the log odds ratio of ``y`` against
``m``, and ``v = 1 / (m (1 - m / n))``. Effects keep their own estimates and variances.

Spiegelhalter DJ (2005). Handling over-dispersion of performance indicators. Quality and Safety in Health Care 14,
347-351.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.stacks import Array, quiet
from ..numerics.tails import NormalTails
from .family import Family
from .funnel import Funnel

_ONE_IN = 10
"""One row in so many is dropped at each end."""


def _predicted(family: Family, linear: Array) -> Array:
    """Return the mean counts of the informative rows, at these linear predictors of all rows."""
    return family.response(family.link.invert(linear))[family.informative]


@quiet
def _count_deviations(family: Family, linear: Array) -> tuple[Array, Array]:
    """Return ``d`` and ``v`` of counts or proportions. A count is a proportion of infinitely many trials.

    The logarithm of 0 is infinite, so no cases count as half a case; or as half of ``m`` if that is less, so that they
    are never above their centre. The same holds for the trials without an event.
    """
    used = family.informative
    means = _predicted(family, linear)
    trials = family.greatest_counts[used]
    counts = family.rows.endog[used]
    counts = np.where(counts == 0, np.minimum(means, 1) / 2, counts)
    counts = np.where(counts == trials, trials - np.minimum(trials - means, 1) / 2, counts)
    deviations = np.log(counts / means) - np.log1p(-counts / trials) + np.log1p(-means / trials)
    return deviations, 1 / (means * (1 - means / trials))


@dataclass(frozen=True)
class NormalDeviations:
    """The ``d`` and the ``v`` of a family's informative rows, about the centres ``linear``."""

    family: Family
    linear: Array
    deviations: Array
    variances: Array

    @classmethod
    def of(cls, family: Family, linear: Array) -> Self:
        if family.likelihood_kind == "count":
            return cls(family, linear, *_count_deviations(family, linear))
        estimates, variances = family.approximate()
        return cls(family, linear, (estimates - linear)[family.informative], variances[family.informative])

    def trimmed_variance(self) -> float:
        """Return the ``tau2`` of this module's first lines."""
        scores = self.deviations / np.sqrt(self.variances)
        n_dropped = len(scores) // _ONE_IN
        kept = np.argsort(scores, kind="stable")[n_dropped : len(scores) - n_dropped]
        weights = 1 / self.variances[kept]
        excess = np.sum(scores[kept] ** 2) - (len(kept) - 1)
        return max(float(excess / (weights.sum() - weights @ weights / weights.sum())), 0.0)

    def tails(self, variance: float) -> tuple[Array, Array]:
        """Return the probabilities of a deviation at most, and at least, that of each row."""
        return NormalTails(np.zeros_like(self.deviations), self.variances + variance).of(self.deviations)

    def _counts_at(self, deviations: Array) -> Array:
        """Return the counts that would have these deviations."""
        linear = self.linear.copy()
        linear[self.family.informative] += deviations
        return _predicted(self.family, linear)

    def funnel(self) -> Funnel:
        """Give the family's own funnel the limits of `tails`. A count of 0 is drawn where it is tested."""
        if self.family.likelihood_kind != "count":
            return Family.funnel(self.family, self.linear)  # tables override it with their exact limits
        exact = self.family.funnel(self.linear)
        per_case = exact.centre / _predicted(self.family, self.linear)
        order = np.argsort(exact.sizes, kind="stable")

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            normal = NormalTails(np.full_like(self.deviations, shift), self.variances + variance)
            lower, upper = (per_case * self._counts_at(limit) for limit in normal.limits(significance))
            return lower[order], upper[order]

        estimates = per_case * self._counts_at(self.deviations)
        return exact._replace(estimates=estimates, grid=exact.sizes[order], limits=limits)
