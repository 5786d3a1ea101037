"""The same mixture fitted to each of a stack of responses, as a bootstrap needs."""

from typing import NamedTuple

import numpy as np

from ..stacks import Array, quiet
from .npmle import LARGEST_SUPPORT
from .problem import Problem, padded


class MixtureRefits(NamedTuple):
    params: Array
    moments: Array
    """(2, B) The mean and the variance of the true values."""
    llf: Array
    converged: Array


@quiet
def refit_mixtures(
    kind: type[Problem], known: Array, x: Array, size: int | None, variance: float | None, responses: Array
) -> MixtureRefits:
    """``size`` None is the NPMLE, whose ``params`` are the slopes and the variance, as its support varies."""
    p, count = len(x), len(responses)
    params = np.full((count, p + (2 * size if size else 1)), np.nan)
    moments, llf, converged = np.full((2, count), np.nan), np.full(count, np.nan), np.zeros(count, bool)
    for i, y in enumerate(responses):
        problem = kind(y, known, x)
        if not problem.has_maximum():
            continue
        try:
            ladder = problem.ladder(variance or 0.0)
            if not size and ladder.support_needed() > LARGEST_SUPPORT:
                continue
            mix = padded(ladder.best(size, variance is None), size) if size else ladder.nonparametric()
            full = problem.to_params(mix)
        except ValueError:  # risks too extreme to compute with: the replicate counts as failed
            continue
        params[i] = full if size else np.append(full[:p], full[-1])
        moments[:, i], llf[i] = problem.moments(full).values, mix.llf
        converged[i] = mix.converged and np.isfinite(full).all()
    return MixtureRefits(params, moments, llf, converged)
