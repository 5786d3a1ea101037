"""From whatever the user holds to aligned columns of numbers, or an error that names the cause.

Throughout, ``name`` and ``role`` are what a message calls the argument. A column's type is told by NumPy's
``dtype.kind``: f is float, i and u integer, b boolean, c complex, m a duration, M a date, and O any object or text.
"""

import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..numerics.stacks import Array
from ..support.options import nearest, warn
from ..support.text import listing
from .reading.hidden_counts import is_hidden_word, range_in

Values: TypeAlias = ArrayLike | pd.Series
"""A number for each row, as a list, an array or a Series; or one number for all rows."""
PerRow: TypeAlias = str | Values
"""The name of a column, or the `Values` themselves."""
Frame: TypeAlias = pd.DataFrame | Mapping[str, Values]
"""Named columns. A polars frame, an Arrow table or a record array will also do."""
Unchecked: TypeAlias = Any
"""Whatever the user passed. It may be of a library that is never imported here, and is known by its attributes."""

_MOST_ROWS_NAMED = 5
"""A message names this many rows, and counts the rest."""
_MOST_TITLE_ROWS = 5
"""If a column is unknown, so many of the first rows are searched for its name."""
_LONGEST_CODE = 2
"""Labels as short as this, such as the genotypes Aa and AA, may rightly differ in case alone."""


_DIGITS = r"[-+\u2212]?[\d.,][\d.,\s]*"
TWO_NUMBERS = re.compile(
    rf"(?P<first>{_DIGITS})"
    rf"(/\s*(?P<total>{_DIGITS})(\({_DIGITS}%?\))?"
    rf"|(±|\+/?-)\s*(?P<spread>{_DIGITS})"
    rf"|\(\s*±?\s*(?P<bracketed>{_DIGITS})\))"
)
"""A cell such as ``12/100``, ``12/100 (12%)``, ``5.2 ± 1.3`` or ``5.2 (1.3)``."""


def is_frame(data: object) -> bool:
    """Whether ``data`` has named columns."""
    return isinstance(data, pd.DataFrame | Mapping) or hasattr(data, "get_columns") or hasattr(data, "column_names")


