"""Crude ratios of observed to expected cases."""

from typing import Any

import numpy as np
import pandas as pd

from ..data import columns, exposure, totals
from ..numerics import multiplicity
from ..numerics.counts import single_count
from ..numerics.stacks import Array, quiet
from ..support import options


def _look_mismatched(y: Array, e: Array) -> bool:
    """Whether the overall ratio is unlike one of observed to expected cases, and not by chance."""
    known = ~np.isnan(y + e)
    if not known.any():
        return False
    lower, upper = single_count.poisson_limits(y[known].sum(), 0.002)
    return not exposure.is_ratio(float(np.clip(1, lower / e[known].sum(), upper / e[known].sum())))


@options.strict_keywords
@quiet
def smr(observed: Any, expected: Any, alpha: float = 0.05) -> pd.DataFrame:
    """Standardised mortality or morbidity ratios, with exact Poisson inference.

    Returns
    -------
    pandas.DataFrame
        ``smr``, ``lower``, ``upper``, ``pvalue`` (twice the smaller exact tail), and the two conventional
        map classes: ``quintile`` (1 to 5; ties share a class) and ``significance`` (``"low"``, ``"none"`` or
        ``"high"`` at ``alpha``). A row with a missing value, or with nothing expected, is missing.
        ``qvalue`` is Benjamini and Hochberg's adjustment of ``pvalue`` for the number of rows.

        If the cases are under a quarter of those expected, or over four times as many, ``expected`` may be
        person-time. ``smr`` and its limits are then rates, the tests have no meaning, and a column ``note`` says so.

    Examples
    --------
    >>> smr([29, 2], [10.7, 9.95]).significance.tolist()
    ['high', 'low']
    """
    significance, (index, (y, e)) = options.significance(alpha), columns.gather(observed=observed, expected=expected)
    for name, values in ("observed", y), ("expected", e):
        columns.reject(values < 0, f"{name} must not be negative", index, values)
    columns.reject((e == 0) & (y > 0), "There are cases where expected is 0", index, y)
    if (fractional := y % 1 > 0).any():
        options.warn(
            "observed holds non-integer counts, for which the limits are not exact: "
            f"{columns.name_rows(index, fractional, y)}."
        )
    totals.check([y, e], index)
    e = np.where(e > 0, e, np.nan)
    (lower, upper), (quintile, side) = (
        single_count.poisson_limits(y, significance),
        single_count.map_classes(y, e, significance),
    )
    table = {"smr": y / e, "lower": lower / e, "upper": upper / e, "pvalue": single_count.poisson_pvalue(y, e)}
    table["quintile"] = pd.arrays.IntegerArray(quintile + 1, quintile < 0) if (quintile < 0).any() else quintile + 1
    table["significance"] = pd.Categorical.from_codes(side, ["low", "none", "high"], ordered=True)
    table["qvalue"] = multiplicity.qvalues(table["pvalue"])
    if _look_mismatched(y, e):
        table["note"] = "is expected person-time? Then ignore the tests"
    return pd.DataFrame(table, index)
