"""The random terms of a multilevel model: from their columns to codes.

A *cluster* is one level of a term's grouping, such as one school, and a *code* is a position among the clusters or
among the outcomes. `random_syntax` reads the terms' text.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..numerics.multilevel.general import MOST_CELLS
from ..numerics.multilevel.structures import AUTOREGRESSIVE
from ..numerics.multilevel.terms import Term
from ..numerics.normal.regression import dependent_columns
from ..numerics.stacks import Array
from ..support.options import nearest
from ..support.text import listing
from . import columns, outcome_times
from .random_syntax import ParsedTerm

_ROUNDING = 1e-6
"""A correlation matrix may miss symmetry, or the 1 on its diagonal, by this much, as one read from a file does."""
_EIGENVALUE_ROUNDING = 1e-10
"""Times the number of rows, this is how far below 0 rounding may take an eigenvalue of a singular matrix."""
_LARGEST_LOADING = 1e30
"""The information about a slope's variance holds the fourth power of its column, which must not overflow."""
_TYPICAL_GAPS = (0.01, 1e4)
"""In continuous time. At these ends, a correlation of 0.5 across a gap is a ``rho`` of 1e-30, and one of 0.99993."""
_SAME_TIME = 1e-6
"""Times that differ by a smaller share of the typical gap differ by rounding."""


@dataclass(frozen=True)
class RandomTerm:
    """A term's names, and until the data are removed its codes."""

    group: str
    """Such as ``"district/school"``."""
    outcome: str | None
    levels: list[str]
    """The labels of the outcomes, or of the intercept and the slopes; empty if the term has neither."""
    labels: pd.Index | None
    """The labels of the clusters."""
    clusters: Array | None
    """Each row's cluster, as a position in ``labels``."""
    outcomes: Array | None
    """Each row's outcome, as a position in ``levels``; 0 if the term has none."""
    correlation: Array | None
    """The known correlation between the clusters, if one was given."""
    times: Array | None = None
    """Those of the outcomes, under an autoregressive structure."""
    is_continuous: bool = False
    """Whether the times are the user's numbers, and not steps."""
    slopes: list[str] | None = None
    """The columns that have a random slope."""
    loadings: Array | None = None
    """(rows, size) For a term with slopes, what multiplies each of its coefficients."""
    mean_products: Array | None = None
    """(size, size) The mean over the rows of the product of each two loadings."""

    @property
    def has_intercept(self) -> bool:
        return self.size > len(self.slopes or [])

    @property
    def name(self) -> str:
        if self.slopes:
            return f"{' + '.join(['1' if self.has_intercept else '0', *self.slopes])} | {self.group}"
        return self.group if self.outcome is None else f"{self.outcome} | {self.group}"

    @property
    def size(self) -> int:
        """The number of random effects that each cluster has."""
        return max(len(self.levels), 1)

    def codes(self) -> Term:
        """The term as the kernels take it."""
        assert self.clusters is not None and self.outcomes is not None
        return Term(self.clusters, self.outcomes, self.size, self.correlation, self.loadings)

    def without_data(self) -> "RandomTerm":
        return replace(self, labels=None, clusters=None, outcomes=None, correlation=None, loadings=None)

    def check_shapes(self, n_rows: int) -> None:
        """Check that a term from a saved file fits so many rows."""
        codes = self.codes()
        inside = (codes.clusters >= 0) & (codes.clusters < n_rows) & np.isin(codes.outcomes, range(self.size))
        shape = None if self.loadings is None else self.loadings.shape
        has_loadings = shape == ((n_rows, self.size) if self.slopes else None)
        has_times = self.times is None or self.times.shape == (self.size,)
        if inside.shape != (n_rows,) or not (inside.all() and has_loadings and has_times):
            raise ValueError("a random term does not match the rows")

    def gaps(self) -> Array:
        """The distances between the neighbouring times of each cluster; none once the data are removed."""
        if self.clusters is None or self.times is None:
            return np.zeros(0)
        codes = self.codes()
        times = self.times[codes.outcomes]
        order = np.lexsort((times, codes.links))
        gaps = np.diff(times[order])[np.diff(codes.links[order]) == 0]
        return gaps[gaps > 0]

    def loadings_at(self, values: Sequence[Array]) -> Array:
        """The loadings of rows that have these values of the slopes' columns."""
        return np.column_stack([np.ones(len(values[0])), *values] if self.has_intercept else values)


