"""Checks of options, and warnings that point at the user's line."""

import difflib
import inspect
import math
import re
import sys
import warnings
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Mapping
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
    """An unknown or missing argument. It is a TypeError, as in Python itself, and a ValueError, as all bad input is."""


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


_KNAPP_HARTUNG = {"cov_type": "'knapp-hartung' for the test of Knapp and Hartung, in a model that offers it"}
_FOREIGN_WORDS = {
    "exposure": {"expected": "the expected counts, population or person-time", "time": "the person-time"},
    "offset": {"expected": "the exposure itself, not its logarithm", "time": "the person-time, not its logarithm"},
    "yi": {"formula": "the effects on its left, as in 'yi ~ 1'", "endog": "the effects"},
    "vi": {"variance": "the sampling variances"},
    "sei": {"se": "the standard errors"},
    "seTE": {"se": "the standard errors"},
    "V": {"covariance": "the sampling covariance", "variance": "the sampling variances"},
    "ni": {"trials": "the numbers of people", "n": "the numbers of people"},
    "mods": {"formula": "the moderators on its right, as in 'yi ~ year'", "exog": "a constant and the moderators"},
    "slab": {"data": "the studies' labels as its index, as in data.set_index('study')"},
    "struct": {"structure": "a name such as 'unstructured'"},
    "R": {"correlation": "a matrix for each grouping column"},
    "sm": {"measure": "a name such as 'risk-ratio'"},
    "test": _KNAPP_HARTUNG,
    "knha": _KNAPP_HARTUNG,
    "hakn": _KNAPP_HARTUNG,
    "cluster": {"groups": "each row's cluster, and cov_type='cluster' in fit()"},
    "level": {"alpha": "one minus the confidence level, such as 0.05"},
    "transf": {"transform": "a function such as np.exp"},
    "atransf": {"transform": "a function such as np.exp"},
    "newmods": {"exog": "the new values of the moderators, by name"},
    "add": {"correction": "the number to add to the cells"},
    "to": {"correct": "the tables that get the correction"},
    "small_values": {"better": "'lower' if small effects are good, or else 'higher'"},
}
"""For an argument of statsmodels or of R, our keywords that may take its place, and what each of them takes."""
_OF_FIT = ("method", "cov_type", "test", "knha", "hakn", "tau2")
"""metafor builds and fits a model in one call, so these are often given to a constructor."""


def foreign_word(name: str, keywords: Collection[str] = ("expected",)) -> str:
    """A sentence that gives our keyword for another tool's word, if there is one."""
    for keyword, takes in _FOREIGN_WORDS.get(name, {}).items():
        if keyword in keywords:
            return f"Use {keyword}=, with {takes}."
    if name in _OF_FIT and ("formula" in keywords or "endog" in keywords):
        return f"The estimator and the errors are chosen in fit(). {foreign_word(name, ['cov_type'])}".strip()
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


def _help_on(name: str, function: object) -> str:
    """What the docstring of ``function`` says of its parameter ``name``, on one line; or nothing."""
    entry = re.search(rf"^(?:\w+, )*{name}(?:, \w+)* : .*((?:\n +.*)+)", inspect.getdoc(function) or "", re.MULTILINE)
    return " ".join(entry[1].replace("`", "").split()) if entry else ""


def strict_keywords(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Decorate a function so that its errors suggest a name for a misspelt keyword, and describe a missing argument."""
    parameters = inspect.signature(function).parameters
    known = [name for name in parameters if name not in ("self", "cls")]
    # A keyword-only argument has no position, so no number of positional ones can supply it.
    required = {
        name: math.inf if about.kind is about.KEYWORD_ONLY else position
        for position, (name, about) in enumerate(parameters.items())
        if about.default is about.empty and about.kind not in (about.VAR_POSITIONAL, about.VAR_KEYWORD)
    }

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        for name in kwargs:
            if name not in known:
                raise KeywordError(f"Unknown keyword {name!r}. {foreign_word(name, known) or nearest(name, known)}")
        for name, position in required.items():
            if position >= len(args) and name not in kwargs:
                raise KeywordError(
                    f"{function.__name__}() needs the argument {name}. {_help_on(name, wrapper)}".strip()
                )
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


def callers_names() -> Mapping[str, object]:
    """The variables and functions that the user's code can see where it calls this package."""
    user, _ = caller()
    scopes = [user.f_locals]
    while user.f_code.co_name in ("from_formula", "<listcomp>", "<dictcomp>") and user.f_back:
        user = user.f_back  # a subclass's override or a comprehension stands between us and the user's names
        scopes.append(user.f_locals)
    return ChainMap(*scopes, user.f_globals)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the user's own line, however deep in the package it arises."""
    _, depth = caller()
    warnings.warn(message, category, stacklevel=depth + 1)
