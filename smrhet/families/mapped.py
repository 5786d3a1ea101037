"""Counts or proportions of areas that have neighbours, perhaps over time. A row may lack its count."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from ..data import neighbours, places
from ..data.design import check_estimable
from ..data.places import Places
from ..data.rows import Rows
from ..numerics.exact import laws
from ..numerics.exact.censored import Censored
from ..numerics.links import Link
from ..numerics.spatial.bym2 import Bym2
from ..numerics.spatial.field import Field
from ..numerics.spatial.fronts import work_bound
from ..numerics.spatial.graph import Graph
from ..numerics.spatial.laplace import Areas
from ..numerics.spatial.leroux import Leroux
from ..numerics.spatial.likelihood import MapLikelihood
from ..numerics.spatial.over_time import PanelLikelihood
from ..numerics.spatial.panel import Interaction, Panel
from ..numerics.spatial.shared import Shared
from ..numerics.stacks import Array
from ..support import options
from ..support.text import counted, named
from . import panels
from .counts import Counts
from .exact import LogNormalCounts, LogNormalRisksMixin
from .proportions import Proportions

STRUCTURES = ("bym2", "icar", "leroux")
MOST_AREAS = 100_000
_MOST_WORK = 2e11
"""The operations of one factor; see `work_bound`."""
_FEW_TRIALS = 5
"""With fewer, a row's likelihood is far from normal in its log odds, whatever its count."""


def _filled(rows: Rows, size: str) -> Rows:
    """A row of which nothing is known carries as little information as a count of 0 with the ``size`` 0.

    A suppressed count, which is one that has its size, stays missing.
    """
    sizes = rows.table.columns.get(size, np.ones(len(rows.endog)))
    unseen = np.isnan(sizes) if rows.spec.suppressed else np.isnan(rows.endog)
    if not unseen.any():
        return rows
    table = replace(rows.table, endog=np.where(unseen, 0, rows.endog), columns={size: np.where(unseen, 0, sizes)})
    return replace(rows, stored=table, spec=replace(rows.spec, sources={size: None} | rows.spec.sources))


