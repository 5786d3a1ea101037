"""The likelihood of independent rows whose counts may be *hidden*: known only to lie from ``low`` to ``high``.

Let ``l_j`` be the log density that a row would have with the count ``j``, with its true value integrated out. A hidden
row's likelihood is the sum of ``exp(l_j)`` over the range, and ``w_j`` is the share of each count in that sum. These
shares are the posterior of the count. With ``E`` and ``Cov`` taken over them, the row has

    the score  E l_j',    and the second derivatives  E l_j'' + Cov(l_j', l_j')

in any parameters (Louis 1982). The posterior of its true value is the mixture of those that the counts would give. So
one class serves gamma risks, log-normal risks and proportions, and it is as exact as they are.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..exact import laws
from ..exact.marginals import BinomialProportion, BinomialRatio, ExactNormal, PoissonRisk
from ..marginals import Marginal, PoissonGamma
from ..posterior.distributions import Distributions, MixtureDistributions, SkewedDistributions
from ..posterior.skewed import Cumulants
from ..stacks import Array, Number, quiet

HIDDEN = -1.0
"""It marks a hidden count in ``y``, where NaN marks a row that is absent. No count can have this value."""


class Terms(NamedTuple):
    """Each row's log density, and its derivatives in the linear predictor ``eta`` and the variance ``t``."""

    log_density: Array
    score: Array
    """In ``eta``."""
    information: Array
    """Minus the second derivative in ``eta``."""
    in_t: Array
    mixed: Array
    twice_in_t: Array

    def variance_terms(self) -> tuple[Array, Array, Array]:
        return self.in_t, self.mixed, self.twice_in_t

    def after_step(self, change: Array) -> "Terms":
        """Move the log density and its first derivatives by a small change in ``eta``, with Taylor's formula."""
        return self._replace(
            log_density=self.log_density + change * (self.score - change * self.information / 2),
            score=self.score - change * self.information,
            in_t=self.in_t + change * self.mixed,
        )


class _Candidates(NamedTuple):
    """Flat rows with whole counts: the published rows, and then the ``h`` hidden ones at each of ``W`` counts."""

    marginal: Marginal
    eta: Array
    t: Number
    hidden: Array
    """It has the shape of the result, and is True for a hidden row."""
    possible: Array
    """(W, h) False where the count exceeds what the row can have."""

    def split(self, values: Array) -> tuple[Array, Array]:
        """Return the values of the published rows, and the (W, h) values of the hidden ones."""
        values = np.broadcast_to(values, self.eta.shape)
        n_published = len(values) - self.possible.size
        return values[:n_published], values[n_published:].reshape(self.possible.shape)

    def joined(self, published: Number, of_hidden: Array) -> Array:
        """Put one value for each published and each hidden row back in its place."""
        out = np.empty(self.hidden.shape)
        out[~self.hidden] = published
        out[self.hidden] = of_hidden
        return out

    def shares(self, log_densities: Array) -> tuple[Array, Array]:
        """Return the (W, h) shares ``w_j``, and the log density of every row."""
        published, of_counts = self.split(log_densities)
        shares, log_sums = laws.softmax(np.where(self.possible, of_counts, -np.inf))
        return shares, self.joined(published, log_sums)

    def pooled(self, shares: Array, mean: Array, variance: Array, third: Array) -> tuple[Array, Array, Array]:
        """Return the first three cumulants of each row's mixture, from those at each count."""
        published, of_counts = zip(*map(self.split, (mean, variance, third)), strict=True)
        _, *mixed = Cumulants(shares, *of_counts).pooled()
        mean, variance, third = map(self.joined, published, mixed)
        return mean, variance, third


def _terms_of(marginal: Marginal, eta: Array, t: Number) -> Terms:
    """Return the terms of whole counts. Where they are integrals, one quadrature gives them all."""
    if isinstance(marginal, ExactNormal):
        found = marginal.integral(eta, t)
        return Terms(found.log_density, found.score, found.information, *found.variance_terms())
    return Terms(marginal.log_density(eta, t), *marginal.mean_terms(eta, t), *marginal.variance_terms(eta, t))


