"""The Newton step for a concave log-likelihood in regression coefficients, and how much of it is safe.

The step is ``d = information^-1 score``. Let ``f(s)`` be the log-likelihood after the fraction ``s`` of it, so that
``f'(0) = -f''(0) = c > 0``. For Poisson, binomial and Poisson-gamma counts, a row's information grows by at most the
factor ``exp(|change|)`` when its linear predictor changes. If ``R`` is the largest change that ``d`` makes in any row,

    -f''(s) <= c exp(R s),    and so    f'(s) >= c (1 - (exp(R s) - 1) / R).

The log-likelihood therefore rises all the way to ``s = log(1 + R) / R``. That fraction needs no line search, and no
value of the log-likelihood at all. It tends to 1 near the maximum, where the convergence stays quadratic.

The callers write their own loops, because what makes each of them fast is how it stops and what it keeps.

References
----------
Sun and Tran-Dinh (2019). Generalized self-concordant functions: a recipe for Newton-type methods. Mathematical
Programming 178.
"""

import numpy as np

from ..stacks import Array, inverse, total


def newton_step(information: Array, score: Array) -> Array:
    """Solve ``information @ step = score``, for (B, p, p) and (B, p). A singular matrix gives no finite step."""
    return total(inverse(information) * score[:, None])


def safe_fraction(largest_change: Array, whole_below: float = 0.1) -> Array:
    """Return the fraction of each Newton step that cannot pass the maximum along it.

    ``largest_change`` is ``R``. A step with ``R`` up to ``whole_below`` is taken whole: it can pass the maximum only
    by about ``R / 2`` of its length, and the log-likelihood still rises.
    """
    return np.where(largest_change > whole_below, np.log1p(largest_change) / largest_change, 1)
