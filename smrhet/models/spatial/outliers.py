"""Which areas have more or fewer cases than the rest of the map predicts for them.

Each count is held against its distribution given all the other counts (Marshall and Spiegelhalter 2003). No refit is
needed. In Laplace's approximation an area's log risk has a normal posterior with the mode ``l`` and the variance ``v``.
Its own count ``y``, whose mean is ``m`` there, contributed the score ``y - m`` and the information ``m``. Without them,
the log risk is normal with the variance ``s2 = 1 / (1 / v - m)`` and the mean ``l - s2 (y - m)``. The count is Poisson
about that. ``v`` includes the uncertainty of the coefficients, so the count is taken out of those too. The variance
parameters stay at their estimates.

Marshall EC, Spiegelhalter DJ (2003). Approximate cross-validatory predictive checks in disease mapping models.
Statistics in Medicine 22, 1649-1660.
"""

import numpy as np
import pandas as pd
from scipy import special

from ...inference.outliers import table_of_tails
from ...numerics.stacks import Array, blocks, quiet
from .fit import SpatialFit

_GRID = np.arange(-30, 12, 0.25)
"""For the trapezoid rule, in standard deviations. The logarithm of a gamma variable has a long left tail."""
_NOTHING_BORROWED = 1e-10
"""An area that has a coefficient of its own borrows nothing but rounding error, and so has no prediction."""


def _without_own_count(fit: SpatialFit) -> tuple[Array, Array]:
    """The mean and the variance of each area's log risk, given the counts of the other areas."""
    counts = fit.family.counts
    mode = fit.laplace.linear
    means = counts.known * np.exp(mode)
    posterior_variances = fit.laplace.linear_posterior(joint=True).variance
    # This is the share of the information on an area's log risk that comes from the other areas.
    borrowed = 1 - means * posterior_variances
    variances = np.where(borrowed > _NOTHING_BORROWED, posterior_variances / borrowed, np.nan)
    return mode - variances * (counts.rows.endog - means), variances


def _reaches(counts: Array, log_means: Array, sds: Array) -> tuple[Array, Array]:
    """``P(Y < c)`` and ``P(Y >= c)`` for ``c >= 1``, where ``Y`` is Poisson and its log mean is normal.

    ``Y >= c`` exactly when a gamma variable of shape ``c`` is below the mean. So either probability is an average of
    one variable's tail over the other variable. It is taken over the narrower of the two, where the tail is smooth.
    """
    counts, log_means, sds = (values[:, None] for values in (counts, log_means, sds))
    means = np.exp(log_means + sds * _GRID)
    over_normal = np.array([special.gammaincc(counts, means), special.gammainc(counts, means)])
    over_normal *= np.exp(-(_GRID**2) / 2)

    steps = _GRID / np.sqrt(counts)
    z = (np.log(counts) + steps - log_means) / sds
    over_gamma = special.ndtr([z, -z]) * np.exp(counts * (steps - np.expm1(steps)))

    # The two tails add up to 1, which supplies the densities' constants.
    tails = np.where(sds**2 * counts < 1, over_normal, over_gamma).sum(axis=-1)
    below, reached = tails / tails.sum(axis=0)
    return below, reached


@quiet
def count_tails(counts: Array, log_means: Array, sds: Array) -> tuple[Array, Array]:
    """The probabilities of at most and of at least these ``counts``, where each log mean has its own deviation."""
    at_most = np.empty(len(counts))
    at_least = np.empty(len(counts))
    for cut in blocks(len(counts), len(_GRID)):
        at_most[cut], _ = _reaches(counts[cut] + 1, log_means[cut], sds[cut])
        _, at_least[cut] = _reaches(np.maximum(counts[cut], 1), log_means[cut], sds[cut])
    return at_most, np.where(counts == 0, 1.0, at_least)


@quiet
def table(fit: SpatialFit, levels: list[float]) -> pd.DataFrame:
    """The table of ``outliers``, whose ``reference`` is the median risk that the other areas predict."""
    family = fit.family
    used = family.informative
    log_risks, variances = _without_own_count(fit)
    log_means = np.log(family.known[used]) + log_risks[used]
    tails = count_tails(family.rows.endog[used], log_means, np.sqrt(variances[used]))
    return table_of_tails(family, log_risks, tails, levels)
