"""The same mixture model fitted to each of ``B`` sets of responses, as a parametric bootstrap needs.

Each set gets the whole search that the original data got, with the same ``p`` covariates, the same variances or
expected counts, and the same number of components.
"""

from typing import NamedTuple

import numpy as np

from ..stacks import Array, quiet
from .npmle import LARGEST_SUPPORT
from .parameters import Mixture, param_positions, split_params
from .problem import Problem


class MixtureRefits(NamedTuple):
    """The estimates of B fits. A fit that failed has NaN, and has not converged."""

    params: Array
    """(B, P) For the NPMLE, whose number of components varies, only the slopes and the variance."""
    mixing_mean: Array
    heterogeneity_variance: Array
    """The mean and the variance of the true values."""
    llf: Array
    converged: Array


def _fit_one(problem: Problem, size: int | None, variance: float | None) -> Mixture | None:
    """Return the fit of one data set, or None if it has no maximum or its NPMLE is too large."""
    if not problem.has_maximum():
        return None
    search = problem.search(variance or 0.0)
    if size is not None:
        return search.best(size, free=variance is None).padded(size)
    return search.nonparametric() if search.support_needed() <= LARGEST_SUPPORT else None


@quiet
def refit_mixtures(
    problem_class: type[Problem], known: Array, x: Array, size: int | None, variance: float | None, responses: Array
) -> MixtureRefits:
    """Fit each row of the (B, n) ``responses``.

    A ``size`` of None asks for the nonparametric maximum (NPMLE). A ``variance`` of None is estimated.
    """
    n_slopes = len(x)
    n_fits = len(responses)
    n_params = n_slopes + 1 if size is None else param_positions(n_slopes, size).length
    refits = MixtureRefits(
        params=np.full((n_fits, n_params), np.nan),
        mixing_mean=np.full(n_fits, np.nan),
        heterogeneity_variance=np.full(n_fits, np.nan),
        llf=np.full(n_fits, np.nan),
        converged=np.zeros(n_fits, bool),
    )
    for i, y in enumerate(responses):
        problem = problem_class(y, known, x)
        try:
            mix = _fit_one(problem, size, variance)
            if mix is None:
                continue
            params = problem.to_params(mix)
        except ValueError:  # the risks are too extreme to compute with, and the fit counts as failed
            continue
        if size is None:
            named = split_params(params, n_slopes)
            refits.params[i] = np.append(named.slopes, named.variance)
        else:
            refits.params[i] = params
        refits.mixing_mean[i], refits.heterogeneity_variance[i] = problem.moments(params).values
        refits.llf[i] = mix.llf
        refits.converged[i] = mix.converged and np.isfinite(params).all()
    return refits
