"""Whether ``expected`` holds expected cases, or a population or person-time."""

_LARGEST_RATIO = 4
"""All cases together are seldom more than this many times the expected number, or less than its inverse."""


def is_ratio(overall_risk: float) -> bool:
    """Whether all cases over all of ``expected`` looks like a ratio of observed to expected, and not like a rate."""
    return 1 / _LARGEST_RATIO < overall_risk < _LARGEST_RATIO
