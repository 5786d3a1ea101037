"""A `Marginal` for each law of a count and each scale of its true value.

A count has a law of `laws`, given ``theta ~ N(eta, t)``, and `quadrature` integrates ``theta`` out. The true value that
is reported is ``link.invert(theta)``.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np

from ..links import IDENTITY, LOG, LOGIT, Link
from ..marginals import Marginal
from ..posterior.distributions import SkewedDistributions
from ..posterior.nodes import normal_rule
from ..stacks import Array, Number
from . import laws
from .quadrature import Integral
from .tabulation import integrate


class ExactNormal(Marginal):
    """Counts with a normal ``theta``. A subclass names the law and the link."""

    law_class: ClassVar[type[laws.Law]]
    link: ClassVar[Link]
    longest_step = 3.0

    @cached_property
    def law(self) -> laws.Law:
        return self.law_class(self.known)

    @property
    def cost(self) -> int:
        return 10 + self.law.width // 4

    def integral(self, eta: Array, t: Number, link: Link | None = None) -> Integral:
        """Integrate each row. With a ``link``, the result also has the moments of the true value on that scale."""
        return integrate(self.law, self.y, eta, t, link)

    def log_density(self, eta: Array, t: Number) -> Array:
        return self.integral(eta, t).log_density

    def mean_terms(self, eta: Array, t: Number) -> tuple[Array, Array]:
        found = self.integral(eta, t)
        return found.score, found.information

    def variance_terms(self, eta: Array, t: Number) -> tuple[Array, Array, Array]:
        return self.integral(eta, t).variance_terms()

    def precision(self, eta: Array, t: Number) -> Array:
        """This is an approximation: the inverse of ``t`` plus the row's sampling variance at ``eta``."""
        information = self.mean_terms(eta, 0.0)[1]
        return information / (1 + t * information)

    def posterior(self, weights: Number, eta: Array, t: float) -> SkewedDistributions:
        cumulants, mean, sd = self.moments(eta, t)
        return SkewedDistributions(*cumulants, mean, sd, self.link)

    @classmethod
    def population(cls, weights: Number, eta: Array, t: float, se: Number) -> SkewedDistributions:
        """``theta`` is normal, and Gauss-Hermite quadrature gives the moments of the true value."""
        z, shares = normal_rule(31)
        variance = t + se**2 + np.zeros_like(eta)
        values = cls.link.invert(eta + z * np.sqrt(variance))
        mean = shares @ values
        sd = np.sqrt(shares @ (values - mean) ** 2)
        return SkewedDistributions(eta, variance, np.zeros_like(eta), mean, sd, cls.link)

    def cumulants(self, eta: Array, t: float) -> tuple[Array, Array, Array]:
        return self.moments(eta, t)[0]

    def moments(self, eta: Array, t: float) -> tuple[tuple[Array, Array, Array], Array, Array]:
        found = self.integral(eta, t, self.link)
        return (found.theta_mean, found.theta_variance, found.theta_third), found.mean, found.sd


class PoissonRisk(ExactNormal):
    """Poisson counts, whose true values are relative risks."""

    law_class = laws.Poisson
    link = LOG


class BinomialProportion(ExactNormal):
    """Binomial counts, whose true values are proportions."""

    law_class = laws.Binomial
    link = LOGIT


class BinomialRatio(ExactNormal):
    """Binomial counts, whose true values are their odds relative to the offset's."""

    law_class = laws.Binomial
    link = LOG


class BinomialLogRatio(ExactNormal):
    """One group's share of the events of two, whose true values are log ratios of their rates."""

    law_class = laws.Binomial
    link = IDENTITY


class HypergeometricLogRatio(ExactNormal):
    """2x2 tables given their margins, whose true values are log odds ratios."""

    law_class = laws.Hypergeometric
    link = IDENTITY
