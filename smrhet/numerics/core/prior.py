"""The prior of the variance parameters, in coordinates ``z`` that have no bounds.

=============  =========================================  ===============================================
Kind           Prior                                      Coordinate
=============  =========================================  ===============================================
variance       Its root is half-normal, with a ``scale``  The logarithm of its root
share          Uniform                                    Its normal score, which is then standard normal
correlation    Uniform between its bounds                 Fisher's z of its place between them
log_weight     Normal about 0, with `LOG_WEIGHT_SD`       Itself
=============  =========================================  ===============================================

A likelihood may take a correlation here as a partial one; see `Likelihood.theta_from_prior`.

The priors are independent (Gelman 2006; Röver et al. 2021). Coefficients have a flat prior, and are integrated out
at each ``z``, so they have no coordinate. Nor has a parameter that is held.
"""

import numpy as np
from scipy import special

from ..stacks import Array
from .likelihood import Likelihood
from .parameters import Held, bounds, is_free

LOG_WEIGHT_SD = 2.0
"""The prior of a weight then has its median at 1, and 95% of its mass from 1/50 to 50."""


class Prior:
    """Of the parameters of a likelihood that are not ``held``.

    ``estimates`` are its fitted ``params``, which supply the entries that have no coordinate. ``scales`` has the scale
    of each variance's prior at that variance's position.
    """

    def __init__(self, likelihood: Likelihood, estimates: Array, held: Held, scales: Array) -> None:
        self._likelihood = likelihood
        self._estimates = estimates
        kinds = np.array([each.kind for each in likelihood.parameters])
        self.positions = np.flatnonzero(is_free(len(kinds), held) & (kinds != "coefficient"))
        """Of the parameters that have a coordinate. The arrays below have an entry for each coordinate."""
        self.is_variance = kinds[self.positions] == "variance"
        self.is_share = kinds[self.positions] == "share"
        self.is_log_weight = kinds[self.positions] == "log_weight"
        self.scales = scales[self.positions]
        lower, upper = bounds(likelihood.parameters)
        self._lower = lower[self.positions]
        self._upper = upper[self.positions]

    @property
    def size(self) -> int:
        return len(self.positions)

    def _by_kind(
        self, variance: Array | float, share: Array | float, correlation: Array | float, log_weight: Array | float
    ) -> Array:
        others = np.where(self.is_log_weight, log_weight, correlation)
        return np.where(self.is_variance, variance, np.where(self.is_share, share, others))

    def values(self, z: Array) -> Array:
        """All parameters at ``z``, as `Likelihood.theta_from_prior` takes them."""
        middle = (self._upper + self._lower) / 2
        half_range = (self._upper - self._lower) / 2
        values = self._estimates.copy()
        values[self.positions] = self._by_kind(
            variance=np.exp(2 * z),
            share=np.minimum(special.ndtr(z), self._upper),
            correlation=middle + half_range * np.tanh(z),
            log_weight=np.clip(z, self._lower, self._upper),
        )
        return values

    def theta(self, z: Array) -> Array:
        return self._likelihood.theta_from_prior(self.values(z))

    def _standardised_variance(self, z: Array) -> Array:
        return np.exp(2 * z) / self.scales**2

    def log_density(self, z: Array) -> float:
        """In ``z``, so with the Jacobian of each coordinate; but for a constant."""
        terms = self._by_kind(
            variance=z - self._standardised_variance(z) / 2,
            share=-(z**2) / 2,
            correlation=-2 * np.logaddexp(z, -z),
            log_weight=-((z / LOG_WEIGHT_SD) ** 2) / 2,
        )
        return float(terms.sum())

    def score(self, z: Array) -> Array:
        """The gradient of `log_density`."""
        return self._by_kind(
            variance=1 - self._standardised_variance(z),
            share=-z,
            correlation=-2 * np.tanh(z),
            log_weight=-z / LOG_WEIGHT_SD**2,
        )

    def information(self, z: Array) -> Array:
        """Minus the second derivative of `log_density` in each coordinate."""
        return self._by_kind(
            variance=2 * self._standardised_variance(z),
            share=1,
            correlation=2 / np.cosh(z) ** 2,
            log_weight=1 / LOG_WEIGHT_SD**2,
        )

    def has_mass(self, z: Array) -> Array:
        """Which rows of ``z`` have every standard deviation below 8 scales. The prior has 1e-15 beyond."""
        return (z[:, self.is_variance] < np.log(8 * self.scales[self.is_variance])).all(axis=1)
