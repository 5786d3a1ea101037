"""The search for the best mixture of each size.

A model is named by its ``size``, the number of components, and by whether the variance within them is ``free`` or
fixed. These are the models of Böhning (2013). Their likelihoods have many local maxima, so the sizes are fitted in
ascending order, each by these steps:

1. Make starts from the smaller fits, from the nonparametric maximum (NPMLE), and at random.
2. Take a few Newton steps from every start, and more from the best of them.
3. Exchange one component of the best for another, for as long as that helps.
4. Converge fully from the best, and merge components that turn out to be one.

A model contains the one with a component fewer, and a free variance contains the fixed one. The fit of such a smaller
model is kept unless a better is found, so the likelihood never falls as the model grows.

This is a heuristic. It proves that a maximum is global only where that reaches the likelihood of the NPMLE. The numbers
of starts and of steps below trade time against the risk of missing the highest maximum.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..solvers.newton import rounding
from ..solvers.roots import MAXITER
from ..stacks import Array, Tick, no_tick
from . import npmle, starts
from .likelihood import with_loglike
from .maximize import Stopping, local_maxima, local_maximum
from .merging import merge_close
from .parameters import Mixture
from .rows import MixtureRows

SAMPLE_ABOVE = 3000
"""With more rows than this, the starts are first compared on a sample of half as many."""
LARGEST_REFERENCE = 400
"""An NPMLE that starts with more support points than this is too dear to serve the search."""
_REFERENCE_MAXITER = 60
"""The rounds that an NPMLE gets when it only serves the search."""

N_KEPT = 3
"""So many local maxima of each model are kept, as the second best can lead to the best of the next size."""
_N_AFTER_FIRST_PASS = 6
"""So many go on from the first pass of step 2 to the second."""
_N_COARSENINGS = 12
"""The most starts that are made from the NPMLE."""
_MOST_EXCHANGES = 10
"""The most rounds of step 3."""

_ON_SAMPLE = Stopping(tolerance=1e-6, maxiter=40)
_FIRST_PASS = Stopping(tolerance=1e-6, maxiter=25)
_SECOND_PASS = Stopping(tolerance=1e-8, maxiter=60)
_FINAL_TOLERANCE = 1e-13
"""The passes need only rank the starts. The fit that is reported converges as far as rounding allows."""

_SAME_MAXIMUM = 1e-4
"""Two runs whose log-likelihoods differ by no more than this are taken to be at the same maximum."""
_SAME_COMPONENT = 0.02
"""Components closer than this many standard errors are merged, if that loses no likelihood."""
_ZERO_VARIANCE = 1e-10
"""A variance below this share of the smallest sampling variance is reported as 0, which Newton's method only nears."""


def is_better(new: Mixture, old: Mixture) -> bool:
    """Tell whether ``new`` has the higher likelihood, by more than incomplete convergence and rounding can explain."""
    return bool(new.llf > old.llf + 1e-8 + 10 * rounding(old.llf))


def best_distinct(found: list[Mixture], most: int) -> list[Mixture]:
    """Return at most ``most`` of these mixtures, the best first, without repeats of a maximum and without failures."""
    ranked = sorted(found, key=lambda mix: -mix.llf)
    kept = ranked[:1]
    for mix in ranked[1:]:
        is_new = kept[-1].llf - mix.llf > _SAME_MAXIMUM
        if len(kept) < most and is_new and mix.llf > -np.inf:
            kept.append(mix)
    return kept


