"""The checked rows of one model, and what is known about them."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pandas as pd

from ..numerics.normal.regression import Design
from ..numerics.stacks import Array
from ..support.options import UnavailableError
from . import columns
from .coding import Coding
from .suppression import CountRange

MOST_GROUPS = 2000
"""The limit on the groups of ``by=``. A column with more is probably an identifier."""
MOST_NAMED_DROPPED = 30
"""So many labels of dropped rows are kept, for the summary to name."""


class CodingSource(Protocol):
    """A formula's `Coding`, or its saved form, which is rebuilt only when a prediction needs it."""

    def live(self) -> Coding:
        """The coding, ready to build the design for new data."""

    def labels_only(self) -> Coding:
        """The coding for its terms, levels and contrasts. This imports nothing, and so is safe for any file."""


@dataclass(frozen=True)
class Spec:
    """The names of a model's data, and where they came from. It outlives `remove_data`."""

    endog_name: str
    exog_names: list[str]
    sources: dict[str, str | None]
    """For each per-row argument given, its column of the frame, if it is one."""
    n_dropped: int = 0
    """The number of rows that were left out for missing values."""
    named: bool = False
    """Whether new data are matched by column name."""
    formula: str | None = None
    terms: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The columns of each term of the formula."""
    coding: CodingSource | None = None
    suppressed: CountRange | None = None
    """The range in which a missing count lies, if the user gave one."""
    n_without_response: int = 0
    """How many of the dropped rows lacked nothing but their response."""

    def describe(self, argument: str) -> str:
        """An argument's name for a message, with its column."""
        source = self.endog_name if argument == "endog" else self.sources[argument]
        name = "The response" if argument == "endog" else argument
        return name if source in (None, name) else f"{name} ({source!r})"


@dataclass(frozen=True)
class Origin:
    """Where the rows stand in the user's data, for arguments that come after the fit. It is never saved."""

    index: pd.Index
    """The labels of the chosen rows."""
    source: pd.DataFrame | pd.Index | None = None
    """The frame that was given to ``from_formula``, or the index of the arrays, with all their rows."""
    kept: Array | None = None
    """Their positions in ``source``; None for all."""

    def __post_init__(self) -> None:
        # A view has names of its own, so renaming the user's index later does not reach the fit.
        object.__setattr__(self, "index", self.index.view())

    def select(self, positions: Array) -> "Origin":
        """The origin of those of the chosen rows that stand at these ``positions``."""
        return Origin(self.index[positions], self.source, positions if self.kept is None else self.kept[positions])

    def per_row(self, values: columns.PerRow, name: str) -> pd.Series:
        """One value for each chosen row. ``values`` names a column, or is for the chosen rows or for all of them."""
        original = self.source.index if isinstance(self.source, pd.DataFrame) else self.source
        if isinstance(values, str):
            if not isinstance(self.source, pd.DataFrame):
                raise ValueError(f"{name}={values!r} needs the frame given to from_formula; pass the values instead.")
            values = columns.column(self.source, values, name)
        if self.kept is not None and original is not None and _covers(values, original):
            values = columns.as_series(values, name).iloc[self.kept].set_axis(self.index)
        return columns.as_series(columns.align(values, self.index, name), name).set_axis(self.index)


def _covers(values: columns.Unchecked, index: pd.Index) -> bool:
    """Whether ``values`` go with ``index`` position by position."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return bool(columns.in_level_order(values.index, index.names, "An argument").equals(index))
    return np.ndim(values) > 0 and len(values) == len(index)


@dataclass(frozen=True)
class Table:
    """The complete rows, in arrays that nobody else holds or may change."""

    origin: Origin
    endog: Array
    exog: Array
    columns: dict[str, Array]
    """The per-row arguments that are numbers, by the argument's name."""
    labels: dict[str, list[pd.Series]] = field(default_factory=dict)
    """Those that are group labels: named categorical columns."""
    dropped: list[Hashable] = field(default_factory=list)
    """The labels of the first `MOST_NAMED_DROPPED` rows that were left out for missing values."""

    def __post_init__(self) -> None:
        for values in (self.endog, self.exog, *self.columns.values()):
            values.flags.writeable = False

    def select(self, positions: Array) -> "Table":
        """The numbers of the rows at these ``positions``. Group labels and the list of dropped rows are left behind."""
        numbers = {name: values[positions] for name, values in self.columns.items()}
        return Table(self.origin.select(positions), self.endog[positions], self.exog[positions], numbers)


