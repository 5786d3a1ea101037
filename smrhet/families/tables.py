"""The events of group 1 in a table of two groups, given the table's margins."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from ..data import columns, design, event_counts, totals
from ..data.rows import Rows
from ..numerics.exact import marginals
from ..numerics.marginals import Marginal
from ..numerics.stacks import Array, quiet
from ..numerics.tables import pooling, two_by_two
from ..support.options import UnavailableError, choice
from ..support.text import counted
from .exact import ExactFamily, check_events
from .family import Family
from .measures import MEASURES, Measure

LARGEST_GROUP = 1e9


class Tables(Family):
    likelihood_kind = "conditional count"
    known_column = "n1"
    effect_measure: ClassVar[str]
    poolers: ClassVar[dict[str, Callable[..., pooling.Pooled]]]
    """By method. Each takes `cells`."""
    effect: ClassVar[Callable[..., tuple[Array, Array]]]
    """One table's effect and variance, from its `cells`."""
    silent: ClassVar[str]
    """The tables that say nothing."""

    @classmethod
    def around(cls, rows: Rows, **own: Any) -> "Tables":
        return kind_for(own["effect_measure"])(rows)

    @classmethod
    def checked(cls, rows: Rows) -> Self:
        given = rows.table.columns
        if lacking := [name for name in ("n1", "events0", "n0") if name not in given]:
            raise ValueError(f"A table needs {' and '.join(lacking)}.")
        cls._check_group(rows, rows.endog, rows.spec.describe("endog"), "n1")
        cls._check_group(rows, given["events0"], rows.spec.describe("events0"), "n0")
        groups = {
            rows.spec.describe("endog"): (rows.endog, given["n1"]),
            rows.spec.describe("events0"): (given["events0"], given["n0"]),
        }
        for name, (events, sizes) in groups.items():
            if event_counts.are_shares(events, sizes):
                problem = f"{name} must hold whole counts, or the halves of a split arm, and not proportions"
                columns.reject(events % 1 > 0, problem, rows.index, events)
        event_counts.check(groups, rows.index, only_split_arms=True)
        totals.check([rows.endog, *given.values()], rows.index)
        if not (informative := cls(rows).informative).any():
            raise ValueError(f"No table says anything about the {cls.quantity}: each has {cls.silent}.")
        return cls(design.checked(rows, informative))

    @classmethod
    def _check_group(cls, rows: Rows, events: Array, name: str, size: str) -> None:
        check_events(rows, events, name, size, LARGEST_GROUP, whole=False)

    @property
    def measure(self) -> Measure:
        return MEASURES[self.effect_measure]

    @property
    def margins(self) -> Array:
        """(3, k) The two groups' sizes or times, and the events in both."""
        given = self.rows.table.columns
        return np.array([given["n1"], given["n0"], self.rows.endog + given["events0"]])

    @property
    def known(self) -> Array:
        return self.margins

    @property
    def given(self) -> Array:
        return self.margins[:, self.informative]

    @property
    def varies(self) -> Array:
        """(k,) Whether the margins leave the events of group 1 any freedom."""
        n1, n0, events = self.margins
        return (n1 * n0 > 0) & (events > 0) & (events < n1 + n0)

    def cells(self, y: Array) -> list[Array]:
        """Of the tables with these margins and the (..., k) events ``y`` in group 1. NaN gives an empty table."""
        return [np.nan_to_num(cell) for cell in two_by_two.cells(y, *self.margins)]

    def _corrected(self) -> list[Array]:
        return two_by_two.corrected(self.cells(self.rows.endog), 0.5, "zero")

    @quiet
    def approximate(self) -> tuple[Array, Array]:
        """With a half added to the cells of a table that has a zero."""
        return type(self).effect(*self._corrected())

    def raw(self) -> Array:
        return np.where(self.informative, self.approximate()[0], np.nan)

    def limits(self, significance: float) -> tuple[Array, Array]:
        margin = -special.ndtri(significance / 2) * np.sqrt(self.approximate()[1])
        return self.raw() - margin, self.raw() + margin

    @abstractmethod
    def response(self, values: Array) -> Array: ...

    @cached_property
    def fractional(self) -> Array:
        """(k,) The tables with a count that is not whole, as when a control arm is split between two comparisons."""
        return (np.array(self._counts()) % 1 > 0).any(axis=0)

    def _counts(self) -> list[Array]:
        return [self.rows.endog, *self.rows.table.columns.values()]

    @property
    def has_likelihood(self) -> bool:
        """Without the data it cannot be told whether the counts were whole; they are then taken to have been."""
        return isinstance(self, ExactTables) and not (self.rows.stored and self.fractional.any())

    def exact(self) -> "ExactTables":
        """These tables, if they have a likelihood."""
        if isinstance(self, ExactTables) and not self.has_likelihood:
            raise UnavailableError(
                "The conditional likelihood needs whole counts, not split arms or corrected cells: see "
                f"{columns.name_rows(self.rows.index, self.fractional)}. fit('mh') takes them, but has no llf, AIC, "
                "bootstrap or estimate of tau2."
            )
        if not isinstance(self, ExactTables):
            raise UnavailableError(
                f"measure={self.effect_measure!r} has no conditional likelihood, so it has method 'mh' alone, and no "
                "llf, AIC, bootstrap or estimate of tau2. 'odds-ratio' has one."
            )
        return self

    @property
    def marginal(self) -> Marginal:
        return self.exact().marginal

    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        return self.exact().draw(rng, values, variance)

    def notes(self) -> list[str]:
        silent = len(self.rows.endog) - self.rows.nobs
        return [f"Not counted: {counted(silent, 'table')} with {self.silent}."] if silent else []


