"""Cells that hold two numbers, as the tables of papers have them."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..data import columns
from ..data.columns import Frame, PerRow
from ..data.reading.words import is_missing
from ..numerics.stacks import Array
from ..support import options
from .outputs import Names, check_names

_TOTAL = re.compile(r"(.*[\W_])?(n|total|trials|size)([\d\W_].*)?", re.IGNORECASE)
"""The name of a column of totals, such as ``n1``."""


def _as_number(text: str) -> float:
    """Read a number, or return NaN unless ``text`` has one reading. ``1,200`` has two: the comma may be decimal."""
    text = re.sub(r"\s", "", text).replace("\N{MINUS SIGN}", "-")
    # A comma is a decimal mark, unless exactly three digits follow it and the number does not start with "0,".
    if re.fullmatch(r"[-+]?(\d*,(\d{1,2}|\d{4,})|0,\d+)", text):
        text = text.replace(",", ".")
    return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", text) else np.nan


def _as_count(text: str) -> float:
    """Read a number beside a slash, where ``1,200`` is a count. ``1.200`` may be one too, or a mean, and so is NaN."""
    text = text.strip()
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        return float(text.replace(",", ""))
    return np.nan if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) else _as_number(text)


def _split(cell: object) -> tuple[float, float]:
    """Read the two numbers of a cell, with NaN for what cannot be read."""
    found = columns.TWO_NUMBERS.fullmatch(cell.strip()) if isinstance(cell, str) else None
    if found is None:
        return np.nan, np.nan
    if found["total"] is None:
        return _as_number(found["first"]), _as_number(found["spread"] or found["bracketed"])
    return _as_count(found["first"]), _as_count(found["total"])


def _merged(column: pd.Series, new: Array) -> Array:
    """Fill the gaps of ``new`` from a column that the data already have, and refuse to change any of its values."""
    old, had_text = columns.numbers_and_text(column)
    differs = ~np.isnan(old + new) & (old != new)
    problem = f"data already has other values of {column.name!r}; give into= another name"
    columns.reject(had_text | differs, problem, column.index)
    return np.where(np.isnan(new), old, new)


@options.strict_keywords
def split_cells(cells: PerRow, *, into: Names, data: Frame | None = None) -> pd.DataFrame:
    """Split cells such as ``12/100``, ``5.2 (1.3)`` or ``5.2 ± 1.3`` into two columns of numbers.

    Parameters
    ----------
    cells : str or array_like
        The name of a column of ``data``, or the cells themselves. An empty cell, or one such as ``NR``, gives two
        missing values. A percentage after events and their total, as in ``12/100 (12%)``, is passed over.
    into : pair of str
        The names of the two new columns, such as ``("events1", "n1")`` or ``("mean1", "sd1")``.
    data : DataFrame, optional
        The table that holds ``cells``.

    Returns
    -------
    pandas.DataFrame
        A copy of ``data`` with the two columns; without ``data``, those two alone.

    Raises
    ------
    ValueError
        If a cell has another form, such as ``12 (24%)`` or ``5 (3-8)``, or if ``data`` has other values under one of
        the new names. Also if a cell such as ``12 (24.0)`` stands among events/total, or would go into a column named
        like a total, such as ``n1``: the number in brackets is then a percentage.

    Examples
    --------
    >>> split_cells(["12/100", "5/50"], into=("events", "n"))
       events      n
    0    12.0  100.0
    1     5.0   50.0
    """
    names = check_names(into)
    out = pd.DataFrame(index=columns.common_index([cells])) if data is None else columns.as_frame(data).copy()
    if isinstance(cells, str) and data is not None:
        cells = columns.column(out, cells, "cells")
    texts = columns.as_series(columns.align(cells, out.index, "cells"), "cells").to_numpy(object)
    is_empty = np.array([pd.isna(text) or is_missing(str(text).strip()) for text in texts], bool)
    values = np.array([_split(text) for text in texts], float).reshape(-1, 2)
    problem = "cells must hold two numbers each, such as 12/100 or 5.2 (1.3), with no doubtful thousands mark"
    columns.reject(np.isnan(values).any(axis=1) & ~is_empty, problem, out.index, texts)
    has_slash = np.array(["/" in str(text) for text in texts]) & ~is_empty
    if has_slash.any() or _TOTAL.fullmatch(names[1]):
        problem = "cells must all be events/total, such as 12/100. A number in brackets after events is a percentage"
        columns.reject(~has_slash & ~is_empty, problem, out.index, texts)
    for name, new in zip(names, values.T, strict=True):
        out[name] = _merged(out[name], new) if name in out.columns else new
    return out
