"""What the rows of a fit are called in a report, given the user's word for its ``units``.

Where several rows share a study or an area, the user may mean either: "counties" or "county-years", "studies" or
"effect sizes". A word that names the groups is kept for them, and the rows get another.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..data.repeats import count_areas, count_studies, study_levels
from ..inference.fit import Fit
from ..numerics.links import IDENTITY
from . import wording

_OF_ROWS = re.compile(
    r"\b(rows|counts|observations|records|cells|strata|effects|sizes|estimates|measurements|results|ratios|"
    r"differences|coefficients|correlations|proportions|rates|comparisons|contrasts|arms|pairs|"
    r"years|periods|quarters|months|weeks|days)\b",
    re.IGNORECASE,
)
"""Words for single numbers, and those that end such names as "county-years"."""
_OF_STUDIES = re.compile(r"\b(studies|trials|rcts|papers|articles|publications|reports)\b", re.IGNORECASE)
_OF_ANY_GROUP = ("areas", "clusters", "groups")
"""A column of such a name does not say what its groups are."""


@dataclass(frozen=True)
class Units:
    """The words of one report, all in the plural."""

    rows: str
    of_columns: Mapping[str, str] = field(default_factory=dict)
    """The user's word for the groups of a column."""
    origin: str = ""
    """Where the rows come from, such as ``"17 studies"``, if the model takes them as independent all the same."""
    notes: tuple[str, ...] = ()
    """For the author, where the word could be read in two ways."""
    repeated: str = ""
    """The word for the studies or areas whose labels repeat in the index."""

    @property
    def new(self) -> str:
        """What a prediction interval is for: new groups if the word names them, or else new rows."""
        return next(iter(self.of_columns.values()), self.repeated or self.rows)

    def groups(self, column: str) -> str:
        """Name the groups of a column, or the innermost ones of a term such as ``district/school``."""
        return self.of_columns.get(column.rpartition("/")[2], wording.groups(column))


def names_rows(word: str) -> bool:
    """Whether the word can only mean the rows themselves."""
    return bool(_OF_ROWS.search(word))


def _plain_rows(fit: Fit) -> str:
    return "effects" if fit.family.link is IDENTITY else "observations"


def _may_name(word: str, column: str) -> bool:
    """Whether the word is likely to be another name for the groups of a column, as "trials" is for ``study``."""
    name = wording.groups(column)
    if name in _OF_ANY_GROUP or name.startswith("groups by"):
        return True
    if word == "areas":
        return name in ("counties", "districts", "regions")
    # A paper may hold several studies, so only the reverse is likely.
    return name in ("studies", "trials") and bool(_OF_STUDIES.search(word))


def among_groups(fit: Fit, word: str, sizes: Mapping[str, int]) -> Units:
    """Decide whether the word names the rows or some of their groups. ``sizes`` counts each column's groups."""
    if names_rows(word):
        return Units(word)
    is_named = {column: word.lower().endswith(wording.groups(column)) for column in sizes}
    coarse = [column for column, size in sizes.items() if size < fit.rows.nobs]
    is_certain = any(is_named.values())
    meant = [column for column in coarse if (is_named[column] if is_certain else _may_name(word, column))]
    units = Units(_plain_rows(fit), {meant[0].rpartition("/")[2]: word}) if meant else Units(word)
    if is_certain or not coarse:
        return units
    reading = f"{sizes[meant[0]]} groups of {meant[0]!r}" if meant else f"{fit.rows.nobs} rows"
    note = (
        f'The text takes the "{word}" to be the {reading}. If that is wrong, give units={_plain_rows(fit)!r}, and '
        "the groups are called after their columns."
    )
    return replace(units, notes=(note,))


def of_independent_rows(fit: Fit, word: str) -> Units:
    """The words of a model without random terms. Its rows may still have repeated areas, or robust errors."""
    name = fit.clusters.name if fit.clusters else ""
    units = among_groups(fit, word, {name: len(fit.clusters.own)} if fit.clusters else {})
    if fit.clusters and units.of_columns:
        return replace(units, origin=f"{len(fit.clusters.own):,} {word}")
    if not fit.family.independence_notes():
        return units
    index = fit.rows.index[fit.family.informative]
    are_studies = fit.family.link is IDENTITY or bool(study_levels(index))
    groups = word
    if names_rows(word):
        groups = "studies" if are_studies else "areas"
    count = count_studies(index) if are_studies else count_areas(index)
    origin = f"{count:,} {groups}" if count else f"{groups} that occur more than once"
    note = f'The text takes rows with the same label in the index to come from one of the "{groups}". Check that.'
    return Units(word if names_rows(word) else _plain_rows(fit), origin=origin, notes=(note,), repeated=groups)