def systematic_sample(data: MixtureRows, slopes: Array) -> MixtureRows:
    """Return the rows at evenly spaced ranks of their own estimates, among them the lowest and the highest."""
    estimates = data.row_estimates(slopes, 0.0)
    # Counts of 0 are ranked apart from the others, as their estimates are only stand-ins.
    order = np.lexsort((estimates.se, estimates.locations, data.y > 0))
    return data.take(order[np.linspace(0, data.n - 1, SAMPLE_ABOVE // 2).astype(int)])


class Effort(NamedTuple):
    """How much work goes into steps 1 and 2."""

    n_random_starts: int
    first_pass: Stopping


def _full_effort(data: MixtureRows) -> Effort:
    """Slopes bring more local maxima, above all with few rows, which a slope can line up in many ways."""
    if not data.n_slopes:
        return Effort(10, _FIRST_PASS)
    return Effort(100 if data.n < 100 else 40, _FIRST_PASS)


class Starts(NamedTuple):
    """The starting values for one model."""

    preferred: list[Mixture]
    """Those that are nearest to the best fits of the smaller models."""
    others: list[Mixture]


class MixtureSearch:
    """The mixtures of one data set. Each model is fitted when it is first asked for, and is then remembered.

    ``single_fixed`` and ``single_free`` are the maxima of one component, with the variance fixed and free. Every model
    with a fixed variance has that of ``single_fixed``. ``moment_variance`` is a moment estimate of the whole variance
    of the true values. The random starts come from a fixed seed, so a fit is the same every time.
    """

    def __init__(
        self,
        data: MixtureRows,
        single_fixed: Mixture,
        single_free: Mixture,
        moment_variance: float,
        maxiter: int = MAXITER,
        tick: Tick = no_tick,
    ) -> None:
        self.data = data
        self.single_fixed = with_loglike(data, single_fixed)
        self.single_free = with_loglike(data, single_free)
        self.moment_variance = moment_variance
        self.maxiter = maxiter
        self.tick = tick
        self.effort = _full_effort(data)
        # found[free][size - 1] lists the local maxima of a model, the best first.
        self.found = {False: [[self.single_fixed]], True: [[self.single_free]]}

    def best(self, size: int, free: bool) -> Mixture:
        """Return the best mixture of at most ``size`` components."""
        return self.best_few(size, free)[0]

    def best_few(self, size: int, free: bool) -> list[Mixture]:
        """Return that mixture, and after it the next best local maxima."""
        by_size = self.found[free]
        while len(by_size) < size:
            by_size.append(self._fit_model(len(by_size) + 1, free))
        return by_size[size - 1]

    # The NPMLE, at the fixed variance.

    def _npmle_start(self, slopes: Array) -> Mixture:
        return npmle.covering_start(self.data, slopes, self.single_fixed.variance)

    def _solve_npmle(self, start: Mixture, maxiter: int) -> Mixture:
        return npmle.solve(self.data, start, maxiter, self.tick)

    def support_needed(self) -> int:
        """Return the number of support points from which the NPMLE would start."""
        return self._npmle_start(self.single_free.slopes).size

    @cached_property
    def reference(self) -> Mixture | None:
        """The NPMLE that serves the search, as a source of starts and as a bound. It is None if that is too dear."""
        start = self._npmle_start(self.single_free.slopes)
        return self._solve_npmle(start, _REFERENCE_MAXITER) if start.size <= LARGEST_REFERENCE else None

    def nonparametric(self) -> Mixture:
        """Return the NPMLE.

        The likelihood is concave in the mixing distribution, but can have several maxima in the slopes. So with
        covariates the NPMLE is also started from the slopes of the small mixtures.
        """
        best = self._solve_npmle(self._npmle_start(self.single_free.slopes), self.maxiter)
        if not self.data.n_slopes:
            return best

        self.reference = best  # the small mixtures need one, and this saves finding it again
        affordable_size = 5 if self.data.n <= SAMPLE_ABOVE else 2
        largest_size = min(best.size + 1, affordable_size)
        small_fits = [self.best(size, False) for size in range(1, largest_size + 1)]
        for small in best_distinct(small_fits, len(small_fits)):
            other = self._solve_npmle(self._npmle_start(small.slopes), self.maxiter)
            if is_better(small, other):  # the slopes have drifted to a worse maximum, so start from the fit itself
                other = self._solve_npmle(small, self.maxiter)
            if is_better(other, best):
                best = other
        return best

    def loglike_bound(self) -> float:
        """Return a log-likelihood that no mixture passes. With covariates it holds only at the best slopes found."""
        reference = self.reference
        if reference is None or not reference.converged:
            return float(self.data.saturated_log_density(self.single_fixed.variance).sum())
        if not self.data.n_slopes:
            return reference.llf

        # If a fit with other slopes comes within 1 of the NPMLE, the NPMLE at those slopes may well be higher.
        largest_fits = [by_size[-1][0] for by_size in self.found.values()]
        best_fit = max(largest_fits, key=lambda mix: mix.llf)
        if best_fit.llf > reference.llf - 1 and not np.allclose(best_fit.slopes, reference.slopes):
            other = self._solve_npmle(self._npmle_start(best_fit.slopes), _REFERENCE_MAXITER)
            if is_better(other, reference):
                reference = other
                self.reference = other
        return max(reference.llf, best_fit.llf)

    # The fit of one model, and its four steps.

    def _fit_model(self, size: int, free: bool) -> list[Mixture]:
        """Return the best few local maxima of one model. The first is that of a smaller model, if none is better."""
        contained = self.best(size - 1, free)
        if free and not is_better(contained, self.best(size, False)):
            contained = self.best(size, False)

        # Without covariates the NPMLE is the global maximum, and no search is needed if it is within reach.
        reference = self.reference
        if reference is not None and reference.converged and not self.data.n_slopes:
            if not is_better(reference, contained):
                return [contained]
            if reference.size <= size and not free:
                return [reference]

        best, *others = self._search(size, free)
        return [best if is_better(best, contained) else contained, *others]

    def _search(self, size: int, free: bool) -> list[Mixture]:
        """Take the four steps. Of the maxima that are returned, only the first has converged fully."""
        found = self._maximize_from(self._make_starts(self.data, size, free), free)
        best, *others = self._exchange_components(self.data, found, free)
        return [self._converge(best, free), *others]

    def _make_starts(self, data: MixtureRows, size: int, free: bool) -> Starts:
        """Step 1: make the starts of one model. Components are added and split as ``data`` suggest."""
        rng = np.random.default_rng(size)
        reference = self.reference
        one_smaller = [mix for mix in self.best_few(size - 1, free) if mix.size == size - 1]

        preferred = []
        for rank, mix in enumerate(one_smaller):
            preferred += starts.additions(data, mix, most=4 if rank == 0 else 2)
        others = []
        for mix in one_smaller[:2]:
            others += starts.splits(data, mix, free)
        if reference is not None and reference.size >= size:
            others += starts.coarsenings(reference, size, _N_COARSENINGS, rng)
        others += starts.at_quantiles(self.data, self.single_fixed, size, self.effort.n_random_starts, rng)
        if not free:
            return Starts(preferred, others)

        # The fits of this size with a fixed variance are starts too. The other starts get a large and a small variance
        # by turns, and those fits are listed twice among them: an odd number of them so gets both variances.
        fixed_fits = [mix for mix in self.best_few(size, False) if mix.size == size]
        preferred = fixed_fits[:1] + preferred + fixed_fits[1:]
        others = others + fixed_fits + fixed_fits
        return Starts(
            [self._with_starting_variance(mix) for mix in preferred],
            [self._with_starting_variance(mix, share=0.05 if i % 2 else 0.5) for i, mix in enumerate(others)],
        )

    def _with_starting_variance(self, mix: Mixture, share: float = 0.0) -> Mixture:
        """Return ``mix`` with a variance from which a free one can start.

        Cutting a distribution into ``J`` pieces leaves about ``1 / J^2`` of its variance within them. The start has
        at least this ``share`` of that.
        """
        whole_variance = max(self.moment_variance, self.single_free.variance)
        least = max(share * whole_variance / mix.size**2, starts.least_free_variance(self.data, mix.slopes))
        return replace(mix, variance=max(mix.variance, least))

    @cached_property
    def _sample(self) -> MixtureRows:
        return systematic_sample(self.data, self.single_free.slopes)

    def _maximize_from(self, given: Starts, free: bool) -> list[Mixture]:
        """Step 2: return the best few maxima that Newton's method reaches from these starts."""
        self.tick()
        preferred, others = given
        if self.data.n > SAMPLE_ABOVE:
            # Only the best on the sample go on to all rows. The first two preferred starts go on in any case, as the
            # sample may lack the few rows that a new component is meant for.
            others = best_distinct(local_maxima(self._sample, others + preferred, free, _ON_SAMPLE), N_KEPT)
            preferred = preferred[:2]
        return self._two_passes(self.data, preferred + others, free, _SECOND_PASS)

    def _two_passes(self, data: MixtureRows, given: list[Mixture], free: bool, second_pass: Stopping) -> list[Mixture]:
        """Take a few steps from every start and more from those that then lead. Return the best few maxima."""
        leading = best_distinct(local_maxima(data, given, free, self.effort.first_pass), _N_AFTER_FIRST_PASS)
        return best_distinct(local_maxima(data, leading, free, second_pass), N_KEPT)

    def _exchange_components(self, data: MixtureRows, found: list[Mixture], free: bool) -> list[Mixture]:
        """Step 3: add a component to the best mixture, remove one, and maximise again, for as long as that helps."""
        for _ in range(_MOST_EXCHANGES):
            best = found[0]
            exchanged = []
            for larger in starts.additions(data, best, most=3):
                exchanged += [mix for mix in starts.removals(larger) if mix.size == best.size]
            if free:
                exchanged = [self._with_starting_variance(mix) for mix in exchanged]
            maxima = self._maximize_from(Starts(preferred=[], others=exchanged), free)
            has_improved = maxima[0].llf > best.llf + _SAME_MAXIMUM
            found = best_distinct(found + maxima, N_KEPT)
            if not has_improved:
                break
        return found

    def _converge(self, mix: Mixture, free: bool) -> Mixture:
        """Step 4: converge fully, and merge components that turn out to be one."""
        stopping = Stopping(_FINAL_TOLERANCE, self.maxiter)
        mix = local_maximum(self.data, mix, free, stopping)
        while True:
            merged = merge_close(self.data, mix, _SAME_COMPONENT)
            if merged is mix:
                break
            merged = local_maximum(self.data, merged, free, stopping)
            if is_better(mix, merged):
                break
            mix = merged
        if free and mix.variance < _ZERO_VARIANCE * self.data.variance_unit(mix.slopes):
            return replace(mix, variance=0.0)
        return mix