def as_frame(data: Unchecked, name: str = "data") -> pd.DataFrame:
    """A pandas frame from a frame of any library, a mapping of columns or a record array."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "column_names"):  # Arrow
        data = dict(zip(data.column_names, data.columns, strict=True))
    elif hasattr(data, "get_columns"):  # polars
        data = {column.name: column for column in data.get_columns()}
    if isinstance(data, Mapping):
        # A mapping of single values is one row.
        index = [0] if all(map(np.isscalar, data.values())) else None
        return pd.DataFrame({key: _from_other_library(values) for key, values in data.items()}, index)
    if getattr(getattr(data, "dtype", None), "names", None):  # a record array
        return pd.DataFrame(data)
    raise ValueError(f"{name} must be a data frame or a mapping of columns; got {type(data).__name__}.")


def _from_arrow(array: Unchecked) -> pd.api.extensions.ExtensionArray:
    return array.to_pandas(integer_object_nulls=True).array


def _from_other_library(values: Unchecked) -> Unchecked:
    """A polars or Arrow column in a pandas type. Levels keep their order, and whole numbers stay whole."""
    library = type(values).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(values, "to_pandas"):
        return _from_arrow(values)
    if library == "polars" and hasattr(values, "dtype"):
        if type(values.dtype).__name__ == "Enum":
            return pd.Categorical(values.to_list(), values.dtype.categories.to_list(), ordered=True)
        return pd.array(values.to_list()) if values.dtype.is_integer() and values.null_count() else values.to_numpy()
    return values


def _in_pandas_type(series: pd.Series) -> pd.Series:
    """A pandas column that holds an Arrow dictionary, as a Categorical."""
    if isinstance(series.dtype, pd.ArrowDtype) and hasattr(series.dtype.pyarrow_dtype, "index_type"):
        return pd.Series(_from_arrow(series.array.__arrow_array__()), series.index, name=series.name)
    return series


def _folded(name: Hashable) -> Hashable:
    """A name in the form in which names are compared: without regard to case, spaces around it, or Unicode form."""
    return unicodedata.normalize("NFKC", name).strip().casefold() if isinstance(name, str) else name


def find(frame: pd.DataFrame, name: object) -> Hashable | None:
    """The column or index level that ``name`` means: itself, or the one that differs in case or spaces; or None."""
    names = [*frame.columns, *(level for level in frame.index.names if level is not None)]
    if not isinstance(name, Hashable):
        return None
    if name in names:
        return name
    alike = {other for other in names if _folded(other) == _folded(name)}
    if len(alike) > 1:
        raise ValueError(f"{name!r} could mean any of the columns {sorted(alike)}; give one exactly.")
    return alike.pop() if alike else None


def unknown_column(frame: pd.DataFrame, name: object, role: str) -> ValueError:
    """The error for a column that the frame lacks, with a guess at the cause if the file was read wrongly."""
    names = [str(column) for column in frame.columns]
    message = f"Unknown column {name!r} in {role}. {nearest(name, names)}"
    separator = _separator_around(str(name), names)
    if separator:
        message += f" The file looks to have been read with the wrong separator: try sep={separator!r}, or read_table."
    elif _is_in_first_rows(str(name), frame):
        message += " A title row looks to have been read as the header: try skiprows=, or read_table."
    elif re.search(r"\^|\*\*", str(name)):
        message += " An expression is not read here. Add its values to the data, and write ** for a power."
    return ValueError(message)


def _unquoted(text: str) -> str:
    return text.replace('"', "").strip()


def _separator_around(name: str, column_names: list[str]) -> str | None:
    """The separator that would cut ``name`` out of a column's name, as ``;`` cuts ``cases`` out of ``area;cases``."""
    texts = [_unquoted(text) for text in column_names]
    if name in texts:
        return None
    for separator in ";\t|,":
        if any(name in text.split(separator) for text in texts):
            return separator
    # Many names have spaces in them, so a space is suspected only if the whole file became one column.
    return " " if len(texts) == 1 and name in texts[0].split(" ") else None


def _is_in_first_rows(name: str, frame: pd.DataFrame) -> bool:
    """Whether ``name`` stands in a cell or a label of the first rows, where a header below a title would be."""
    top = frame.head(_MOST_TITLE_ROWS)
    cells = pd.concat([top.index.to_frame(index=False), top.reset_index(drop=True)], axis=1).to_numpy().ravel()
    return any(name in _unquoted(str(cell)).replace(";", ",").split(",") for cell in cells)


def column(frame: pd.DataFrame, name: object, role: str) -> pd.Series:
    """A column, or a level of the index, by name."""
    found = find(frame, name)
    if found is None:
        raise unknown_column(frame, name, role)
    if found not in frame.columns:
        return _in_pandas_type(pd.Series(frame.index.get_level_values(found), frame.index, name=found))
    if frame[found].ndim > 1:
        raise ValueError(f"The data have more than one column named {found!r}.")
    return _in_pandas_type(frame[found])


def name_rows(index: pd.Index, bad: Array | np.bool_, values: Array | None = None) -> str:
    """Name the first rows where ``bad`` is true, with their ``values`` if given: ``rows 2 (-1.0), 7 (0.0)``."""
    where = np.flatnonzero(bad)
    shown = where[:_MOST_ROWS_NAMED]
    items = [repr(label) for label in index[shown].tolist()]
    if values is not None:
        items = [f"{row} ({value!r})" for row, value in zip(items, values[shown].tolist(), strict=True)]
    return f"{'rows' if len(where) > 1 else 'row'} {listing(items, len(where))}"


def reject(bad: Array | np.bool_, problem: str, index: pd.Index, values: Array | None = None) -> None:
    """If ``bad`` is true in any row, raise a ValueError that states the ``problem`` and names the first such rows."""
    if bad.any():
        raise ValueError(f"{problem}: {name_rows(index, bad, values)}.")


