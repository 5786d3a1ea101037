"""Sato's (1992) study of rate differences in many sparse strata.

With ever more strata of one kind, an estimator tends to its value on a table that holds every possible pair of counts,
each weighted by its probability. So that limit is a sum, and nothing is drawn.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from ..numerics.solvers.roots import MAXITER
from ..numerics.stacks import Array, quiet
from ..numerics.tables import rate_difference
from ..support import options
from .runner import levels

_NEGLIGIBLE = 1e-15
"""The probability that the sums leave out in each tail. It is about the rounding error of their total."""
_SMALLEST = 1e-30
"""The least rate or person-time. It keeps them positive."""


def _likely_counts(mean: float) -> tuple[Array, Array]:
    """List the values of a Poisson count that are not negligible, and their probabilities."""
    if mean > 1e4:
        raise ValueError(f"A stratum would expect {mean:g} events; the exact sums are for sparse data, up to 1e4.")
    first = max(stats.poisson.ppf(_NEGLIGIBLE, mean), 0)
    last = stats.poisson.isf(_NEGLIGIBLE, mean) + 1 if mean else 0
    values = np.arange(first, last + 1)
    return values, stats.poisson.pmf(values, mean)


def _every_stratum(baseline: float, difference: float, n: float, m: float, per: float) -> rate_difference.Strata:
    """Build a stratum for each pair of counts, weighted by its probability. ``n`` and ``m`` are the person-times."""
    exposed, exposed_probability = _likely_counts(n * (baseline + difference) / per)
    unexposed, unexposed_probability = _likely_counts(m * baseline / per)
    shape = (1, len(exposed) * len(unexposed))
    return rate_difference.Strata(
        exposed.repeat(len(unexposed)).reshape(shape),
        np.tile(unexposed, len(exposed)).reshape(shape),
        np.full(shape, n / per),
        np.full(shape, m / per),
        np.outer(exposed_probability, unexposed_probability).ravel(),
    )


def _person_times(baseline: float, n: Sequence[float] | None, m: Sequence[float] | None) -> list[tuple[float, float]]:
    """List the pairs of exposed and unexposed person-time: the user's, or those of Table 1 at this baseline rate."""
    if n is None:
        sizes = (80, 160, 320) if baseline == 25 else (100, 200, 400)
        return [(size * share, size) for size in sizes for share in (0.25, 0.5, 1)]
    return list(product(levels("n", n, options.number, _SMALLEST), levels("m", m, options.number, _SMALLEST)))


@options.strict_keywords
@quiet
def sato1992(
    *,
    r0: Sequence[float] = (10, 25),
    delta: Sequence[float] = (0, 5, 10, 20),
    n: Sequence[float] | None = None,
    m: Sequence[float] | None = None,
    per: float = 1000,
) -> pd.DataFrame:
    """Repeat Sato's study of the bias that each estimator of a rate difference keeps over many sparse strata.

    Nothing is drawn: the sums run over all Poisson counts, but for a probability of about 1e-15. The methods are those
    of `CommonRateDifference.fit`. The defaults are the design of the paper's Table 1.

    Parameters
    ----------
    r0 : list of float, default (10, 25)
        The baseline rates.
    delta : list of float, default (0, 5, 10, 20)
        The true differences.
    n, m : list of float, optional
        The exposed and the unexposed person-time of a stratum. Give both, and every pair is tried. By default they are
        the paper's nine pairs for each baseline rate.
    per : float, default 1000
        The person-time that the rates and the differences refer to.

    Returns
    -------
    pandas.DataFrame
        One row for each ``r0``, ``n``, ``m``, ``delta`` and ``method``. After those five, the columns are:

        - ``asymptotic_mean``: the value that the estimate tends to as the strata grow in number.
        - ``bias``: that value less ``delta``.

    References
    ----------
    Sato, T. (1992). On inconsistency of the common rate difference estimators from sparse follow-up data.

    Examples
    --------
    The Mantel-Haenszel estimate has no bias:

    >>> table = sato1992(r0=[10], delta=[5], n=[50], m=[100])
    >>> table.query("method == 'mh'").asymptotic_mean.round(6).tolist()
    [5.0]
    """
    per = options.number("per", per, _SMALLEST)
    if (n is None) != (m is None):
        raise ValueError("Give both n and m, or neither.")
    rows = []
    for baseline in levels("r0", r0, options.number, _SMALLEST):
        times = _person_times(baseline, n, m)
        differences = levels("delta", delta, options.number, -baseline)
        for (exposed_time, unexposed_time), difference in product(times, differences):
            strata = _every_stratum(baseline, difference, exposed_time, unexposed_time, per)
            for name, method in rate_difference.METHODS.items():
                limit = method.estimate(strata, MAXITER).value[0]
                rows.append([baseline, exposed_time, unexposed_time, difference, name, limit, limit - difference])
    return pd.DataFrame(rows, columns=["r0", "n", "m", "delta", "method", "asymptotic_mean", "bias"])
