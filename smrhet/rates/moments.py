"""Quick estimates of heterogeneity, without a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data import columns, event_counts, totals
from ..numerics.normal.sample import Sample
from ..numerics.stacks import Array
from ..numerics.variance import moments
from ..support import options


@dataclass(frozen=True)
class MomentEstimate:
    """The mean and the variance of a parameter that differs between rows.

    Attributes
    ----------
    mu
        The mean.
    tau2
        The variance, set to 0 where its estimate ``tau2_untruncated`` is negative.
    """

    mu: float
    tau2: float
    tau2_untruncated: float


def _complete(**given: Any) -> tuple[pd.Index, list[Array]]:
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
def binomial_heterogeneity(events: Any, trials: Any) -> MomentEstimate:
    """The mean and variance of binomial probabilities (Kettermann 2004, 2.8); ``trials`` may differ by row.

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
    return _moment_estimate(y / n, mu * (1 - mu) / n, (1 - 1 / n).mean())


@options.strict_keywords
def quadratic_heterogeneity(y: Any, *, a: float = 1, a1: float = 0, a2: float = 0, a3: float = 0) -> MomentEstimate:
    """The mean and variance of ``theta``, where ``E y = a theta`` and ``Var y = a1 + a2 theta + a3 theta^2``.

    This is Kettermann (2004), 2.6. Poisson counts have ``a2=1``.
    """
    values = _complete(y=y)[1][0]
    a, a1, a2, a3 = (options.number(name, value) for name, value in {"a": a, "a1": a1, "a2": a2, "a3": a3}.items())
    if a == 0 or a3 + a**2 <= 0:
        raise ValueError(f"a must not be 0, and a3 + a^2 must be positive; got a={a:g} and a3={a3:g}.")
    mu = values.mean() / a
    if (sampling := a1 + a2 * mu + a3 * mu**2) < 0:
        raise ValueError(f"The variance function a1 + a2 theta + a3 theta^2 is negative at the mean, {mu:g}.")
    return _moment_estimate(values / a, np.full(len(values), sampling / a**2), 1 + a3 / a**2)
