"""Quick estimates of heterogeneity, without a model (Kettermann 2004).

Each row gives an unbiased estimate of its own parameter. The parameters have the mean ``mu`` and the variance ``tau2``.
The estimates vary by more than sampling explains, and the excess, over a known factor, estimates ``tau2``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data import columns, event_counts, totals
from ..data.columns import Values
from ..numerics.normal.sample import Sample
from ..numerics.stacks import Array
from ..numerics.variance import moments
from ..support import options


@dataclass(frozen=True)
class MomentEstimate:
    """The mean and the variance of a parameter that differs between rows.

    Attributes
    ----------
    mu : float
        The mean.
    tau2 : float
        The variance, which is set to 0 where its estimate is negative.
    tau2_untruncated : float
        The estimate of the variance as it came out, which may be negative.
    """

    mu: float
    tau2: float
    tau2_untruncated: float


def _complete(**given: Values) -> tuple[pd.Index, list[Array]]:
    """Read the arguments as numbers on one index, and refuse missing values and single rows."""
    index, values = columns.gather(**given)
    for name, column in zip(given, values, strict=True):
        columns.reject(np.isnan(column), f"{name} has missing values", index)
    if len(index) < 2:
        raise ValueError(f"Too few rows: {len(index)}, where at least 2 are needed to estimate heterogeneity.")
    return index, values


def _moment_estimate(x: Array, sampling: Array, factor: float) -> MomentEstimate:
    """Solve ``Var(x) = sampling + factor tau2``, averaged over the rows."""
    sample = Sample(x[None], sampling[None], None, np.array([len(x)]), 1)
    tau2 = float(moments.hedges(sample)[0] / factor)
    return MomentEstimate(float(x.mean()), max(tau2, 0.0), tau2)


@options.strict_keywords
def binomial_heterogeneity(events: Values, trials: Values) -> MomentEstimate:
    """Estimate the mean and the variance of true proportions, by the method of moments.

    It assumes nothing about the distribution of the proportions, and gives every row the same weight.

    Parameters
    ----------
    events : array_like
        The number of events in each row.
    trials : int or array_like
        The number of people or trials: one for all rows, or one for each.

    Returns
    -------
    MomentEstimate
        The mean ``mu`` and the variance ``tau2``, on the scale of the proportions, and ``tau2_untruncated``.

    Raises
    ------
    ValueError
        If a value is missing or impossible, there is only one row, or every row has a single trial.

    See Also
    --------
    BinomialHeterogeneity : The full model, with intervals and covariates. Its ``tau2`` is of the log odds.

    References
    ----------
    Kettermann, A. (2004). Estimation of Standardized Mortality Ratio in Geographic Epidemiology. Thesis, University
    of Maine. See 2.8.

    Examples
    --------
    >>> round(binomial_heterogeneity([2, 10, 18], 20).tau2, 4)
    0.1553
    """
    index, (y, n) = _complete(events=events, trials=trials)
    columns.reject(n < 1, "trials must be at least 1", index, n)
    columns.reject((y < 0) | (y > n), "events must not be negative or exceed trials", index, y)
    if (n == 1).all():
        raise ValueError("With one trial in every row, heterogeneity cannot be told from chance.")
    event_counts.check({"events": (y, n)}, index)
    totals.check([y, n], index)
    mu = (y / n).mean()
    # Var(y / n) = mu (1 - mu) / n + (1 - 1 / n) tau2
    return _moment_estimate(y / n, mu * (1 - mu) / n, (1 - 1 / n).mean())


@options.strict_keywords
def quadratic_heterogeneity(y: Values, *, a: float = 1, a1: float = 0, a2: float = 0, a3: float = 0) -> MomentEstimate:
    """Estimate the mean and the variance of a parameter whose observations have a quadratic variance function.

    Each row has its own parameter ``theta``, and given that::

        E y = a theta,    Var y = a1 + a2 theta + a3 theta^2

    For example, Poisson counts have ``a2=1``, and binomial counts out of ``n`` have ``a=n, a2=n, a3=-n``. The estimates
    are by the method of moments, and assume nothing about the distribution of ``theta``.

    Parameters
    ----------
    y : array_like
        One observation a row.
    a : float, default 1
        The factor of ``theta`` in the mean.
    a1, a2, a3 : float, default 0
        The constant, linear and quadratic coefficients of the variance.

    Returns
    -------
    MomentEstimate
        The mean ``mu`` and the variance ``tau2`` of ``theta``, and ``tau2_untruncated``.

    Raises
    ------
    ValueError
        If a value is missing, there is only one row, or the coefficients give a negative variance.

    References
    ----------
    Kettermann, A. (2004). Estimation of Standardized Mortality Ratio in Geographic Epidemiology. Thesis, University
    of Maine. See 2.6.

    Examples
    --------
    These counts have the variance 16, of which the Poisson distribution explains their mean, 6:

    >>> round(quadratic_heterogeneity([2, 6, 10], a2=1).tau2, 4)
    10.0
    """
    _, (values,) = _complete(y=y)
    a = options.number("a", a)
    a1 = options.number("a1", a1)
    a2 = options.number("a2", a2)
    a3 = options.number("a3", a3)
    if a == 0 or a3 + a**2 <= 0:
        raise ValueError(f"a must not be 0, and a3 + a^2 must be positive; got a={a:g} and a3={a3:g}.")
    mu = values.mean() / a
    variance_at_mean = a1 + a2 * mu + a3 * mu**2
    if variance_at_mean < 0:
        raise ValueError(f"The variance function a1 + a2 theta + a3 theta^2 is negative at the mean, {mu:g}.")
    # Var(y / a) = variance_at_mean / a^2 + (1 + a3 / a^2) tau2
    return _moment_estimate(values / a, np.full(len(values), variance_at_mean / a**2), 1 + a3 / a**2)
