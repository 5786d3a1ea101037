"""From stratified counts to expected cases, crude ratios and quick estimates of heterogeneity."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .data import columns, totals
from .numerics.counts import single_count
from .numerics.normal.sample import Sample
from .numerics.stacks import Array, quiet
from .numerics.variance import moments
from .support import options
from .support.text import listing


def _names(value: str | Sequence[str]) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | pd.Index) else [value]


def _keys(frame: pd.DataFrame, names: list[Any], role: str) -> pd.MultiIndex:
    if not names:
        raise ValueError(f"{role} must name at least one column.")
    parts = [columns.labels(columns.column(frame, name, role)) for name in names]
    for name, part in zip(names, parts, strict=True):
        columns.reject(part.isna(), f"{name!r} has missing values", frame.index)
    return pd.MultiIndex([part.categories for part in parts], [part.codes for part in parts], names=names)


def _name_keys(keys: pd.MultiIndex) -> str:
    found = keys.unique()
    return listing((repr(key if len(key) > 1 else key[0]) for key in found[:5].tolist()), len(found))


def _amounts(frame: pd.DataFrame, name: Any, role: str) -> Array:
    values = columns.numbers(columns.column(frame, name, role), f"{role} ({name!r})")
    problem = f"{role} ({name!r}) must be finite, not missing and not negative"
    columns.reject(~np.isfinite(values) | (values < 0), problem, frame.index, values)
    return values


def _has(frame: pd.DataFrame, name: Any) -> bool:
    return columns.find(frame, name) is not None


def _check_totals(table: pd.DataFrame, keys: pd.MultiIndex) -> None:
    """An area that adds up the others, or a stratum that does."""
    for name, codes, levels in zip(keys.names, keys.codes, keys.levels, strict=True):
        sums = [np.bincount(codes, values, len(levels)) for _, values in table.items() if values.any()]
        if sums:
            totals.check(sums, levels, f"In {name!r}, the level")


def _constant_columns(frame: pd.DataFrame, areas: Array, used: list[Any]) -> pd.DataFrame:
    """The first row of each area, in the other columns that never differ within one."""
    first, kept = np.unique(areas, return_index=True)[1], []
    for j, (name, values) in enumerate(frame.items()):
        with suppress(TypeError):  # cells that cannot be compared
            if name not in used and ((codes := pd.factorize(values)[0]) == codes[first][areas]).all():
                kept.append(j)
    return pd.DataFrame(frame.iloc[first, kept])


def _table(
    frame: pd.DataFrame, cases: str | None, population: str, strata: pd.MultiIndex, area: pd.MultiIndex | None
) -> pd.DataFrame:
    n = _amounts(frame, population, "population")
    y = np.zeros(len(n)) if cases is None else _amounts(frame, cases, "cases")
    if (bad := (n == 0) & (y > 0)).any():
        where = "the reference" if area is None else f"area {_name_keys(area[bad])}"
        columns.reject(
            bad, f"There are cases in a population of 0 in {where}, stratum {_name_keys(strata[bad])}", frame.index
        )
    return pd.DataFrame({"cases": y, "population": n}, strata)


def _pooled_rates(table: pd.DataFrame) -> pd.Series:
    codes, keys = table.index.factorize()
    sums = table.groupby(codes).sum()
    return pd.Series((sums.cases / sums.population).to_numpy(), keys)


def _used_rows(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """Without the rows in which every used column is empty, as spreadsheets leave them."""
    used = [found for name in names if (found := columns.find(frame, name)) in frame.columns]
    return frame.dropna(subset=used, how="all") if used else frame


def _external_rates(reference: Any, cases: str | None, population: str, strata: list[Any]) -> pd.Series:
    if isinstance(reference, Mapping) and not set(strata) <= set(reference):
        reference = pd.Series(reference)
    if isinstance(reference, pd.Series):
        if reference.index.nlevels != len(strata):
            raise ValueError(f"A Series of reference rates needs an index level for each of {strata}.")
        index = columns.in_level_order(reference.index, strata, "reference")
        reference = reference.set_axis(index).rename_axis(strata).rename("rate").reset_index()
    frame = _used_rows(columns.as_frame(reference, "reference"), [*strata, cases, population, "rate"])
    keys = _keys(frame, strata, "the reference")
    if cases is None and not _has(frame, "rate"):
        raise ValueError("The reference needs a column 'rate'; or else name its column of cases with cases=.")
    if not _has(frame, "rate") or _has(frame, cases) and _has(frame, population):
        return _pooled_rates(_table(frame, cases, population, keys, None))
    if keys.has_duplicates:
        raise ValueError(f"The reference has more than one rate for stratum {_name_keys(keys[keys.duplicated()])}.")
    return pd.Series(_amounts(frame, "rate", "The reference rate"), keys)


@options.strict_keywords
def expected_counts(
    data: Any,
    *,
    cases: str | None = None,
    population: str,
    area: str | Sequence[str],
    strata: str | Sequence[str],
    reference: Any = None,
) -> pd.DataFrame:
    """Expected cases by indirect standardisation (Böhning et al. 2004, section 2.1).

    Parameters
    ----------
    data
        A row for each area and stratum; repeated rows are added up.
    cases, population, area, strata
        Column names. ``area`` and ``strata`` may be lists. With a ``reference``, ``data`` needs no cases.
    reference
        None for internal standardisation, under which the expected cases add up to the observed. Otherwise
        rates per unit of population, as a Series or mapping by stratum; or a frame with the ``strata``
        columns and either the ``cases`` and ``population`` columns or a column ``rate``.

    Returns
    -------
    pandas.DataFrame
        By area: ``observed`` if there are cases, ``expected``, and each other column that is constant in an area.

    Examples
    --------
    >>> table = {"town": ["A", "A", "B", "B"], "age": ["young", "old"] * 2,
    ...          "deaths": [1, 9, 3, 3], "people": [100, 100, 300, 50]}
    >>> expected_counts(table, cases="deaths", population="people", area="town", strata="age").expected.tolist()
    [9.0, 7.0]
    """
    area_names, strata_names = _names(area), _names(strata)
    if not all(isinstance(name, Hashable) for name in (cases, population, *area_names, *strata_names)):
        raise ValueError("cases, population, area and strata must be names of columns, not their values.")
    frame = _used_rows(columns.as_frame(data), [cases, population, *area_names, *strata_names])
    areas, keys = _keys(frame, area_names, "area"), _keys(frame, strata_names, "strata")
    if frame.empty:
        raise ValueError("The data have no rows.")
    if cases is None and reference is None:
        raise ValueError("Give cases= for internal standardisation, or reference= for external rates.")
    only_in_reference = not _has(frame, cases) and isinstance(reference, pd.DataFrame | Mapping) and cases in reference
    own_cases = None if only_in_reference else cases
    table = _table(frame, own_cases, population, keys, areas)
    _check_totals(table, areas)
    _check_totals(table, keys)
    rates = _pooled_rates(table) if reference is None else _external_rates(reference, cases, population, strata_names)
    rate, people = (np.append(rates.to_numpy(), np.nan)[rates.index.get_indexer(keys)], table.population.to_numpy())
    if (unknown := np.isnan(rate) & (people > 0)).any():
        raise ValueError(
            f"The reference has no rate for stratum {_name_keys(keys[unknown])}: it is missing there, or has "
            "no population."
        )
    codes, found = areas.factorize()
    sums = {} if own_cases is None else {"observed": np.bincount(codes, table.cases)}
    sums["expected"] = np.bincount(codes, people * np.nan_to_num(rate))
    used = [columns.find(frame, name) for name in (own_cases, population, *area_names, *strata_names)]
    carried = _constant_columns(frame, codes, [*used, *sums]).reset_index(drop=True)
    index = pd.MultiIndex.from_tuples(found.tolist(), names=area_names)
    out = pd.concat([pd.DataFrame(sums), carried], axis=1)
    return out.set_axis(index if len(area_names) > 1 else index.get_level_values(0))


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

    Examples
    --------
    >>> smr([29, 2], [10.7, 9.95]).significance.tolist()
    ['high', 'low']
    """
    level, (index, (y, e)) = options.level(alpha), columns.gather(observed=observed, expected=expected)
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
    (lower, upper), (quintile, side) = single_count.poisson_limits(y, level), single_count.map_classes(y, e, level)
    table = {"smr": y / e, "lower": lower / e, "upper": upper / e, "pvalue": single_count.poisson_pvalue(y, e)}
    table["quintile"] = pd.arrays.IntegerArray(quintile + 1, quintile < 0) if (quintile < 0).any() else quintile + 1
    table["significance"] = pd.Categorical.from_codes(side, ["low", "none", "high"], ordered=True)
    return pd.DataFrame(table, index)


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
