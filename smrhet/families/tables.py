"""Tables of two groups, with a family for each measure that compares them.

A row's response is the events of group 1. Its *margins* are the sizes ``n1`` and ``n0`` of the two groups, and the
events in both together. Given the margins, the response is noncentral hypergeometric in the odds ratio; or, where the
sizes are person-time, binomial in the rate ratio. This *conditional likelihood* is free of the table's baseline risk
(Stijnen, Hamza and Ozdemir 2010). Risk ratios and risk differences have none, so they can only be pooled.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np
from scipy import special

from ..data import columns, design, event_counts, repeats, totals
from ..data.rows import Rows
from ..numerics.exact import laws, marginals
from ..numerics.marginals import Marginal
from ..numerics.stacks import Array, quiet
from ..numerics.tables import pooling, two_by_two
from ..support.options import UnavailableError, choice
from ..support.text import counted
from .events import LARGEST_COUNT, check_events
from .family import Family
from .funnel import Funnel
from .measures import MEASURES, Measure
from .mixins import ExactMixin, mean_count
from .table_tails import TableTails, implied_log_odds_ratio

LARGEST_GROUP = 1e9


class Tables(Family):
    """What the tables of all measures share. A table's true value is its effect, as a logarithm for a ratio."""

    likelihood_kind = "conditional count"
    known_column = "n1"
    effect_measure: ClassVar[str]
    """A key of `MEASURES`."""
    poolers: ClassVar[dict[str, Callable[..., pooling.Pooled]]]
    """The estimators of a common effect, by the name of the method. Each takes `cells`."""
    effect: ClassVar[Callable[..., tuple[Array, Array]]]
    """One table's effect and variance, from its `cells`."""
    silent: ClassVar[str]
    """What a table has, in the words of a message, if it says nothing about the effect."""

    @classmethod
    def around(cls, rows: Rows, **own: object) -> "Tables":
        return kind_for(own["effect_measure"])(rows)

    @classmethod
    def checked(cls, rows: Rows) -> Self:
        """Check both groups of each table, and the design."""
        given = rows.table.columns
        lacking = [name for name in ("n1", "events0", "n0") if name not in given]
        if lacking:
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
        informative = cls(rows).informative
        if not informative.any():
            raise ValueError(f"No table says anything about the {cls.quantity}: each has {cls.silent}.")
        return cls(design.checked(rows, informative))

    @classmethod
    def _check_group(cls, rows: Rows, events: Array, name: str, size: str) -> None:
        """Check the ``events`` of one group against its column ``size``."""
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
        """Return the four cells of tables with these margins and the (..., k) events ``y`` in group 1.

        NaN gives an empty table.
        """
        return [np.nan_to_num(cell) for cell in two_by_two.cells(y, *self.margins)]

    def _corrected(self) -> list[Array]:
        """Return the observed cells, with a half added to each cell of a table that has a zero."""
        return two_by_two.corrected(self.cells(self.rows.endog), 0.5, "zero")

    @quiet
    def approximate(self) -> tuple[Array, Array]:
        """Return each table's effect and its variance, with a half added to the cells of a table that has a zero."""
        return type(self).effect(*self._corrected())

    def raw(self) -> Array:
        return np.where(self.informative, self.approximate()[0], np.nan)

    def limits(self, significance: float) -> tuple[Array, Array]:
        margin = -special.ndtri(significance / 2) * np.sqrt(self.approximate()[1])
        return self.raw() - margin, self.raw() + margin

    @abstractmethod
    def response(self, values: Array) -> Array:
        """Return the events that group 1 is expected to have, given the margins and these true values."""

    @cached_property
    def fractional(self) -> Array:
        """(k,) The tables with a count that is not whole, as when a control arm is split between two comparisons."""
        return (np.array(self._counts()) % 1 > 0).any(axis=0)

    def _counts(self) -> list[Array]:
        """List the columns that count people."""
        return [self.rows.endog, *self.rows.table.columns.values()]

    @property
    def default_method(self) -> Literal["ml", "mh"]:
        """Maximum likelihood if the measure has a conditional likelihood, and otherwise Mantel-Haenszel's."""
        return "ml" if isinstance(self, ExactTables) else "mh"

    @property
    def has_likelihood(self) -> bool:
        """Whether the measure has a conditional likelihood, and the counts are whole as that needs.

        If the data were removed, the counts are taken to have been whole.
        """
        return isinstance(self, ExactTables) and not (self.rows.stored and self.fractional.any())

    def exact(self) -> "ExactTables":
        """Return these tables if they have a likelihood, and otherwise raise an error that says why not."""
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

    @property
    def tail_law(self) -> laws.Law:
        """The law of group 1's events, given the margins."""
        return laws.Hypergeometric(self.margins)

    def law_parameter(self, effects: Array) -> Array:
        """Return the parameter of `tail_law` for tables with these true effects."""
        return effects

    @quiet
    def _effects_at(self, margins: Array, y: Array) -> Array:
        """Return the estimates of tables with the same ``margins``, and the events ``y`` in group 1."""
        return type(self).effect(*two_by_two.corrected(two_by_two.cells(y, *margins), 0.5, "zero"))[0]

    def _exact_tails(self) -> TableTails:
        used = self.only(self.informative)
        margins = used.margins

        def effects_at(row: int, y: Array) -> Array:
            return self._effects_at(margins[:, row], y)

        is_whole = ~used.fractional
        return TableTails(used.tail_law, used.rows.endog, is_whole, *used.approximate(), used.law_parameter, effects_at)

    def tails(self, linear: Array, variance: float) -> tuple[Array, Array]:
        """They are exact, given the margins. Normal tails would flag too many tables with a small group."""
        return self._exact_tails().of(linear[self.informative], variance)

    def funnel(self, linear: Array) -> Funnel:
        return self._exact_tails().funnel(super().funnel(linear), linear[self.informative])

    def notes(self) -> list[str]:
        silent = len(self.rows.endog) - self.rows.nobs
        return [f"Not counted: {counted(silent, 'table')} with {self.silent}."] if silent else []

    def independence_notes(self) -> list[str]:
        remedy = "compute the effects with smrhet.effects, and use MultilevelMeta with the studies as random="
        return repeats.note_on_studies(self.rows.index, remedy)


