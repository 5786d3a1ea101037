"""The covariance of a fitted mixture's parameters, and the profile interval of its variance.

The parameters ``params`` are the regression slopes, the components' locations (risks, for counts), all proportions but
the last, and the variance ``t`` within a component. Both methods are the usual ones of maximum likelihood, and take the
number of components as known. For one component, the interval is that of Hardy and Thompson (1996, Statistics in
Medicine 15, 619-629).
"""

from dataclasses import replace

import numpy as np

from ..solvers.profile import interval, limits_around
from ..stacks import Array
from . import starts
from .likelihood import expand_one
from .maximize import Stopping, local_maxima
from .parameters import Mixture, param_positions
from .problem import Problem

_SINGULAR = 1e-13
"""A matrix with a diagonal of 1 and an eigenvalue below this cannot be told from a singular one, for rounding."""
_PROFILE_STOPPING = Stopping(tolerance=1e-9)
"""The profile needs the value of each maximum and not its place, so it can stop sooner than a fit."""

_ORDINARY_EFFECT = 6
"""Slopes that move no log risk by this much, a factor of 400, are taken to be finite without a test."""
_ABSURD_EFFECT = 100
"""Slopes that move a log risk by more than this are taken to diverge without a test."""
_FLAT_SE = 30
"""The likelihood counts as flat if the slope of a standardised covariate has a standard error as large as this."""


def _invert_information(information: Array) -> Array:
    """Return the inverse, or NaN throughout unless the matrix is positive definite."""
    # With its diagonal scaled to 1, the test does not depend on the units of the parameters.
    inverse_roots = information.diagonal() ** -0.5
    scale = np.outer(inverse_roots, inverse_roots)
    scaled = information * scale
    if np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled).min() > _SINGULAR:
        return np.linalg.inv(scaled) * scale
    return np.full_like(information, np.nan)


def covariance(problem: Problem, mix: Mixture, free: bool) -> Array:
    """Return the inverse of the observed information about ``params``, or NaN where that is singular.

    A variance that is not ``free`` has a row and a column of 0. So has a risk or a variance that is estimated at 0:
    it lies on the boundary, and is held there. Such a variance then gets the inverse of its expected information on
    the diagonal, as in the one-component models.
    """
    at = param_positions(problem.n_slopes, mix.size)
    expansion = expand_one(problem.data, mix, with_variance=True)
    _, hessian = problem.to_user(mix, expansion.gradient, expansion.hessian)

    is_interior = np.ones(at.length, bool)
    is_interior[at.locations] = ~problem.has_zero_risk(mix)
    is_interior[at.variance] = free and mix.variance > 0
    interior = np.ix_(is_interior, is_interior)

    cov = np.zeros((at.length, at.length))
    cov[interior] = _invert_information(-hessian[interior])
    if free and mix.variance == 0:
        cov[at.variance, at.variance] = 1 / problem.variance_information(mix)
    return cov


def variance_interval(problem: Problem, mix: Mixture, size: int, llf: float, significance: float) -> Array:
    """Return the lower and the upper profile-likelihood limit of ``t``, in the model of ``size`` components.

    ``mix`` is the fit, and ``llf`` its log-likelihood. The limits are where the maximum over the other parameters has
    fallen below ``llf`` by half of the chi-square quantile. The lower limit is 0 if it does not fall that far.
    """
    if size == 1:
        return interval(problem.single_profile(), significance)[0]

    # The best mixture changes its shape with t, so each t is maximised from several starts: the fit itself, one
    # component (for a large t), and the two best discrete mixtures (for a small t).
    data = problem.data
    search = problem.search(0.0)
    pool = [mix, search.single_free, *search.best_few(size, False)[:2]]
    if mix.size < size:  # components that coincide in the fit may come apart at a smaller t
        pool += starts.splits(data, mix, free=False)

    def profile_loglike(t: float) -> float:
        """Return the highest log-likelihood that the starts reach at this variance."""
        found = []
        for start_size in {start.size for start in pool}:
            of_one_size = [replace(start, variance=t) for start in pool if start.size == start_size]
            found += local_maxima(data, of_one_size, False, _PROFILE_STOPPING)
        return max(each.llf for each in found)

    # The root finder works in u = log(1 + t / unit), which has no units. It takes a stack of data sets, here of one.
    unit = data.variance_unit(mix.slopes)

    def profile_in_u(u: Array, data_sets: Array) -> Array:
        return np.array([profile_loglike(t) for t in unit * np.expm1(u)])

    estimate = np.log1p([mix.variance / unit])
    limits = limits_around(profile_in_u, np.array([llf]), estimate, estimate, significance)[0]
    return unit * np.expm1(limits)


def diverges(problem: Problem, mix: Mixture, free: bool) -> bool:
    """Tell whether the likelihood still rises as a slope goes to infinity.

    With few cases, a component's risk can go to 0 at one end of a covariate. The search then stops where the slope is
    large and the likelihood is flat, and these are the two signs that are looked for.
    """
    effect = problem.largest_covariate_effect(mix)
    if effect < _ORDINARY_EFFECT:
        return False
    if effect > _ABSURD_EFFECT:
        return True
    slopes = param_positions(problem.n_slopes, mix.size).slopes
    variances = problem.scaling.internal_slope_variances(covariance(problem, mix, free)[slopes, slopes])
    is_well_determined = variances.max() < _FLAT_SE**2  # False for the NaN of a singular information too
    return not is_well_determined
