"""Directly standardised rates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from ..data import columns
from ..data.columns import Frame
from ..data.size import MOST_CELLS
from ..numerics.counts import weighted_sum
from ..numerics.stacks import Array, quiet
from ..support import options
from ..support.text import listing
from . import age_bands
from .standards import StandardName, standard_population
from .strata import (
    SamePeople,
    amounts,
    check_absent,
    check_totals,
    counts_by_stratum,
    keys_of,
    name_keys,
    number_areas,
    read,
)

Standard: TypeAlias = StandardName | Mapping[Any, float] | pd.Series


def _read_standard(standard: Standard, strata: list[Hashable]) -> pd.Series:
    """Read the standard's weights, on an index like that of `keys_of`."""
    if isinstance(standard, str):
        standard = standard_population(cast(StandardName, standard))
        if len(strata) > 1:
            raise ValueError(
                f"A named standard is by age alone, but strata is {strata}. Name the other columns in area= for a "
                "rate for each of their levels, or leave them out to add them up."
            )
    if not isinstance(standard, Mapping | pd.Series):
        raise ValueError(
            "standard must be the name of a standard population, or a Series or mapping of weights by stratum; "
            f"got {type(standard).__name__}."
        )
    weights = pd.Series(standard)
    if weights.index.nlevels != len(strata):
        raise ValueError(f"The weights of standard need an index level for each of {strata}.")
    frame = columns.in_level_order(weights.index, strata, "standard").set_names(strata).to_frame(index=False)
    keys = keys_of(frame, strata, "standard")
    if keys.has_duplicates:
        raise ValueError(f"The standard has more than one weight for stratum {name_keys(keys[keys.duplicated()])}.")
    return pd.Series(amounts(weights.to_frame("weight"), "weight", "standard"), keys)


def _group_strata(keys: pd.MultiIndex, standard: pd.MultiIndex, named: bool) -> tuple[Array, Array]:
    """Number the strata that are weighted: that of each row, and of each entry of the standard, or -1 if none."""
    position = standard.get_indexer(keys)
    if not named and (position >= 0).all():
        used, groups = np.unique(position, return_inverse=True)
        return groups, pd.Index(used).get_indexer(np.arange(len(standard)))
    # The labels are not the standard's own, so they can be matched only as age bands.
    codes, labels = keys.get_level_values(0).factorize()
    bands = standard.get_level_values(0).tolist()
    are_age_bands = all(isinstance(band, str | pd.Interval) and age_bands.parse(band) for band in bands)
    if keys.nlevels > 1 or not bands or not are_age_bands:
        raise ValueError(
            f"The standard has no weight for stratum {name_keys(keys[position < 0])}; it has {name_keys(standard)}."
        )
    ours, theirs = age_bands.match(labels.tolist(), bands)
    return ours[codes], theirs


def _shares(standard: pd.Series, groups: Array) -> Array:
    """Compute each group's share of the standard population."""
    used = groups >= 0
    people = standard.to_numpy()
    weights = np.bincount(groups[used], people[used])
    if not weights.any():
        raise ValueError("The standard's weights are zero in every stratum of the data.")
    if people[~used].any():
        options.warn(
            f"The data lack stratum {name_keys(standard.index[~used & (people > 0)])} of the standard, so the rates "
            f"are for the other {weights.sum() / people.sum():.1%} of its people alone. If that is meant, give "
            "standard= only their weights, as in standard_population('who')[:'70-74']."
        )
    return weights / weights.sum()


def _by_area_and_group(
    table: pd.DataFrame, areas: Array, groups: Array, n_areas: int, n_groups: int
) -> tuple[Array, Array]:
    """Add up the rows' cases, and their people, into arrays of (areas, groups of strata)."""
    if n_areas * n_groups > MOST_CELLS:
        raise ValueError(f"{n_areas} areas by {n_groups} strata are past the limit of {MOST_CELLS:.0e} cells.")
    cases = np.zeros((n_areas, n_groups))
    people = np.zeros((n_areas, n_groups))
    np.add.at(cases, (areas, groups), table.cases.to_numpy())
    np.add.at(people, (areas, groups), table.population.to_numpy())
    return cases, people