def _trim(label: Hashable) -> Hashable | None:
    """A label without spaces around it, or None if it is blank."""
    if isinstance(label, str):
        return label.strip() or None
    return label


def _to_float(value: Unchecked) -> float | None:
    """The value as a float, or None if it is not a number. Blank text is a missing value, and gives NaN."""
    if isinstance(value, str):
        if "_" in value:  # Python would read 1_2 as 12
            return None
        value = value.strip().replace("\N{MINUS SIGN}", "-") or "nan"
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def looks_numeric(value: object) -> bool:
    """Whether ``value`` is a number, but perhaps for a decimal comma or thousands marks."""
    if isinstance(value, str):
        # Take out each mark that has exactly three digits after it. A comma that remains is a decimal comma.
        value = re.sub(r"(?<=\d)[,.'\s](?=\d{3}(\D|$))", "", value).replace(",", ".")
    return _to_float(value) is not None


def _hint(texts: Collection[object]) -> str:
    """Advice on how to read these texts as numbers, or "" if there is none. ``5,400`` is never called a decimal."""
    if any(isinstance(text, str) and TWO_NUMBERS.fullmatch(text.strip()) for text in texts):
        return " (effects.split_cells makes two columns of cells that hold two numbers)"
    if any(isinstance(text, str) and (range_in(text.strip()) or is_hidden_word(text.strip())) for text in texts):
        return " (if these are hidden counts, give their range to a model of counts as suppressed=)"
    marked = [text.strip() for text in texts if isinstance(text, str) and looks_numeric(text)]
    if not marked:
        return ""
    # A comma is surely decimal if other than three digits follow it, or if only a 0 stands before it.
    if any(re.fullmatch(r"[-+]?(\d*,(\d{1,2}|\d{4,})|0,\d+)", text) for text in marked):
        return " (for decimal commas, read the file with read_table)"
    return " (if these marks separate thousands, read the file with read_table and thousands=)"


def numbers(values: Unchecked, name: str, index: pd.Index | None = None) -> NDArray[np.float64]:
    """A new one-dimensional array of floats, with NaN for missing values. Numbers held as text are read."""
    # The commonest case skips pandas, whose overhead would show in a small fit.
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
    if bad.any():
        # Cells that are no numbers even with decimal commas or thousands marks are reported first.
        words = bad & ~np.array([looks_numeric(value) for value in raw])
        if words.any():
            bad = words
    problem = f"{name} holds text that is not a number{_hint(raw[bad])}"
    reject(bad, problem, series.index if index is None else index, raw)
    return np.array(read, float)


def numbers_and_text(series: pd.Series) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The numbers in a column, with NaN elsewhere; and where it holds something that is neither a number nor a gap."""
    if series.dtype.kind in "fiub":
        return numbers(series, ""), np.zeros(len(series), bool)
    read = [np.nan if gap else _to_float(value) for value, gap in zip(series, series.isna(), strict=True)]
    return np.array(read, float), np.array([value is None for value in read], bool)


def as_series(values: Unchecked, name: str) -> pd.Series:
    """One column of values from any library, as a Series. A pandas object keeps its index."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return _in_pandas_type(values)
    values = _from_other_library(values)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray | np.ma.MaskedArray) and values.ndim == 1:
        return _in_pandas_type(pd.Series(values))
    if isinstance(values, str):
        raise ValueError(f"{name} is the text {values!r}; a column name needs from_formula, or data=.")
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    has_several_columns = array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1)
    if values is None or has_several_columns:
        raise ValueError(f"{name} must be one column of values; got {'None' if values is None else array.shape}.")
    return pd.Series(array.ravel()).infer_objects()


