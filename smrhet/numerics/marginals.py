"""The likelihood of each row, with its true value integrated out.

A row's true value scatters about the linear predictor ``eta`` with variance parameter ``t``. Both broadcast
against the rows, which lie along the last axis.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeAlias

import numpy as np
from scipy import special

from .counts import negbin
from .normal import gaussian
from .posterior.distributions import Distributions, MixtureDistributions
from .stacks import Array

Number: TypeAlias = Array | float


@dataclass(frozen=True)
class Marginal(ABC):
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
        return self.known.shape[-1]

    @property
    def cost(self) -> int:
        """Of one row's density, where a closed form costs 1."""
        return 1

    def take(self, rows: Array | slice) -> Self:
        return replace(self, y=self.y[rows], known=self.known[..., rows])

    @abstractmethod
    def log_density(self, eta: Array, t: Number) -> Array:
        """With all constants."""

    @abstractmethod
    def mean_terms(self, eta: Array, t: Number) -> tuple[Array, Array]:
        """The derivative of the log density in ``eta``, and minus the second."""

    @abstractmethod
    def variance_terms(self, eta: Array, t: Number) -> tuple[Array, Array, Array]:
        """Derivatives of the log density: in ``t``, in ``eta`` and ``t``, and twice in ``t``."""

    @abstractmethod
    def precision(self, eta: Array, t: Number) -> Array:
        """The expected information about ``eta``."""

    @abstractmethod
    def posterior(self, weights: Number, eta: Array, t: float) -> Distributions:
        """The true values given the rows, at known parameters. ``weights`` are those of the (J, k) ``eta``."""

    @classmethod
    @abstractmethod
    def population(cls, weights: Number, eta: Array, t: float, se: Number) -> Distributions:
        """The true values of new rows, where ``eta`` has the standard error ``se``."""

    @abstractmethod
    def cumulants(self, eta: Array, t: float) -> tuple[Array, Array, Array]:
        """The first three of `posterior`, on the scale of the linear predictor."""

    def moments(self, eta: Array, t: float) -> tuple[tuple[Array, Array, Array], Array, Array]:
        """`cumulants`, and the mean and the standard deviation on the true value's own scale."""
        given = self.posterior(1.0, eta, t)
        return self.cumulants(eta, t), given.means, given.sds

    @classmethod
    def scatter(cls, t: float) -> tuple[Array, Array, Array]:
        """The cumulants of a new row's true value, less its ``eta``."""
        return np.zeros(1), np.full(1, t), np.zeros(1)


class NormalNormal(Marginal):
    """Normal effects, seen with the variances ``known``."""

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
        pull = t / (t + self.known)
        return MixtureDistributions.of(weights, eta + pull * (self.y - eta), np.sqrt(pull * self.known), gamma=False)

    @classmethod
    def population(cls, weights: Number, eta: Array, t: float, se: Number) -> MixtureDistributions:
        return MixtureDistributions.of(weights, eta, np.sqrt(t + se**2), gamma=False)

    def cumulants(self, eta: Array, t: float) -> tuple[Array, Array, Array]:
        given = self.posterior(1.0, eta, t)
        return given.means, given.sds**2, np.zeros(1)


class PoissonGamma(Marginal):
    """Gamma risks with mean ``exp(eta)`` and relative variance ``t``, seen as counts where ``known`` are expected."""

    variance_name = "alpha"
    longest_step = 3.0

    def mean(self, eta: Array) -> Array:
        return self.known * np.exp(np.clip(eta, -500, 300))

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
        """Böhning et al. (2004), section 2.4."""
        prior = np.exp(eta)
        means = prior * (1 + t * self.y) / (1 + t * self.known * prior)
        return MixtureDistributions.of(weights, means, means * np.sqrt(t / (1 + t * self.y)), gamma=True)

    @classmethod
    def population(cls, weights: Number, eta: Array, t: float, se: Number) -> MixtureDistributions:
        means = np.exp(eta)
        return MixtureDistributions.of(weights, means, means * np.sqrt(t + se**2 * (1 + t)), gamma=True)

    def cumulants(self, eta: Array, t: float) -> tuple[Array, Array, Array]:
        shift, variance, third = _log_gamma_cumulants(t / (1 + t * self.y))
        return eta + shift + np.log1p(t * self.y) - np.log1p(t * self.mean(eta)), variance, third

    @classmethod
    def scatter(cls, t: float) -> tuple[Array, Array, Array]:
        return _log_gamma_cumulants(np.full(1, t))


def _log_gamma_cumulants(relative_variance: Array) -> tuple[Array, Array, Array]:
    """Of the logarithm of a gamma variable with mean 1."""
    shape = 1 / np.maximum(relative_variance, 1e-100)
    return special.digamma(shape) - np.log(shape), special.zeta(2, shape), -2 * special.zeta(3, shape)
