"""The posterior of a mixture of ``J`` components at a given variance ``t``, by Laplace's approximation.

The likelihood of the ``n`` rows is ``prod_i sum_j q_j f(y_i | lambda_j + x_i b, t)``, and the priors are weak:

- the slopes ``b`` and the mean of the locations ``lambda_j`` are flat;
- the locations are normal about their own mean, with the standard deviation ``prior_sd``;
- the proportions ``q_j`` are uniform, and so have the density ``Gamma(J)``.

Laplace's approximation (Tierney and Kadane 1986, JASA 81, 82-86) replaces the posterior by a normal distribution at its
mode. Each dimension then adds ``log(2 pi / curvature) / 2`` to the log of the marginal likelihood.

That needs parameters without constraints. So the proportions are replaced by masses ``m_j = M q_j`` of any sum ``M``,
and the likelihood at those masses is multiplied by ``prod_j m_j exp(-N m_j)``, with ``N = n + J``. The integral of this
over the ``log m_j`` is the integral of the likelihood over the proportions, times

    integral of M^(N - 1) exp(-N M) dM = Gamma(N) / N^N,

which is divided out afterwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..normal.gaussian import LOG_2PI
from ..posterior.nodes import normal_rule
from ..posterior.variance_grid import Predictors
from ..solvers import newton
from ..stacks import Array, total
from .likelihood import diagonals, expand
from .maximize import LONGEST_LOG_MASS_STEP, Stopping
from .parameters import Mixture, internal_positions
from .problem import Problem

_TO_MODE = Stopping(tolerance=1e-3, maxiter=30)
"""An error of 0.001 in a log density changes a weight by 0.1%, which is less than the approximation itself errs."""
_N_QUADRATURE_POINTS = 5
"""The Gauss-Hermite points that stand for the normal distribution of a linear predictor."""


@dataclass(frozen=True)
class MixtureNode:
    """The posterior at one size and one variance. It is a `Node` for the design of a constant and the covariates.

    The ``J`` locations and the slopes are jointly normal, on the user's scale. The proportions are held at their mode.
    """

    variance: float
    proportions: Array
    mode: Array
    """The J locations, and then the slopes."""
    root: Array
    """It has a row for each entry of ``mode``, and its product with its transpose is their covariance."""

    def _with_mean_location(self, rows: Array) -> Array:
        """Replace the first J rows, those of the locations, by their mean under the proportions."""
        size = len(self.proportions)
        return np.concatenate([[self.proportions @ rows[:size]], rows[size:]])

    @property
    def mean(self) -> Array:
        """The posterior mean of the coefficients, which are the mean location and the slopes."""
        return self._with_mean_location(self.mode)

    @property
    def cov(self) -> Array:
        """The posterior covariance of those coefficients."""
        return self._with_mean_location(self.root) @ self._with_mean_location(self.root).T

    def predictors(self, x: Array) -> Iterator[Predictors]:
        """Yield, for each component, the normal distribution of ``lambda_j + x b`` at each row of the design ``x``."""
        size = len(self.proportions)
        z, weights = normal_rule(_N_QUADRATURE_POINTS)
        covariates = x[:, 1:]  # the locations take the place of the constant
        x_b = covariates @ self.mode[size:]
        root_of_x_b = covariates @ self.root[size:]
        for j, proportion in enumerate(self.proportions):
            centre = self.mode[j] + x_b
            se = np.linalg.norm(root_of_x_b + self.root[j], axis=1)
            yield Predictors(proportion, centre, centre + se * z, weights[:, None])

    def draw_predictors(self, rng: np.random.Generator, count: int, x: Array) -> list[tuple[float, Array]]:
        """Return each component's proportion, with (count, rows) joint draws of ``lambda_j + x b``."""
        draws = self.mode + rng.normal(size=(count, self.root.shape[1])) @ self.root.T
        locations, slopes = np.split(draws, [len(self.proportions)], axis=1)
        x_b = slopes @ x[:, 1:].T
        return [(proportion, locations[:, [j]] + x_b) for j, proportion in enumerate(self.proportions)]


