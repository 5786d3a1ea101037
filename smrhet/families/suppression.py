"""Counts that may be suppressed, and what a summary says of counts that were dropped or that share an area."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ..data import totals
from ..data.repeats import areas_repeat
from ..data.rows import Rows
from ..data.suppression import hidden_rows
from ..numerics.links import Link
from ..numerics.marginals import Marginal
from ..numerics.stacks import Array
from ..numerics.suppressed import profile
from ..numerics.suppressed.marginals import FOR_WHOLE_CLASS, HIDDEN, Suppressed
from ..support.options import UnavailableError
from ..support.text import counted
from .family import Family

_MOSTLY_HIDDEN = 2 / 3
"""With a larger share of hidden counts, the summary says that the fit leans on the assumed distribution."""
_SEVERAL_ZEROS = 3
"""A table that should have this many zeros has none by chance less than once in 20 times."""


def check_hidden_and_totals(rows: Rows, size: str) -> None:
    """Check the user's ``suppressed=`` against the counts, and warn of rows that look like sums of others."""
    hidden = hidden_rows(rows, size)
    counts = rows.endog
    sizes = [values for name, values in rows.table.columns.items() if name == size]
    span = rows.spec.suppressed
    if span and hidden.any():
        # A total includes the hidden counts. If the largest count could be one, they are given what it leaves over, so
        # that the sizes decide. These numbers serve this check alone.
        left_over = (2 * np.nanmax(counts) - np.nansum(counts)) / hidden.sum()
        could_be_total = sizes and span.low <= left_over <= span.high
        shares = np.diff(np.round(left_over * np.arange(hidden.sum() + 1)))
        counts = counts.copy()
        counts[hidden] = shares if could_be_total else span.low
    totals.check([counts, *sizes], rows.index)


class SuppressibleMixin:
    """For a `Family` of Poisson or binomial counts, which takes ``suppressed=``.

    A hidden count is NaN in ``rows.endog``, and so is all that is computed from it alone, such as its raw estimate.
    """

    rows: Rows
    link: ClassVar[Link]
    known_column: ClassVar[str]
    marginal_class: ClassVar[type[Marginal]]

    if TYPE_CHECKING:

        @property
        def known(self) -> Array:
            """The family supplies this and the next two."""

        @property
        def informative(self) -> Array: ...

        @property
        def greatest_counts(self) -> Array: ...

    @property
    def hidden(self) -> Array:
        """(k,) True for a row whose count is known only to lie in the suppressed range."""
        if not self.rows.spec.suppressed:
            return np.zeros(len(self.rows.endog), bool)
        return np.isnan(self.rows.endog) & ~np.isnan(self.rows.table.columns[self.known_column])

    @property
    def responses(self) -> Array:
        return np.where(self.hidden, HIDDEN, self.rows.endog) if self.rows.spec.suppressed else self.rows.endog

    def suppressed_marginal(self, responses: Array) -> Suppressed:
        span = self.rows.spec.suppressed
        assert span is not None
        return FOR_WHOLE_CLASS[self.marginal_class](responses, self.known, *span)

    @property
    def marginal(self) -> Marginal:
        if self.rows.spec.suppressed:
            return self.suppressed_marginal(self.responses)
        return self.marginal_class(self.rows.endog, self.known)

    def count_bounds(self) -> tuple[Array, Array]:
        """Return the least and the greatest count that each row may have had."""
        span = self.rows.spec.suppressed
        counts = self.rows.endog
        if not span:
            return counts, counts
        tops = np.minimum(span.high, self.greatest_counts)
        return np.where(self.hidden, span.low, counts), np.where(self.hidden, tops, counts)

    def hidden_ranges(self, factors: Array) -> Array | None:
        """Return the (2, n) `count_bounds` of the informative rows times ``factors``, with NaN for published rows."""
        hidden = self.hidden[self.informative]
        if not hidden.any():
            return None
        return np.where(hidden, np.array(self.count_bounds())[:, self.informative] * factors, np.nan)

    def tails_of_bounds(self, tails_of: Callable[[Array], tuple[Array, Array]]) -> tuple[Array, Array]:
        """Return `Family.tails`. A hidden row takes for each tail the count of its range that is least extreme."""
        least, greatest = self.count_bounds()
        at_most, at_least = tails_of(greatest[self.informative])
        if self.rows.spec.suppressed:
            _, at_least = tails_of(least[self.informative])
        return at_most, at_least

    @cached_property
    def common_value(self) -> float:
        """The true value that is most likely if all rows share it, where some counts are hidden."""
        found = profile.fit_stack(self.suppressed_marginal(self.responses[None]), None, homogeneous=True)
        return float(self.link.invert(found.params[0, 0]))

    def check_counts_are_known(self, work: str, instead: str) -> None:
        if self.rows.spec.suppressed:
            raise UnavailableError(f"{work} needs every count, and so cannot go with suppressed=. {instead}")

    def suppression_notes(self) -> list[str]:
        """Say how hidden counts were used, or what it may mean that missing ones were dropped."""
        spec = self.rows.spec
        if not spec.suppressed:
            return [_dropped_note(spec.n_without_response)] if spec.n_without_response else []
        n_hidden = int((self.hidden & self.informative).sum())
        if not n_hidden:
            return []
        notes = [
            f"{counted(n_hidden, 'count is', 'counts are')} suppressed, and taken to lie from {spec.suppressed}. The "
            "likelihood sums over that range. Such a row has a posterior, but no raw estimate or residual."
        ]
        if n_hidden > _MOSTLY_HIDDEN * self.rows.nobs:
            notes.append(
                "Most counts are suppressed, so the estimates depend on the assumed distribution of the true values, "
                "which the few published counts cannot check."
            )
        return notes


def _dropped_note(count: int) -> str:
    return (
        f"The count is missing in {counted(count, 'row')}. If counts were hidden for being small, dropping them biases "
        "the fit: give their range to a model that takes it, as in suppressed=(1, 9)."
    )


def missing_zeros_note(family: Family, means: Array) -> list[str]:
    """Warn if the range leaves out 0 and the table has no zeros, though the fitted ``means`` imply several."""
    span = family.rows.spec.suppressed
    used = family.informative
    if not span or span.low == 0 or not family.hidden.any() or (family.rows.endog[used] == 0).any():
        return []
    # This leaves out the scatter of the true values about the fit, which as a rule adds zeros.
    trials = family.greatest_counts[used]
    is_poisson = np.isinf(trials).all()
    chances = np.exp(-means[used]) if is_poisson else (1 - means[used] / trials) ** trials
    if chances.sum() < _SEVERAL_ZEROS:
        return []
    return [
        f"No count is 0, though the fit expects about {chances.sum():.0f} zeros or more. If zeros are hidden too, the "
        f"estimates are too high: pass suppressed=(0, {span.high}). If the table omits their rows, add them."
    ]


def repeats_note(rows: Rows, spatial_model: str) -> list[str]:
    """Warn that the rows are taken as independent, if their labels show that areas repeat."""
    if not areas_repeat(rows.index):
        return []
    clusters = "fit PoissonHeterogeneity with cov_type='cluster' and the areas as groups; "
    can_cluster = "trials" not in rows.spec.sources and not rows.spec.suppressed
    return [
        "The index shows that areas repeat, as over years, but the rows are taken as independent. If an area's rows "
        "are alike, the intervals are too narrow and the p-values too small. Keep one row an area, or add its rows up; "
        f"{clusters if can_cluster else ''}or use {spatial_model} with area= and time=."
    ]
