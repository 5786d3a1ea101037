"""A short search of long data, which shows the mixture models that are not worth a search on all the rows.

A model is named by its ``size``, the number of components, and by whether the variance within them is ``free``. The
full search of `search.py` runs Newton's method from dozens of starts for each model, on all the rows. Here the starts
are run on a few hundred weighted rows that stand for the data, and only the best go on to all the rows.

So each log-likelihood that is reported is that of a local maximum on all the rows, though perhaps not of the highest.
The exception is a model with a fixed variance that is far behind, which is only evaluated on all the rows.

The method is a heuristic, whose numbers trade time against the risk of missing the highest maximum.
"""

from functools import cached_property

import numpy as np

from ..stacks import Array
from . import npmle, starts
from .likelihood import with_loglike
from .maximize import Stopping, local_maxima
from .parameters import Mixture
from .rows import MixtureRows
from .search import LARGEST_REFERENCE, N_KEPT, Effort, MixtureSearch, Starts, best_distinct, is_better

_N_STRATA = 120
"""About this many weighted rows stand for data without covariates."""
_N_STRATA_PER_SLOPE = 30
"""So many are added for each covariate."""
_N_WIDE_GAPS = 15
"""In each class of precision, strata also end at this many of the widest gaps between estimates."""

_ON_STRATA = Effort(n_random_starts=10, first_pass=Stopping(tolerance=1e-4, maxiter=6))
"""Long data hold the slopes in place, so further random starts only find the same maxima again. And after a few steps,
a start that leads to the highest maximum is nearly always among the leaders."""
_ON_ALL_ROWS = Effort(n_random_starts=10, first_pass=Stopping(tolerance=1e-6, maxiter=8))
"""The same holds when a model in contention is searched again. The better of its two fits is kept."""
_SHORT_PASS = Stopping(tolerance=1e-4, maxiter=25)
"""It need only rank the maxima."""
_FAR_BEHIND = 0.25
"""A model is far behind another if its log-likelihood is lower by this much for each row."""
_VISIBLE_GAIN = 0.1
"""A new component is followed up on all the rows if it gains this much log-likelihood before any Newton step."""
_SMALL_SUPPORT = 12
"""An NPMLE with no more support points than this is quick to find exactly."""


def _n_strata(data: MixtureRows) -> int:
    return _N_STRATA + _N_STRATA_PER_SLOPE * data.n_slopes


def worth_screening(data: MixtureRows) -> bool:
    """Tell whether the weighted rows would be fewer than about a quarter of the data."""
    return data.n > 4 * _n_strata(data)


