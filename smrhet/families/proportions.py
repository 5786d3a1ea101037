"""Events out of a number of trials.

Row ``i`` has ``y_i ~ Binomial(n_i, p_i)``. Its log odds ``logit(p_i)`` is a known offset, which is 0 unless one is
given, plus a linear predictor that is normal with the variance ``tau2``.
"""

from typing import ClassVar

import numpy as np
from scipy import special

from ..data import columns, design, repeats
from ..data.rows import Rows
from ..numerics.counts import single_count
from ..numerics.exact import marginals
from ..numerics.links import LOG, LOGIT
from ..numerics.marginals import Marginal
from ..numerics.stacks import Array, quiet
from ..numerics.tails import BinomialNormalTails
from ..support.options import warn
from ..support.text import counted
from .events import LARGEST_COUNT, check_events
from .family import Family
from .funnel import Funnel, size_grid
from .mixins import ExactMixin, mean_count
from .suppression import SuppressibleMixin, check_hidden_and_totals, repeats_note


class Proportions(SuppressibleMixin, ExactMixin, Family):
    """Events and trials. A row's true value is its probability of an event."""

    quantity = "proportion"
    likelihood_kind = "count"
    known_column = "trials"
    link = LOGIT
    linear_name = "log odds"
    lowest = 0.0
    highest = 1.0
    null = np.nan
    marginal_class: ClassVar[type[Marginal]] = marginals.BinomialProportion
    ends = "no events, or only events"

    @classmethod
    def around(cls, rows: Rows, **own: object) -> "Proportions":
        return (OddsAgainstOffset if "offset" in rows.spec.sources else Proportions)(rows)

    @classmethod
    def checked(cls, rows: Rows) -> "Proportions":
        """Check the events, the trials and any offset. With an offset the family is `OddsAgainstOffset`."""
        given = rows.table.columns
        if "trials" not in given:
            raise ValueError("trials is needed: the number of people or trials in each row.")
        check_events(rows, rows.endog, rows.spec.describe("endog"), "trials", LARGEST_COUNT)
        if "offset" in given:
            problem = f"{rows.spec.describe('offset')} must be log odds between -100 and 100"
            columns.reject(np.abs(given["offset"]) > 100, problem, rows.index, given["offset"])
        if not given["trials"].any():
            raise ValueError(f"{rows.spec.describe('trials')} is zero in every row.")
        check_hidden_and_totals(rows, "trials")
        return cls.around(design.checked(rows, given["trials"] > 0))

    @property
    def known(self) -> Array:
        """(2, k) The trials and the offsets."""
        return np.array([self.trials, self.offset])

    @property
    def trials(self) -> Array:
        return self.rows.table.columns["trials"]

    @property
    def offset(self) -> Array:
        """The known part of each row's log odds."""
        return self.rows.table.columns.get("offset", np.zeros_like(self.trials))

    @property
    def informative(self) -> Array:
        return self.trials > 0

    @property
    def overall_value(self) -> float:
        """All events over all trials. With hidden counts, its estimate."""
        if self.hidden.any():
            return self.common_value
        seen = self.informative
        return float(self.rows.endog[seen].sum() / self.trials[seen].sum())

    def approximate(self) -> tuple[Array, Array]:
        return self.law.approximate(self.rows.endog)

    @quiet
    def response(self, values: Array) -> Array:
        return mean_count(self.law, self.link.apply(values))

    def check_comparable(self, name: str, value: float) -> None:
        """Warn if the value looks like a percentage."""
        if value > self.highest:
            warn(f"{name}={value:g} is taken as a proportion. For {value:g}%, pass {name}={value / 100:g}.")

    def _on_scale(self, proportions: Array) -> Array:
        """Turn proportions to the scale of the true values."""
        return proportions

    @quiet
    def raw(self) -> Array:
        return self._on_scale(self.rows.endog / self.trials)

    @quiet
    def limits(self, significance: float) -> tuple[Array, Array]:
        """Return the exact binomial limits of each row. Those of a hidden row span the limits of its whole range."""
        least, greatest = self.count_bounds()
        lower, upper = single_count.binomial_limits(least, self.trials, significance)
        if self.rows.spec.suppressed:
            _, upper = single_count.binomial_limits(greatest, self.trials, significance)
        return self._on_scale(lower), self._on_scale(upper)

    def _informative_rows(self, linear: Array) -> Array:
        """Return the events, the trials and the fitted log odds of the informative rows, as three rows."""
        return np.array([self.rows.endog, self.trials, linear + self.offset])[:, self.informative]

    def tails(self, linear: Array, variance: float) -> tuple[Array, Array]:
        _, trials, log_odds = self._informative_rows(linear)
        return self.tails_of_bounds(BinomialNormalTails.at(trials, log_odds, variance).of)

    def funnel(self, linear: Array) -> Funnel:
        """Set the proportions against the trials, if all rows have the same fitted proportion."""
        if not self.rows.intercept_only:
            return self._funnel_of_ratios(linear)
        events, trials, log_odds = self._informative_rows(linear)
        grid = size_grid(trials)
        centre = float(special.expit(log_odds[0]))

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            shifted = np.full(len(grid), log_odds[0] + shift)
            lower, upper = BinomialNormalTails.at(grid, shifted, variance).limits(significance)
            return lower / grid, upper / grid

        labels = ("Proportion", "Trials")
        ranges = self.hidden_ranges(1 / trials)
        return Funnel(events / trials, trials, grid, centre, limits, labels, upright=False, ranges=ranges)

    def _funnel_of_ratios(self, linear: Array) -> Funnel:
        """Set the observed over the expected events against the expected, for rows that differ in their risks.

        No one curve fits such rows, so the lines join each row's own limits.
        """
        events, trials, log_odds = self._informative_rows(linear)
        sizes = trials * special.expit(log_odds)
        order = np.argsort(sizes)

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            lower, upper = BinomialNormalTails.at(trials, log_odds + shift, variance).limits(significance)
            return (lower / sizes)[order], (upper / sizes)[order]

        basis = f"at an odds ratio of {np.exp(linear[0]):.3g}" if self.rows.intercept_only else "by the model"
        labels = ("Observed over expected events", f"Events expected {basis}")
        ranges = self.hidden_ranges(1 / sizes)
        return Funnel(events / sizes, sizes, sizes[order], 1.0, limits, labels, upright=False, ranges=ranges)

    def notes(self) -> list[str]:
        empty = len(self.rows.endog) - self.rows.nobs
        not_counted = [f"Not counted: {counted(empty, 'row')} with no trials."] if empty else []
        return self.suppression_notes() + not_counted

    def independence_notes(self) -> list[str]:
        remedy = "use MultilevelMeta on the effects of logit_proportion, with the studies as random="
        if repeats.study_levels(self.rows.index):
            return repeats.note_on_studies(self.rows.index, remedy)
        return repeats_note(self.rows, "SpatialBinomial")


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
        return np.exp(special.logit(proportions) - self.offset)

    def funnel(self, linear: Array) -> Funnel:
        return self._funnel_of_ratios(linear)

    def notes(self) -> list[str]:
        """Warn if the offsets look like probabilities."""
        notes = super().notes()
        # Log odds between 0 and 1 predict that over half of the trials are events. Clearly fewer were.
        could_be_probabilities = ((self.offset > 0) & (self.offset < 1)).all()
        too_few_events = self.count_bounds()[1].sum() < 0.45 * self.trials.sum()
        if could_be_probabilities and too_few_events:
            notes.append("The offset looks like probabilities, but is taken as log odds: give log(p / (1 - p)).")
        return notes
