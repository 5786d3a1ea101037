"""The covariance of a fitted mixture, and the profile interval of its variance."""

from dataclasses import replace

import numpy as np

from ..solvers.profile import interval, limits_around
from ..stacks import Array
from . import starts
from .likelihood import Mixture, climb, expand_one, variance_unit
from .problem import Problem


def covariance(problem: Problem, mix: Mixture, free: bool) -> Array:
    """The inverse observed information of ``params``; NaN if it is singular.

    A risk or a variance of 0 is on the boundary and is held there. Such a variance gets the standard error
    of the expected information, as in the one-component models.
    """
    p, expansion = len(mix.slopes), expand_one(problem.data, mix, True)
    information = -problem.to_user(mix, expansion.gradient, expansion.hessian)[1]
    moving = np.ones(len(information), bool)
    moving[p : p + mix.size], moving[-1] = ~problem.at_zero(mix), free and mix.variance > 0
    information = information[np.ix_(moving, moving)]
    scale = np.outer(*[information.diagonal() ** -0.5] * 2)
    regular = np.isfinite(information * scale).all() and np.linalg.eigvalsh(information * scale)[0] > 1e-13
    cov = np.zeros((len(moving), len(moving)))
    cov[np.ix_(moving, moving)] = np.linalg.inv(information * scale) * scale if regular else np.nan
    if free and not mix.variance:
        cov[-1, -1] = 1 / problem.variance_information(mix)
    return cov


def variance_interval(problem: Problem, mix: Mixture, size: int, llf: float, significance: float) -> Array:
    """The profile-likelihood interval of the within-component variance, for ``size`` components."""
    if size == 1:
        return interval(problem.single_profile(), significance)[0]
    data, ladder = problem.data, problem.ladder(0.0)
    unit = variance_unit(data, mix.slopes)
    pool = [mix, ladder.best(1, True), *ladder.rivals(size, False)[:2]]
    if mix.size < size:
        pool += starts.splits(data, mix, False)

    def best_at(t: float) -> float:
        sizes = {start.size for start in pool}
        groups = ([replace(start, variance=t) for start in pool if start.size == j] for j in sizes)
        return max(found.llf for group in groups for found in climb(data, group, False, tolerance=1e-9))

    def height(u: Array, rows: Array) -> Array:
        return np.array([best_at(t) for t in unit * np.expm1(u)])

    peak = np.log1p([mix.variance / unit])
    return unit * np.expm1(limits_around(height, np.array([llf]), peak, peak, significance)[0])


def diverges(problem: Problem, mix: Mixture, free: bool) -> bool:
    """Whether the likelihood still rises as a slope goes to infinity.

    With few cases, a component's risk can go to 0 at one end of a covariate. The search then stops where
    the slope is large and the likelihood flat.
    """
    reach, p = problem.steepness(mix), len(mix.slopes)
    if reach < 6:
        return False
    return bool(reach > 100 or not problem.whitened_variances(covariance(problem, mix, free)[:p, :p]).max() < 30**2)
