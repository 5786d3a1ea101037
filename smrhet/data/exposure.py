"""Whether ``expected`` holds expected cases, or a population or person-time."""

import re

_LARGEST_RATIO = 4
"""All cases together are seldom more than this many times the expected number, or less than its inverse."""
_SMALLEST_NAMED_RATIO = 0.05
"""Below this, even a column that is named "expected" is more likely to hold a population."""
_EXPECTED_WORDS = {"exp", "expected"}
_POPULATION_WORDS = {"pop", "population", "people", "person", "persons", "pyears", "births", "inhabitants", "residents"}


def is_ratio(overall_risk: float) -> bool:
    """Whether all cases over all of ``expected`` looks like a ratio of observed to expected, and not like a rate."""
    return 1 / _LARGEST_RATIO < overall_risk < _LARGEST_RATIO


def holds_expected_cases(column: str | None, overall_risk: float) -> bool:
    """Judge by the column's name too, as a rate per 10,000 can be near 1, and the SMR of a cohort far from it."""
    words = set(re.findall("[a-z]+", (column or "").lower()))
    if words & _EXPECTED_WORDS:
        return overall_risk > _SMALLEST_NAMED_RATIO
    return is_ratio(overall_risk) and not words & _POPULATION_WORDS
