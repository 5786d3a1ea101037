"""The likelihood of each row, with its true value integrated out.

Every model of independent rows has two stages. A row's true value scatters about the linear predictor ``eta``, with
the variance parameter ``t``. The response ``y`` scatters about the true value, by an amount that ``known`` sets. Both
``eta`` and ``t`` broadcast against the rows, which lie along the last axis.

The two conjugate models, in which the integral has a closed form, are here. The others are in `exact.marginals`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy import special

from .counts import negbin
from .normal import gaussian
from .posterior.distributions import Distributions, MixtureDistributions
from .stacks import Array, Number

_LOG_RISK_RANGE = (-500, 300)
"""A search may try any ``eta``. Within these limits a mean is above 0, and its square is finite."""


@dataclass(frozen=True)
class Marginal(ABC):
    """The rows of one data set, with their log densities, its derivatives, and the posteriors of the true values."""

    y: Array
    known: Array
    """What is known of each row's precision, such as its sampling variance or expected count."""

    variance_name: ClassVar[str] = "tau2"
    longest_step: ClassVar[float] = np.inf
    """How far one Newton step may move ``eta``."""
    is_normal: ClassVar[bool] = False
    """Whether the log density is quadratic in ``eta``."""

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.known.shape[-1]

    @property
    def cost(self) -> int:
        """The rough cost of one row's density, where a closed form costs 1."""
        return 1

    def take(self, rows: Array | slice) -> Self:
        """Return the same model for some of the rows."""
        return replace(self, y=self.y[rows], known=self.known[..., rows])

    @abstractmethod
    def log_density(self, eta: Array, t: Number) -> Array:
        """Return each row's log density, with all its constants."""

    @abstractmethod
    def mean_terms(self, eta: Array, t: Number) -> tuple[Array, Array]:
        """Return the score and the observed information in ``eta``: the first derivative, and minus the second."""

    @abstractmethod
    def variance_terms(self, eta: Array, t: Number) -> tuple[Array, Array, Array]:
        """Return three derivatives of the log density: in ``t``, in ``eta`` and ``t``, and twice in ``t``."""

    @abstractmethod
    def precision(self, eta: Array, t: Number) -> Array:
        """Return the expected information about ``eta``."""

    @abstractmethod
    def posterior(self, weights: Number, eta: Array, t: float) -> Distributions:
        """Return the distributions of the true values given the rows, at known parameters.

        In a mixture of J components ``eta`` is (J, k), and ``weights`` are the components' probabilities.
        """

    @classmethod
    @abstractmethod
    def population(cls, weights: Number, eta: Array, t: float, se: Number) -> Distributions:
        """Return the distributions of the true values of new rows, where ``eta`` has the standard error ``se``."""

    @abstractmethod
    def cumulants(self, eta: Array, t: float) -> tuple[Array, Array, Array]:
        """Return the first three cumulants of `posterior`, on the scale of the linear predictor."""

    def moments(self, eta: Array, t: float) -> tuple[tuple[Array, Array, Array], Array, Array]:
        """Return `cumulants`, and the posterior mean and standard deviation on the true value's own scale."""
        posterior = self.posterior(1.0, eta, t)
        return self.cumulants(eta, t), posterior.means, posterior.sds

    @classmethod
    def scatter(cls, t: float) -> tuple[Array, Array, Array]:
        """Return the first three cumulants of a new row's true value less its ``eta``. By default it is normal."""
        return np.zeros(1), np.full(1, t), np.zeros(1)


