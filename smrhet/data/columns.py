"""From whatever the user holds to aligned columns of numbers, or an error that names the cause."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..support.options import nearest, warn
from ..support.text import listing

Values: TypeAlias = ArrayLike | pd.Series
"""A number for each row, or one for all."""
PerRow: TypeAlias = str | Values
"""The same, or the name of a column."""
Frame: TypeAlias = pd.DataFrame | Mapping[str, Values]
"""Also a polars frame, an Arrow table or a record array."""


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """A pandas frame from a frame of any library, a mapping of columns or a record array."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pydict"):
        return pd.DataFrame(data.to_pydict())
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data), index=[0] if all(map(np.isscalar, data.values())) else None)
    if getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise ValueError(f"{name} must be a data frame or a mapping of columns; got {type(data).__name__}.")


def _from_polars(column: Any) -> Any:
    levels = getattr(column.dtype, "categories", None)  # an Enum orders its levels
    if hasattr(levels, "to_list") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=list(levels))  # type: ignore[arg-type]
    return column.to_numpy()


def unknown_column(frame: pd.DataFrame, name: object, role: str) -> ValueError:
    names = [str(column) for column in frame.columns]
    message = f"Unknown column {name!r} in {role}. {nearest(name, names)}"
    separator = next((s for s in ";\t|, " if any(str(name) in text.split(s) for text in map(_bare, names))), None)
    top = pd.concat([frame.head(5).index.to_frame(index=False), frame.head(5).reset_index(drop=True)], axis=1)
    if separator and str(name) not in map(_bare, names) and (len(names) == 1 or separator != " "):
        message += f" The file looks to have been read with the wrong separator: try sep={separator!r}."
    elif any(str(name) in _bare(str(cell)).replace(";", ",").split(",") for cell in top.to_numpy().ravel()):
        message += " A title row looks to have been read as the header: try skiprows= or header=."
    return ValueError(message)


def _bare(text: str) -> str:
    return text.replace('"', "").strip()


def column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """A column, or a level of the index, by name."""
    if name not in frame.columns:
        if name is not None and name in frame.index.names:
            return pd.Series(frame.index.get_level_values(name), frame.index, name=name)
        raise unknown_column(frame, name, role)
    values = frame[name]
    if values.ndim > 1:
        raise ValueError(f"The data have more than one column named {name!r}.")
    return values


def name_rows(index: pd.Index, bad: NDArray[Any], values: Any = None) -> str:
    """Such as ``rows 2 (-1.0), 7 (0.0)``."""
    where = np.flatnonzero(bad)
    items = [repr(label) for label in index[where[:5]].tolist()]
    if values is not None:
        items = [f"{row} ({value!r})" for row, value in zip(items, values[where[:5]].tolist(), strict=True)]
    return f"{'rows' if len(where) > 1 else 'row'} {listing(items, len(where))}"


def reject(bad: Any, problem: str, index: pd.Index, values: Any = None) -> None:
    if bad.any():
        raise ValueError(f"{problem}: {name_rows(index, bad, values)}.")


def _trim(value: Any) -> Any:
    return value.strip() or None if isinstance(value, str) else value


def _to_float(value: Any) -> float | None:
    """None for what is not a number. Blank text is a missing value."""
    if isinstance(value, str):
        value = None if "_" in value else value.strip().replace("\N{MINUS SIGN}", "-") or "nan"
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def looks_numeric(value: Any) -> bool:
    return _to_float(value.replace(",", ".") if isinstance(value, str) else value) is not None


def numbers(values: Any, name: str, index: pd.Index | None = None) -> NDArray[np.float64]:
    """A new one-dimensional array of floats, with NaN for missing values. Numbers held as text are read."""
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "fiub":
        return values.astype(float)
    series = as_series(values, name)
    if series.dtype.kind in "fiub":
        return np.array(series.to_numpy(dtype=float, na_value=np.nan))
    if series.dtype.kind in "mMc":
        raise ValueError(f"{name} must hold real numbers, not {series.dtype}.")
    raw = series.to_numpy(dtype=object, na_value=np.nan) if series.dtype != "category" else series.to_numpy(object)
    read = [_to_float(value) for value in raw]
    bad = np.array([value is None for value in read], bool)
    hint = " (for decimal commas, read the file with decimal=',')" if any(map(looks_numeric, raw[bad][:5])) else ""
    reject(bad, f"{name} holds text that is not a number{hint}", series.index if index is None else index, raw)
    return np.array(read, float)


