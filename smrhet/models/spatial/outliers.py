"""Which areas have more or fewer cases than the rest of the map predicts for them.

Each count is held against its distribution given all the other counts (Marshall and Spiegelhalter 2003). No refit is
needed. In Laplace's approximation an area's log risk has a normal posterior with the mode ``l`` and the variance ``v``.
Its own count ``y``, whose mean is ``m`` there, contributed the score ``y - m`` and the information ``m``. Without them,
the log risk is normal with the variance ``s2 = 1 / (1 / v - m)`` and the mean ``l - s2 (y - m)``. The count is Poisson
about that. ``v`` includes the uncertainty of the coefficients, so the count is taken out of those too. The variance
parameters stay at their estimates. A binomial count is treated likewise, with its own score and information.

Marshall EC, Spiegelhalter DJ (2003). Approximate cross-validatory predictive checks in disease mapping models.
Statistics in Medicine 22, 1649-1660.
"""

import numpy as np
import pandas as pd
from scipy import special

from ...families.mapped import MappedCounts
from ...inference.outliers import table_of_tails
from ...numerics.stacks import Array, blocks, quiet
from .fit import SpatialFit

_GRID = np.arange(-30, 12, 0.25)
"""For the trapezoid rule, in standard deviations. The logarithm of a gamma variable has a long left tail."""
_SYMMETRIC_GRID = np.arange(-30, 30.1, 0.25)
"""The log odds of a beta variable may have a long tail on either side."""
_NOTHING_BORROWED = 1e-10
"""An area that has a coefficient of its own borrows nothing but rounding error, and so has no prediction."""


def _without_own_count(fit: SpatialFit) -> tuple[Array, Array]:
    """The mean and the variance of each row's linear predictor, given the counts of the other rows."""
    mode = fit.laplace.linear
    law = fit.family.areas.law_at(mode)
    posterior_variances = fit.laplace.linear_posterior(joint=True).variance
    # This is the share of the information on a row's linear predictor that comes from the other rows.
    borrowed = 1 - law.second * posterior_variances
    variances = np.where(borrowed > _NOTHING_BORROWED, posterior_variances / borrowed, np.nan)
    return mode - variances * law.residual, variances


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


def _reaches_among_trials(counts: Array, trials: Array, log_odds: Array, sds: Array) -> Array:
    """``P(Y >= c)``, where ``Y`` is binomial and its log odds are normal.

    It is found as in `_reaches`, with a ``Beta(c, trials + 1 - c)`` variable in the place of the gamma.
    """
    a = np.clip(counts, 1, trials)[:, None]
    b = trials[:, None] + 1 - a
    normal = log_odds[:, None] + sds[:, None] * _SYMMETRIC_GRID
    over_normal = special.betainc(a, b, special.expit(normal)) @ special.softmax(-(_SYMMETRIC_GRID**2) / 2)

    beta_sds = np.sqrt(1 / a + 1 / b)
    beta = np.log(a / b) + beta_sds * _SYMMETRIC_GRID
    densities = special.softmax(a * special.log_expit(beta) + b * special.log_expit(-beta), axis=1)
    over_beta = (special.ndtr((log_odds[:, None] - beta) / sds[:, None]) * densities).sum(axis=1)
    return np.where(counts == 0, 1.0, np.where(sds < beta_sds[:, 0], over_normal, over_beta))


@quiet
def event_tails(counts: Array, trials: Array, log_odds: Array, sds: Array) -> tuple[Array, Array]:
    """`count_tails` for binomial counts. At most so many events are at least so many trials without one."""
    at_most = np.empty(len(counts))
    at_least = np.empty(len(counts))
    for cut in blocks(len(counts), len(_SYMMETRIC_GRID)):
        at_most[cut] = _reaches_among_trials(trials[cut] - counts[cut], trials[cut], -log_odds[cut], sds[cut])
        at_least[cut] = _reaches_among_trials(counts[cut], trials[cut], log_odds[cut], sds[cut])
    return at_most, at_least


@quiet
def table(fit: SpatialFit, levels: list[float]) -> pd.DataFrame:
    """The table of ``outliers``, whose ``reference`` is the median true value that the other rows predict."""
    family = fit.family
    used = family.informative
    linear, variances = _without_own_count(fit)
    sizes = fit.rows.table.columns[family.known_column][used]
    sds = np.sqrt(variances[used])
    if isinstance(family, MappedCounts):
        tails = family.tails_of_bounds(lambda counts: count_tails(counts, np.log(sizes) + linear[used], sds))
    else:
        tails = family.tails_of_bounds(lambda counts: event_tails(counts, sizes, linear[used], sds))
    found = table_of_tails(family, linear, tails, levels)
    return found.assign(observed=family.rows.endog, predicted=family.response(found["reference"].to_numpy()))