def stratified_rows(data: MixtureRows, slopes: Array) -> MixtureRows:
    """Return the middle row of each stratum of like rows, with the size of the stratum as its frequency.

    The rows fall into three classes: the most precise sixth, the rest of the more precise half, and the other half.
    Each class is sorted by the rows' own estimates, and cut into strata. These are short in the tails and end at the
    widest gaps, so that outliers and small groups are not lost.
    """
    estimates, se = data.row_estimates(slopes, 0.0)
    classes = np.split(np.argsort(se, kind="stable"), [data.n // 6, data.n // 2])
    # These shares run from 0 to 1, in steps that are short at both ends.
    shares = (1 - np.cos(np.linspace(0, np.pi, _n_strata(data) // len(classes) + 1))) / 2

    chosen = []
    frequencies = []
    for members in classes:
        members = members[np.argsort(estimates[members], kind="stable")]
        regular_cuts = (len(members) * shares).round().astype(int)
        cuts_at_gaps = 1 + np.argsort(-np.diff(estimates[members]))[:_N_WIDE_GAPS]
        cuts = np.union1d(regular_cuts, cuts_at_gaps)
        # A stratum of even size has two middle rows. The upper and the lower are taken by turns, to avoid a bias.
        takes_lower = np.arange(len(cuts) - 1) % 2
        middles = (cuts[:-1] + cuts[1:] - takes_lower) // 2
        chosen.append(members[middles])
        frequencies.append(np.diff(cuts))
    return data.take(np.concatenate(chosen)).with_frequencies(np.concatenate(frequencies).astype(float))


class ScreeningSearch(MixtureSearch):
    """A `MixtureSearch` by the short method.

    It takes over ``full``, a full search of the same data. `search_fully` runs that with less effort than usual, and
    overwrites its fits.
    """

    def __init__(self, full: MixtureSearch) -> None:
        super().__init__(full.data, full.single_fixed, full.single_free, full.moment_variance, full.maxiter, full.tick)
        self._full = full
        self._full.effort = _ON_ALL_ROWS
        self.effort = _ON_STRATA
        self._strata = stratified_rows(full.data, full.single_free.slopes)
        self._fully_searched: set[tuple[int, bool]] = set()

    @cached_property
    def _approximate_npmle(self) -> npmle.Approximation | None:
        """An approximation of the NPMLE, or None where the full search's own is to be used.

        It saves time only if the NPMLE has many support points, no slopes to move, and too few rows to bin.
        """
        start = self._npmle_start(self.single_free.slopes)
        if self.data.n_slopes or self.data.n > npmle.BIN_ABOVE or start.size > LARGEST_REFERENCE:
            return None
        approximation = npmle.approximate(self.data, start, self.tick)
        return approximation if approximation.mix.size > _SMALL_SUPPORT else None

    @cached_property
    def reference(self) -> Mixture | None:
        approximation = self._approximate_npmle
        return self._full.reference if approximation is None else approximation.mix

    def loglike_bound(self) -> float:
        approximation = self._approximate_npmle
        return super().loglike_bound() if approximation is None else approximation.loglike_bound

    def search_fully(self, size: int, free: bool) -> bool:
        """Search one model on all the rows, unless that has been done, and tell whether that found a better fit.

        If it did, the fits of all later models are forgotten, because they were started from the worse one. The models
        are ordered by size, and within a size the fixed variance comes before the free.
        """
        model = (size, free)
        if size == 1 or model in self._fully_searched:
            return False
        self._fully_searched.add(model)
        screened = self.best(size, free)

        # Hand the full search the fits of all earlier models, so that it searches this one alone.
        n_earlier_fixed = size if free else size - 1
        self._full.found = {False: self.found[False][:n_earlier_fixed], True: self.found[True][: size - 1]}
        if not is_better(self._full.best(size, free), screened):
            return False
        self.found = self._full.found
        self._fully_searched = {other for other in self._fully_searched if other <= model}
        return True

    def _maximize_from(self, given: Starts, free: bool) -> list[Mixture]:
        """Return the best few maxima that these starts reach on the weighted rows."""
        self.tick()
        return self._two_passes(self._strata, given.preferred + given.others, free, _SHORT_PASS)

    def _search(self, size: int, free: bool) -> list[Mixture]:
        """Search the weighted rows, and take the best few maxima on to all the rows."""
        data = self.data
        found = self._maximize_from(self._make_starts(self._strata, size, free), free)
        if not free:
            evaluated = best_distinct([with_loglike(data, mix) for mix in found], N_KEPT)
            if evaluated[0].llf < self.best(size - 1, True).llf - _FAR_BEHIND * data.n:
                return evaluated  # they cannot win, and are good enough as starts for a free variance

        found = self._exchange_components(self._strata, found, free)
        found += self._starts_for_small_groups(size, free)
        best, *others = best_distinct(local_maxima(data, found, free, _SHORT_PASS), N_KEPT)
        return [self._converge(best, free), *others]

    def _starts_for_small_groups(self, size: int, free: bool) -> list[Mixture]:
        """Return starts that add a component as all the rows suggest, for a group too small to show in the strata."""
        smaller = self.best(size - 1, free)
        if smaller.size != size - 1:
            return []
        added = starts.additions(self.data, smaller, most=2)
        helpful = [mix for mix in added if with_loglike(self.data, mix).llf > smaller.llf + _VISIBLE_GAIN]
        return [self._with_starting_variance(mix) for mix in helpful] if free else helpful
