"""Whether the random terms of one model are a special case of another's, as a likelihood-ratio test requires.

The smaller model is taken at *typical* parameters, which are in no special relation but for those that it fixes. Its
covariance is then sought among the larger model's, by least squares. Two matrices that agree on a few random vectors,
the *probes*, are equal, so no (n, n) matrix is needed.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..core.parameters import Held, with_held
from ..stacks import Array
from .likelihood import MultilevelLikelihood
from .problem import Problem
from .structures import Unstructured

_ROUNDING = 1e-7
"""Of the least-squares problem, whose numbers are all near 1."""


class RandomPart(NamedTuple):
    """The random terms of a model, and which of their parameters it fixes."""

    problem: Problem
    fixed: Held

    def fixed_variances(self) -> list[float]:
        """In the units of the effects."""
        units = self.problem.variance_units.alone
        return [value / units[position] for position, value in self.fixed.items() if position < len(units)]

    def typical_theta(self, scale: float) -> Array:
        """Free variances are of the size ``scale``."""
        layout = self.problem.layout
        units = self.problem.variance_units.alone
        values = np.where(layout.is_curved, 0.4, 0.01) * np.linspace(1, 1.3, layout.size) ** 2
        values[layout.is_variance] = scale * units * np.geomspace(1.1, 3, layout.n_variances)
        likelihood = MultilevelLikelihood(self.problem, [""] * layout.size, restricted=False, fixed=self.fixed)
        return likelihood.theta_from_prior(with_held(values, self.fixed))


def _slack(problem: Problem, theta: Array, scale: float) -> Array:
    """Numbers that are not negative for a valid ``theta``, and of which some are 0 on the boundary."""
    layout = problem.layout
    units = scale * problem.variance_units.alone
    slack: list[Array] = [np.zeros(0)]
    for structure in layout.structures:
        own_units = units[structure.variances]
        if isinstance(structure, Unstructured):
            slack.append(np.linalg.eigvalsh(structure.matrix(theta) / np.sqrt(np.outer(own_units, own_units))))
        elif structure in layout.curved:
            phi = theta[structure.correlations]
            variances = layout.params(theta)[structure.variances] / own_units
            slack += [variances, 1 - phi, phi - structure.lowest_correlation]
        else:
            variances = theta[structure.variances] / own_units
            covariances = theta[structure.correlations] / scale
            slack.append(variances)
            if len(covariances):
                slack += [variances - covariances, variances - covariances / structure.lowest_correlation]
    return np.concatenate(slack)


def _nearest(problem: Problem, start: Array, probes: Array, target: Array, scale: float) -> Array:
    """The ``theta`` whose covariance takes the probes nearest to the ``target``."""
    layout = problem.layout
    # The unknowns are theta over these units, so that they are all near 1.
    units = scale * problem.theta_units
    lower = np.full(layout.size, -np.inf)
    upper = np.full(layout.size, np.inf)
    for structure in layout.curved:
        units[structure.variances] = structure.s_of(scale)
        units[structure.rho_position] = 1
        lower[structure.variances] = 0
        lower[structure.rho_position] = structure.lowest_correlation
        upper[structure.rho_position] = 1

    def errors(unknowns: Array) -> Array:
        return (problem.times_random_covariance(unknowns * units, probes) - target).ravel() / scale

    def jacobian(unknowns: Array) -> Array:
        return problem.spread(unknowns * units, probes).reshape(layout.size, -1).T * units / scale

    if not layout.curved:
        return units * np.linalg.lstsq(jacobian(start), target.ravel() / scale, rcond=None)[0]
    exact = {"ftol": 1e-15, "xtol": 1e-15, "gtol": None}
    return units * optimize.least_squares(errors, start / units, jacobian, (lower, upper), max_nfev=200, **exact).x


def is_on_boundary(full: RandomPart, restricted: RandomPart | float | None) -> bool | None:
    """Whether ``restricted`` lies on the boundary of the ``full`` model; None if it lies outside.

    Independent rows are given by their fixed variance, or by None if it is estimated.
    """
    problem = full.problem
    given = restricted.fixed_variances() if isinstance(restricted, RandomPart) else [restricted or 0.0]
    scale = max([*given, *full.fixed_variances()], default=0.0) or float(np.median(problem.sampling.diagonal()))
    probes = np.random.default_rng(0).normal(size=(3, len(problem.y)))
    if isinstance(restricted, RandomPart):
        target = restricted.problem.times_random_covariance(restricted.typical_theta(scale), probes)
    else:
        target = probes * (np.sqrt(2) * scale if restricted is None else restricted)

    typical = full.typical_theta(scale)
    theta = _nearest(problem, typical, probes, target, scale) if len(typical) else typical
    if full.fixed:
        variances_at_least_0 = np.where(problem.layout.is_variance, np.maximum(theta, 0), theta)
        theta = problem.layout.theta(with_held(problem.layout.params(variances_at_least_0), full.fixed))
    slack = _slack(problem, theta, scale)
    matches = np.allclose(problem.times_random_covariance(theta, probes), target, atol=_ROUNDING * scale)
    if not matches or (slack < -_ROUNDING).any():
        return None
    # What the full model itself fixes at a bound is no boundary of it.
    return bool((slack < _ROUNDING).sum() > (_slack(problem, typical, scale) < _ROUNDING).sum())