class NormalNormal(Marginal):
    """The random-effects model: ``theta ~ N(eta, t)`` and ``y ~ N(theta, known)``, so ``y ~ N(eta, known + t)``."""

    is_normal = True

    def log_density(self, eta: Array, t: Number) -> Array:
        return gaussian.log_density(self.y - eta, self.known + t)

    def mean_terms(self, eta: Array, t: Number) -> tuple[Array, Array]:
        return gaussian.mean_terms(self.y - eta, self.known + t)

    def variance_terms(self, eta: Array, t: Number) -> tuple[Array, Array, Array]:
        return gaussian.variance_terms(self.y - eta, self.known + t)

    def precision(self, eta: Array, t: Number) -> Array:
        return 1 / (self.known + t)

    def posterior(self, weights: Number, eta: Array, t: float) -> MixtureDistributions:
        """The posterior is normal. Its mean keeps the share ``reliability`` of the row's distance from ``eta``."""
        reliability = t / (t + self.known)
        means = eta + reliability * (self.y - eta)
        return MixtureDistributions.of(weights, means, np.sqrt(reliability * self.known), gamma=False)

    @classmethod
    def population(cls, weights: Number, eta: Array, t: float, se: Number) -> MixtureDistributions:
        return MixtureDistributions.of(weights, eta, np.sqrt(t + se**2), gamma=False)

    def cumulants(self, eta: Array, t: float) -> tuple[Array, Array, Array]:
        posterior = self.posterior(1.0, eta, t)
        return posterior.means, posterior.sds**2, np.zeros(1)


class PoissonGamma(Marginal):
    """The risk is gamma, with mean ``exp(eta)`` and relative variance ``t``, and ``y ~ Poisson(known * risk)``.

    A relative variance is a variance over the squared mean. For a gamma variable it is one over the shape.
    """

    variance_name = "alpha"
    longest_step = 3.0

    def mean(self, eta: Array) -> Array:
        """Return the mean count."""
        return self.known * np.exp(np.clip(eta, *_LOG_RISK_RANGE))

    def log_density(self, eta: Array, t: Number) -> Array:
        return negbin.log_density(self.y, self.mean(eta), t)

    def mean_terms(self, eta: Array, t: Number) -> tuple[Array, Array]:
        return negbin.mean_terms(self.y, self.mean(eta), t)

    def variance_terms(self, eta: Array, t: Number) -> tuple[Array, Array, Array]:
        return negbin.variance_terms(self.y, self.mean(eta), t)

    def precision(self, eta: Array, t: Number) -> Array:
        m = self.mean(eta)
        return m / (1 + t * m)

    def posterior(self, weights: Number, eta: Array, t: float) -> MixtureDistributions:
        """The posterior is gamma, with the shape ``1 / t + y``: Böhning et al. (2004), section 2.4."""
        prior_mean = np.exp(eta)
        means = prior_mean * (1 + t * self.y) / (1 + t * self.known * prior_mean)
        return MixtureDistributions.of(weights, means, means * np.sqrt(t / (1 + t * self.y)), gamma=True)

    @classmethod
    def population(cls, weights: Number, eta: Array, t: float, se: Number) -> MixtureDistributions:
        """The risk is a product of independent factors with the relative variances ``t`` and about ``se^2``."""
        means = np.exp(eta)
        return MixtureDistributions.of(weights, means, means * np.sqrt(t + se**2 * (1 + t)), gamma=True)

    def cumulants(self, eta: Array, t: float) -> tuple[Array, Array, Array]:
        # The risk is its posterior mean times a gamma variable with mean 1, so their logarithms add.
        shift, variance, third = _log_gamma_cumulants(t / (1 + t * self.y))
        return eta + shift + np.log1p(t * self.y) - np.log1p(t * self.mean(eta)), variance, third

    @classmethod
    def scatter(cls, t: float) -> tuple[Array, Array, Array]:
        return _log_gamma_cumulants(np.full(1, t))


def _log_gamma_cumulants(relative_variance: Array) -> tuple[Array, Array, Array]:
    """Return the first three cumulants of the logarithm of a gamma variable with mean 1.

    They are polygamma functions of the shape. The floor keeps the shape finite at a variance of 0.
    """
    shape = 1 / np.maximum(relative_variance, 1e-100)
    return special.digamma(shape) - np.log(shape), special.zeta(2, shape), -2 * special.zeta(3, shape)
