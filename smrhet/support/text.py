"""Numbers and lists as they stand in messages and summaries."""

import math
from collections.abc import Iterable
from itertools import islice

import pandas as pd

_MOST_LISTED = 5
"""A message shows this many items, and counts the rest."""
_DECIMALS_BELOW = {0.01: 6, 0.1: 5, 1e5: 4, 1e7: 2, 1e10: 0}
"""The decimals of a number below each bound, so that small numbers keep four digits and large ones stay short."""


def format_number(value: float) -> str:
    """Four decimals, or four significant digits where those would hide the value."""
    size = abs(value)
    if math.isnan(value):
        return "-"
    if size == 0:
        return "0"
    if size < 1e-3 or size >= 1e10:
        return f"{value:.3e}"
    decimals = next(count for bound, count in _DECIMALS_BELOW.items() if size < bound)
    return f"{value:.{decimals}f}"


def format_pvalue(value: float) -> str:
    """A p-value to four decimals, or ``<0.0001``. A missing one is a dash."""
    if math.isnan(value):
        return "-"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def format_percent(fraction: float) -> str:
    return f"{100 * fraction:.2f}%"


def format_level(significance: float) -> str:
    """The confidence level as a percentage: ``95%`` for a ``significance`` of 0.05."""
    return f"{100 * (1 - significance):.10g}%"


def capitalized(text: str) -> str:
    """The text with a capital first letter. Unlike `str.capitalize`, it leaves the rest, such as SMR, alone."""
    return text[:1].upper() + text[1:]


def counted(count: int, one: str, several: str | None = None) -> str:
    """A count with its noun, such as ``1 row`` or ``2 rows``. ``several`` is a plural that does not just add an s."""
    return f"{count} {one if count == 1 else several or one + 's'}"


def named(labels: pd.Index) -> str:
    """The first few labels of a pandas index, in quotation marks."""
    return listing(map(repr, labels[:_MOST_LISTED].tolist()), len(labels))


def listing(items: Iterable[object], count: int) -> str:
    """The first few of ``count`` items, joined with commas, as in ``a, b, c, d, e and 3 more``."""
    shown = [str(item) for item in islice(items, _MOST_LISTED)]
    return ", ".join(shown) + (f" and {count - len(shown)} more" if count > len(shown) else "")
