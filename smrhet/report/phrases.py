"""Numbers, intervals and tests as they stand in a sentence of a paper."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ..inference.hypothesis import HypothesisTest, on_df
from ..numerics.stacks import Array
from ..support.text import format_level

_SMALLEST_PLAIN = 1e-6
"""A smaller number would be mostly zeros, and is written with an exponent."""
_LARGEST_PLAIN = 1e15
"""A float does not hold all the digits of a larger number."""
_LIKELIHOOD_RATIO = "Likelihood ratio"


def _decimals_for_two_digits(size: float) -> int:
    return 1 - math.floor(math.log10(size))


def number(value: float, width: float = math.nan) -> str:
    """A number with at least two significant digits, and enough of them to show an interval of this ``width``."""
    if math.isinf(value):
        return "infinity" if value > 0 else "minus infinity"
    if math.isnan(value):
        return "unknown"
    if value == 0:
        return "0"
    if abs(value) < _SMALLEST_PLAIN:
        return f"{value:.2e}"
    decimals = max(_decimals_for_two_digits(abs(value)), 0 if width >= 100 else 2)
    if 0 < width < math.inf:
        decimals = max(decimals, _decimals_for_two_digits(width))
    return f"{value:.{decimals}f}"


def significant(value: float, digits: int = 3) -> str:
    """A number with this many significant digits, or as a whole number, such as ``0.0000107`` or ``1168``."""
    if not _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        return f"{value:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def percent(fraction: float, width: float = math.nan) -> str:
    """A fraction as a percentage with one decimal, whatever the ``width`` of its interval."""
    return "unknown" if math.isnan(fraction) else f"{100 * fraction:.1f}%"


def pvalue(value: float) -> str:
    """Such as ``p = 0.031`` or ``p < 0.001``."""
    if value < 0.001:
        return "p < 0.001"
    # A reader must be able to tell on which side of 0.05 it lies.
    return f"p = {value:.4f}" if f"{value:.3f}" == "0.050" else f"p = {value:.3f}"


def span(lower: float, upper: float) -> str:
    """Such as ``0.34 to 0.70``."""
    return f"{number(lower, upper - lower)} to {number(upper, upper - lower)}"


def estimate(
    value: float,
    limits: Array,
    significance: float,
    p: float = math.nan,
    write: Callable[[float, float], str] = number,
    predicted: Array | None = None,
) -> str:
    """Such as ``0.49 (95% CI 0.34 to 0.70; p < 0.001)``. Limits or a p-value that are NaN are left out.

    ``predicted`` holds the limits of a prediction interval, if one is to follow.
    """
    lower, upper = limits
    width = upper - lower
    details = []
    if not (math.isnan(lower) and math.isnan(upper)):
        details.append(f"{format_level(significance)} CI {write(lower, width)} to {write(upper, width)}")
    if predicted is not None:
        details.append(f"{format_level(significance)} PI {span(*predicted)}")
    if not math.isnan(p):
        details.append(pvalue(p))
    return f"{write(value, width)} ({'; '.join(details)})" if details else write(value, width)


def outcome_of(test: HypothesisTest) -> str:
    """Such as ``Cochran's Q = 35.83 on 18 df, p = 0.007``."""
    subject = f"{test.name} ="
    # Every other statistic is named after a person or by a letter, and keeps its capital.
    if test.name.startswith(_LIKELIHOOD_RATIO):
        subject = f"a likelihood-ratio statistic{test.name.removeprefix(_LIKELIHOOD_RATIO)} of"
    return f"{subject} {test.statistic:.2f}{on_df(test)}, {pvalue(test.pvalue)}"


def series(items: Sequence[str]) -> str:
    """Such as ``a, b and c``."""
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
