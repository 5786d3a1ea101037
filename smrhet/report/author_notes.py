"""What the author of a paper must add or check, because the fit cannot know it."""

from ..families.family import Family
from ..families.measures import MEASURES
from ..support.notes import TableNote, without
from . import phrases

_CORRECTED = (
    "risk-ratio",
    "odds-ratio",
    "rate-ratio",
    "risk-difference",
    "rate-difference",
    "proportion",
    "log-proportion",
    "logit-proportion",
    "log-rate",
    "log-smr",
)
"""The measures whose function in `smrhet.effects` has a continuity correction by default."""


def _continuity_correction(family: Family) -> list[str]:
    takes_effects = family.known_column == "variance"
    may_be_corrected = family.measure is None or any(family.measure is MEASURES[name] for name in _CORRECTED)
    if not (takes_effects and may_be_corrected):
        return []
    return [
        "If the effects were computed from counts, state any continuity correction and the number of studies that got "
        "it. The fit sees only the effects. By default, the functions of smrhet.effects add 0.5 to the counts of a "
        "study that has a zero among them."
    ]


def _kind_of_denominator(family: Family) -> list[str]:
    """Whether ``expected`` is expected cases is judged by its size and its name, which can mislead."""
    if family.denominator is None:
        return []
    if family.denominator == "expected cases":
        return [
            'The text says "relative risk", as expected looks like expected cases; say how you computed them. If it '
            'is a population or person-time, write "rate".'
        ]
    if family.null_applies:
        reason = f"expected is named {family.rows.spec.sources['expected']!r}"
    else:
        reason = f"there are {phrases.significant(family.overall_value)} cases for each unit of expected"
    return [
        f'The text says "rate", as {reason}, which so looks like a population or person-time; say what its unit is. '
        'If it is expected cases, write "relative risk".'
    ]


def for_report(family: Family, summary_notes: list[str]) -> list[str]:
    """The summary's notes that bear on a report, and then those that only a report needs."""
    kept = without(summary_notes, TableNote)
    return [*kept, *_continuity_correction(family), *_kind_of_denominator(family)]