@dataclass(frozen=True)
class Rows:
    """A model's data. The fields after ``stored`` are set by `design.checked`."""

    spec: Spec
    stored: Table | None
    """None once the data are removed."""
    own_constant: bool = False
    """Whether the model brings a constant of its own, as a mixture's locations are, in place of the design's."""
    nobs: int = 0
    """The number of rows that carry information."""
    intercept_only: bool = True
    has_constant: bool = True
    """Whether the columns of the mean span a constant."""
    constant: str | None = None
    """The name of the design's column of ones."""

    @property
    def table(self) -> Table:
        """The stored data, or an error if they were removed."""
        if self.stored is None:
            raise UnavailableError("This needs the data, which remove_data() has removed.")
        return self.stored

    @property
    def index(self) -> pd.Index:
        """The rows' labels. It is a new object each time, as naming a shared index would rename it in every table."""
        return self.table.origin.index.view()

    @property
    def endog(self) -> Array:
        return self.table.endog

    @property
    def exog(self) -> Array:
        return self.table.exog

    @property
    def slope_columns(self) -> list[int]:
        """The positions of the design's columns, but for its column of ones."""
        return [j for j, name in enumerate(self.spec.exog_names) if name != self.constant]

    @property
    def slope_names(self) -> list[str]:
        return [name for name in self.spec.exog_names if name != self.constant]

    @property
    def mean_names(self) -> list[str]:
        """The names of `mean_columns`."""
        return ["the locations' constant", *self.slope_names] if self.own_constant else self.spec.exog_names

    def mean_columns(self, exog: Array | None = None) -> Array:
        """The columns that the mean is linear in, (rows, coefficients), at the fitted rows or at another design."""
        x = self.exog if exog is None else exog
        return np.column_stack([np.ones(len(x)), x[:, self.slope_columns]]) if self.own_constant else x

    @property
    def design(self) -> Design:
        """`mean_columns` as the kernels take them: (1, coefficients, rows), or None for an intercept alone."""
        return None if self.intercept_only else np.ascontiguousarray(self.mean_columns().T)[None]

    def series(self, values: Array, name: str | None = None) -> pd.Series:
        """A copy of ``values`` on the rows' labels."""
        return pd.Series(values, self.index, name=name, copy=True)

    def per_row(self, values: columns.PerRow, name: str) -> pd.Series:
        return self.table.origin.per_row(values, name)

    def sequence(self, order: columns.PerRow | None) -> Array:
        """The rows' positions, sorted by ``order``."""
        return np.arange(len(self.endog)) if order is None else columns.ordering(self.per_row(order, "order"))

    def groups(self, by: columns.PerRow) -> pd.Categorical:
        """The group of each row, from a column's name or from labels. A row without a label has the code -1."""
        groups = columns.labels(self.per_row(by, "by")).remove_unused_categories()
        if not len(groups.categories):
            raise ValueError("by is missing in every row.")
        if len(groups.categories) > MOST_GROUPS:
            raise ValueError(
                f"by has {len(groups.categories)} groups, where the limit is {MOST_GROUPS}. Is it an identifier?"
            )
        return groups

    def with_columns(self, **values: Array) -> "Rows":
        """The same rows, with ``values`` in the place of all their per-row numbers."""
        return replace(self, stored=replace(self.table, columns=values))

    def portable(self) -> "Rows":
        """The numbers alone, to send to another process."""
        if self.stored is None:
            return replace(self, spec=replace(self.spec, coding=None))
        table = replace(self.table, origin=Origin(pd.RangeIndex(len(self.endog))), dropped=[])
        return replace(self, spec=replace(self.spec, coding=None), stored=table)
