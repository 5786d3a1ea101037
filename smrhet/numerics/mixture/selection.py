"""The choice of a mixture model by AIC or BIC.

Böhning (2013) tells four kinds of heterogeneity apart, by the number of components ``J`` (the ``size``) and by the
variance ``t`` within them:

                 t = 0          t > 0
    J = 1        homogeneous    continuous
    J > 1        discrete       smooth

A model has its slopes, ``J`` locations, ``J - 1`` proportions and, if that is ``free``, ``t``. Its criterion is
``penalty * n_params - 2 loglike``, where the penalty is 2 for AIC and ``log n`` for BIC. The lowest is the best.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from .likelihood import with_loglike
from .parameters import Mixture
from .rows import MixtureRows
from .screening import ScreeningSearch, worth_screening
from .search import MixtureSearch

CONTENDING = 8.0
"""A screened model whose criterion is this close to the best is searched again on all the rows. A wider margin would
cost time, and allow for a larger shortfall of the short search."""
HOPELESS = 100.0
"""A screened discrete model this far behind is not listed: it has too many local maxima for the short search."""


class Candidate(NamedTuple):
    """A model and its fit. The fit has fewer than ``size`` components if more do not help."""

    size: int
    free: bool
    n_params: int
    mix: Mixture

    def criterion(self, penalty: float) -> float:
        return penalty * self.n_params - 2 * self.mix.llf


class Candidates(NamedTuple):
    """The models that were fitted, in order of size."""

    tried: list[Candidate]
    complete: bool
    """Whether all larger models were ruled out. If not, the list ends at the largest size that was allowed."""


def kind_of(size: int, has_variance: bool) -> str:
    """Name the kind of heterogeneity, as in the table above."""
    if size == 1:
        return "continuous" if has_variance else "homogeneous"
    return "smooth" if has_variance else "discrete"


def _fit_in_order(search: MixtureSearch, penalty: float, free_options: tuple[bool, ...], most: int) -> Candidates:
    """Fit ever larger models, until none can win or the size passes ``most``.

    No mixture's log-likelihood passes the search's bound. So if a model would not have the lowest criterion even at
    that bound, then neither it nor any larger one can win. One and two components are fitted without that test.
    """
    data = search.data
    lowest = float("inf")
    tried: list[Candidate] = []
    # The size most + 1 is never fitted. It is visited to learn whether it could have won.
    for size, free in product(range(1, most + 2), free_options):
        n_params = data.n_slopes + 2 * size - 1 + int(free)
        cannot_win = size > 2 and penalty * n_params - 2 * search.loglike_bound() >= lowest
        if cannot_win or n_params > data.n:
            return Candidates(tried, complete=True)
        if size > most:
            break
        candidate = Candidate(size, free, n_params, search.best(size, free))
        tried.append(candidate)
        lowest = min(lowest, candidate.criterion(penalty))
    return Candidates(tried, complete=False)


def _contenders(data: MixtureRows, tried: list[Candidate], penalty: float, lowest: float) -> Iterator[tuple[int, bool]]:
    """Yield ``(size, free)`` for each model whose criterion is near the ``lowest``.

    If such a model has a free variance and loses little without it, the discrete model of its size contends too.
    """
    for candidate in tried:
        if candidate.criterion(penalty) < lowest + CONTENDING:
            if candidate.free:
                without_variance = with_loglike(data, replace(candidate.mix, variance=0.0))
                if without_variance.llf > candidate.mix.llf - CONTENDING:
                    yield candidate.size, False
            yield candidate.size, candidate.free


def candidates(search: MixtureSearch, penalty: float, most: int, *, with_free_variance: bool) -> Candidates:
    """Fit the models of up to ``most`` components among which the criterion is to choose.

    Each size is fitted at the search's fixed variance and, ``with_free_variance``, at a free one too. In that case long
    data are screened by a short search, and only the models in contention are searched on all the rows.
    """
    free_options = (False, True) if with_free_variance else (False,)
    if not with_free_variance or not worth_screening(search.data):
        return _fit_in_order(search, penalty, free_options, most)

    screening = ScreeningSearch(search)
    while True:
        tried, complete = _fit_in_order(screening, penalty, free_options, most)
        lowest = min(candidate.criterion(penalty) for candidate in tried)
        # The first fit that a second search improves changes the starts of the later models, so all begins again.
        contenders = _contenders(search.data, tried, penalty, lowest)
        if not any(screening.search_fully(size, free) for size, free in contenders):
            break

    listed = []
    for candidate in tried:
        is_discrete = candidate.size > 1 and not candidate.free
        if not is_discrete or candidate.criterion(penalty) < lowest + HOPELESS:
            listed.append(candidate)
    return Candidates(listed, complete)
