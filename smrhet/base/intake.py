"""The one way in for data, from arrays or from a formula."""

from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support import columns
from ..support.options import caller, choice
from . import saved_formula
from .formula import Coding, Formula, check_size

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3  # a shallow copy is then safe from later edits


@dataclass
class Spec:
    """What a model says about its data. It outlives `remove_data`."""

    endog_name: str
    exog_names: list[str]
    sources: dict[str, str | None]
    """For each per-row argument given, its column of the frame, if it is one."""
    n_dropped: int
    named: bool
    """Whether new data are matched by column name."""
    formula: str | None = None
    terms: dict[str, tuple[int, int]] = field(default_factory=dict)
    nobs: int = 0
    extra: dict[str, Any] = field(default_factory=dict)
    coding: Coding | dict[str, Any] | None = None
    """After loading it stays plain data until a prediction needs it."""

    def describe(self, argument: str) -> str:
        """An argument's name for a message, with its column."""
        source = self.endog_name if argument == "endog" else self.sources[argument]
        name = "The response" if argument == "endog" else argument
        return name if source in (None, name) else f"{name} ({source!r})"

    def live_coding(self) -> Coding | None:
        return saved_formula.rebuild(self.coding) if isinstance(self.coding, dict) else self.coding

    def to_plain(self) -> dict[str, Any]:
        coding = saved_formula.describe(self.coding) if isinstance(self.coding, Coding) else self.coding
        return {item.name: getattr(self, item.name) for item in fields(self)} | {"coding": coding}


@dataclass
class Table:
    """The complete rows, in arrays that the model owns."""

    index: pd.Index
    endog: Array
    exog: Array
    columns: dict[str, Any]
    source: pd.DataFrame | pd.Index | None = None
    """What the rows were taken from, for later per-row arguments. It is never saved."""
    kept: Array | None = None
    """Their positions there; None for all."""

    def to_plain(self) -> dict[str, Any]:
        return {"index": self.index, "endog": self.endog, "exog": self.exog, "columns": self.columns}

    def per_row(self, values: Any, name: str) -> pd.Series:
        """A column name, or values for the fitted rows or for all the original ones, on the fitted rows."""
        original = self.source.index if isinstance(self.source, pd.DataFrame) else self.source
        if isinstance(values, str):
            if not isinstance(self.source, pd.DataFrame):
                raise ValueError(f"{name}={values!r} needs the frame given to from_formula; pass the values instead.")
            values = columns.column(self.source, values, name)
        if self.kept is not None and original is not None and _covers(values, original):
            values = columns.as_series(values, name).iloc[self.kept].set_axis(self.index)
        return columns.as_series(columns.align(values, self.index, name), name).set_axis(self.index)


