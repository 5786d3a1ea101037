"""Counts of areas that have neighbours. An area may lack its count."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..data import neighbours
from ..data.design import check_estimable
from ..data.rows import Rows
from ..numerics.exact.laws import Poisson
from ..numerics.spatial.bym2 import Bym2
from ..numerics.spatial.fronts import work_bound
from ..numerics.spatial.graph import Graph
from ..numerics.spatial.laplace import Areas
from ..numerics.spatial.leroux import Leroux
from ..numerics.stacks import Array
from ..support import options
from ..support.text import counted
from .counts import Counts
from .exact import LogNormalRisksMixin

STRUCTURES = ("bym2", "icar", "leroux")
MOST_AREAS = 100_000
_MOST_WORK = 2e11


def _filled(rows: Rows) -> Rows:
    """A missing count carries as little information as no cases where none are expected."""
    unseen = np.isnan(rows.endog)
    if not unseen.any():
        return rows
    expected = np.where(unseen, 0, rows.table.columns.get("expected", 1.0))
    table = replace(rows.table, endog=np.where(unseen, 0, rows.endog), columns={"expected": expected})
    return replace(rows, stored=table, spec=replace(rows.spec, sources={"expected": None} | rows.spec.sources))


@dataclass(frozen=True)
class MappedCounts(LogNormalRisksMixin, Counts):
    structure: str
    pairs: Array | None
    """(m, 2) Positions of neighbouring rows."""

    @classmethod
    def of(cls, rows: Rows, adjacency: neighbours.Adjacency, structure: str) -> Self:
        structure = options.choice("structure", structure, STRUCTURES)
        if len(rows.endog) > MOST_AREAS:
            raise ValueError(f"The map has {len(rows.endog)} areas, where the limit is {MOST_AREAS}.")
        if np.isnan(rows.endog).all():
            raise ValueError(f"{rows.spec.describe('endog')} is missing in every row.")
        checked = Counts.checked(_filled(rows)).rows
        given = rows.table.columns.get("expected", np.ones(len(rows.endog)))
        check_estimable(checked)
        rows = replace(checked, spec=rows.spec, stored=rows.table).with_columns(expected=given)
        family = cls(rows, structure, neighbours.read(rows, adjacency))
        if work_bound(family.graph.adjacency) > _MOST_WORK:
            raise ValueError(
                "adjacency ties too many distant areas together to compute with. It should name only the areas that "
                "are next to each other; check that its labels are those of the data."
            )
        return family

    @classmethod
    def around(cls, rows: Rows, **own: Any) -> Any:
        if rows.stored and not (own["pairs"].shape[1:] == (2,) and np.isin(own["pairs"], range(len(rows.index))).all()):
            raise ValueError("the neighbours do not match the rows")
        return cls(rows, options.choice("structure", own["structure"], STRUCTURES), own["pairs"])

    def without_data(self) -> Self:
        return replace(super().without_data(), pairs=None)

    @property
    def informative(self) -> Array:
        return (self.known > 0) & ~np.isnan(self.rows.endog)

    @cached_property
    def counts(self) -> Counts:
        """Without the map, and with no missing value."""
        return Counts(_filled(self.rows))

    @cached_property
    def graph(self) -> Graph:
        size = len(self.rows.index)
        assert self.pairs is not None
        return Graph(size, self.pairs)

    @cached_property
    def areas(self) -> Areas:
        field = (Leroux if self.structure == "leroux" else Bym2)(self.graph)
        return Areas(self.counts.rows.endog, Poisson(self.counts.known), self.rows.exog, field)

    def notes(self) -> list[str]:
        if empty := len(self.known) - self.rows.nobs:
            return [f"{counted(empty, 'area has', 'areas have')} no count or no expected cases, but a posterior."]
        return []
