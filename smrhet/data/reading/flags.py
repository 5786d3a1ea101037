"""Columns of numbers in which some carry a flag, such as ``120 p`` for provisional or ``10**`` for unstable."""

from collections.abc import Collection

from .words import is_flag_alone, is_label_name, is_number, is_year, split_flag

_ALSO_UNITS = {"d", "s", "(d)", "(s)", "[d]", "[s]"}
"""Days and seconds."""
_ONLY_FLAGS = {"p", "e", "ep", "bp", "be", "bep", "(p)", "(e)"}
"""Provisional and estimated, which a whole column can be."""
_NEVER_FLAGS = {f"{left}{unit}{right}" for unit in ("g", "h", "l", "L", "m", "y") for left, right in ("()", "[]")}
_NEVER_FLAGS |= {f"[{unit}]" for unit in ("mg", "kg", "ml", "cm", "mm", "km", "min", "mo", "wk", "yr", "yrs", "mcg")}
"""Units in brackets."""


def numbers_of(name: str, texts: Collection[str], has_stored: bool, has_colon: bool) -> dict[str, str | None] | None:
    """The number in each flagged text of the column ``name``; or None if this is no column of numbers.

    A flag that stands alone has None for its number. ``has_stored`` says whether the column also has a workbook's own
    numbers, and ``has_colon`` whether it has Eurostat's sign for a missing one.
    """
    if is_label_name(name):
        return None
    numbers: dict[str, str | None] = {}
    flags = set()
    for text in texts:
        if is_number(text):
            continue
        parts = split_flag(text)
        if parts:
            numbers[text] = parts[0]
            flags.add(parts[1])
        elif is_flag_alone(text):
            numbers[text] = None
        else:
            return None
    if flags & _NEVER_FLAGS:
        return None
    has_plain = has_stored or len(numbers) < len(texts)
    # An agency's table is known by a period as the column's name, or by its sign for a missing number.
    from_agency = is_year(name[:4]) or has_colon or any(text.startswith(":") for text in numbers)
    if from_agency:
        return numbers
    if not flags:
        return numbers if has_plain else None
    if flags <= _ALSO_UNITS:
        return None
    if flags <= _ONLY_FLAGS:
        return numbers
    # Where every number has some other letter, the letters are units or parts of labels.
    only_letters = all(flag.strip("()").isalpha() and len(flag) <= 3 and flag.isascii() for flag in flags)
    return None if only_letters and not has_plain else numbers