def _covers(values: Any, index: pd.Index) -> bool:
    """Whether ``values`` go with ``index`` position by position."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return bool(values.index.equals(index))
    return np.ndim(values) > 0 and len(values) == len(index)


def _name(values: Any) -> str | None:
    name = getattr(values, "name", None)
    return name if isinstance(name, str) and name else None


def _source(values: Any, frame: pd.DataFrame) -> str | None:
    """The column that ``values`` are. A name alone will not do: ``frame.people / 1000`` keeps it."""
    if isinstance(values, str):
        return values
    name = _name(values)
    return name if name in frame.columns and isinstance(values, pd.Series) and values.equals(frame[name]) else None


def _read_labels(values: Any, name: str) -> list[pd.Categorical]:
    if isinstance(values, pd.DataFrame) or isinstance(values, np.ndarray) and values.ndim == 2:
        return [columns.labels(series) for _, series in pd.DataFrame(values).items()]
    return [columns.labels(columns.as_series(values, name))]


def _read_columns(
    per_row: Mapping[str, Any], labelled: Collection[str], spec: Spec, index: pd.Index
) -> tuple[dict[str, Any], list[tuple[str, Array]]]:
    """Aligned per-row arguments as numbers or lists of labels, and where each is missing."""
    read: dict[str, Any] = {}
    gaps = []
    for name, values in per_row.items():
        if name in labelled:
            read[name] = _read_labels(values, name)
            gaps += [(spec.describe(name), part.isna()) for part in read[name]]
            spec.extra[name] = [*map(str, getattr(values, "columns", [spec.sources[name] or _name(values) or name]))]
        else:
            read[name] = columns.numbers(values, spec.describe(name), index)
            gaps.append((spec.describe(name), np.isnan(read[name])))
    return read, gaps


def _complete(gaps: list[tuple[str, Array]], index: pd.Index, missing: str) -> Array | None:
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


def _select(read: dict[str, Any], kept: Array) -> dict[str, Any]:
    return {name: [part[kept] for part in v] if isinstance(v, list) else v[kept] for name, v in read.items()}


def read_matrix(exog: Any, index: pd.Index) -> tuple[Array, list[str] | None]:
    """A (k, p) design and the names it came with."""
    if hasattr(exog, "get_columns") or isinstance(exog, Mapping):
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


def from_arrays(
    endog: Any, exog: Any, per_row: Mapping[str, Any], missing: str, labelled: Collection[str] = ()
) -> tuple[Spec, Table]:
    index = columns.common_index([endog, exog, *per_row.values()])
    spec = Spec(_name(endog) or "y", ["Intercept"], dict.fromkeys(per_row), 0, False)
    y = columns.numbers(columns.align(endog, index, "endog"), spec.describe("endog"), index)
    aligned = {name: columns.align(values, index, name) for name, values in per_row.items()}
    read, gaps = _read_columns(aligned, labelled, spec, index)
    gaps.insert(0, (spec.describe("endog"), np.isnan(y)))
    x, names = (np.ones((len(y), 1)), spec.exog_names) if exog is None else read_matrix(exog, index)
    if exog is not None:
        gaps.append(("exog", np.asarray(np.isnan(x).any(axis=1))))
        spec.named = names is not None
    table = Table(index, y, x, read, index)
    if (kept := _complete(gaps, index, missing)) is not None:
        table = Table(index[kept], y[kept], x[kept], _select(read, kept), index, kept)
        spec.n_dropped = len(index) - len(kept)
    if names is None:
        constant = (table.exog == 1).all(axis=0)
        constant &= np.cumsum(constant) == 1
        names = ["const" if one else f"x{i}" for one, i in zip(constant, np.cumsum(~constant), strict=True)]
    if len(set(names)) < len(names):
        raise ValueError(f"The columns of exog need distinct names; got {names}.")
    spec.exog_names = names
    return spec, table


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
    try:
        positions = np.atleast_1d(pd.Series(everyone, frame.index).loc[subset])
    except (KeyError, TypeError) as error:
        raise ValueError(f"subset must be a boolean mask or labels of the data's index: {error}") from None
    if len(np.unique(positions)) < len(positions):
        raise ValueError(
            "subset names some rows more than once. If it is a column of 0 and 1, write subset=(column == 1)."
        )
    return positions


def from_formula(
    text: str, data: Any, subset: Any, per_row: Mapping[str, Any], missing: str, labelled: Collection[str] = ()
) -> tuple[Spec, Table]:
    frame, user = columns.as_frame(data), caller()[0]
    scopes = [user.f_locals]
    while user.f_code.co_name in ("from_formula", "<listcomp>", "<dictcomp>") and user.f_back:
        user = user.f_back  # a subclass's override or a comprehension stands between us and the user's names
        scopes.append(user.f_locals)
    formula = Formula(text, frame, ChainMap(*scopes, user.f_globals))
    chosen = Table(
        frame.index, np.zeros(0), np.zeros(0), {}, frame.copy(deep=not _COPY_ON_WRITE), _positions(frame, subset)
    )
    assert chosen.kept is not None
    chosen.index = index = frame.index if subset is None else frame.index[chosen.kept]
    sources = {name: _source(values, frame) for name, values in per_row.items()}
    spec = Spec(formula.response, [], sources, 0, True, text)
    aligned = {}
    for name, values in per_row.items():
        texts = name in labelled and isinstance(values, list | tuple) and {*map(type, values)} == {str}
        if texts and (len(values) != len(frame) or set(values) <= set(frame.columns)):  # column names, not labels
            aligned[name] = pd.DataFrame({item: chosen.per_row(item, name).array for item in values})
            sources[name] = " and ".join(values)
        elif name in labelled and isinstance(values, pd.DataFrame):
            aligned[name] = pd.DataFrame({key: chosen.per_row(part, name).array for key, part in values.items()})
        else:
            aligned[name] = chosen.per_row(values, name)
    used = formula.read(chosen.kept)
    read, gaps = _read_columns(aligned, labelled, spec, index)
    gaps = [(repr(name), series.isna().to_numpy()) for name, series in used.items()] + gaps
    if (kept := _complete(gaps, index, missing)) is not None:
        used = {name: series.iloc[kept].reset_index(drop=True) for name, series in used.items()}
        read, spec.n_dropped = _select(read, kept), len(index) - len(kept)
        chosen.index, chosen.kept = index[kept], chosen.kept[kept]
    y, x, coding = formula.build(used, chosen.index)
    spec.exog_names, spec.coding = coding.info.column_names, coding
    spec.terms = {name: (cut.start, cut.stop) for name, cut in coding.info.term_name_slices.items()}
    return spec, replace(chosen, endog=y, exog=x, columns=read)


def new_design(spec: Spec, exog: Any, transform: bool) -> tuple[Array, pd.Index, pd.DataFrame | None]:
    """The design for a prediction, its index, and the new data if they have named columns."""
    width = len(spec.exog_names)
    if spec.formula is not None and transform:
        coding = spec.live_coding()
        assert coding is not None
        if isinstance(exog, pd.Series):  # one covariate's values, or one row
            exog = exog.to_frame() if exog.name in coding.kinds else dict(exog)
        frame = columns.as_frame(exog, "exog")
        return coding.transform(frame), frame.index, frame
    if isinstance(exog, pd.DataFrame | Mapping) or hasattr(exog, "get_columns"):
        frame = columns.as_frame(exog, "exog")
        if spec.exog_names == ["Intercept"]:
            return np.ones((len(frame), 1)), frame.index, frame
        named = frame.rename(columns=str)
        chosen = (
            pd.concat([columns.column(named, name, "exog") for name in spec.exog_names], axis=1)
            if spec.named
            else frame
        )
        x, index = read_matrix(chosen, frame.index)[0], frame.index
    else:
        if isinstance(exog, pd.Series) and width > 1 and spec.named:
            return new_design(spec, dict(exog), transform)
        frame = None
        exog = np.atleast_2d(exog) if width > 1 or not np.ndim(exog) else exog
        index = columns.common_index([exog])
        x = read_matrix(exog, index)[0]
    if x.shape[1] != width:
        raise ValueError(f"exog has {x.shape[1]} columns, but the model has {width}: {spec.exog_names}.")
    return x, index, frame
