"""Effect sizes of events in person-time.

In the code, group 1 has ``x`` events in the time ``n``, and group 0 has ``y`` events in the time ``m``.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data.columns import Frame, PerRow
from ..numerics.stacks import Array
from ..numerics.tables import two_by_two
from .events import Rule, in_person_time
from .inputs import Inputs
from .outputs import EFFECT, Names
from .shared_help import effect_function

_TIMED_ARMS = {"events1": "time1", "events0": "time0"}


@effect_function
def log_rate_ratio(
    events1: PerRow,
    time1: PerRow,
    events0: PerRow,
    time0: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The log ratio of the incidence rate of group 1 to that of group 0.

    After any correction of the events::

        effect = log((events1 / time1) / (events0 / time0))
        variance = 1 / events1 + 1 / events0

    Pool the effects with ``measure="rate-ratio"``.

    Parameters
    ----------
    events1, time1 : str or array_like
        The events and the person-time in group 1, such as the exposed.
    events0, time0 : str or array_like
        The same in group 0, such as the unexposed.

    See Also
    --------
    smrhet.TableMeta : Pools the tables without a correction. Use it if events are few.

    Examples
    --------
    >>> log_rate_ratio([8], [900], [20], [1100]).round(4)
       effect  variance
    0 -0.7156     0.175
    """
    read = Inputs(data, events1=events1, time1=time1, events0=events0, time0=time0)
    x, y, n, m = in_person_time(read, _TIMED_ARMS, correction, correct, drop_double_zero)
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
    correct: Rule = "zero",
    drop_double_zero: bool = False,
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The incidence rate of group 1, less that of group 0.

    After any correction of the events::

        effect = events1 / time1 - events0 / time0
        variance = events1 / time1^2 + events0 / time0^2

    The effect is per unit of the person-time. Pool the effects with ``measure="rate-difference"``.

    Parameters
    ----------
    events1, time1 : str or array_like
        The events and the person-time in group 1, such as the exposed.
    events0, time0 : str or array_like
        The same in group 0, such as the unexposed.

    See Also
    --------
    smrhet.CommonRateDifference : Estimates one common difference without a correction.

    Examples
    --------
    >>> rate_difference([8], [9.0], [20], [11.0]).round(4)
       effect  variance
    0 -0.9293    0.2641
    """
    read = Inputs(data, events1=events1, time1=time1, events0=events0, time0=time0)
    x, y, n, m = in_person_time(read, _TIMED_ARMS, correction, correct, drop_double_zero)
    return read.result(x / n - y / m, x / n**2 + y / m**2, into, replace)


def _log_rate(read: Inputs, arm: dict[str, str], correction: float, correct: Rule) -> tuple[Array, Array]:
    """Compute the log rate of one group, and its variance."""
    events, time = in_person_time(read, arm, correction, correct)
    return np.log(events / time), 1 / events


@effect_function
def log_rate(
    events: PerRow,
    time: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The logarithm of one group's incidence rate.

    After any correction of the events::

        effect = log(events / time)
        variance = 1 / events

    Pool the effects with ``measure="log-rate"``.

    Parameters
    ----------
    events, time : str or array_like
        The events, and the person-time in which they occurred.

    See Also
    --------
    smrhet.PoissonLogNormal : Pools the counts without a correction. Use it if events are few.

    Examples
    --------
    >>> log_rate([8], [900]).round(4)
       effect  variance
    0  -4.723     0.125
    """
    read = Inputs(data, events=events, time=time)
    return read.result(*_log_rate(read, {"events": "time"}, correction, correct), into, replace)


@effect_function
def log_smr(
    observed: PerRow,
    expected: PerRow,
    *,
    data: Frame | None = None,
    correction: float = 0.5,
    correct: Rule = "zero",
    into: Names = EFFECT,
    replace: bool | None = None,
) -> pd.DataFrame:
    """The logarithm of a standardised mortality or morbidity ratio (SMR).

    After any correction of the observed cases::

        effect = log(observed / expected)
        variance = 1 / observed

    Pool the effects with ``measure="log-smr"``.

    Parameters
    ----------
    observed, expected : str or array_like
        The cases that were observed, and those expected at the reference rates.

    See Also
    --------
    smrhet.PoissonHeterogeneity : Pools the counts without a correction. Use it if cases are few.

    Examples
    --------
    >>> log_smr([29], [10.7]).round(4)
       effect  variance
    0  0.9971    0.0345
    """
    read = Inputs(data, observed=observed, expected=expected)
    return read.result(*_log_rate(read, {"observed": "expected"}, correction, correct), into, replace)
