"""The one way in for data, from arrays or from a formula."""

from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.options import caller, choice
from . import columns
from .formula import Formula
from .rows import MOST_NAMED_DROPPED, Origin, Rows, Spec, Table
from .size import check_size

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3  # a shallow copy is then safe from later edits

Subset: TypeAlias = columns.Values | slice | Callable[[pd.DataFrame], columns.Values] | None
"""A boolean mask, or labels of rows."""
_Gaps = list[tuple[str, Array]]
"""For each column, its name in a message and where it is missing."""


@dataclass(frozen=True)
class _PerRow:
    """The per-row arguments, aligned and read."""

    numbers: dict[str, Array]
    labels: dict[str, list[pd.Series]]

    @classmethod
    def read(cls, aligned: Mapping[str, Any], labelled: Collection[str], spec: Spec, index: pd.Index) -> "_PerRow":
        numbers, labels = {}, {}
        for name, values in aligned.items():
            if name in labelled:
                labels[name] = _read_labels(values, name, spec.sources[name])
            else:
                numbers[name] = columns.numbers(values, spec.describe(name), index)
        return cls(numbers, labels)

    def gaps(self, spec: Spec) -> _Gaps:
        gaps = [(spec.describe(name), np.isnan(values)) for name, values in self.numbers.items()]
        for name, parts in self.labels.items():
            gaps += [(spec.describe(name), part.isna().to_numpy()) for part in parts]
        return gaps

    def select(self, kept: Array) -> "_PerRow":
        labels = {name: [part.iloc[kept] for part in parts] for name, parts in self.labels.items()}
        return _PerRow({name: values[kept] for name, values in self.numbers.items()}, labels)


def _name(values: Any) -> str | None:
    name = getattr(values, "name", None)
    return name if isinstance(name, str) and name else None


def _source(values: Any, frame: pd.DataFrame) -> str | None:
    """The column that ``values`` are. A name alone will not do: ``frame.people / 1000`` keeps it."""
    if isinstance(values, str):
        return values
    name = _name(values)
    if name not in frame.columns or not isinstance(values, pd.Series):
        return None
    return name if values.equals(frame[name]) and values.index.names == frame.index.names else None


def _read_labels(values: Any, name: str, source: str | None) -> list[pd.Series]:
    if isinstance(values, pd.DataFrame) or isinstance(values, np.ndarray) and values.ndim == 2:
        return [pd.Series(columns.labels(part), name=str(key)) for key, part in pd.DataFrame(values).items()]
    return [pd.Series(columns.labels(columns.as_series(values, name)), name=source or _name(values) or name)]


def _beside(response: _Gaps, others: _Gaps) -> _Gaps:
    """The ``others`` in rows that have a response."""
    seen = ~np.any([gap for _, gap in response], axis=0)
    return [(name, gap & seen) for name, gap in others]


def _complete(gaps: _Gaps, index: pd.Index, missing: str) -> Array | None:
    """Positions of the complete rows, or None if all are."""
    drop = choice("missing", missing, ("raise", "drop", "none")) == "drop"
    if not len(index):
        raise ValueError("The data have no rows.")
    gaps = [(name, gap) for name, gap in gaps if gap.any()]
    if not gaps:
        return None
    if not drop:
        columns.reject(gaps[0][1], f"{gaps[0][0]} has missing values (missing='drop' leaves their rows out)", index)
    complete = ~np.any([gap for _, gap in gaps], axis=0)
    if not complete.any():
        raise ValueError(f"No row is complete: values are missing in {', '.join(name for name, _ in gaps)}.")
    return complete.nonzero()[0]


def _dropped(index: pd.Index, kept: Array | None) -> list[Any]:
    """The labels of the first few rows that are not ``kept``."""
    return [] if kept is None else index.delete(kept)[:MOST_NAMED_DROPPED].tolist()


def read_matrix(exog: Any, index: pd.Index) -> tuple[Array, list[str] | None]:
    """A (k, p) design and the names it came with."""
    if columns.is_frame(exog):
        exog = columns.as_frame(exog, "exog")
    exog = columns.align(exog, index, "exog")
    names = getattr(getattr(exog, "design_info", None), "column_names", None)
    if isinstance(exog, pd.DataFrame):
        names = [*map(str, exog.columns)]
    elif _name(exog):
        names = [exog.name]
    if np.ndim(exog) not in (1, 2) or np.ndim(exog) == 2 and not np.shape(exog)[1]:
        raise ValueError(
            f"exog must have a row for each observation and a column for each coefficient; got shape {np.shape(exog)}."
        )
    frame = pd.DataFrame(
        exog if isinstance(exog, pd.Series | pd.DataFrame | np.ma.MaskedArray) else np.asarray(exog), copy=False
    )
    check_size(*frame.shape)
    read = [columns.numbers(series, f"exog column {name!r}", index) for name, series in frame.items()]
    return np.array(read).T, names


def _given(per_row: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: values for name, values in per_row.items() if values is not None}
    return {name: columns.as_frame(v) if hasattr(v, "columns") else v for name, v in given.items()}


def _finished(spec: Spec, table: Table, keep_unseen: bool) -> Rows:
    bad = np.isinf(table.endog) if keep_unseen else ~np.isfinite(table.endog)
    columns.reject(bad, f"{spec.describe('endog')} must be finite", table.origin.index, table.endog)
    return Rows(spec, table)


def _default_names(x: Array) -> list[str]:
    constant = (x == 1).all(axis=0)
    constant &= np.cumsum(constant) == 1
    return ["const" if one else f"x{i}" for one, i in zip(constant, np.cumsum(~constant), strict=True)]


