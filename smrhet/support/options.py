"""Checks of options, and warnings that point at the user's line."""

import difflib
import inspect
import math
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from numbers import Integral, Real
from types import FrameType
from typing import ParamSpec, TypeVar, cast

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Option = TypeVar("_Option", bound=str)

_MOST_CHOICES_LISTED = 25
_LONGEST_CHOICE_LISTED = 60
_LARGEST_USUAL_ALPHA = 0.65
"""A larger alpha is probably a confidence level, as the lowest one in common use is 68%."""


class KeywordError(ValueError, TypeError):
    """An unknown keyword argument. It is a TypeError, as in Python itself, and a ValueError, as all bad input is."""


class UnavailableError(ValueError, AttributeError):
    """A member that this fit does not have. It is an AttributeError too, so that `hasattr` gives False."""


def nearest(name: object, choices: Iterable[object]) -> str:
    """A sentence that suggests the nearest choice, if one is near, and lists them."""
    names = [str(choice) for choice in choices]
    by_lower_case = {text.strip().lower(): text for text in names}
    close = difflib.get_close_matches(str(name).strip().lower(), by_lower_case, n=1)
    suggestion = f"Did you mean {by_lower_case[close[0]]!r}? " if close else ""
    listed = ", ".join(repr(text[:_LONGEST_CHOICE_LISTED]) for text in names[:_MOST_CHOICES_LISTED])
    if len(names) > _MOST_CHOICES_LISTED:
        listed += ", ..."
    return f"{suggestion}The choices are: {listed}."


_FOREIGN_WORDS = {
    "exposure": {"expected": "the expected counts, population or person-time", "time": "the person-time"},
    "offset": {"expected": "the exposure itself, not its logarithm", "time": "the person-time, not its logarithm"},
    "vi": {"variance": "the sampling variances"},
    "sei": {"se": "the standard errors"},
}
"""For an argument of statsmodels or metafor, our keywords that may take its place, and what each of them takes."""


def foreign_word(name: str, keywords: Iterable[str] = ("expected",)) -> str:
    """A sentence that gives our keyword for another tool's word, if there is one."""
    ours = _FOREIGN_WORDS.get(name, {})
    for keyword in keywords:
        if keyword in ours:
            return f"Use {keyword}=, with {ours[keyword]}."
    return ""


def choice(name: str, value: object, choices: Collection[_Option]) -> _Option:
    """Check that the option ``name`` is one of ``choices``, in any letter case, and return it in lower case.

    The result has the type of the choices, so choices that are typed as a `Literal` give that `Literal`.
    """
    if isinstance(value, str) and value.lower() in choices:
        return cast(_Option, value.lower())
    raise ValueError(f"Unknown {name} {value!r}. {nearest(value, choices)}")


def significance(alpha: object) -> float:
    """Check that ``alpha``, one minus the confidence level, lies between 0 and 1, and return it as a float."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05 for a 95% interval; got {alpha!r}.")
    if float(alpha) > _LARGEST_USUAL_ALPHA:
        warn(
            f"alpha={alpha:g} gives a {100 * (1 - float(alpha)):.10g}% interval, as alpha is one minus the confidence "
            f"level. For a {100 * float(alpha):.10g}% interval, pass alpha={1 - float(alpha):.10g}."
        )
    return float(alpha)


def whole(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """Check that the option ``name`` is a whole number from ``least`` to ``most``, and return it as an int."""
    if isinstance(value, Real) and not value <= most:
        raise ValueError(f"{name}={value!r} is too large; the limit is {most:,.0f}.")
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    """Check that the option ``name`` is a finite number from ``least`` to ``most``, and return it as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    if not least <= float(value) <= most:
        is_negative = least == 0 and float(value) < 0
        wanted = "not be negative" if is_negative else f"lie between {least:g} and {most:g}"
        raise ValueError(f"{name} must {wanted}; got {value!r}.")
    return float(value)


def strict_keywords(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Decorate a function so that the error for a misspelt keyword suggests the nearest name."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        for name in kwargs:
            if name not in known:
                raise KeywordError(f"Unknown keyword {name!r}. {foreign_word(name, known) or nearest(name, known)}")
        return function(*args, **kwargs)

    return wrapper


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how far it is above the function that asks."""
    frame = sys._getframe(1)
    depth = 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("smrhet", "functools"):
        frame = frame.f_back
        depth += 1
    return frame, depth


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the user's own line, however deep in the package it arises."""
    _, depth = caller()
    warnings.warn(message, category, stacklevel=depth + 1)