class OddsRatios(ExactMixin, Tables):
    """Tables of events and people, compared by their odds."""

    effect_measure = "odds-ratio"
    quantity = "log odds ratio"
    marginal_class = marginals.HypergeometricLogRatio
    poolers = {"mh": pooling.odds_ratio, "peto": pooling.peto}
    effect = two_by_two.log_odds_ratio
    silent = "no events, only events or an empty group"
    ends = "a zero cell"

    @property
    def marginal(self) -> marginals.ExactNormal:
        return marginals.HypergeometricLogRatio(self.rows.endog, self.known)

    @property
    def informative(self) -> Array:
        return self.varies

    def response(self, values: Array) -> Array:
        return mean_count(self.law, values)


class RateRatios(ExactMixin, Tables):
    """Tables of events and person-time, compared by their rates."""

    effect_measure = "rate-ratio"
    quantity = "log rate ratio"
    marginal_class = marginals.BinomialLogRatio
    poolers = {"mh": pooling.rate_ratio}
    effect = two_by_two.log_rate_ratio
    ends = "no events in one group"
    silent = "no events or an empty group"

    @classmethod
    def _check_group(cls, rows: Rows, events: Array, name: str, size: str) -> None:
        """Check the ``events`` of one group, and its person-time in the column ``size``."""
        check_events(rows, events, name, None, LARGEST_COUNT, whole=False)
        time = rows.table.columns[size]
        label = rows.spec.describe(size)
        bad = (time != 0) & ~((time >= 1e-20) & (time <= 1e20))
        columns.reject(bad, f"{label} must be a time of 0, or between 1e-20 and 1e20", rows.index, time)
        columns.reject((time == 0) & (events > 0), f"There are events where {label} is 0", rows.index, events)

    def _counts(self) -> list[Array]:
        """List the events alone, since person-time need not be whole."""
        return [self.rows.endog, self.rows.table.columns["events0"]]

    @property
    def varies(self) -> Array:
        return self.margins.min(axis=0) > 0

    @property
    def informative(self) -> Array:
        return self.varies

    def response(self, values: Array) -> Array:
        return mean_count(self.law, values)

    @property
    @quiet
    def known(self) -> Array:
        """(2, k) The binomial's trials, which are all the events, and its offset, the log ratio of the times."""
        time1, time0, events = self.margins
        return np.where(self.varies, [events, np.log(time1 / time0)], 0)

    @property
    def marginal(self) -> marginals.ExactNormal:
        # A table that says nothing has no trials in `known`, so it must have no events either.
        return marginals.BinomialLogRatio(self.rows.endog * self.varies, self.known)

    @property
    def tail_law(self) -> laws.Law:
        return self.law

    def _effects_at(self, margins: Array, y: Array) -> Array:
        time1, time0, events = margins
        events1, events0 = two_by_two.corrected([y, events - y], 0.5, "zero")
        return two_by_two.log_rate_ratio(events1, events0, time1, time0)[0]

    def cells(self, y: Array) -> list[Array]:
        """Return the events of groups 1 and 0, and then their times. NaN in ``y`` gives an empty table."""
        time1, time0, events = self.margins
        left_out = np.isnan(y)
        return [np.where(left_out, 0.0, part) for part in (y, events - y, time1, time0)]

    def _corrected(self) -> list[Array]:
        """Add a half to the events alone. A table that says nothing gets times of 1, to keep its effect finite."""
        events1, events0, time1, time0 = self.cells(self.rows.endog)
        events = two_by_two.corrected([events1, events0], 0.5, "zero")
        return [*events, np.where(self.varies, time1, 1), np.where(self.varies, time0, 1)]


