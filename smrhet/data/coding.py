"""How a fitted formula turns columns into a design, for the fitted rows and for new ones."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import patsy

from ..numerics.stacks import Array, quiet
from . import columns, factors, whole_columns
from .factors import explained

KEEP_ROWS = patsy.NAAction(NA_types=[])
"""Incomplete rows are dropped before patsy sees them, so it must drop none itself."""
_NUMBERS_AS_OBJECTS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
"""What pandas' ``infer_dtype`` calls a column of Python objects that are all numbers or gaps."""

ColumnKind: TypeAlias = Literal["number", "integer", "label"] | list[object]
"""The type in which a column is given to patsy. A list is ``[levels, ordered]``, of a Categorical in an expression."""


def plain_column(series: pd.Series, name: str) -> pd.Series:
    """A column in a type that patsy reads well: floats, whole numbers, booleans or a Categorical."""
    series = series.reset_index(drop=True)
    if series.dtype == object:
        series = series.infer_objects()
    kind = series.dtype.kind
    if kind in "mM":  # durations and dates
        return series
    if kind in "iub" and series.notna().all():
        if kind == "b":
            return series.astype(bool)
        fits_int64 = series.max() < 2**63
        return series.astype(np.int64 if fits_int64 else float)
    inferred = pd.api.types.infer_dtype(series) if series.dtype != "category" else ""
    if kind in "fiuc" or inferred in _NUMBERS_AS_OBJECTS:
        return pd.Series(columns.numbers(series, name))
    return pd.Series(columns.labels(series))


def booleans_restored(series: pd.Series) -> pd.Series:
    """A column of booleans with gaps is read as labels. Once those rows are dropped, this makes it boolean again."""
    is_boolean = series.dtype == "category" and {*map(type, series.cat.categories)} == {bool}
    return series.astype(bool) if is_boolean else series


def whole_if_possible(series: pd.Series) -> pd.Series:
    """The column as integers if it holds floats that are all whole numbers; otherwise as it is."""
    # From 2**53 on, a float cannot hold every whole number.
    is_whole = series.dtype.kind == "f" and (series.abs() < 2**53).all() and (series % 1 == 0).all()
    return series.astype(np.int64) if is_whole else series


class MainFactor(NamedTuple):
    """A categorical main effect: a term of the formula that is one factor, and no interaction."""

    name: str
    levels: tuple[Hashable, ...]
    contrast: Array
    """A row for each level, and a column for each of the term's."""
    columns: slice
    term: patsy.Term


class Coding:
    """patsy's design, and what else is needed to apply it to new data.

    ``kinds`` says in what type each column was given to patsy, and ``scope`` holds the caller's names. ``statistics``
    has the value at the fit of each part of the formula that sums a column up, such as ``x.mean()``.
    """

    def __init__(
        self,
        info: patsy.DesignInfo,
        kinds: dict[str, ColumnKind],
        scope: dict[str, object],
        statistics: dict[str, object],
    ) -> None:
        self.info = info
        self.kinds = kinds
        self.scope = scope
        self.statistics = statistics
        # patsy evaluates a factor's "eval_code". There each statistic gives way to a name, which `matrix` supplies.
        if statistics:
            for about in info.factor_infos.values():
                about.state["eval_code"] = whole_columns.with_names(about.state["eval_code"], statistics)

    def live(self) -> "Coding":
        """Itself. A coding that was read from a file has the same method, and is rebuilt by it."""
        return self

    def labels_only(self) -> "Coding":
        """Itself, as in `live`."""
        return self

    def main_factors(self) -> list[MainFactor]:
        """The categorical main effects of the formula, in the order of the design."""
        found = []
        for term, parts in self.info.term_codings.items():
            if len(term.factors) == 1 and parts and parts[0].contrast_matrices:
                ((factor, contrast),) = parts[0].contrast_matrices.items()
                levels = self.info.factor_infos[factor].categories
                found.append(MainFactor(factor.code, levels, contrast.matrix, self.info.term_slices[term], term))
        return found

    def matrix(self, data: Mapping[str, pd.Series], rows: int) -> Array:
        """The design for ``data``, whose ``rows`` rows are complete and already in the types of the fit."""
        if not self.info.factor_infos or not rows:
            return np.ones((rows, len(self.info.column_names)))
        data = {**data, **whole_columns.by_name(self.statistics)}
        (design,) = explained(
            lambda: patsy.build_design_matrices([self.info], data, NA_action=KEEP_ROWS), "build the design"
        )
        return np.asarray(design)

    def _typed(self, frame: pd.DataFrame) -> tuple[dict[str, pd.Series], Array]:
        """The complete rows of the used columns, in the types of the fit; and which rows those are."""
        data = {}
        complete = np.ones(len(frame), bool)
        for name, kind in self.kinds.items():
            series = columns.column(frame, name, "the new data")
            is_number = kind == "number" or (kind == "integer" and series.dtype.kind not in "iu")
            data[name] = pd.Series(columns.numbers(series, repr(name))) if is_number else plain_column(series, name)
            complete &= data[name].notna().to_numpy()
        for name, kind in self.kinds.items():
            series = booleans_restored(data[name][complete].reset_index(drop=True))
            if series.dtype == "category":  # patsy would insist that a Categorical has the fitted levels
                series = series.astype(object)
            if isinstance(kind, list):
                levels, ordered = kind
                unseen = ~series.isin(levels).to_numpy()
                problem = f"{name!r} has levels that were not fitted"
                columns.reject(unseen, problem, frame.index[complete], series.to_numpy())
                series = series.astype(pd.CategoricalDtype(levels, ordered))
            data[name] = whole_if_possible(series) if kind == "integer" else series
        return data, complete

    @quiet
    def factor_of_other_rows(self, frame: pd.DataFrame, using: str | None = None) -> str | None:
        """The first factor whose value in one row of ``frame`` depends on its other rows, as a rank does.

        With ``using``, only the factors that use that column are looked at.
        """
        expressions = {f: about for f, about in self.info.factor_infos.items() if factors.as_label(f.code) is None}
        if not expressions:
            return None
        data, complete = self._typed(frame)
        if not complete.any():
            return None
        constants = whole_columns.by_name(self.statistics)
        for factor, about in expressions.items():
            used = {name: data[name] for name in factors.names(factor.code).values if name in data}
            is_wanted = bool(used) if using is None else using in used
            if is_wanted and whole_columns.depends_on_other_rows(partial(factor.eval, about.state), used, constants):
                return str(factor.code)
        return None

    @quiet
    def transform(self, frame: pd.DataFrame) -> Array:
        """The design for new data; a row with a missing value is NaN."""
        data, complete = self._typed(frame)
        out = np.full((len(frame), len(self.info.column_names)), np.nan)
        out[complete] = self.matrix(data, int(complete.sum()))
        return out
