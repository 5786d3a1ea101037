"""The text of a multilevel model's random terms, and the columns that it names.

``"study"`` gives each study a random effect. ``"district/school"`` is two terms: one for districts, and one for the
schools within them. ``"outcome | study"`` gives each study an effect for each outcome, and ``"1 + dose | study"`` an
intercept and a slope.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from . import columns

ROW = "row"
"""Unless a column has this name, it stands for a label of each row's own."""
_MOST_OUTCOMES_AS_NUMBERS = 6
"""More distinct numbers than this are unlikely to be a list of time points or doses that studies share."""


class ParsedTerm(NamedTuple):
    """One random term as the user wrote it: the names of its columns."""

    groups: tuple[str, ...]
    """The grouping columns, from the outermost in."""
    outcome: str | None = None
    is_factor: bool = False
    """Whether the outcome was written as ``C(name)``, which says that its numbers are labels."""
    slopes: tuple[str, ...] = ()
    has_intercept: bool = True
    """False for slopes that were written as ``0 + name``."""


def _unreadable(text: str) -> ValueError:
    return ValueError(
        f"Cannot read the random term {text!r}. Write 'study', 'study/row', 'outcome | study' or '1 + x | study', and "
        "crossed terms as a list."
    )


def _slopes(text: str, before_bar: str, frame: pd.DataFrame) -> ParsedTerm:
    """Read a sum such as ``"1 + dose"``. As in any formula, it has an intercept unless it has a 0."""
    parts = [part.strip() for part in before_bar.split("+")]
    names = tuple(dict.fromkeys(part for part in parts if part not in ("0", "1")))
    if "" in parts or not names or {"0", "1"} <= set(parts):
        raise _unreadable(text)
    for name in names:
        if re.search(r"[(:*]|-\s*1$", name) and columns.find(frame, name) is None:
            raise ValueError(
                f"The random term {text!r} has {name!r}, but a random slope must be a column of numbers. Add that "
                "column to the data. For an effect of each level of a factor, write 'factor | study'."
            )
    return ParsedTerm((), slopes=names, has_intercept="0" not in parts)


def _before_bar(text: str, before_bar: str, frame: pd.DataFrame) -> ParsedTerm:
    """What varies between the clusters, as a term that has no groups yet. A column's exact name comes first."""
    if before_bar == "1":
        return ParsedTerm(())
    if columns.find(frame, before_bar) is not None:
        return ParsedTerm((), before_bar)
    if "+" in before_bar:
        return _slopes(text, before_bar, frame)
    factor = re.fullmatch(r"(?:C|factor)\(\s*(.+?)\s*\)", before_bar)
    return ParsedTerm((), factor[1], is_factor=True) if factor else ParsedTerm((), before_bar)


def _parse_one(text: str, frame: pd.DataFrame) -> list[ParsedTerm]:
    """The terms of one text, such as ``"study/row"`` or lme4's ``"(1 | study)"``. A column's exact name comes first."""
    if columns.find(frame, text) is not None:
        return [ParsedTerm((text,))]
    if "||" in text:
        raise ValueError(f"Cannot read the random term {text!r}. Write one bar, and give structure='diagonal'.")
    plain = text.strip().removeprefix("~").strip()
    is_bracketed = plain.startswith("(") and plain.endswith(")")
    *before_bar, after_bar = (part.strip() for part in (plain[1:-1] if is_bracketed else plain).split("|"))
    groups = [name.strip() for name in after_bar.split("/")]
    # After the bar, a plus sign joins terms in lme4. Here it may only be part of a column's name.
    joins_terms = any("+" in name and columns.find(frame, name) is None for name in groups)
    if len(before_bar) > 1 or "" in before_bar or "" in groups or joins_terms:
        raise _unreadable(text)
    term = _before_bar(text, before_bar[0] if before_bar else "1", frame)
    return [term._replace(groups=tuple(groups[: depth + 1])) for depth in range(len(groups))]


def parse(random: str | Sequence[str] | None, frame: pd.DataFrame) -> list[ParsedTerm]:
    """The terms that ``random`` asks for. Nested terms are spelt out, and a repeated one counts once."""
    if random is None:
        return []
    texts = [random] if isinstance(random, str) else random
    if not isinstance(texts, list | tuple) or not texts or not all(isinstance(text, str) for text in texts):
        raise ValueError(
            f"random must be text such as 'study/row', a list of such, or None; got {type(random).__name__}."
        )
    return list(dict.fromkeys(wanted for text in texts for wanted in _parse_one(text, frame)))


def grouping_columns(wanted: list[ParsedTerm], frame: pd.DataFrame) -> pd.DataFrame:
    """A frame of the columns that the terms use, each once."""
    used = (name for term in wanted for name in (*term.groups, term.outcome, *term.slopes) if name is not None)
    parts = {}
    for name in dict.fromkeys(used):
        if name == ROW and columns.find(frame, name) is None:
            parts[name] = np.arange(len(frame))
        else:
            parts[name] = columns.column(frame, name, "random").array
    return pd.DataFrame(parts, frame.index)


def _looks_measured(values: Array, n_rows: int, is_moderator: bool) -> bool:
    """Whether the distinct, sorted ``values`` of a column look like measurements, and not like labels of outcomes."""
    if len(values) < 3:
        return False
    if is_moderator:
        return True
    is_numbering = values[0] in (0, 1) and (np.diff(values) == 1).all()
    are_shared = len(values) <= _MOST_OUTCOMES_AS_NUMBERS and n_rows >= 2 * len(values)
    return not (is_numbering or are_shared)


def doubt_about_slopes(
    wanted: list[ParsedTerm], parts: list[pd.Series], frame: pd.DataFrame, moderators: list[str]
) -> str | None:
    """A message if a term such as ``"dose | study"`` may have been meant as a random slope, as it would be in lme4."""
    complete = {part.name: part for part in parts}
    for term in wanted:
        if term.outcome is None or term.is_factor or columns.find(frame, term.outcome) is None:
            continue
        if columns.column(frame, term.outcome, "random").dtype.kind not in "fiu":
            continue
        values = np.unique(complete[term.outcome].to_numpy(float))
        # A column that has a slope in the formula is a measurement to the user, whatever its values.
        has_slope = any(term.outcome in re.findall(r"\w+", name) and "[" not in name for name in moderators)
        if _looks_measured(values, len(complete[term.outcome]), has_slope):
            group = "/".join(term.groups)
            return (
                f"random='{term.outcome} | {group}' takes each of the {len(values)} values of {term.outcome!r} as an "
                f"outcome of its own, and not as a slope. If that is meant, write 'C({term.outcome}) | {group}'. "
                f"For a random slope, write '1 + {term.outcome} | {group}'."
            )
    return None