class ExactTables(ExactFamily, Tables):
    approximate = Tables.approximate


class OddsRatios(ExactTables):
    effect_measure = "odds-ratio"
    quantity = "log odds ratio"
    marginal_class = marginals.HypergeometricLogRatio
    poolers = {"mh": pooling.odds_ratio, "peto": pooling.peto}
    effect = two_by_two.log_odds_ratio
    silent = "no events, only events or an empty group"
    ends = "a zero cell"


class RateRatios(ExactTables):
    effect_measure = "rate-ratio"
    quantity = "log rate ratio"
    marginal_class = marginals.BinomialLogRatio
    poolers = {"mh": pooling.rate_ratio}
    effect = two_by_two.log_rate_ratio
    ends = "no events in one group"
    silent = "no events or an empty group"

    @classmethod
    def _check_group(cls, rows: Rows, events: Array, name: str, size: str) -> None:
        check_events(rows, events, name, None, 1e15, whole=False)
        time, label = rows.table.columns[size], rows.spec.describe(size)
        bad = (time != 0) & ~((time >= 1e-20) & (time <= 1e20))
        columns.reject(bad, f"{label} must be a time of 0, or between 1e-20 and 1e20", rows.index, time)
        columns.reject((time == 0) & (events > 0), f"There are events where {label} is 0", rows.index, events)

    def _counts(self) -> list[Array]:
        """The sizes are person-time."""
        return [self.rows.endog, self.rows.table.columns["events0"]]

    @property
    def varies(self) -> Array:
        return self.margins.min(axis=0) > 0

    @property
    @quiet
    def known(self) -> Array:
        time1, time0, events = self.margins
        return np.where(self.varies, [events, np.log(time1 / time0)], 0)

    @property
    def marginal(self) -> marginals.ExactNormal:
        return self.marginal_class(self.rows.endog * self.varies, self.known)

    def cells(self, y: Array) -> list[Array]:
        time1, time0, events = self.margins
        return [np.nan_to_num(part + 0 * y) for part in (y, events - y, time1, time0)]

    def _corrected(self) -> list[Array]:
        cells = self.cells(self.rows.endog)
        return two_by_two.corrected(cells[:2], 0.5, "zero") + [np.where(self.varies, time, 1) for time in cells[2:]]


class RiskRatios(Tables):
    effect_measure = "risk-ratio"
    quantity = "log risk ratio"
    poolers = {"mh": pooling.risk_ratio}
    effect = two_by_two.log_risk_ratio
    silent = "no events or an empty group"

    @property
    def informative(self) -> Array:
        return self.margins.min(axis=0) > 0

    @quiet
    def response(self, values: Array) -> Array:
        n1, n0, events = self.margins
        return np.nan_to_num(events * n1 / (n1 + n0 / np.exp(values)))


class RiskDifferences(Tables):
    effect_measure = "risk-difference"
    quantity = "risk difference"
    poolers = {"mh": pooling.risk_difference}
    effect = two_by_two.risk_difference
    silent = "an empty group"

    @property
    def informative(self) -> Array:
        return self.margins[:2].min(axis=0) > 0

    @quiet
    def response(self, values: Array) -> Array:
        n1, n0, events = self.margins
        return np.nan_to_num(n1 * (events + n0 * values) / (n1 + n0))


_KINDS = {kind.effect_measure: kind for kind in (OddsRatios, RateRatios, RiskRatios, RiskDifferences)}


def kind_for(measure: object) -> type[Tables]:
    if isinstance(measure, str) and measure.lower() == "rate-difference":
        raise ValueError(
            "TableMeta has no measure 'rate-difference'. For a common difference of rates use CommonRateDifference, "
            "and for one that varies effects.rate_difference with RandomEffectsMeta."
        )
    return _KINDS[choice("measure", measure, _KINDS)]