@options.strict_keywords
@quiet
def direct_rates(
    data: Frame,
    *,
    cases: str,
    population: str,
    area: str | Sequence[str],
    strata: str | Sequence[str],
    standard: Standard,
    per: float = 100_000,
    alpha: float = 0.05,
    same_people: SamePeople = None,
    allow_absent: bool = False,
) -> pd.DataFrame:
    """Directly standardised rates: the rate that each area would have with a standard population.

    It is the mean of the area's rates in the strata, weighted by the standard population. The confidence limits are
    the gamma limits of Fay and Feuer (1997), which are cautious with few cases.

    Parameters
    ----------
    data : DataFrame or mapping
        A table with a row for each area and stratum. Rows that share both are added up, in cases and in population.
    cases : str
        The name of the column of cases.
    population : str
        The name of the column of people, or of person-years.
    area : str or list of str
        The name of the column of areas. With several, such as ``["town", "year"]``, each combination gets a row.
    strata : str or list of str
        The name of the column to standardise for, such as the age band, or a list of several.
    standard : {"european-2013", "who", "us-2000"}, Series or mapping
        The name of a `standard_population`, or your own weights by stratum, in any unit. Age bands such as ``"<1"``,
        ``"15-44"`` and ``"85+"`` may be wider than the standard's, whose weights are then added up, or narrower, and
        are then pooled.
    per : float, default 100000
        The population that the rates refer to.
    alpha : float, default 0.05
        One minus the confidence level: 0.05 gives 95% intervals.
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
        One row an area. An area with nobody in a stratum has no rate, and gets NaN with a warning. The columns are:

        - ``observed``: the area's cases.
        - ``rate``: the standardised rate, per ``per`` people.
        - ``lower``, ``upper``: its confidence limits.

    Raises
    ------
    ValueError
        If a number is missing or negative, or the strata do not fit those of the standard.

    See Also
    --------
    expected_counts : Indirect standardisation, which is steadier for small areas.

    References
    ----------
    Fay, M. P. and Feuer, E. J. (1997). Confidence intervals for directly standardized rates: a method based on the
    gamma distribution. Statistics in Medicine 16, 791-801.

    Examples
    --------
    >>> table = {"town": ["A", "A", "B", "B"], "age": ["0-64", "65+"] * 2,
    ...          "deaths": [1, 9, 3, 3], "people": [100, 100, 300, 50]}
    >>> names = dict(cases="deaths", population="people", area="town", strata="age")
    >>> direct_rates(table, **names, standard="european-2013", per=1000).rate.round(2).tolist()
    [25.6, 19.75]
    """
    significance = options.significance(alpha)
    per = options.number("per", per, 1e-30, 1e30)
    if cases is None:
        raise ValueError("cases must name the column of cases.")
    frame, areas, keys = read(data, cases, population, area, strata)
    table = counts_by_stratum(frame, cases, population, keys, areas, same_people)
    check_totals(table, keys)
    weights = _read_standard(standard, [*keys.names])
    fractional = table.cases.to_numpy() % 1 > 0
    if fractional.any():
        where = columns.name_rows(frame.index, fractional, table.cases.to_numpy())
        options.warn(f"cases ({cases!r}) holds non-integer counts, which the limits take as Poisson counts: {where}.")
    groups, standard_groups = _group_strata(keys, weights.index, isinstance(standard, str))
    shares = _shares(weights, standard_groups)
    codes, index = number_areas(areas)
    y, people = _by_area_and_group(table, codes, groups, len(index), len(shares))
    empty = (people == 0) & (shares > 0)
    lacking = empty.any(axis=1)
    if lacking.any():
        options.warn(
            f"The rate of area {listing(map(repr, index[lacking].tolist()), lacking.sum())} is NaN, for lack of "
            f"people in stratum {name_keys(keys[empty.any(axis=0)[groups]])}. Add the rows that are missing, also "
            "those with no cases, or merge strata."
        )
    if not allow_absent:
        check_absent(table, areas, skip=lacking[codes])
    # The rate is a weighted sum of the counts, in which a case weighs its stratum's share over its people.
    per_case = np.where(empty, np.nan, np.where(shares > 0, shares / people, 0))
    rate, lower, upper = per * np.array(weighted_sum.estimate(y, per_case, significance))
    return pd.DataFrame({"observed": y.sum(axis=1), "rate": rate, "lower": lower, "upper": upper}, index)
