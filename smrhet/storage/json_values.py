"""Nested Python, NumPy and pandas values as JSON and a list of numeric arrays, and back."""

import datetime
from collections import OrderedDict
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.stacks import Array

_SCALARS = (str, bool, int, float, type(None))


def is_plain(value: Any) -> bool:
    """Whether `encode` keeps the value whole."""
    if type(value) in (dict, OrderedDict):  # not a subclass, which may answer for missing keys
        return is_plain(list(value.items()))
    if type(value) in (list, tuple, range):
        return all(map(is_plain, value))
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "fiubU"
    return type(value) in _SCALARS


def encode(value: Any, arrays: list[Array]) -> Any:
    """JSON for ``value``; every object is ``{tag: content}``. A label of an unknown type becomes its text."""

    def each(items: Any) -> list[Any]:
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
            return {"time": [value.isoformat(), getattr(value.tzinfo, "key", getattr(value.tzinfo, "zone", None))]}
        case datetime.date():
            return {"date": value.isoformat()}
        case datetime.timedelta():
            return {"duration": pd.Timedelta(value).isoformat()}
        case pd.Period():
            return {"period": [value.ordinal, value.freqstr]}
        case pd.Interval():
            return {"interval": each([value.left, value.right, value.closed])}
    return str(value)


def _labels(items: list[Any]) -> Array:
    """NumPy pads every text to the longest."""
    loose = np.array(items, object)
    return loose if loose.size * max(map(len, map(str, loose.flat)), default=0) > 10**7 else np.array(items)


_BUILDERS: dict[str, Any] = {
    "labels": _labels,
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "range": lambda c: pd.RangeIndex(*c[:3], name=c[3]),
    "levels": pd.MultiIndex.from_arrays,
    "index": lambda c: pd.Index(c[0], name=c[1], tupleize_cols=False),
    "time": lambda c: pd.Timestamp(c[0]).tz_convert(c[1]) if c[1] else pd.Timestamp(c[0]),
    "date": datetime.date.fromisoformat,
    "duration": pd.Timedelta,
    "period": lambda c: pd.Period(ordinal=c[0], freq=c[1]),
    "interval": lambda c: pd.Interval(*c),
}


def decode(value: Any, arrays: list[Array]) -> Any:
    """The inverse of `encode`. What it builds is never much larger than what it is given."""
    unused, room = dict(enumerate(arrays)), 4 * sum(array.size for array in arrays)

    def build(value: Any) -> Any:
        nonlocal room
        if isinstance(value, list):
            return [item if type(item) is str else build(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((tag, content),) = value.items()
        built = unused.pop(content) if tag == "array" else _BUILDERS[tag](build(content))
        if tag == "range" and (room := room - len(built)) < 0:
            raise ValueError("an index is longer than the data")
        return built

    return build(value)
