"""Crude ratios of observed to expected cases."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data import columns, exposure, totals
from ..data.columns import Values
from ..numerics import multiplicity
from ..numerics.counts import single_count
from ..numerics.stacks import Array, quiet
from ..support import options

_BEYOND_CHANCE = 0.002
"""The significance level at which an overall ratio is taken to be too far from 1. It is that of 99.8% limits."""


def _look_mismatched(y: Array, e: Array) -> bool:
    """Whether the overall ratio is unlike one of observed to expected cases, and not by chance."""
    known = ~np.isnan(y + e)
    if not known.any():
        return False
    lower, upper = single_count.poisson_limits(y[known].sum(), _BEYOND_CHANCE)
    total_expected = e[known].sum()
    nearest_to_one = np.clip(1, lower / total_expected, upper / total_expected)
    return not exposure.is_ratio(float(nearest_to_one))


def _check(y: Array, e: Array, index: pd.Index) -> None:
    """Refuse impossible observed and expected counts, and warn of doubtful ones."""
    for name, values in ("observed", y), ("expected", e):
        columns.reject(values < 0, f"{name} must not be negative", index, values)
    columns.reject((e == 0) & (y > 0), "There are cases where expected is 0", index, y)
    fractional = y % 1 > 0
    if fractional.any():
        options.warn(
            "observed holds non-integer counts, for which the limits are not exact: "
            f"{columns.name_rows(index, fractional, y)}."
        )
    totals.check([y, e], index)


@options.strict_keywords
@quiet
def smr(observed: Values, expected: Values, alpha: float = 0.05) -> pd.DataFrame:
    """Standardised mortality or morbidity ratios (SMRs), with exact Poisson intervals and tests.

    Each area stands on its own, so the ratios of small areas are noisy. `PoissonHeterogeneity` smooths them.

    Parameters
    ----------
    observed : array_like
        The number of cases in each area. The index of a Series labels the result.
    expected : array_like
        The cases that each area would have at the reference rates. A Series is aligned on the index.
    alpha : float, default 0.05
        One minus the confidence level: 0.05 gives 95% intervals.

    Returns
    -------
    pandas.DataFrame
        One row an area. A row with a missing value, or with nothing expected, is missing. The columns are:

        - ``smr``: observed over expected.
        - ``lower``, ``upper``: Garwood's exact confidence limits.
        - ``pvalue``: of the hypothesis that the ratio is 1. It is twice the smaller exact tail.
        - ``quintile``: a class for maps, from 1 for the lowest fifth of the ratios to 5. Ties share a class.
        - ``significance``: another such class: ``"low"``, ``"none"`` or ``"high"``, at the level ``alpha``.
        - ``qvalue``: Benjamini and Hochberg's adjustment of ``pvalue`` for the number of rows.
        - ``note``: only if the cases are under a quarter of those expected, or over four times as many. ``expected``
          may then be person-time, so that ``smr`` and its limits are rates, and the tests have no meaning.

    Raises
    ------
    ValueError
        If a value is negative, or there are cases where none are expected.

    See Also
    --------
    expected_counts : The expected cases, from a table by area and age.

    References
    ----------
    Garwood, F. (1936). Fiducial limits for the Poisson distribution. Biometrika 28, 437-442.

    Examples
    --------
    >>> smr([29, 2], [10.7, 9.95]).significance.tolist()
    ['high', 'low']
    """
    significance = options.significance(alpha)
    index, (y, e) = columns.gather(observed=observed, expected=expected)
    _check(y, e, index)
    e = np.where(e > 0, e, np.nan)
    lower, upper = single_count.poisson_limits(y, significance)
    quintile, side = single_count.map_classes(y, e, significance)
    table = {"smr": y / e, "lower": lower / e, "upper": upper / e, "pvalue": single_count.poisson_pvalue(y, e)}
    # The classes count from 0, with -1 for a missing row. Only pandas' own integers can be missing.
    is_missing = quintile < 0
    table["quintile"] = pd.arrays.IntegerArray(quintile + 1, is_missing) if is_missing.any() else quintile + 1
    table["significance"] = pd.Categorical.from_codes(side, ["low", "none", "high"], ordered=True)
    table["qvalue"] = multiplicity.qvalues(table["pvalue"])
    if _look_mismatched(y, e):
        table["note"] = "is expected person-time? Then ignore the tests"
    return pd.DataFrame(table, index)