def from_arrays(
    endog: Any,
    exog: Any,
    per_row: Mapping[str, Any],
    missing: str,
    labelled: Collection[str] = (),
    *,
    keep_unseen: bool = False,
) -> Rows:
    """``per_row`` holds the model's other arguments, or None for those not given; ``labelled`` ones are groups.

    With ``keep_unseen``, a row without a response stays, and may lack those arguments too.
    """
    per_row = _given(per_row)
    index = columns.common_index([endog, exog, *per_row.values()])
    spec = Spec(_name(endog) or "y", ["Intercept"], dict.fromkeys(per_row))
    y = columns.numbers(columns.align(endog, index, "endog"), spec.describe("endog"), index)
    aligned = {name: columns.align(values, index, name) for name, values in per_row.items()}
    read, origin = _PerRow.read(aligned, labelled, spec, index), Origin(index, index)
    response = [(spec.describe("endog"), np.isnan(y))]
    gaps = _beside(response, read.gaps(spec)) if keep_unseen else response + read.gaps(spec)
    x, names = (np.ones((len(y), 1)), None) if exog is None else read_matrix(exog, index)
    if exog is not None:
        gaps.append(("exog", np.asarray(np.isnan(x).any(axis=1))))
    if (kept := _complete(gaps, index, missing)) is not None:
        y, x, read, origin = y[kept], x[kept], read.select(kept), origin.select(kept)
        spec = replace(spec, n_dropped=len(index) - len(kept))
    if names is not None and len(set(names)) < len(names):
        raise ValueError(f"The columns of exog need distinct names; got {names}.")
    if exog is not None:
        spec = replace(spec, exog_names=names or _default_names(x), named=names is not None)
    return _finished(spec, Table(origin, y, x, read.numbers, read.labels, _dropped(index, kept)), keep_unseen)


def _positions(frame: pd.DataFrame, subset: Any) -> Array:
    everyone = np.arange(len(frame))
    if subset is None:
        return everyone
    if callable(subset):
        subset = subset(frame)
    if (
        not isinstance(subset, slice | str)
        and pd.api.types.infer_dtype(columns.as_series(subset, "subset")) == "boolean"
    ):
        return everyone[columns.numbers(columns.align(subset, frame.index, "subset"), "subset") == 1]
    if isinstance(subset, pd.MultiIndex):
        subset = columns.in_level_order(subset, frame.index.names, "subset")
    try:
        positions = np.atleast_1d(pd.Series(everyone, frame.index).loc[subset])
    except (KeyError, TypeError) as error:
        raise ValueError(f"subset must be a boolean mask or labels of the data's index: {error}") from None
    if len(np.unique(positions)) < len(positions):
        raise ValueError(
            "subset names some rows more than once. If it is a column of 0 and 1, write subset=(column == 1)."
        )
    return positions


def _callers_names() -> Mapping[str, Any]:
    user = caller()[0]
    scopes = [user.f_locals]
    while user.f_code.co_name in ("from_formula", "<listcomp>", "<dictcomp>") and user.f_back:
        user = user.f_back  # a subclass's override or a comprehension stands between us and the user's names
        scopes.append(user.f_locals)
    return ChainMap(*scopes, user.f_globals)


def _are_column_names(values: Any, frame: pd.DataFrame) -> bool:
    """Whether a list of texts names columns, and is not a label for each row."""
    texts = isinstance(values, list | tuple) and {*map(type, values)} == {str}
    return texts and (len(values) != len(frame) or all(columns.find(frame, name) is not None for name in values))


def from_formula(
    text: str,
    data: Any,
    subset: Any,
    per_row: Mapping[str, Any],
    missing: str,
    labelled: Collection[str] = (),
    *,
    keep_unseen: bool = False,
) -> Rows:
    """As `from_arrays`; a per-row argument may also be a column name."""
    frame, per_row = columns.as_frame(data), _given(per_row)
    formula, chosen = Formula(text, frame, _callers_names()), _positions(frame, subset)
    origin = Origin(frame.index if subset is None else frame.index[chosen], frame.copy(deep=not _COPY_ON_WRITE), chosen)
    sources, aligned = {name: _source(values, frame) for name, values in per_row.items()}, {}
    for name, values in per_row.items():
        if name in labelled and _are_column_names(values, frame):
            aligned[name] = pd.DataFrame({item: origin.per_row(item, name).array for item in values})
            sources[name] = " and ".join(values)
        elif name in labelled and isinstance(values, pd.DataFrame):
            aligned[name] = pd.DataFrame({key: origin.per_row(part, name).array for key, part in values.items()})
        else:
            aligned[name] = origin.per_row(values, name)
    spec = Spec(formula.response, [], sources, named=True, formula=text)
    used, read = formula.read(chosen), _PerRow.read(aligned, labelled, spec, origin.index)
    of_columns = {name: (repr(name), series.isna().to_numpy()) for name, series in used.items()}
    gaps = [*of_columns.values(), *read.gaps(spec)]
    if keep_unseen:
        response = [of_columns.pop(name) for name in used if not formula.uses(name)]
        gaps = [*of_columns.values(), *_beside(response, read.gaps(spec))]
    kept = _complete(gaps, origin.index, missing)
    dropped = _dropped(origin.index, kept)
    if kept is not None:
        used = {name: series.iloc[kept].reset_index(drop=True) for name, series in used.items()}
        read, origin = read.select(kept), origin.select(kept)
    y, x, coding = formula.build(used, origin.index)
    spec = replace(
        spec,
        exog_names=coding.info.column_names,
        n_dropped=len(chosen) - len(y),
        terms={name: (cut.start, cut.stop) for name, cut in coding.info.term_name_slices.items()},
        coding=coding,
    )
    return _finished(spec, Table(origin, y, x, read.numbers, read.labels, dropped), keep_unseen)
