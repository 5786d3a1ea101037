"""Events out of a number of trials."""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..data import columns, design, totals
from ..data.rows import Rows
from ..numerics.counts import single_count
from ..numerics.exact import marginals
from ..numerics.links import LOG, LOGIT
from ..numerics.stacks import Array, quiet
from ..numerics.tails import BinomialNormalTails
from ..support.options import warn
from ..support.text import counted
from .exact import ExactFamily, check_events
from .funnel import Funnel, size_grid


class Proportions(ExactFamily):
    quantity = "proportion"
    likelihood_kind = "count"
    known_column = "trials"
    link = LOGIT
    linear_name = "log odds"
    lowest, highest = 0.0, 1.0
    null = np.nan
    marginal_class: ClassVar[type[marginals.ExactNormal]] = marginals.BinomialProportion
    ends = "no events, or only events"

    @classmethod
    def around(cls, rows: Rows, **own: Any) -> "Proportions":
        return (OddsAgainstOffset if "offset" in rows.spec.sources else Proportions)(rows)

    @classmethod
    def checked(cls, rows: Rows) -> "Proportions":
        given = rows.table.columns
        if "trials" not in given:
            raise ValueError("trials is needed: the number of people or trials in each row.")
        check_events(rows, rows.endog, rows.spec.describe("endog"), "trials", 1e15)
        if "offset" in given:
            problem = f"{rows.spec.describe('offset')} must be log odds between -100 and 100"
            columns.reject(np.abs(given["offset"]) > 100, problem, rows.index, given["offset"])
        if not given["trials"].any():
            raise ValueError(f"{rows.spec.describe('trials')} is zero in every row.")
        totals.check([rows.endog, given["trials"]], rows.index)
        return cls.around(design.checked(rows, given["trials"] > 0))

    @property
    def known(self) -> Array:
        given = self.rows.table.columns
        return np.array([given["trials"], given.get("offset", 0 * given["trials"])])

    def check_comparable(self, name: str, value: float) -> None:
        if value > self.highest:
            warn(f"{name}={value:g} is taken as a proportion. For {value:g}%, pass {name}={value / 100:g}.")

    def _on_scale(self, proportions: Array) -> Array:
        return proportions

    @quiet
    def raw(self) -> Array:
        return self._on_scale(self.rows.endog / self.known[0])

    @quiet
    def limits(self, significance: float) -> tuple[Array, Array]:
        lower, upper = single_count.binomial_limits(self.rows.endog, self.known[0], significance)
        return self._on_scale(lower), self._on_scale(upper)

    def _informative_rows(self, linear: Array) -> Array:
        """(3, m) Their events, trials and log odds."""
        trials, offset = self.known
        return np.array([self.rows.endog, trials, linear + offset])[:, self.informative]

    def tails(self, linear: Array, variance: float) -> tuple[Array, Array]:
        events, trials, log_odds = self._informative_rows(linear)
        return BinomialNormalTails.at(trials, log_odds, variance).of(events)

    def funnel(self, linear: Array) -> Funnel:
        if not self.rows.intercept_only:
            return self._funnel_of_ratios(linear)
        events, trials, log_odds = self._informative_rows(linear)
        grid, centre = size_grid(trials), float(special.expit(log_odds[0]))

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            lower, upper = BinomialNormalTails.at(grid, 0 * grid + log_odds[0] + shift, variance).limits(significance)
            return lower / grid, upper / grid

        return Funnel(events / trials, trials, grid, centre, limits, ("Proportion", "Trials"), upright=False)

    def _funnel_of_ratios(self, linear: Array) -> Funnel:
        """For rows that differ in their risks. No one curve fits them all, so the lines join each row's own limits."""
        events, trials, log_odds = self._informative_rows(linear)
        sizes = trials * special.expit(log_odds)
        order = np.argsort(sizes)

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            lower, upper = BinomialNormalTails.at(trials, log_odds + shift, variance).limits(significance)
            return (lower / sizes)[order], (upper / sizes)[order]

        labels = "Observed over expected events", "Events expected by the model"
        if self.rows.intercept_only:
            labels = labels[0], f"Events expected at an odds ratio of {np.exp(linear[0]):.3g}"
        return Funnel(events / sizes, sizes, sizes[order], 1.0, limits, labels, upright=False)

    def notes(self) -> list[str]:
        empty = len(self.rows.endog) - self.rows.nobs
        return [f"Not counted: {counted(empty, 'row')} with no trials."] if empty else []


class OddsAgainstOffset(Proportions):
    """A row's true value is its odds over those that its offset predicts."""

    quantity = "odds ratio"
    link = LOG
    linear_name = "log odds ratio"
    highest = np.inf
    null = 1.0
    log_axis = True
    marginal_class = marginals.BinomialRatio

    def _on_scale(self, proportions: Array) -> Array:
        return np.exp(special.logit(proportions) - self.known[1])

    def funnel(self, linear: Array) -> Funnel:
        return self._funnel_of_ratios(linear)

    def notes(self) -> list[str]:
        offset, notes = self.known[1], super().notes()
        if ((offset > 0) & (offset < 1)).all() and self.rows.endog.sum() < 0.45 * self.known[0].sum():
            notes.append("The offset looks like probabilities, but is taken as log odds: give log(p / (1 - p)).")
        return notes
