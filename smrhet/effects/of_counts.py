"""Effect sizes of events, among people or in person-time."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from ..data import event_counts, totals
from ..data.columns import Frame, PerRow
from ..numerics.stacks import Array
from ..numerics.tables import two_by_two
from ..support import options
from .inputs import Inputs
from .outputs import EFFECT, Names, effect_function

_Rule: TypeAlias = Literal["zero", "all-if-zero", "all", "none"]
_ARMS = {"events1": "n1", "events0": "n0"}
_TIMED_ARMS = {"events1": "time1", "events0": "time0"}


def _corrected(cells: list[Array], correction: float, correct: str) -> list[Array]:
    rule = options.choice("correct", correct, two_by_two.RULES)
    return two_by_two.corrected(cells, options.number("correction", correction, 0), rule)


def _check(read: Inputs, arms: dict[str, str], drop_double_zero: bool) -> None:
    """``arms`` names each group's events and its size."""
    read.not_negative(*arms)
    event_counts.check({name: (read[name], read[size]) for name, size in arms.items()}, read.index)
    totals.check([read[name] for name in (*arms, *arms.values())], read.index)
    read.sizes(*arms.values())
    if drop_double_zero:
        read.blank(np.all([read[events] == 0 for events in arms], axis=0))


def _binomial(
    read: Inputs, arms: dict[str, str], correction: float, correct: str, drop_double_zero: bool = False
) -> list[Array]:
    """The events and non-events of each group."""
    read.not_negative(*arms.values())
    for events, size in arms.items():
        read.reject(events, read[events] > read[size], f"exceeds {size}")
    _check(read, arms, drop_double_zero)
    if drop_double_zero:
        read.blank(np.all([read[events] == read[size] for events, size in arms.items()], axis=0))
    cells = [cell for events, size in arms.items() for cell in (read[events], read[size] - read[events])]
    return _corrected(cells, correction, correct)


def _poisson(
    read: Inputs, arms: dict[str, str], correction: float, correct: str, drop_double_zero: bool = False
) -> list[Array]:
    """The events of each group, then the times."""
    for events, time in arms.items():
        read.reject(time, (read[time] == 0) & (read[events] > 0), "must be positive where there are events")
    _check(read, arms, drop_double_zero)
    return _corrected([read[events] for events in arms], correction, correct) + [read[time] for time in arms.values()]


@effect_function
def log_odds_ratio(
    events1: PerRow,
    n1: PerRow,
    events0: PerRow,
    n0: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log odds ratio, with Woolf's variance."""
    read = Inputs(data, events1=events1, n1=n1, events0=events0, n0=n0)
    a, b, c, d = _binomial(read, _ARMS, correction, correct, drop_double_zero)
    return read.result(*two_by_two.log_odds_ratio(a, b, c, d), into, replace)


@effect_function
def log_risk_ratio(
    events1: PerRow,
    n1: PerRow,
    events0: PerRow,
    n0: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log risk ratio."""
    read = Inputs(data, events1=events1, n1=n1, events0=events0, n0=n0)
    a, b, c, d = _binomial(read, _ARMS, correction, correct, drop_double_zero)
    return read.result(*two_by_two.log_risk_ratio(a, b, c, d), into, replace)


@effect_function
def risk_difference(
    events1: PerRow,
    n1: PerRow,
    events0: PerRow,
    n0: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The risk difference."""
    read = Inputs(data, events1=events1, n1=n1, events0=events0, n0=n0)
    a, b, c, d = _binomial(read, _ARMS, correction, correct, drop_double_zero)
    return read.result(*two_by_two.risk_difference(a, b, c, d), into, replace)


@effect_function
def proportion(
    events: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """One proportion."""
    read = Inputs(data, events=events, n=n)
    a, b = _binomial(read, {"events": "n"}, correction, correct)
    return read.result(a / (a + b), a * b / (a + b) ** 3, into, replace)


@effect_function
def log_proportion(
    events: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log of one proportion."""
    read = Inputs(data, events=events, n=n)
    a, b = _binomial(read, {"events": "n"}, correction, correct)
    return read.result(np.log(a / (a + b)), b / a / (a + b), into, replace)


@effect_function
def logit_proportion(
    events: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log odds of one proportion."""
    read = Inputs(data, events=events, n=n)
    a, b = _binomial(read, {"events": "n"}, correction, correct)
    return read.result(np.log(a / b), 1 / a + 1 / b, into, replace)


@effect_function
def arcsine_proportion(
    events: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.0,
    correct: _Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The arcsine of the root of one proportion, which needs no correction."""
    read = Inputs(data, events=events, n=n)
    a, b = _binomial(read, {"events": "n"}, correction, correct)
    return read.result(np.arcsin(np.sqrt(a / (a + b))), 0.25 / (a + b), into, replace)


@effect_function
def log_rate_ratio(
    events1: PerRow,
    time1: PerRow,
    events0: PerRow,
    time0: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log ratio of two incidence rates."""
    read = Inputs(data, events1=events1, time1=time1, events0=events0, time0=time0)
    x, y, n, m = _poisson(read, _TIMED_ARMS, correction, correct, drop_double_zero)
    return read.result(*two_by_two.log_rate_ratio(x, y, n, m), into, replace)


@effect_function
def rate_difference(
    events1: PerRow,
    time1: PerRow,
    events0: PerRow,
    time0: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The difference of two incidence rates."""
    read = Inputs(data, events1=events1, time1=time1, events0=events0, time0=time0)
    x, y, n, m = _poisson(read, _TIMED_ARMS, correction, correct, drop_double_zero)
    return read.result(x / n - y / m, x / n**2 + y / m**2, into, replace)


def _log_rate(read: Inputs, arm: dict[str, str], correction: float, correct: str) -> tuple[Array, Array]:
    y, time = _poisson(read, arm, correction, correct)
    return np.log(y / time), 1 / y


@effect_function
def log_rate(
    events: PerRow,
    time: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log of one incidence rate."""
    read = Inputs(data, events=events, time=time)
    return read.result(*_log_rate(read, {"events": "time"}, correction, correct), into, replace)


@effect_function
def log_smr(
    observed: PerRow,
    expected: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: _Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log of observed over expected cases, with variance ``1 / observed``."""
    read = Inputs(data, observed=observed, expected=expected)
    return read.result(*_log_rate(read, {"observed": "expected"}, correction, correct), into, replace)