@dataclass(frozen=True)
class MappedMixin:
    """For a `Family` of Poisson or binomial counts on a map."""

    rows: Rows
    structure: str
    pairs: Array | None
    """(m, 2) The numbers of neighbouring areas. It is None once the data are removed, and so is `places`."""
    places: Places | None = None
    """None if each row is an area of its own."""
    interaction: Interaction | None = None
    """None for a map without periods."""

    independent_class: ClassVar[type[LogNormalCounts] | type[Proportions]]
    """The family of the same rows without a map."""
    law_class: ClassVar[type[laws.Law]]
    law_name: ClassVar[str]
    """As it stands in a sentence."""
    known_column: ClassVar[str]
    link: ClassVar[Link]
    no_size: ClassVar[str]
    """What a row has whose size is 0, in the words of a message."""

    @classmethod
    def of(cls, rows: Rows, adjacency: neighbours.Adjacency, structure: str, interaction: str) -> Self:
        """Check new rows, their places and their neighbours."""
        structure = options.choice("structure", structure, STRUCTURES)
        chosen = options.choice("interaction", interaction, panels.INTERACTIONS)
        has_periods = "time" in rows.table.labels
        if not has_periods and chosen not in ("independent", "none"):
            raise ValueError(f"interaction={chosen!r} is between areas and periods, so it needs area= and time=.")
        located = places.read(rows)
        n_areas = len(located.areas if located else rows.endog)
        if n_areas > MOST_AREAS:
            raise ValueError(f"The map has {n_areas} areas, where the limit is {MOST_AREAS}.")
        if located and has_periods:
            panels.check_size(located, chosen)

        rows = cls._checked_rows(rows)
        family = cls(
            rows, structure, places.pairs_of(rows, located, adjacency), located, chosen if has_periods else None
        )
        if located:
            panels.check_identified(rows, located, family.interaction, family.informative)
        if work_bound(family.graph.adjacency) * panels.work_factor(located, family.interaction) > _MOST_WORK:
            raise ValueError(
                "adjacency ties too many distant areas together to compute with. It should name only the areas that "
                "are next to each other; check that its labels are those of the data."
            )
        if located and has_periods:
            panels.warn_of_copies(family.independent.rows, located, cls.known_column)
        return family

    @classmethod
    def _checked_rows(cls, rows: Rows) -> Rows:
        """The checks of independent rows. The gaps that were filled for them are then put back."""
        if np.isnan(rows.endog).all() and not rows.spec.suppressed:
            raise ValueError(f"{rows.spec.describe('endog')} is missing in every row.")
        checked = cls.independent_class.checked(_filled(rows, cls.known_column)).rows
        check_estimable(checked)
        sizes = rows.table.columns.get(cls.known_column, np.ones(len(rows.endog)))
        table = replace(rows.table, columns={cls.known_column: sizes}, labels={})
        return replace(checked, spec=rows.spec, stored=table)

    @classmethod
    def around(cls, rows: Rows, **own: Any) -> Any:
        """Rebuild a saved family, whose file may be damaged."""
        located = own["saved_places"] and Places(**own["saved_places"])
        interaction = own["interaction"] and options.choice("interaction", own["interaction"], panels.INTERACTIONS)
        if rows.stored:
            n_areas = len(located.areas if located else rows.index)
            if own["pairs"].shape[1:] != (2,) or not np.isin(own["pairs"], range(n_areas)).all():
                raise ValueError("the neighbours do not match the rows")
            if bool(interaction) != bool(located and len(located.periods) > 1):
                raise ValueError("the interaction does not match the periods")
            if located:
                located.check_saved(len(rows.index))
                panels.check_size(located, interaction or "none")
        return cls(rows, options.choice("structure", own["structure"], STRUCTURES), own["pairs"], located, interaction)

    @property
    def saved_places(self) -> dict[str, object] | None:
        if self.places is None:
            return None
        return {field.name: getattr(self.places, field.name) for field in fields(Places)}

    def without_data(self) -> Self:
        return replace(self, rows=replace(self.rows, stored=None), pairs=None, places=None)

    # The rows.

    @cached_property
    def independent(self) -> LogNormalCounts | Proportions:
        """The rows without the map, and with no missing value but the suppressed counts."""
        return self.independent_class(_filled(self.rows, self.known_column))

    @property
    def informative(self) -> Array:
        return self.independent.informative

    @property
    def labels(self) -> pd.Index:
        """Rows that the data only number are labelled by their area and period."""
        index = self.rows.index
        only_numbered = index.name is None and pd.api.types.is_integer_dtype(index)
        return self.places.index() if self.places and only_numbered else index

    def check_one_row_a_cell(self) -> None:
        """Refuse what needs one row for each area and period, where some have several."""
        if self.places and self.places.has_shared_cells:
            index = self.places.index()
            raise ValueError(
                f"This needs one row for each area{' and period' if self.interaction else ''}, but the data repeat "
                f"{named(index[index.duplicated()].unique())}. area_effects() and plot_areas() show what they share."
            )

    @property
    def placed_rows(self) -> Rows:
        self.check_one_row_a_cell()
        return places.labelled_by_place(self.rows, self.places) if self.places else self.rows

    def neighbouring_rows(self, adjacency: neighbours.Adjacency) -> Array:
        """They are the rows of neighbouring areas in the same period."""
        self.check_one_row_a_cell()
        pairs = places.pairs_of(self.rows, self.places, adjacency)
        if self.places is None:
            return pairs
        row_of_cell = np.full((len(self.places.periods), len(self.places.areas)), -1)
        row_of_cell[self.places.period_of_row, self.places.area_of_row] = np.arange(len(self.rows.endog))
        of_rows = row_of_cell[:, pairs].reshape(-1, 2)
        return of_rows[(of_rows >= 0).all(axis=1)]

    def notes(self) -> list[str]:
        """Say which rows carry no information."""
        notes = self.independent.suppression_notes() if self.rows.spec.suppressed else []
        n_empty = len(self.rows.endog) - self.rows.nobs
        if n_empty:
            subject = (
                counted(n_empty, "row has", "rows have") if self.places else counted(n_empty, "area has", "areas have")
            )
            notes.append(f"{subject} no count or {self.no_size}, but a posterior.")
        is_missing = np.isnan(self.rows.endog)
        if self.places and self.interaction:  # the rows after the last count are forecasts, and were never hidden
            is_missing &= self.places.period_of_row <= self.places.period_of_row[self.informative].max()
        if is_missing.any() and not self.rows.spec.suppressed:
            notes.append(
                "If the missing counts were hidden for being small, leaving them out biases the fit upwards. Then give "
                "their range, as in suppressed=(1, 9)."
            )
        return notes

    def independence_notes(self) -> list[str]:
        """None, as the rows are not taken as independent."""
        return []

    # The likelihood.

    @cached_property
    def graph(self) -> Graph:
        n_rows = len(self.rows.index)  # this says so if the data were removed
        assert self.pairs is not None
        return Graph(len(self.places.areas) if self.places else n_rows, self.pairs)

    @cached_property
    def field(self) -> Field:
        """The random field, with an entry for each row."""
        of_areas = (Leroux if self.structure == "leroux" else Bym2)(self.graph)
        if self.places is None:
            return of_areas
        of_cells: Field = of_areas
        if self.interaction:
            with_counts = panels.span_of_counts(self.places, self.informative)
            of_cells = Panel(of_areas, len(self.places.periods), self.interaction, with_counts)
        return Shared(of_cells, self.places.cell_of_row, self.places.n_cells)

    @cached_property
    def areas(self) -> Areas:
        return self._areas_with(self.independent.rows.endog)

    def _areas_with(self, counts: Array) -> Areas:
        """These counts on the map. A suppressed one is NaN."""
        law = self.law_class(self.independent.known)
        span = self.rows.spec.suppressed
        if span is None:
            return Areas(counts, law, self.rows.exog, self.field)
        censored = Censored.of(law, np.isnan(counts), *span)
        return Areas(censored.stand_ins(counts), censored, self.rows.exog, self.field)

    def likelihood(self, counts: Array | None = None) -> MapLikelihood:
        """That of the rows' own counts, or of others."""
        areas = self.areas if counts is None else self._areas_with(counts)
        names = self.rows.spec.exog_names
        if self.places is None or self.interaction is None:
            return MapLikelihood(areas, names, self.link)
        return PanelLikelihood(areas, names, self.link, self.places.area_of_row, self.places.period_of_row)


@dataclass(frozen=True)
class MappedCounts(MappedMixin, LogNormalRisksMixin, Counts):
    """Poisson counts on a map."""

    independent_class = LogNormalCounts
    law_class = laws.Poisson
    law_name = "Poisson"
    no_size = "no expected cases"


@dataclass(frozen=True)
class MappedProportions(MappedMixin, Proportions):
    """Binomial counts on a map."""

    independent_class = Proportions
    law_class = laws.Binomial
    law_name = "binomial"
    no_size = "no trials"

    @property
    def offset(self) -> Array:
        return np.zeros(len(self.rows.endog))

    def notes(self) -> list[str]:
        """Warn also if the rows have so few trials that Laplace's approximation is poor."""
        notes = super().notes()
        if np.median(self.trials[self.informative]) < _FEW_TRIALS:
            notes.append(
                f"A typical row has fewer than {_FEW_TRIALS} trials. Laplace's approximation can then underestimate "
                "the variances, and make the intervals too narrow. If the rows are people, add up those who have the "
                "same area, period and covariates; otherwise use larger areas or longer periods."
            )
        return notes

    def response(self, values: Array) -> Array:
        return self.trials * values


Mapped: TypeAlias = MappedCounts | MappedProportions
