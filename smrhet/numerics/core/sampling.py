"""Nodes of the posterior by importance sampling, at fixed quasi-random points.

Each round draws the coordinates ``z`` of `prior` from a t distribution whose centre and scale matrix are the posterior
mean and covariance found so far, so that it has twice that covariance. A draw's weight is its posterior density over
the density of the mixture of all rounds. This is the adaptive multiple importance sampling of Cornuet, Marin, Mira and
Robert (2012). The points are always the same, so the results are too.
"""

import numpy as np
from scipy import optimize, special, stats

from ..stacks import Array
from .likelihood import Conditional, Likelihood
from .nodes import Nodes
from .prior import Prior

_PROPOSAL_DF = 4
"""The proposal's tails must be heavier than the posterior's, which is exponential in a log standard deviation."""
_DRAWS_IN_A_ROUND = 128
"""A power of 2, at which Sobol' points are balanced."""
_MOST_DRAWS_FOR_ONE = 14
"""The sampling gives up after so many draws for each effective one that it wants."""
_ENOUGH = 150
"""The effective number of draws at which to stop. Quasi-random draws are far more precise than as many random ones."""
_ENOUGH_FOR_QUANTILES = 800
"""The same for the tails of the parameters themselves, where only one draw in 40 lies."""
_STEP = 1e-5
"""Of the central differences of ``theta`` in ``z``, whose error is then about 1e-10."""


def _laplace(likelihood: Likelihood, prior: Prior, start: Array) -> tuple[Array, Array]:
    """The first proposal: the mode of the posterior in ``z``, and the inverse of the information there."""
    steps = _STEP * np.eye(len(start))

    def negative_log_posterior(z: Array) -> tuple[float, Array, Array]:
        """With its gradient, and a stand-in for its Hessian."""
        point = likelihood.at(prior.theta(z))
        likelihood.tick()
        jacobian = np.array([prior.theta(z + step) - prior.theta(z - step) for step in steps]) / (2 * _STEP)
        # Near a variance of 0 there is no curvature in z; the 0.5 keeps the proposal's squared scale below 2 there.
        information = jacobian @ point.information @ jacobian.T + np.diag(prior.information(z) + 0.5)
        return -point.loglike - prior.log_density(z), -jacobian @ point.score - prior.score(z), information

    # The search runs in u, where z = start + root u, so that each coordinate has about unit curvature.
    root = np.linalg.inv(np.linalg.cholesky(negative_log_posterior(start)[2])).T

    def standardised(u: Array) -> tuple[float, Array]:
        value, gradient, _ = negative_log_posterior(start + root @ u)
        return value, gradient @ root

    rough = {"gtol": 0.05, "maxiter": 50}  # later rounds correct the proposal
    found = optimize.minimize(standardised, np.zeros_like(start), jac=True, method="BFGS", options=rough)
    mode = start + root @ found.x
    return mode, np.linalg.inv(negative_log_posterior(mode)[2])


def _t_draws(uniform: Array, centre: Array, cov: Array) -> Array:
    """Draws of a multivariate t: normal ones over the root of a chi-square, which the last column gives."""
    normal = special.ndtri(uniform[:, :-1])
    chi_square = special.chdtri(_PROPOSAL_DF, uniform[:, -1:])
    return centre + (normal * np.sqrt(_PROPOSAL_DF / chi_square)) @ np.linalg.cholesky(cov).T


def _sample(
    likelihood: Likelihood, prior: Prior, variances: Array, enough: int
) -> tuple[Array, Array, list[Conditional]]:
    """Draws of ``z`` until ``enough`` are effective, with their weights and their conditional posteriors."""
    start = np.where(prior.is_variance, np.log(variances[prior.positions]) / 2, 0)
    centre, first_cov = _laplace(likelihood, prior, start)
    cov = first_cov
    sobol = stats.qmc.Sobol(prior.size + 1, rng=0)

    proposals = []
    z = np.zeros((0, prior.size))
    log_densities = []
    conditionals = []
    most_rounds = _MOST_DRAWS_FOR_ONE * enough // _DRAWS_IN_A_ROUND
    for round_number in range(1, most_rounds + 1):
        proposals.append(stats.multivariate_t(centre, cov, _PROPOSAL_DF, allow_singular=True))
        draws = _t_draws(sobol.random(_DRAWS_IN_A_ROUND), centre, cov)
        draws = draws[prior.has_mass(draws)]
        for draw in draws:
            conditional = likelihood.conditional(prior.theta(draw))
            likelihood.tick()
            log_densities.append(conditional.log_marginal + prior.log_density(draw))
            conditionals.append(conditional)
        z = np.vstack([z, draws])

        log_proposal = special.logsumexp([proposal.logpdf(z) for proposal in proposals], axis=0)
        weights = special.softmax(log_densities - log_proposal)
        effective_size = 1 / (weights @ weights)
        if effective_size > enough and round_number > 1:
            break

        # The next proposal moves towards the weighted moments, the further the more draws they rest on.
        trust = effective_size / (effective_size + 2 * prior.size)
        sample_cov = np.cov(z.T, aweights=weights, ddof=0).reshape(prior.size, prior.size)
        centre = trust * (weights @ z) + (1 - trust) * centre
        cov = trust * sample_cov + (1 - trust) * first_cov
    return z, weights, conditionals


def nodes(likelihood: Likelihood, prior: Prior, variances: Array) -> Nodes:
    """The nodes of the posterior. ``variances`` has a positive value near each variance's estimate, at its position."""

    def fine() -> tuple[Array, Array]:
        z, weights, _ = _sample(likelihood, prior, variances, _ENOUGH_FOR_QUANTILES)
        return z, weights

    _, weights, conditionals = _sample(likelihood, prior, variances, _ENOUGH)
    return Nodes(weights, conditionals, fine)
