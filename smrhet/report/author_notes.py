"""What the author of a paper must add or check, because the fit cannot know it."""

from ..families.counts import Counts
from ..families.family import Family
from ..families.measures import MEASURES
from . import phrases, wording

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
_ONLY_FOR_THE_SUMMARY = "the table of heterogeneity"
"""A note with these words explains a table that a report does not have."""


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
    """Whether ``expected`` is expected cases is judged by its size alone, which a rate per 1,000 can mislead."""
    if not isinstance(family, Counts) or "expected" not in family.rows.spec.sources:
        return []
    if wording.has_expected_cases(family):
        return [
            'The text says "relative risk", as expected looks like expected cases; say how you computed them. If it '
            'is a population or person-time, write "rate".'
        ]
    return [
        f'The text says "rate", as there are {phrases.significant(family.overall_risk)} cases for each unit of '
        "expected, which so looks like a population or person-time; say what its unit is. If it is expected cases, "
        'write "relative risk".'
    ]


def for_report(family: Family, summary_notes: list[str]) -> list[str]:
    """The summary's notes that bear on a report, and then those that only a report needs."""
    kept = [note for note in summary_notes if _ONLY_FOR_THE_SUMMARY not in note]
    return [*kept, *_continuity_correction(family), *_kind_of_denominator(family)]
