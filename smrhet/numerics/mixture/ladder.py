"""The best mixture of each size, built up one component at a time.

Every rung keeps the rung below, and the smooth fit keeps the discrete one, unless something better is
found. So the likelihood never falls when a component is added or the variance is freed.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..solvers.newton import rounding
from ..solvers.roots import MAXITER
from ..stacks import Array
from . import npmle, starts
from .likelihood import Mixture, climb, evaluated, merge_close, variance_unit
from .rows import MixtureRows

SAMPLE_ABOVE = 3000  # with more rows than this, the starts are sifted on a sample
_LARGEST_GUIDE = 400  # an NPMLE with more support points than this is too dear to start from


def _gain(new: Mixture, old: Mixture) -> bool:
    return bool(new.llf > old.llf + 1e-8 + 10 * rounding(old.llf))


def _distinct(found: list[Mixture], most: int) -> list[Mixture]:
    """The best few, without repeats."""
    out: list[Mixture] = []
    for mix in sorted(found, key=lambda mix: -mix.llf):
        if len(out) < most and (not out or out[-1].llf - mix.llf > 1e-4 and mix.llf > -np.inf):
            out.append(mix)
    return out


def ranked_sample(data: MixtureRows, slopes: Array) -> MixtureRows:
    """Rows at evenly spaced ranks of their own estimates."""
    centre, width = data.peaks(slopes, 0.0)
    order = np.lexsort((width, centre, data.y > 0))
    return data.take(order[np.linspace(0, data.n - 1, SAMPLE_ABOVE // 2).astype(int)])


class Ladder:
    """Fits of one data set with the variance fixed at that of ``fixed``, or free.

    ``fixed`` and ``continuous`` are the one-component maxima. ``moment`` is a moment estimate of the whole
    variance. The random starts come from a fixed seed, so a fit is the same every time.
    """

    def __init__(
        self, data: MixtureRows, fixed: Mixture, continuous: Mixture, moment: float, maxiter: int = MAXITER
    ) -> None:
        self.data, self._moment, self._maxiter = data, moment, maxiter
        self._rungs = {False: [[evaluated(data, fixed)]], True: [[evaluated(data, continuous)]]}

    def best(self, size: int, free: bool) -> Mixture:
        """The maximum over mixtures of at most ``size`` components."""
        return self.rivals(size, free)[0]

    def rivals(self, size: int, free: bool) -> list[Mixture]:
        """That maximum, then the next best local maxima."""
        rungs = self._rungs[free]
        while len(rungs) < size:
            rungs.append(self._next_rung(len(rungs) + 1, free))
        return rungs[size - 1]

    def _cover(self, slopes_of: Mixture) -> Mixture:
        return npmle.cover(self.data, slopes_of.slopes, self.best(1, False).variance)

    def support_needed(self) -> int:
        """About how many support points the NPMLE starts from."""
        return self._cover(self.best(1, True)).size

    @cached_property
    def _guide(self) -> Mixture | None:
        start = self._cover(self.best(1, True))
        return npmle.solve(self.data, start, 60) if start.size <= _LARGEST_GUIDE else None

    def nonparametric(self) -> Mixture:
        """The NPMLE. It is concave only at given slopes, so those of the small fits are tried as well."""
        best = npmle.solve(self.data, self._cover(self.best(1, True)), self._maxiter)
        if len(self.data.x):
            self.__dict__["_guide"] = best
            sizes = range(1, min(best.size + 1, 5 if self.data.n <= SAMPLE_ABOVE else 2) + 1)
            for fit in _distinct([self.best(size, False) for size in sizes], 5):
                other = npmle.solve(self.data, self._cover(fit), self._maxiter)
                if _gain(fit, other):
                    other = npmle.solve(self.data, fit, self._maxiter)
                best = other if _gain(other, best) else best
        return best

    def ceiling(self) -> float:
        """A likelihood that no mixture passes; with covariates, none at the best slopes found."""
        guide = self._guide
        if guide is None or not guide.converged:
            return float(self.data.ceiling(self.best(1, False).variance).sum())
        if len(self.data.x):
            top = max((rungs[-1][0] for rungs in self._rungs.values()), key=lambda mix: mix.llf)
            if top.llf > guide.llf - 1 and not np.allclose(top.slopes, guide.slopes):
                other = npmle.solve(self.data, self._cover(top), 60)
                self.__dict__["_guide"] = guide = other if _gain(other, guide) else guide
            return max(guide.llf, top.llf)
        return guide.llf

    @cached_property
    def _sample(self) -> MixtureRows:
        return ranked_sample(self.data, self.best(1, True).slopes)

    def _search(self, sure: list[Mixture], others: list[Mixture], free: bool) -> list[Mixture]:
        """Climb a little way from every start. On large data only ``sure`` ones skip the sifting."""
        if self.data.n > SAMPLE_ABOVE:
            others = _distinct(climb(self._sample, others + sure, free, tolerance=1e-6, maxiter=40), 3)
            sure = sure[:2]
        found = _distinct(climb(self.data, sure + others, free, tolerance=1e-6, maxiter=25), 6)
        return _distinct(climb(self.data, found, free, tolerance=1e-8, maxiter=60), 3)

    def _freed(self, mix: Mixture, share: float) -> Mixture:
        """``mix`` with a variance to start from: at least ``share`` of what its size would leave."""
        whole = max(self._moment, self.best(1, True).variance)
        least = max(share * whole / mix.size**2, 0.3 * variance_unit(self.data, mix.slopes))
        return replace(mix, variance=max(mix.variance, least))

    def _finish(self, mix: Mixture, free: bool) -> Mixture:
        """Converge fully, and merge components that turn out to be one."""
        mix = climb(self.data, [mix], free, tolerance=1e-13, maxiter=self._maxiter)[0]
        while (merged := merge_close(self.data, mix, 0.02)) is not mix:
            merged = climb(self.data, [merged], free, tolerance=1e-13, maxiter=self._maxiter)[0]
            if _gain(mix, merged):
                break
            mix = merged
        if free and mix.variance < 1e-10 * variance_unit(self.data, mix.slopes):
            return replace(mix, variance=0.0)
        return mix

    def _next_rung(self, size: int, free: bool) -> list[Mixture]:
        data, below = self.data, self.rivals(size - 1, free)
        kept, discrete = below[0], self.rivals(size, False) if free else []
        if free and not _gain(kept, discrete[0]):
            kept = discrete[0]
        guide = self._guide
        if guide is not None and guide.converged and not len(data.x):
            if not _gain(guide, kept):
                return [kept]
            if guide.size <= size and not free:
                return [guide]
        rng = np.random.default_rng(size)
        full = [mix for mix in below if mix.size == size - 1]
        sure = [start for mix in full for start in starts.additions(data, mix, 4 if mix is full[0] else 2)]
        others = [start for mix in full[:2] for start in starts.splits(data, mix, free)]
        if guide is not None and guide.size >= size:
            others += starts.coarsenings(guide, size, 12, rng)
        count = 10 if not len(data.x) else 100 if data.n < 100 else 40
        others += starts.scattered(data, self.best(1, False), size, count, rng)
        if free:
            seeds = [mix for mix in discrete if mix.size == size]
            sure = [self._freed(mix, 0.0) for mix in seeds[:1] + sure + seeds[1:]]
            others = [self._freed(mix, (0.5, 0.05)[i % 2]) for i, mix in enumerate(others + seeds + seeds)]
        found = self._search(sure, others, free)
        for _ in range(10):  # trade one component for another, for as long as that helps
            larger = starts.additions(data, found[0], 3)
            trades = [start for mix in larger for start in starts.removals(mix) if start.size == size]
            traded = self._search([], [self._freed(mix, 0.0) for mix in trades] if free else trades, free)
            improved = traded[0].llf > found[0].llf + 1e-4
            found = _distinct(found + traded, 3)
            if not improved:
                break
        best = self._finish(found[0], free)
        return [best if _gain(best, kept) else kept, *found[1:]]