@dataclass(frozen=True)
class Suppressed(Marginal):
    """Rows whose ``y`` is `HIDDEN` lie from ``low`` to ``high``. A subclass names the model of the whole counts."""

    low: int
    high: int

    whole_class: ClassVar[type[Marginal]]
    law_class: ClassVar[type[laws.Law]]
    longest_step = 3.0

    @cached_property
    def law(self) -> laws.Law:
        """The law of the whole counts, given the true values."""
        return self.law_class(self.known)

    @property
    def whole(self) -> Marginal:
        """The model of the whole counts, all set to 0. It serves for what does not depend on the counts."""
        return self.whole_class(np.zeros(self.n), self.known)

    @property
    def cost(self) -> int:
        """A sum of closed forms costs about as much as one integral, and the posterior is then found as for those."""
        return max(self.whole.cost, self.width)

    @property
    def width(self) -> int:
        """``W``, the number of counts in the range."""
        return self.high - self.low + 1

    def stand_ins(self) -> Array:
        """Return ``y`` with a count in each hidden row that tells in which directions its likelihood falls to 0.

        A range that starts at 0 is like a count of 0: it never speaks against a lower true value. One that reaches the
        row's trials is like a row with only events. One that does both says nothing, and gets NaN.
        """
        _, most = self.law.support()
        reaches_top = most <= self.high
        if self.low == 0:
            in_hidden_row = np.where(reaches_top, np.nan, 0)
        else:
            in_hidden_row = np.where(reaches_top, most, (self.low + self.high) / 2)
        return np.where(self.y == HIDDEN, in_hidden_row, np.where(most > 0, self.y, np.nan))

    def _candidates(self, eta: Array, t: Number) -> _Candidates:
        """Lay out every count that has to be evaluated, so that one call of the whole model serves them all."""
        y, eta, variances, rows = np.broadcast_arrays(self.y, eta, t, np.arange(self.n))
        hidden = y == HIDDEN
        most = self.law.support()[1][rows[hidden]]
        counts = self.low + np.arange(self.width)[:, None]

        def laid_out(values: Array) -> Array:
            return np.concatenate([values[~hidden], np.tile(values[hidden], self.width)])

        all_counts = np.concatenate([y[~hidden], np.minimum(counts, most).ravel()])
        marginal = self.whole_class(all_counts, self.known[..., laid_out(rows)])
        # The kernels are quicker when they know that all rows share one variance.
        variance = float(np.ravel(t)[0]) if np.size(t) == 1 else laid_out(variances)
        return _Candidates(marginal, laid_out(eta), variance, hidden, counts <= most)

    @quiet
    def terms(self, eta: Array, t: Number) -> Terms:
        """Return the log densities with their derivatives, by the formulas in this module's first lines."""
        candidates = self._candidates(eta, t)
        found = _terms_of(candidates.marginal, candidates.eta, candidates.t)
        shares, log_density = candidates.shares(found.log_density)
        published, of_counts = (Terms(*part) for part in zip(*map(candidates.split, found), strict=True))

        def mean(values: Array) -> Array:
            return (shares * values).sum(axis=0)

        score = mean(of_counts.score)
        in_t = mean(of_counts.in_t)
        score_deviation = of_counts.score - score
        t_deviation = of_counts.in_t - in_t
        # The likelihood is log-concave in eta, so only rounding can take the information below 0.
        information = np.maximum(mean(of_counts.information - score_deviation**2), 0)
        return Terms(
            log_density=log_density,
            score=candidates.joined(published.score, score),
            information=candidates.joined(published.information, information),
            in_t=candidates.joined(published.in_t, in_t),
            mixed=candidates.joined(published.mixed, mean(of_counts.mixed + score_deviation * t_deviation)),
            twice_in_t=candidates.joined(published.twice_in_t, mean(of_counts.twice_in_t + t_deviation**2)),
        )

    @quiet
    def log_density(self, eta: Array, t: Number) -> Array:
        candidates = self._candidates(eta, t)
        return candidates.shares(candidates.marginal.log_density(candidates.eta, candidates.t))[1]

    def mean_terms(self, eta: Array, t: Number) -> tuple[Array, Array]:
        found = self.terms(eta, t)
        return found.score, found.information

    def variance_terms(self, eta: Array, t: Number) -> tuple[Array, Array, Array]:
        return self.terms(eta, t).variance_terms()

    def precision(self, eta: Array, t: Number) -> Array:
        """A published row has its expected information, and a hidden row the observed information of its range."""
        return np.where(self.y == HIDDEN, self.terms(eta, t).information, self.whole.precision(eta, t))

    @quiet
    def moments(self, eta: Array, t: float) -> tuple[tuple[Array, Array, Array], Array, Array]:
        candidates = self._candidates(eta, t)
        shares, _ = candidates.shares(candidates.marginal.log_density(candidates.eta, t))
        cumulants, means, sds = candidates.marginal.moments(candidates.eta, t)
        mean, variance, _ = candidates.pooled(shares, np.ravel(means), np.ravel(sds) ** 2, np.zeros(1))
        return candidates.pooled(shares, *cumulants), mean, np.sqrt(variance)

    def cumulants(self, eta: Array, t: float) -> tuple[Array, Array, Array]:
        return self.moments(eta, t)[0]

    def posterior(self, weights: Number, eta: Array, t: float) -> Distributions:
        """For normal true values, the mixture over the range is given by its first three cumulants."""
        assert issubclass(self.whole_class, ExactNormal)
        cumulants, mean, sd = self.moments(eta, t)
        return SkewedDistributions(*cumulants, mean, sd, self.whole_class.link)

    @classmethod
    def population(cls, weights: Number, eta: Array, t: float, se: Number) -> Distributions:
        return cls.whole_class.population(weights, eta, t, se)

    @classmethod
    def scatter(cls, t: float) -> tuple[Array, Array, Array]:
        return cls.whole_class.scatter(t)


class SuppressedGamma(Suppressed):
    """Poisson counts with gamma risks."""

    whole_class = PoissonGamma
    law_class = laws.Poisson
    variance_name = PoissonGamma.variance_name

    @quiet
    def posterior(self, weights: Number, eta: Array, t: float) -> MixtureDistributions:
        """A hidden row's risk is a mixture of one gamma for each count. A published row repeats its own."""
        in_range = np.minimum(self.low + np.arange(self.width)[:, None], self.law.support()[1])
        each = PoissonGamma(np.where(self.y == HIDDEN, in_range, self.y), self.known)
        shares, _ = laws.softmax(each.log_density(eta, t))
        return each.posterior(shares, eta, t)


class SuppressedRisk(Suppressed):
    """Poisson counts with log-normal risks."""

    whole_class = PoissonRisk
    law_class = laws.Poisson


class SuppressedProportion(Suppressed):
    """Binomial counts, whose true values are proportions."""

    whole_class = BinomialProportion
    law_class = laws.Binomial


class SuppressedRatio(Suppressed):
    """Binomial counts, whose true values are their odds relative to the offset's."""

    whole_class = BinomialRatio
    law_class = laws.Binomial


FOR_WHOLE_CLASS: dict[type[Marginal], type[Suppressed]] = {
    kind.whole_class: kind for kind in (SuppressedGamma, SuppressedRisk, SuppressedProportion, SuppressedRatio)
}
"""For each model of whole counts, the same model with some counts hidden."""
