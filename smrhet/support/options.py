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
from typing import Any, ParamSpec, TypeVar, cast

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Option = TypeVar("_Option", bound=str)


class KeywordError(ValueError, TypeError):
    """An unknown keyword argument."""


class UnavailableError(ValueError, AttributeError):
    """A member that this fit does not have."""


def nearest(name: object, choices: Iterable[object]) -> str:
    """A sentence that suggests the nearest choice, if one is near, and lists them."""
    names = [str(choice) for choice in choices]
    plain = {choice.strip().lower(): choice for choice in names}
    close = difflib.get_close_matches(str(name).strip().lower(), plain, 1)
    listed = ", ".join(repr(choice[:60]) for choice in names[:25]) + (", ..." if len(names) > 25 else "")
    return (f"Did you mean {plain[close[0]]!r}? " if close else "") + f"The choices are: {listed}."


_FOREIGN_WORDS = {
    "exposure": {"expected": "the expected counts, population or person-time", "time": "the person-time"},
    "offset": {"expected": "the exposure itself, not its logarithm", "time": "the person-time, not its logarithm"},
    "vi": {"variance": "the sampling variances"},
    "sei": {"se": "the standard errors"},
}


def foreign_word(name: str, keywords: Iterable[str] = ("expected",)) -> str:
    """A sentence that gives our keyword for another tool's word, if there is one."""
    ours = _FOREIGN_WORDS.get(name, {})
    return next((f"Use {keyword}=, with {ours[keyword]}." for keyword in keywords if keyword in ours), "")


def choice(name: str, value: object, choices: Collection[_Option]) -> _Option:
    """Check that the option ``name`` is one of ``choices``, in any letter case, and return it in lower case.

    The result has the type of the choices, so choices that are typed as a `Literal` give that `Literal`.
    """
    if isinstance(value, str) and value.lower() in choices:
        return cast(_Option, value.lower())
    raise ValueError(f"Unknown {name} {value!r}. {nearest(value, choices)}")


def significance(alpha: Any) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05 for a 95% interval; got {alpha!r}.")
    if float(alpha) > 0.65:  # the lowest confidence level in common use is 68%
        warn(
            f"alpha={alpha:g} gives a {100 * (1 - float(alpha)):.10g}% interval, as alpha is one minus the confidence "
            f"level. For a {100 * float(alpha):.10g}% interval, pass alpha={1 - float(alpha):.10g}."
        )
    return float(alpha)


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, Real) and not value <= most:
        raise ValueError(f"{name}={value!r} is too large; the limit is {most:,.0f}.")
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    if not least <= float(value) <= most:
        wanted = "not be negative" if least == 0 > float(value) else f"lie between {least:g} and {most:g}"
        raise ValueError(f"{name} must {wanted}; got {value!r}.")
    return float(value)


def strict_keywords(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Answer a misspelt keyword with the nearest name."""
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
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("smrhet", "functools"):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=caller()[1] + 1)
