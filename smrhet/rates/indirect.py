"""Expected cases, by indirect standardisation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..data import columns
from ..data.columns import Frame
from ..numerics.stacks import Array
from ..support import options
from .strata import (
    SamePeople,
    amounts,
    check_absent,
    check_totals,
    counts_by_stratum,
    keys_of,
    name_keys,
    names_in,
    number_areas,
    read,
    used_rows,
)

Reference: TypeAlias = pd.Series | pd.DataFrame | Mapping[Any, Any]
"""Rates by stratum, or a table of them."""

_FAR_ABOVE = 20
"""Expected cases above this many times the observed point to rates in other units, and not to a healthy population."""


def _has(frame: pd.DataFrame, name: Hashable) -> bool:
    return columns.find(frame, name) is not None


def _constant_columns(frame: pd.DataFrame, areas: Array, used: list[Hashable]) -> pd.DataFrame:
    """Return the first row of each area, in the columns that are not ``used`` and never differ within an area."""
    _, first_rows = np.unique(areas, return_index=True)
    kept = []
    for position, (name, values) in enumerate(frame.items()):
        if name in used:
            continue
        with suppress(TypeError):  # cells that cannot be compared
            codes, _ = pd.factorize(values)
            if (codes == codes[first_rows][areas]).all():
                kept.append(position)
    return pd.DataFrame(frame.iloc[first_rows, kept])


def _pooled_rates(table: pd.DataFrame) -> pd.Series:
    """Compute each stratum's rate in all areas together."""
    codes, keys = table.index.factorize()
    sums = table.groupby(codes).sum()
    return pd.Series((sums.cases / sums.population).to_numpy(), keys)


def _external_rates(
    reference: Reference, cases: str | None, population: str, strata: list[Hashable], same_people: SamePeople
) -> pd.Series:
    """Read the rate of each stratum from any form of ``reference``."""
    # A mapping that has the columns of the strata is a table. Any other holds rates by stratum.
    if isinstance(reference, Mapping) and not set(strata) <= set(reference):
        reference = pd.Series(reference)
    if isinstance(reference, pd.Series):
        if reference.index.nlevels != len(strata):
            raise ValueError(f"A Series of reference rates needs an index level for each of {strata}.")
        index = columns.in_level_order(reference.index, strata, "reference")
        reference = reference.set_axis(index).rename_axis(strata).rename("rate").reset_index()
    frame = used_rows(columns.as_frame(reference, "reference"), [*strata, cases, population, "rate"])
    keys = keys_of(frame, strata, "the reference")
    if cases is None and not _has(frame, "rate"):
        raise ValueError("The reference needs a column 'rate'; or else name its column of cases with cases=.")
    has_counts = _has(frame, cases) and _has(frame, population)
    if has_counts or not _has(frame, "rate"):
        if not isinstance(same_people, bool | None) and not all(_has(frame, name) for name in names_in(same_people)):
            same_people = None  # the reference is not split by that column
        return _pooled_rates(counts_by_stratum(frame, cases, population, keys, None, same_people))
    if keys.has_duplicates:
        raise ValueError(f"The reference has more than one rate for stratum {name_keys(keys[keys.duplicated()])}.")
    return pd.Series(amounts(frame, "rate", "The reference rate"), keys)


def _check_units(sums: dict[str, Array], people: Array) -> None:
    """Warn if the reference's rates look to be per 1,000 or per 100,000."""
    expected = sums["expected"].sum()
    # A population may be in thousands, and then have more cases than units. The observed cases show that.
    far_above_observed = "observed" not in sums or expected > _FAR_ABOVE * sums["observed"].sum()
    if expected > people.sum() and far_above_observed:
        options.warn(
            f"The reference gives {expected:.3g} expected cases in a population of {people.sum():.3g}. Its rates must "
            "be per unit of population: if they are per 100,000, divide them by that."
        )


