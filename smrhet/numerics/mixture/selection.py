"""The choice among homogeneous, continuous, discrete and smooth heterogeneity."""

from typing import NamedTuple

from .ladder import Ladder
from .likelihood import Mixture


class Candidate(NamedTuple):
    size: int
    free: bool
    n_params: int
    mix: Mixture


def kind_of(size: int, spread: bool) -> str:
    if size == 1:
        return "continuous" if spread else "homogeneous"
    return "smooth" if spread else "discrete"


def candidates(ladder: Ladder, penalty: float, freedoms: tuple[bool, ...], most: int) -> tuple[list[Candidate], bool]:
    """Fits in order of size, and whether they ended because no larger one could win.

    No mixture's likelihood passes the ladder's ceiling, so a model whose penalty alone uses up the
    distance to it cannot beat the best so far.
    """
    data, best = ladder.data, float("inf")
    tried: list[Candidate] = []
    for size in range(1, most + 2):
        for free in freedoms:
            n_params = len(data.x) + 2 * size - 1 + free
            if size > 2 and penalty * n_params - 2 * ladder.ceiling() >= best or n_params > data.n:
                return tried, True
            if size > most:
                return tried, False
            tried.append(Candidate(size, free, n_params, ladder.best(size, free)))
            best = min(best, penalty * n_params - 2 * tried[-1].mix.llf)
    raise AssertionError
