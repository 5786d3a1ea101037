"""How a fitted formula turns columns into a design, for the fitted rows and for new ones."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ..numerics.stacks import Array, quiet
from . import columns
from .factors import explained

KEEP_ROWS = patsy.NAAction(NA_types=[])


def plain_column(series: pd.Series, name: str) -> pd.Series:
    """A column in a type that patsy reads well: floats, whole numbers, booleans or a Categorical."""
    series = series.reset_index(drop=True)
    if series.dtype == object:
        series = series.infer_objects()
    kind, present = series.dtype.kind, series.notna()
    if kind in "mM":
        return series
    if kind in "iub" and present.all():
        return series.astype(bool if kind == "b" else np.int64 if series.max() < 2**63 else float)
    inferred = pd.api.types.infer_dtype(series) if series.dtype != "category" else ""
    if kind in "fiuc" or inferred in ("floating", "integer", "mixed-integer-float", "decimal", "empty"):
        return pd.Series(columns.numbers(series, name))
    return pd.Series(columns.labels(series))


def settled(series: pd.Series) -> pd.Series:
    """Booleans that had gaps become booleans again, once those rows are dropped."""
    is_boolean = series.dtype == "category" and {*map(type, series.cat.categories)} == {bool}
    return series.astype(bool) if is_boolean else series


def whole_if_possible(series: pd.Series) -> pd.Series:
    is_whole = series.dtype.kind == "f" and (series.abs() < 2**53).all() and (series % 1 == 0).all()
    return series.astype(np.int64) if is_whole else series


class MainFactor(NamedTuple):
    """A categorical term of its own."""

    name: str
    levels: tuple[Any, ...]
    contrast: Array
    """A row for each level, and a column for each of the term's."""
    columns: slice
    term: patsy.Term


class Coding:
    """``kinds`` says in what type each column was given to patsy, and ``scope`` holds the caller's names."""

    def __init__(self, info: patsy.DesignInfo, kinds: dict[str, Any], scope: dict[str, Any]) -> None:
        self.info, self.kinds, self.scope = info, kinds, scope

    def live(self) -> "Coding":
        return self

    def labels_only(self) -> "Coding":
        return self

    def main_factors(self) -> list[MainFactor]:
        found = []
        for term, parts in self.info.term_codings.items():
            if len(term.factors) == 1 and parts and parts[0].contrast_matrices:
                ((factor, contrast),) = parts[0].contrast_matrices.items()
                levels = self.info.factor_infos[factor].categories
                found.append(MainFactor(factor.code, levels, contrast.matrix, self.info.term_slices[term], term))
        return found

    def matrix(self, data: Mapping[str, pd.Series], rows: int) -> Array:
        if not self.info.factor_infos or not rows:
            return np.ones((rows, len(self.info.column_names)))
        build = patsy.build_design_matrices
        return np.asarray(explained(lambda: build([self.info], data, NA_action=KEEP_ROWS)[0], "build the design"))

    @quiet
    def transform(self, frame: pd.DataFrame) -> Array:
        """The design for new data; a row with a missing value is NaN."""
        data, complete = {}, np.ones(len(frame), bool)
        for name, kind in self.kinds.items():
            series = columns.column(frame, name, "the new data")
            is_number = kind == "number" or kind == "integer" and series.dtype.kind not in "iu"
            data[name] = pd.Series(columns.numbers(series, repr(name))) if is_number else plain_column(series, name)
            complete &= data[name].notna().to_numpy()
        for name, kind in self.kinds.items():
            series = settled(data[name][complete].reset_index(drop=True))
            if series.dtype == "category":  # patsy would insist that a Categorical has the fitted levels
                series = series.astype(object)
            if isinstance(kind, list):
                unseen = ~series.isin(kind[0]).to_numpy()
                columns.reject(
                    unseen, f"{name!r} has levels that were not fitted", frame.index[complete], series.to_numpy()
                )
                series = series.astype(pd.CategoricalDtype(*kind))
            data[name] = whole_if_possible(series) if kind == "integer" else series
        out = np.full((len(frame), len(self.info.column_names)), np.nan)
        out[complete] = self.matrix(data, int(complete.sum()))
        return out
