"""Effect sizes of events among people.

In the code, ``a`` and ``b`` are the events and non-events of group 1, and ``c`` and ``d`` those of group 0.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data.columns import Frame, PerRow
from ..numerics.tables import two_by_two
from .events import Rule, among_people
from .inputs import Inputs
from .outputs import EFFECT, Names
from .shared_help import effect_function

_ARMS = {"events1": "n1", "events0": "n0"}


@effect_function
def log_odds_ratio(
    events1: PerRow,
    n1: PerRow,
    events0: PerRow,
    n0: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log odds ratio of group 1 against group 0, with Woolf's variance.

    With ``a`` events and ``b`` non-events in group 1, and ``c`` and ``d`` in group 0, after any correction::

        effect = log((a / b) / (c / d))
        variance = 1 / a + 1 / b + 1 / c + 1 / d

    Pool the effects with ``measure="odds-ratio"``.

    Parameters
    ----------
    events1, n1 : str or array_like
        The events and the number of people in group 1, such as the treated.
    events0, n0 : str or array_like
        The same in group 0, such as the controls.

    See Also
    --------
    smrhet.TableMeta : Pools the tables without a correction. Use it if events are few.

    References
    ----------
    Woolf, B. (1955). On estimating the relation between blood group and disease. Annals of Human Genetics 19, 251-253.

    Examples
    --------
    >>> log_odds_ratio([4], [123], [11], [139]).round(4)
       effect  variance
    0 -0.9387    0.3571
    """
    read = Inputs(data, events1=events1, n1=n1, events0=events0, n0=n0)
    a, b, c, d = among_people(read, _ARMS, correction, correct, drop_double_zero)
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
    correct: Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log risk ratio (relative risk) of group 1 against group 0.

    With the risks ``p1 = events1 / n1`` and ``p0 = events0 / n0``, after any correction::

        effect = log(p1 / p0)
        variance = (1 - p1) / events1 + (1 - p0) / events0

    Pool the effects with ``measure="risk-ratio"``.

    Parameters
    ----------
    events1, n1 : str or array_like
        The events and the number of people in group 1, such as the treated.
    events0, n0 : str or array_like
        The same in group 0, such as the controls.

    See Also
    --------
    smrhet.TableMeta : Pools the tables without a correction. Use it if events are few.

    Examples
    --------
    >>> log_risk_ratio([4], [123], [11], [139]).round(4)
       effect  variance
    0 -0.8893    0.3256
    """
    read = Inputs(data, events1=events1, n1=n1, events0=events0, n0=n0)
    a, b, c, d = among_people(read, _ARMS, correction, correct, drop_double_zero)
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
    correct: Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The risk of group 1, less that of group 0.

    With the risks ``p1 = events1 / n1`` and ``p0 = events0 / n0``, after any correction::

        effect = p1 - p0
        variance = p1 (1 - p1) / n1 + p0 (1 - p0) / n0

    Pool the effects with ``measure="risk-difference"``.

    Parameters
    ----------
    events1, n1 : str or array_like
        The events and the number of people in group 1, such as the treated.
    events0, n0 : str or array_like
        The same in group 0, such as the controls.

    See Also
    --------
    smrhet.TableMeta : Pools the tables without a correction. Use it if events are few.

    Examples
    --------
    >>> risk_difference([4], [123], [11], [139]).round(4)
       effect  variance
    0 -0.0466    0.0008
    """
    read = Inputs(data, events1=events1, n1=n1, events0=events0, n0=n0)
    a, b, c, d = among_people(read, _ARMS, correction, correct, drop_double_zero)
    return read.result(*two_by_two.risk_difference(a, b, c, d), into, replace)


@effect_function
def proportion(
    events: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The proportion of one group who have the event.

    With ``p = events / n``, after any correction::

        effect = p
        variance = p (1 - p) / n

    Near 0 or 1, `logit_proportion` is closer to normal. Pool the effects with ``measure="proportion"``.

    Parameters
    ----------
    events, n : str or array_like
        The events, and the number of people.

    See Also
    --------
    smrhet.BinomialHeterogeneity : Pools the counts without a correction. Use it if events are few.

    Examples
    --------
    >>> proportion([12], [80]).round(4)
       effect  variance
    0    0.15    0.0016
    """
    read = Inputs(data, events=events, n=n)
    a, b = among_people(read, {"events": "n"}, correction, correct)
    return read.result(a / (a + b), a * b / (a + b) ** 3, into, replace)


@effect_function
def log_proportion(
    events: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The logarithm of one group's proportion.

    With ``p = events / n``, after any correction::

        effect = log(p)
        variance = (1 - p) / events

    Pool the effects with ``measure="log-proportion"``.

    Parameters
    ----------
    events, n : str or array_like
        The events, and the number of people.

    See Also
    --------
    smrhet.BinomialHeterogeneity : Pools the counts without a correction. Use it if events are few.

    Examples
    --------
    >>> log_proportion([12], [80]).round(4)
       effect  variance
    0 -1.8971    0.0708
    """
    read = Inputs(data, events=events, n=n)
    a, b = among_people(read, {"events": "n"}, correction, correct)
    return read.result(np.log(a / (a + b)), b / a / (a + b), into, replace)


@effect_function
def logit_proportion(
    events: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log odds (logit) of one group's proportion.

    With ``p = events / n``, after any correction::

        effect = log(p / (1 - p))
        variance = 1 / events + 1 / (n - events)

    Pool the effects with ``measure="logit-proportion"``.

    Parameters
    ----------
    events, n : str or array_like
        The events, and the number of people.

    See Also
    --------
    smrhet.BinomialHeterogeneity : Pools the counts without a correction. Use it if events are few.

    Examples
    --------
    >>> logit_proportion([12], [80]).round(4)
       effect  variance
    0 -1.7346     0.098
    """
    read = Inputs(data, events=events, n=n)
    a, b = among_people(read, {"events": "n"}, correction, correct)
    return read.result(np.log(a / b), 1 / a + 1 / b, into, replace)


@effect_function
def arcsine_proportion(
    events: PerRow,
    n: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.0,
    correct: Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The arcsine of the square root of one group's proportion.

    With ``p = events / n``::

        effect = arcsin(sqrt(p))
        variance = 1 / (4 n)

    Pool the effects with ``measure="arcsine-proportion"``.

    Parameters
    ----------
    events, n : str or array_like
        The events, and the number of people.
    correction : float, default 0.0
        The number that is added to the events and non-events of the rows that ``correct`` picks. None is needed, as the
        effect and its variance are finite at 0 and 1.

    See Also
    --------
    smrhet.BinomialHeterogeneity : Pools the counts without a correction. Use it if events are few.

    Examples
    --------
    >>> arcsine_proportion([12], [80]).round(4)
       effect  variance
    0  0.3977    0.0031
    """
    read = Inputs(data, events=events, n=n)
    a, b = among_people(read, {"events": "n"}, correction, correct)
    return read.result(np.arcsin(np.sqrt(a / (a + b))), 0.25 / (a + b), into, replace)
