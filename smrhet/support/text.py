"""Numbers and lists as they stand in messages and summaries."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any


def format_number(value: float) -> str:
    """Four decimals, or four significant digits where those would hide the value."""
    size = abs(value)
    if math.isnan(value):
        return "-"
    if size == 0:
        return "0"
    if size < 1e-3 or size >= 1e10:
        return f"{value:.3e}"
    decimals = next(count for below, count in ((0.01, 6), (0.1, 5), (1e5, 4), (1e7, 2), (1e10, 0)) if size < below)
    return f"{value:.{decimals}f}"


def format_pvalue(value: float) -> str:
    if math.isnan(value):
        return "-"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def format_percent(fraction: float) -> str:
    return f"{100 * fraction:.2f}%"


def format_level(significance: float) -> str:
    return f"{100 * (1 - significance):.10g}%"


def capitalized(text: str) -> str:
    """With a capital first letter. Unlike `str.capitalize`, it leaves the rest, such as SMR, alone."""
    return text[:1].upper() + text[1:]


def counted(count: int, one: str, several: str | None = None) -> str:
    """Such as ``1 row`` or ``2 rows``."""
    return f"{count} {one if count == 1 else several or one + 's'}"


def named(labels: Any) -> str:
    """The first few labels of a pandas index, in quotation marks."""
    return listing(map(repr, labels[:5].tolist()), len(labels))


def listing(items: Iterable[object], count: int) -> str:
    """The first few of ``count`` items."""
    shown = [str(item) for item in islice(items, 5)]
    return ", ".join(shown) + (f" and {count - len(shown)} more" if count > len(shown) else "")