def _warn_of_lookalikes(levels: list[Hashable], name: Hashable) -> None:
    """Warn of levels that differ only in case, encoding or a trailing mark. They are usually one level, mistyped."""
    seen: dict[str, str] = {}
    for level in levels:
        if not isinstance(level, str):
            continue
        key = unicodedata.normalize("NFKC", level).casefold().rstrip(".,;\0")
        if len(key) > _LONGEST_CODE and seen.setdefault(key, level) != level:
            where = f" of {name!r}" if name else ""
            warn(f"The levels {seen[key]!a} and {level!a}{where} look alike, but are treated as different.")
            return


def labels(series: pd.Series) -> pd.Categorical:
    """Group labels without stray spaces; blank ones are missing. A categorical keeps its order."""
    series = _in_pandas_type(series)
    try:
        if series.dtype == "category":
            codes = series.cat.codes
            levels = series.cat.categories
        else:
            codes, levels = pd.factorize(series)
    except TypeError as error:
        raise ValueError(f"{series.name!r} holds values that cannot serve as labels: {error}.") from None
    trimmed = [_trim(level) for level in levels.tolist()]
    order: list[Any] = [level for level in dict.fromkeys(trimmed) if level is not None]
    if series.dtype != "category":
        try:
            order.sort()
        except TypeError:  # such as numbers beside text
            order.sort(key=str)
    _warn_of_lookalikes(order, series.name)
    place = {level: i for i, level in enumerate(order)}
    # The new code of each old one. A missing label has the code -1, which picks the -1 at the end.
    recode = np.array([place.get(level, -1) for level in trimmed] + [-1])
    categories = pd.Index(order, dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(
        recode[np.asarray(codes)], categories, ordered=getattr(series.dtype, "ordered", False)
    )


def in_level_order(index: pd.Index, names: Sequence[Hashable], what: str) -> pd.Index:
    """``index`` with its levels in the order of ``names``. Levels whose names say nothing keep their places."""
    own = list(index.names)
    if own == list(names) or len(own) != len(names):
        return index
    place = {name: i for i, name in enumerate(names) if name is not None}
    is_out_of_place = any(name in place and place[name] != i for i, name in enumerate(own))
    if not is_out_of_place:
        return index
    if set(own) != set(place):
        raise ValueError(f"{what} has the index levels {own}, where {list(names)} are wanted. Name them alike.")
    return index.reorder_levels(names)


def _is_single_value(values: object) -> bool:
    """Whether ``values`` has no length, like a number or an array with no dimensions."""
    return not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0


def align(values: Unchecked, index: pd.Index, name: str) -> Unchecked:
    """Put ``values`` in the order of ``index``.

    A pandas object is matched by label, and any other sequence by position. A single number is repeated. Text and None
    are returned as they are, for the caller to judge.
    """
    if isinstance(values, pd.Series | pd.DataFrame):
        if values.index.nlevels > 1:
            values = values.set_axis(in_level_order(values.index, index.names, name))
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
    if _is_single_value(values):
        return np.full(len(index), values)
    if len(values) != len(index):
        raise ValueError(f"{name} has length {len(values)}, but the data have {len(index)} rows.")
    return values


def is_default_index(index: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2 and so on, in that order, as after ``reset_index``."""
    return bool(index.equals(pd.RangeIndex(len(index))))


def common_index(columns: Iterable[Unchecked]) -> pd.Index:
    """The index of the first pandas object, as a view with names of its own; or else row numbers."""
    length = None
    for values in columns:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.index.view()
        if length is None and not _is_single_value(values) and not isinstance(values, str):
            length = len(values)
    return pd.RangeIndex(1 if length is None else length)


def gather(data: Frame | None = None, /, **columns: Unchecked) -> tuple[pd.Index, list[NDArray[np.float64]]]:
    """Read several arguments as numbers on one index, and return that index and the arrays.

    A number may be missing, but not infinite. With ``data``, the index is that of the data, and text names a column.
    """
    if data is None:
        index = common_index(columns.values())
    else:
        frame = as_frame(data)
        index = frame.index.view()
        columns = {name: column(frame, v, name) if isinstance(v, str) else v for name, v in columns.items()}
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
