"""Whether ``expected`` holds expected cases, or a population or person-time."""

import re

_LARGEST_RATIO = 4
"""All cases together are seldom more than this many times the expected number, or less than its inverse."""
_POPULATION_WORDS = {"pop", "population", "people", "person", "persons", "pyears", "births", "inhabitants", "residents"}


def is_ratio(overall_risk: float) -> bool:
    """Whether all cases over all of ``expected`` looks like a ratio of observed to expected, and not like a rate."""
    return 1 / _LARGEST_RATIO < overall_risk < _LARGEST_RATIO


def names_a_population(column: str | None) -> bool:
    """Whether the name of a column, such as ``"person_years"``, says that it holds people or their time."""
    words = re.findall("[a-z]+", (column or "").lower())
    return not _POPULATION_WORDS.isdisjoint(words) and not any(word.startswith("exp") for word in words)