class RiskRatios(Tables):
    """Tables of events and people, compared by the ratio of their risks."""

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

    def law_parameter(self, effects: Array) -> Array:
        """The law needs an odds ratio, which depends on the table's own risks too."""
        return implied_log_odds_ratio(self.cells(self.rows.endog), (0.0, np.exp(effects)))


class RiskDifferences(Tables):
    """Tables of events and people, compared by the difference of their risks."""

    effect_measure = "risk-difference"
    quantity = "risk difference"
    poolers = {"mh": pooling.risk_difference}
    effect = two_by_two.risk_difference
    silent = "an empty group"

    @property
    def informative(self) -> Array:
        n1, n0, _ = self.margins
        return (n1 > 0) & (n0 > 0)

    @quiet
    def response(self, values: Array) -> Array:
        n1, n0, events = self.margins
        return np.nan_to_num(n1 * (events + n0 * values) / (n1 + n0))

    def law_parameter(self, effects: Array) -> Array:
        """The law needs an odds ratio, which depends on the table's own risks too."""
        return implied_log_odds_ratio(self.cells(self.rows.endog), (effects, 1.0))


ExactTables: TypeAlias = OddsRatios | RateRatios
"""The tables that have a conditional likelihood."""

_KINDS = {kind.effect_measure: kind for kind in (OddsRatios, RateRatios, RiskRatios, RiskDifferences)}


def kind_for(measure: object) -> type[Tables]:
    """Return the family class for the user's ``measure``."""
    if isinstance(measure, str) and measure.lower() == "rate-difference":
        raise ValueError(
            "TableMeta has no measure 'rate-difference'. For a common difference of rates use CommonRateDifference, "
            "and for one that varies effects.rate_difference with RandomEffectsMeta."
        )
    return _KINDS[choice("measure", measure, _KINDS)]
