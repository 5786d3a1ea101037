"""Local maxima of the likelihood of a mixture of a given size, by Newton's method.

The log-likelihood is ``sum_i log sum_j q_j f(y_i | lambda_j + x_i b, t)``, over ``n`` rows. Böhning (2013) maximises it
by the EM algorithm. Newton's method has the same stationary points and converges in fewer steps, but it knows nothing
of constraints. Two changes remove them:

1. The proportions ``q_j`` become positive masses of any sum ``M``, and ``n (M - 1)`` is subtracted. Scaling the masses
   by ``M`` adds ``n log M`` to the log-likelihood, and ``n log M - n (M - 1)`` is largest, and 0, at ``M = 1``. So the
   masses add up to 1 at every maximum. The parameters are their logarithms.
2. A free variance is written ``t = unit sinh(z)^2``, where ``unit`` is the smallest sampling variance. So ``t`` is
   never negative, the boundary ``t = 0`` is the ordinary point ``z = 0``, and a large ``t`` moves on a log scale.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..solvers import newton
from ..solvers.roots import MAXITER
from ..stacks import TINY, Array, blocks, total
from .likelihood import diagonals, expand
from .parameters import Mixture, internal_positions
from .rows import MixtureRows

LONGEST_LOG_MASS_STEP = 3.0
"""One step changes a mass by a factor of at most 20, so that it cannot empty a component at once."""
_LONGEST_Z_STEP = 1.0
"""One step changes a large variance by a factor of at most about 7."""
_NUMBERS_IN_BATCH = 2**16
"""Starts are maximised together, which saves calls, in batches whose working arrays hold about this many numbers."""


class Stopping(NamedTuple):
    """When Newton's method stops."""

    tolerance: float
    """It has converged when twice the expected gain in log-likelihood is below this."""
    maxiter: int = MAXITER


class _Unconstrained:
    """The log-likelihood after both changes, as a function of (S, P) points.

    A point holds the slopes, the locations, the log masses and, if the variance is ``free``, ``z``. The size, and the
    value of a fixed variance, are those of ``example``.
    """

    def __init__(self, data: MixtureRows, example: Mixture, free: bool) -> None:
        self._data = data
        self._free = free
        self._n = data.total_frequency
        self._at = internal_positions(data.n_slopes, example.size)
        self._fixed_variance = example.variance
        self._unit = data.variance_unit(example.slopes)

    def longest_steps(self) -> Array:
        """Return how far one Newton step may move each parameter."""
        longest = np.full(self._at.length(self._free), self._data.marginal.longest_step)
        longest[self._at.log_masses] = LONGEST_LOG_MASS_STEP
        if self._free:
            longest[self._at.variance] = _LONGEST_Z_STEP
        return longest

    def to_point(self, mix: Mixture) -> Array:
        """Write a mixture as a point."""
        log_masses = np.log(np.maximum(mix.proportions, TINY))
        z = [np.arcsinh(np.sqrt(mix.variance / self._unit))] if self._free else []
        return np.concatenate([mix.slopes, mix.locations, log_masses, z])

    def to_mixtures(self, maxima: newton.Maximum) -> list[Mixture]:
        """Turn the points at which Newton's method ended into mixtures, with their log-likelihoods."""
        at = self._at
        mixtures = []
        for point, value, converged, t in zip(*maxima, self._variances(maxima.point), strict=True):
            masses = np.exp(point[at.log_masses])
            mass_sum = masses.sum()
            # Short of convergence M is not quite 1, so take n log M - n (M - 1) out of the value.
            llf = float(value + self._n * (mass_sum - 1 - np.log(mass_sum)))
            order = np.argsort(point[at.locations])
            locations = point[at.locations][order]
            mixtures.append(Mixture(point[at.slopes], locations, masses[order] / mass_sum, t, llf, bool(converged)))
        return mixtures

    def _variances(self, points: Array) -> Array:
        """Return the (S,) values of ``t``."""
        if self._free:
            return self._unit * np.sinh(points[:, self._at.variance]) ** 2
        return np.full(len(points), self._fixed_variance)

    def __call__(self, points: Array) -> newton.Expansion:
        """Return the function and its derivatives at the points."""
        at = self._at
        log_masses = points[:, at.log_masses]
        t = self._variances(points)
        expansion = expand(self._data, points[:, at.slopes], points[:, at.locations], log_masses, t, self._free)
        self._subtract_mass_penalty(expansion, log_masses)
        if self._free:
            self._change_variance_to_z(expansion, points[:, at.variance])
        return expansion

    def _subtract_mass_penalty(self, expansion: newton.Expansion, log_masses: Array) -> None:
        """Subtract ``n (M - 1)`` in place. Its first and second derivatives in ``log q_j`` are both ``n q_j``."""
        value, gradient, hessian, scale = expansion
        masses = self._at.log_masses
        expected_members = self._n * np.exp(log_masses)
        value -= total(expected_members) - self._n
        gradient[:, masses] -= expected_members
        diagonals(hessian)[:, masses] -= expected_members
        scale[:, masses] += expected_members

    def _change_variance_to_z(self, expansion: newton.Expansion, z: Array) -> None:
        """Turn the derivatives in ``t`` into derivatives in ``z`` by the chain rule, in place."""
        _, gradient, hessian, scale = expansion
        variance = self._at.variance
        dt_dz = self._unit * np.sinh(2 * z)
        d2t_dz2 = 2 * self._unit * np.cosh(2 * z)
        score_in_t = gradient[:, variance]

        hessian[:, variance] *= dt_dz[:, None]
        hessian[:, :, variance] *= dt_dz[:, None]
        hessian[:, variance, variance] += d2t_dz2 * score_in_t
        # The second term keeps the scale positive at z = 0, where dt/dz is 0.
        scale[:, variance] = scale[:, variance] * dt_dz**2 + d2t_dz2 * np.abs(score_in_t)
        gradient[:, variance] = score_in_t * dt_dz


def local_maxima(data: MixtureRows, starts: Sequence[Mixture], free: bool, stopping: Stopping) -> list[Mixture]:
    """Return the local maximum that Newton's method reaches from each start.

    The starts must be of one size. If the variance is not ``free``, it is held at that of the first start.
    """
    objective = _Unconstrained(data, starts[0], free)
    longest = objective.longest_steps()
    numbers_per_start = starts[0].size * min(data.n, 256)  # longer data are worked through in blocks of rows
    found = []
    for batch in blocks(len(starts), numbers_per_start, _NUMBERS_IN_BATCH):
        points = np.array([objective.to_point(mix) for mix in starts[batch]])
        maxima = newton.maximize(objective, points, longest, tolerance=stopping.tolerance, maxiter=stopping.maxiter)
        found += objective.to_mixtures(maxima)
    return found


def local_maximum(data: MixtureRows, start: Mixture, free: bool, stopping: Stopping) -> Mixture:
    """Do as `local_maxima` for a single start."""
    return local_maxima(data, [start], free, stopping)[0]
