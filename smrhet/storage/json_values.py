"""Nested Python, NumPy and pandas values as JSON and a list of numeric arrays, and back."""

import datetime
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.stacks import Array

_SCALARS = (str, bool, int, float, type(None))
_MOST_PADDED_CHARACTERS = 10**7
"""The limit on the size of an array of text in which every label is as long as the longest."""
_RANGE_ROWS_PER_NUMBER = 4
"""A RangeIndex of any length takes a few bytes to save. So all of them together may be only this many times as long
as the saved arrays, and a damaged file cannot claim billions of rows."""


def is_plain(value: object) -> bool:
    """Whether `encode` keeps the value whole."""
    # A subclass will not do: one of dict, for example, may answer for missing keys.
    if type(value) is dict or type(value) is OrderedDict:
        return is_plain(list(value.items()))
    if type(value) is list or type(value) is tuple or type(value) is range:
        return all(map(is_plain, value))
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "fiubU"
    return type(value) in _SCALARS


def encode(value: Any, arrays: list[Array]) -> object:
    """Turn ``value`` into what JSON can hold, and append its numeric arrays to ``arrays``.

    A value that JSON has no type for becomes ``{tag: content}``, such as ``{"tuple": [1, 2]}``, and a numeric array
    becomes ``{"array": its position}``. A label of an unknown type becomes its text.
    """

    def each(items: Iterable[object]) -> list[object]:
        return [item if type(item) is str else encode(item, arrays) for item in items]

    match value:
        case np.ndarray() if value.dtype.kind in "fiub":
            arrays.append(value.astype(float) if value.dtype.kind == "f" else value)
            return {"array": len(arrays) - 1}
        case np.ndarray():
            return {"labels": each(value.tolist())}
        case np.floating():
            return encode(float(value), arrays)
        case np.generic():
            return encode(value.item(), arrays)
        case float() if not np.isfinite(value):
            return {"float": repr(value)}
        case _ if isinstance(value, _SCALARS):
            return value
        case list() | range():
            return each(value)
        case tuple():
            return {"tuple": each(value)}
        case dict():
            return {"dict": [each(pair) for pair in value.items()]}
        case pd.RangeIndex():
            return {"range": each([value.start, value.stop, value.step, value.name])}
        case pd.MultiIndex():
            return {"levels": each(value.get_level_values(i) for i in range(value.nlevels))}
        case pd.Index():
            numeric = isinstance(value.dtype, np.dtype) and value.dtype.kind in "fiub"
            return {"index": each([value.to_numpy() if numeric else value.tolist(), value.name])}
        case _ if value is pd.NA or value is pd.NaT:
            return None
        case datetime.datetime():
            # A time zone of zoneinfo has its name in ``key``, and one of pytz in ``zone``.
            zone = getattr(value.tzinfo, "key", getattr(value.tzinfo, "zone", None))
            return {"time": [value.isoformat(), zone]}
        case datetime.date():
            return {"date": value.isoformat()}
        case datetime.timedelta():
            return {"duration": pd.Timedelta(value).isoformat()}
        case pd.Period():
            return {"period": [value.ordinal, value.freqstr]}
        case pd.Interval():
            return {"interval": each([value.left, value.right, value.closed])}
    return str(value)


def _labels(items: list[object]) -> Array:
    """An array of labels. NumPy pads every text to the longest, so where that would be large they stay objects."""
    as_objects = np.array(items, object)
    longest = max((len(str(label)) for label in as_objects.flat), default=0)
    return as_objects if as_objects.size * longest > _MOST_PADDED_CHARACTERS else np.array(items)


def _range_index(start: int, stop: int, step: int, name: object) -> pd.RangeIndex:
    return pd.RangeIndex(start, stop, step, name=name)


def _index(labels: Iterable[object], name: object) -> pd.Index:
    return pd.Index(labels, name=name, tupleize_cols=False)


def _time(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _period(ordinal: int, frequency: str) -> pd.Period:
    return pd.Period(ordinal=ordinal, freq=frequency)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "labels": _labels,
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "range": lambda parts: _range_index(*parts),
    "levels": pd.MultiIndex.from_arrays,
    "index": lambda parts: _index(*parts),
    "time": lambda parts: _time(*parts),
    "date": datetime.date.fromisoformat,
    "duration": pd.Timedelta,
    "period": lambda parts: _period(*parts),
    "interval": lambda parts: pd.Interval(*parts),
}
"""For each tag that `encode` writes, what builds the value from its decoded content."""


def decode(value: object, arrays: list[Array]) -> Any:
    """The inverse of `encode`. What it builds is never much larger than what it is given."""
    # Each array can be taken once, so that a small file cannot refer to a large array many times.
    unused = dict(enumerate(arrays))
    rows_left = _RANGE_ROWS_PER_NUMBER * sum(array.size for array in arrays)

    def build(value: object) -> object:
        """Decode one value, and all that it holds."""
        nonlocal rows_left
        if isinstance(value, list):
            return [item if type(item) is str else build(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((tag, content),) = value.items()
        built = unused.pop(content) if tag == "array" else _BUILDERS[tag](build(content))
        if tag == "range":
            rows_left -= len(built)
            if rows_left < 0:
                raise ValueError("an index is longer than the data")
        return built

    return build(value)