def level_positions(levels: list[str], labels: Sequence[Hashable]) -> Array:
    """The position of each label among a term's ``levels``, or -1. A gap in a column makes 1 into 1.0: both match."""

    def plain(label: Hashable) -> str:
        return re.sub(r"^(-?\d+)\.0$", r"\1", str(label))

    exact = {level: i for i, level in enumerate(levels)}
    loose = {plain(level): i for i, level in enumerate(levels)}
    return np.array([exact.get(str(label), loose.get(plain(label), -1)) for label in labels], int)


def _clusters(parts: list[pd.Series]) -> tuple[Array, pd.Index]:
    """Each row's cluster as a code, and the clusters' labels, from nested grouping columns.

    The same label in two clusters of the level above makes two clusters.
    """
    codes = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        # Each pair of a cluster so far and a label of this column gets a number of its own.
        pairs = codes * len(part.cat.categories) + part.cat.codes.to_numpy()
        _, first, codes = np.unique(pairs, return_index=True, return_inverse=True)
    picked = [part.cat.codes.to_numpy()[first] for part in parts]
    labels = pd.MultiIndex([part.cat.categories for part in parts], picked, names=[part.name for part in parts])
    return codes, labels if len(parts) > 1 else labels.get_level_values(0)


def _positions(available: pd.Index, labels: pd.Index, what: str) -> Array:
    """The position of each of the ``labels`` among those ``available``. They match as they are, or else as text."""
    if not available.is_unique:
        raise ValueError(f"{what} repeats the label {available[available.duplicated()][0]!r}.")
    where = available.get_indexer(labels)
    if (where < 0).any():
        texts = available.astype(str).str.strip()
        if texts.is_unique:
            where = np.where(where < 0, texts.get_indexer(labels.astype(str)), where)
    lacking = where < 0
    if lacking.any():
        raise ValueError(
            f"{what} lacks {listing(labels[lacking].tolist(), lacking.sum())}. Its labels are "
            f"{listing(available.tolist(), len(available))}."
        )
    return where


