"""A `Marginal` for each law of a count and each scale of its true value."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from ..links import IDENTITY, LOG, LOGIT, Link
from ..marginals import Marginal, Number
from ..posterior.distributions import SkewedDistributions
from ..posterior.nodes import normal_rule
from ..stacks import Array
from . import laws
from .quadrature import Integral
from .tabulation import integrate


class ExactNormal(Marginal):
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
        return integrate(self.law, self.y, eta, t, link)

    def log_density(self, eta: Array, t: Number) -> Array:
        return self.integral(eta, t).log_density

    def mean_terms(self, eta: Array, t: Number) -> tuple[Array, Array]:
        found = self.integral(eta, t)
        return found.first, -found.second

    def variance_terms(self, eta: Array, t: Number) -> tuple[Array, Array, Array]:
        return self.integral(eta, t).variance_terms()

    def precision(self, eta: Array, t: Number) -> Array:
        """To first order."""
        information = self.mean_terms(eta, 0.0)[1]
        return information / (1 + t * information)

    def posterior(self, weights: Number, eta: Array, t: float) -> SkewedDistributions:
        cumulants, mean, sd = self.moments(eta, t)
        return SkewedDistributions(*cumulants, mean, sd, self.link)

    @classmethod
    def population(cls, weights: Number, eta: Array, t: float, se: Number) -> SkewedDistributions:
        (z, shares), variance = normal_rule(31), t + se**2 + 0 * eta
        values = cls.link.invert(eta + z * np.sqrt(variance))
        mean = shares @ values
        return SkewedDistributions(eta, variance, 0 * eta, mean, np.sqrt(shares @ (values - mean) ** 2), cls.link)

    def cumulants(self, eta: Array, t: float) -> tuple[Array, Array, Array]:
        return self.moments(eta, t)[0]

    def moments(self, eta: Array, t: float) -> tuple[tuple[Array, Array, Array], Array, Array]:
        found = self.integral(eta, t, self.link)
        return (found.centre, found.spread, found.skew), found.mean, found.sd


class PoissonRisk(ExactNormal):
    law_class, link = laws.Poisson, LOG


class BinomialProportion(ExactNormal):
    law_class, link = laws.Binomial, LOGIT


class BinomialRatio(ExactNormal):
    law_class, link = laws.Binomial, LOG


class BinomialLogRatio(ExactNormal):
    law_class, link = laws.Binomial, IDENTITY


class HypergeometricLogRatio(ExactNormal):
    law_class, link = laws.Hypergeometric, IDENTITY