@options.strict_keywords
def expected_counts(
    data: Frame,
    *,
    cases: str | None = None,
    population: str,
    area: str | Sequence[str],
    strata: str | Sequence[str],
    reference: Reference | None = None,
    same_people: SamePeople = None,
    allow_absent: bool = False,
) -> pd.DataFrame:
    """The cases that each area would have at reference rates: indirect standardisation.

    An area's expected cases are the sum, over the strata, of its population times the stratum's reference rate. Pass
    the result to `smr`, or to a model such as `PoissonHeterogeneity`.

    Parameters
    ----------
    data : DataFrame or mapping
        A table with a row for each area and stratum. Rows that share both are added up, in cases and in population.
    cases : str, optional
        The name of the column of cases. With a ``reference``, ``data`` needs none.
    population : str
        The name of the column of people, or of person-years.
    area : str or list of str
        The name of the column of areas. With several, such as ``["town", "year"]``, each combination gets a row.
    strata : str or list of str
        The name of the column to standardise for, such as the age band, or a list of several.
    reference : Series, mapping or DataFrame, optional
        The reference rates, per unit of population and not per 100,000. Give a Series or a mapping by stratum; or a
        frame with the ``strata`` columns, and either a column ``rate`` or the ``cases`` and ``population`` columns. By
        default they are the rates of all areas together. That is internal standardisation, under which the expected
        cases add up to the observed.
    same_people : str, list of str or bool, optional
        The column, such as the cause of death, whose rows repeat the same people: their cases are added up, and their
        population is counted once. True says the same of all rows of an area and stratum with equal populations, and
        False that every row has other people. By default all rows are added up, with a warning if their populations
        are equal. Rows of different periods, in a column with a name such as ``year``, are added up in either case.
    allow_absent : bool, default False
        True says that a stratum for which an area has no row has no people there. By default that gets a warning if no
        row has 0 cases, as agencies often leave such rows out, and their people with them.

    Returns
    -------
    pandas.DataFrame
        One row an area. The columns are:

        - ``observed``: the area's cases, if ``data`` has any.
        - ``expected``: its expected cases.
        - Each other column of ``data`` that is constant within every area, such as a covariate.

    Raises
    ------
    ValueError
        If a number is missing or negative, or the reference has no rate for a stratum that has people.

    See Also
    --------
    direct_rates : Direct standardisation.

    References
    ----------
    Böhning, D., Sarol, J., Rattanasiri, S., Viwatwongkasem, C. and Biggeri, A. (2004). A comparison of non-iterative
    and iterative estimators of heterogeneity variance for the standardized mortality ratio. Biostatistics 5, 61-74.
    See section 2.1.

    Examples
    --------
    >>> table = {"town": ["A", "A", "B", "B"], "age": ["young", "old"] * 2,
    ...          "deaths": [1, 9, 3, 3], "people": [100, 100, 300, 50]}
    >>> expected_counts(table, cases="deaths", population="people", area="town", strata="age").expected.tolist()
    [9.0, 7.0]
    """
    frame, areas, keys = read(data, cases, population, area, strata)
    if cases is None and reference is None:
        raise ValueError("Give cases= for internal standardisation, or reference= for external rates.")
    only_in_reference = not _has(frame, cases) and isinstance(reference, pd.DataFrame | Mapping) and cases in reference
    own_cases = None if only_in_reference else cases
    table = counts_by_stratum(frame, own_cases, population, keys, areas, same_people)
    check_totals(table, areas)
    check_totals(table, keys)
    if not allow_absent:
        check_absent(table, areas)
    if reference is None:
        rates = _pooled_rates(table)
    else:
        rates = _external_rates(reference, cases, population, list(keys.names), same_people)
    # A stratum that the reference lacks has the position -1, which picks the NaN at the end.
    rate = np.append(rates.to_numpy(), np.nan)[rates.index.get_indexer(keys)]
    people = table.population.to_numpy()
    unknown = np.isnan(rate) & (people > 0)
    if unknown.any():
        raise ValueError(
            f"The reference has no rate for stratum {name_keys(keys[unknown])}: it is missing there, or has "
            "no population."
        )
    codes, index = number_areas(areas)
    sums = {} if own_cases is None else {"observed": np.bincount(codes, table.cases)}
    sums["expected"] = np.bincount(codes, people * np.nan_to_num(rate))
    _check_units(sums, people)
    used = [columns.find(frame, name) for name in (own_cases, population, *areas.names, *keys.names)]
    carried = _constant_columns(frame, codes, [*used, *sums]).reset_index(drop=True)
    return pd.concat([pd.DataFrame(sums), carried], axis=1).set_axis(index)