class LaplaceApproximation:
    """The approximation for mixtures of the size of ``start``, about the mode that is reached from there."""

    def __init__(self, problem: Problem, start: Mixture, prior_sd: float) -> None:
        n = problem.data.n
        self._problem = problem
        self._prior_sd = prior_sd
        self._size = start.size
        self._at = internal_positions(problem.n_slopes, start.size)
        self._n_with_prior = n + start.size  # N: the uniform prior acts as one more row in each component
        masses = (start.proportions * n + 1) / self._n_with_prior
        self._start = np.concatenate([start.slopes, start.locations, np.log(masses)])

    def _log_posterior(self, points: Array, t: Array) -> newton.Expansion:
        """Return the log posterior density without its constants, and its derivatives, at S points and variances."""
        at = self._at
        locations = points[:, at.locations]
        log_masses = points[:, at.log_masses]
        expansion = expand(self._problem.data, points[:, at.slopes], locations, log_masses, t, with_variance=False)
        value, gradient, hessian, scale = expansion

        # Each component adds log m_j - N m_j - (lambda_j - mean)^2 / (2 prior_sd^2) to the log-likelihood.
        prior_precision = self._prior_sd**-2
        deviations = locations - locations.mean(axis=1, keepdims=True)
        expected_members = self._n_with_prior * np.exp(log_masses)
        value += total(log_masses - expected_members - 0.5 * prior_precision * deviations**2)

        centring_matrix = np.eye(self._size) - 1 / self._size
        gradient[:, at.locations] -= prior_precision * deviations
        hessian[:, at.locations, at.locations] -= prior_precision * centring_matrix
        scale[:, at.locations] += prior_precision

        gradient[:, at.log_masses] += 1 - expected_members
        diagonals(hessian)[:, at.log_masses] -= expected_members
        scale[:, at.log_masses] += expected_members
        return expansion

    def _modes(self, variances: Array) -> Array:
        """Return the (S, P) posterior modes at S variances.

        The maximiser drops each point once it has converged, so a point must carry its own variance, as a last
        parameter. That gets derivatives of 0 and an infinite scale, and therefore never moves.
        """
        at = self._at

        def objective(points: Array) -> newton.Expansion:
            """Return the log posterior, with a place for the variance in each array."""
            value, gradient, hessian, scale = self._log_posterior(points, points[:, at.variance])
            none = (0, 0)
            one_after = (0, 1)
            return newton.Expansion(
                value,
                np.pad(gradient, [none, one_after]),
                np.pad(hessian, [none, one_after, one_after]),
                np.pad(scale, [none, one_after], constant_values=np.inf),
            )

        longest = np.full(at.length(with_variance=True), min(self._problem.data.marginal.longest_step, self._prior_sd))
        longest[at.log_masses] = LONGEST_LOG_MASS_STEP
        starts = np.column_stack([np.tile(self._start, (len(variances), 1)), variances])
        found = newton.maximize(objective, starts, longest, tolerance=_TO_MODE.tolerance, maxiter=_TO_MODE.maxiter)
        return found.point[:, : at.variance]

    def _normal_approximation(self, hessians: Array) -> tuple[Array, Array]:
        """Return the log of each normal integral, and the (S, P, P) roots of the covariance matrices.

        Where components merge the curvature can vanish, but a posterior is nowhere much wider than its prior. So the
        parameters are measured in prior standard deviations, and in those units no curvature is taken to be below 1.
        The slopes, whose covariates are standardised, get the unit of the locations.
        """
        units = np.full(self._at.length(with_variance=False), self._prior_sd)
        units[self._at.log_masses] = 1
        curvatures, eigenvectors = np.linalg.eigh(np.nan_to_num(-hessians * np.outer(units, units)))
        curvatures = np.maximum(np.abs(curvatures), 1)
        log_integrals = np.log(units).sum() + 0.5 * total(LOG_2PI - np.log(curvatures))
        roots = units[:, None] * eigenvectors / np.sqrt(curvatures)[:, None]
        return log_integrals, roots

    def __call__(self, variances: Array) -> list[tuple[float, MixtureNode]]:
        """Return the log marginal likelihood and the posterior at each of these variances."""
        at = self._at
        size = self._size
        scaling = self._problem.scaling
        modes = self._modes(variances)
        at_modes = self._log_posterior(modes, variances)
        log_integrals, roots = self._normal_approximation(at_modes.hessian)

        # The constants that `_log_posterior` left out. For the masses they are N^N / Gamma(N) and Gamma(J). The
        # locations have a normal density in J - 1 dimensions, and 1 / sqrt(J) gives their mean a flat prior of 1.
        big_n = self._n_with_prior
        for_masses = big_n * np.log(big_n) - special.gammaln(big_n) + special.gammaln(size)
        for_locations = -(size - 1) * (np.log(self._prior_sd) + 0.5 * LOG_2PI) - 0.5 * np.log(size)
        log_marginals = at_modes.value + log_integrals + for_masses + for_locations + scaling.log_jacobian

        # Take the slopes and the locations to the user's scale.
        coefficients = slice(at.slopes.start, at.locations.stop)
        matrix, origin = scaling.as_affine_map(size)
        user_roots = matrix @ roots[:, coefficients]
        found = []
        for log_marginal, t, mode, root in zip(log_marginals, variances, modes, user_roots, strict=True):
            proportions = special.softmax(mode[at.log_masses])
            found.append((log_marginal, MixtureNode(t, proportions, origin + matrix @ mode[coefficients], root)))
        return found
