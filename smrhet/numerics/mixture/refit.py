"""The same mixture fitted to each of a stack of responses, as a bootstrap needs."""

import numpy as np

from ..count_mean import separated_rows
from ..stacks import Array, quiet
from .npmle import LARGEST_SUPPORT
from .problem import Problem, moments_of, padded


@quiet
def refit_mixtures(
    known: Array, x: Array, discrete: bool, size: int | None, variance: float | None, responses: Array
) -> dict[str, Array]:
    """``size`` None is the NPMLE, whose ``params`` are the slopes and the variance, as its support varies."""
    p, count, keep = len(x), len(responses), known > 0
    params = np.full((count, p + (2 * size if size else 1)), np.nan)
    moments, llf, converged = np.full((2, count), np.nan), np.full(count, np.nan), np.zeros(count, bool)
    design = np.vstack([np.ones(len(known)), x]).T[keep]
    for i, y in enumerate(responses):
        if discrete and (not y.any() or p and separated_rows(y[keep], design).any()):
            continue
        problem = Problem(y, known, x, discrete)
        try:
            ladder = problem.ladder(variance or 0.0)
            if not size and ladder.support_needed() > LARGEST_SUPPORT:
                continue
            mix = padded(ladder.best(size, variance is None), size) if size else ladder.nonparametric()
            full = problem.to_params(mix)
        except ValueError:  # risks too extreme to compute with: the replicate counts as failed
            continue
        params[i] = full if size else np.append(full[:p], full[-1])
        moments[:, i], llf[i] = moments_of(full, x[:, keep], discrete)[0], mix.llf
        converged[i] = mix.converged and np.isfinite(full).all()
    return {
        "params": params,
        "mixing_mean": moments[0],
        "heterogeneity_variance": moments[1],
        "llf": llf,
        "converged": converged,
    }