def _correlation(given: object, labels: pd.Index, group: str) -> Array:
    """The ``given`` correlation matrix in the order of the clusters' ``labels``, once it is known to be valid."""
    what = f"The correlation matrix of {group!r}"
    if not isinstance(given, pd.DataFrame) or labels.nlevels > 1:
        raise ValueError(f"{what} must be a DataFrame with the labels of one column as its index and its columns.")
    if len(labels) ** 2 > MOST_CELLS:
        raise ValueError(f"{what} is too large: it has {len(labels)} rows, and the limit is {MOST_CELLS:.0e} cells.")
    picked = given.iloc[_positions(given.index, labels, what), _positions(given.columns, labels, what)]
    try:
        matrix = picked.to_numpy(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold numbers: {error}.") from None
    rows_with_problem = {
        "has missing or infinite values": ~np.isfinite(matrix).all(axis=1),
        "is not symmetric": (np.abs(matrix - matrix.T) > _ROUNDING).any(axis=1),
        "must have 1 on its diagonal": np.abs(matrix.diagonal() - 1) > _ROUNDING,
    }
    for problem, bad in rows_with_problem.items():
        if bad.any():
            raise ValueError(f"{what} {problem}: see {listing(labels[bad].tolist(), bad.sum())}.")
    matrix = (matrix + matrix.T) / 2
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -_EIGENVALUE_ROUNDING * len(matrix):
        raise ValueError(f"{what} is not positive semidefinite: it has the eigenvalue {least:.3g}.")
    return matrix


def _check_several_levels(name: str, levels: pd.Index) -> None:
    if len(levels) == 1:
        raise ValueError(f"The random term {name!r} has one level, {str(levels[0])!r}, and so no variance to estimate.")


def _slope_values(part: pd.Series, group: str) -> Array:
    """The numbers of a column that has a random slope."""
    name = part.name
    used = part.cat.remove_unused_categories().cat
    numbers, is_text = columns.numbers_and_text(pd.Series(used.categories).infer_objects())
    if is_text.any():
        raise ValueError(
            f"A random slope needs numbers, but {name!r} holds {listing(used.categories[is_text], is_text.sum())}. For "
            f"an effect of each of its levels, write '{name} | {group}'."
        )
    if not (np.abs(numbers) < _LARGEST_LOADING).all():
        raise ValueError(f"{name!r} has a random slope, so it must be finite and below {_LARGEST_LOADING:.0e}.")
    return numbers[used.codes]


def _with_slopes(term: RandomTerm, wanted: ParsedTerm, parts: Mapping[Hashable, pd.Series]) -> RandomTerm:
    """The term with its loadings, which must have full rank."""
    levels = ["Intercept", *wanted.slopes] if wanted.has_intercept else list(wanted.slopes)
    term = replace(term, levels=levels, slopes=list(wanted.slopes))
    loadings = term.loadings_at([_slope_values(parts[name], term.group) for name in wanted.slopes])
    if len(loadings) < term.size or dependent_columns(loadings.T[None]).any():
        raise ValueError(f"The random term {term.name!r} has a column that is constant, or collinear with the others.")
    return replace(term, loadings=loadings, mean_products=loadings.T @ loadings / len(loadings))


def _check_unit_of_time(term: RandomTerm) -> None:
    """Refuse a unit in which ``rho`` would be too near 0 or 1 to compute or to print."""
    gaps = term.gaps()
    if not term.is_continuous or not len(gaps):
        return
    typical = np.median(gaps)
    if not _TYPICAL_GAPS[0] <= typical <= _TYPICAL_GAPS[1]:
        raise ValueError(
            f"The times in {term.outcome!r} are typically {typical:.3g} apart, but rho is the correlation at a "
            "distance of 1. Give them in a unit that is nearer to their gaps."
        )
    if gaps.min() < _SAME_TIME * typical:
        raise ValueError(
            f"Two times in {term.outcome!r} differ by only {gaps.min():.3g} within one cluster. If they are meant to "
            "be equal, round the column."
        )


def _term(
    wanted: ParsedTerm,
    parts: Mapping[Hashable, pd.Series],
    grouping: pd.DataFrame,
    structure: str,
    correlation: Mapping[str, pd.DataFrame],
) -> RandomTerm:
    """Code one term, from the columns of the complete rows by name."""
    group = "/".join(wanted.groups)
    clusters, labels = _clusters([parts[name] for name in wanted.groups])
    _check_several_levels(group, labels)
    if wanted.outcome is None:
        outcomes = np.zeros_like(clusters)
        levels: Sequence[Hashable] = []
    else:
        outcomes, levels = _clusters([parts[wanted.outcome]])
        _check_several_levels(wanted.outcome, levels)
    known = _correlation(correlation[group], labels, group) if group in correlation else None
    term = RandomTerm(group, wanted.outcome, [*map(str, levels)], labels, clusters, outcomes, known)
    if wanted.slopes:
        return _with_slopes(term, wanted, parts)
    if wanted.outcome is not None and structure in AUTOREGRESSIVE:
        column = grouping[wanted.outcome]
        times = outcome_times.read(column, pd.Index([*levels]), in_steps=wanted.is_factor or structure != "ar1")
        term = replace(term, times=times.values, is_continuous=times.is_continuous)
        _check_unit_of_time(term)
    return term


def build(
    wanted: list[ParsedTerm],
    parts: list[pd.Series],
    grouping: pd.DataFrame,
    structure: str,
    correlation: Mapping[str, pd.DataFrame] | None,
) -> list[RandomTerm]:
    """Code each term. ``grouping`` has its columns as they were given, and ``parts`` their complete rows as labels."""
    if correlation is None:
        correlation = {}
    groups = ["/".join(term.groups) for term in wanted]
    if not isinstance(correlation, Mapping):
        raise ValueError("correlation must be a dict from a random term to its matrix, such as {'species': frame}.")
    for name in correlation:
        if name not in groups:
            raise ValueError(f"correlation names {name!r}, which is not a random term. {nearest(name, groups)}")
    return [_term(term, {part.name: part for part in parts}, grouping, structure, correlation) for term in wanted]