def as_series(values: Any, name: str) -> pd.Series:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray | np.ma.MaskedArray) and values.ndim == 1:
        return pd.Series(values)
    if isinstance(values, str):
        raise ValueError(f"{name} is the text {values!r}; column names work in from_formula only.")
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if values is None or array.ndim > 2 or array.ndim == 2 and array.shape[1] != 1:
        raise ValueError(f"{name} must be one column of values; got {'None' if values is None else array.shape}.")
    return pd.Series(array.ravel()).infer_objects()


def _warn_of_lookalikes(levels: list[Any], name: Any) -> None:
    """Levels that differ only in case, encoding or a trailing mark are usually one level, mistyped."""
    seen: dict[str, str] = {}
    for level in levels:
        key = unicodedata.normalize("NFKC", level).casefold().rstrip(".,;\0") if isinstance(level, str) else ""
        if len(key) > 2 and seen.setdefault(key, level) != level:  # short codes, such as Aa and AA, may differ so
            where = f" of {name!r}" if name else ""
            warn(f"The levels {seen[key]!a} and {level!a}{where} look alike, but are treated as different.")
            return


def labels(series: pd.Series) -> pd.Categorical:
    """Group labels without stray spaces; blank ones are missing. A categorical keeps its order."""
    try:
        codes, levels = (
            pd.factorize(series) if series.dtype != "category" else (series.cat.codes, series.cat.categories)
        )
    except TypeError as error:
        raise ValueError(f"{series.name!r} holds values that cannot serve as labels: {error}.") from None
    trimmed = [_trim(level) for level in levels.tolist()]
    order = [level for level in dict.fromkeys(trimmed) if level is not None]
    if series.dtype != "category":
        try:
            order.sort()
        except TypeError:
            order.sort(key=str)
    _warn_of_lookalikes(order, series.name)
    place = {level: i for i, level in enumerate(order)}
    recode = np.array([place.get(level, -1) for level in trimmed] + [-1])
    categories = pd.Index(order, dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(
        recode[np.asarray(codes)], categories, ordered=getattr(series.dtype, "ordered", False)
    )


def align(values: Any, index: pd.Index, name: str) -> Any:
    """``values`` in the order of ``index``: pandas objects by label, others by position, a number repeated."""
    if isinstance(values, pd.Series | pd.DataFrame):
        if values.index.equals(index):
            return values
        if not (values.index.is_unique and index.is_unique):
            raise ValueError(
                f"{name} cannot be aligned with the data: their indexes differ and have duplicate labels, "
                "which is ambiguous. Give both the same index, or pass an array."
            )
        where = values.index.get_indexer(index)
        reject(where < 0, f"{name} cannot be aligned with the data, as its index lacks some labels", index)
        return values.iloc[where]
    if isinstance(values, str) or values is None:
        return values
    if not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
        return np.full(len(index), values)
    if len(values) != len(index):
        raise ValueError(f"{name} has length {len(values)}, but the data have {len(index)} rows.")
    return values


def common_index(columns: Iterable[Any]) -> pd.Index:
    """The index of the first pandas object, or else row numbers."""
    length = None
    for values in columns:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.index
        if (
            length is None
            and hasattr(values, "__len__")
            and getattr(values, "ndim", 1) > 0
            and not isinstance(values, str)
        ):
            length = len(values)
    return pd.RangeIndex(1 if length is None else length)


def gather(**columns: Any) -> tuple[pd.Index, list[NDArray[np.float64]]]:
    """Finite or missing numbers on one index."""
    index = common_index(columns.values())
    out = [numbers(align(values, index, name), name, index) for name, values in columns.items()]
    for name, values in zip(columns, out, strict=True):
        reject(np.isinf(values), f"{name} must be finite", index, values)
    return index, out


def ordering(keys: pd.Series) -> NDArray[np.intp]:
    """The positions that sort ``keys``; ties keep their order."""
    reject(keys.isna().to_numpy(), "order has missing values", keys.index)
    if keys.dtype != "category" and keys.dtype.kind == "O" and all(map(looks_numeric, keys)):
        keys = pd.Series(numbers(keys, "order"))
    return np.argsort(keys.to_numpy() if keys.dtype.kind in "fiub" else labels(keys).codes, kind="stable")
