"""The parametric bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..numerics.stacks import Array, blocks
from ..support import options, parallel

Draw: TypeAlias = Callable[[np.random.Generator, int], Array]
"""Draws (B, k) responses from a fitted model."""
Refit: TypeAlias = Callable[[Array], dict[str, Array]]
"""Fits (B, k) responses: ``params``, ``llf``, ``converged`` and any derived statistics."""


@dataclass(frozen=True, repr=False)
class BootstrapResults:
    """Estimates from data drawn from the fitted model.

    Attributes
    ----------
    params
        A row a replicate; NaN where the refit failed.
    derived
        The same for statistics derived from the parameters, such as ``heterogeneity_variance``.
    n_failed
        Replicates that could not be fitted. Intervals use the others.
    """

    params: pd.DataFrame
    derived: pd.DataFrame
    n_failed: int

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each parameter."""
        return self.params.std()

    @options.strict_keywords
    def conf_int(self, alpha: float = 0.05, *, derived: bool = False) -> pd.DataFrame:
        """Percentile intervals of the parameters, or of the derived statistics."""
        tail = options.level(alpha) / 2
        return (self.derived if derived else self.params).quantile([tail, 1 - tail]).T.set_axis([0, 1], axis=1)

    def __repr__(self) -> str:
        return f"<BootstrapResults: {len(self.params)} replicates, {self.n_failed} failed>"


def _one_block(draw: Draw, refit: Refit, seed: np.random.SeedSequence, count: int) -> dict[str, Array]:
    return refit(draw(np.random.default_rng(seed), count))


def replicate(
    draw: Draw, refit: Refit, n_boot: int, cost: int, rng: parallel.Seed, n_jobs: int | None, progress: bool
) -> tuple[dict[str, Array], Array]:
    """The refits' output and which of them succeeded. ``cost``, the numbers in one refit, sizes the blocks."""
    cuts = blocks(options.whole("n_boot", n_boot), cost)
    tasks = (
        (draw, refit, seed, cut.stop - cut.start)
        for seed, cut in zip(parallel.seeds(rng, len(cuts)), cuts, strict=True)
    )
    out = parallel.join(
        list(parallel.run(_one_block, tasks, len(cuts), n_jobs=n_jobs, progress=progress, label="bootstrap"))
    )
    good = out.pop("converged")
    cause = "could not be fitted, as when a replicate has no cases"
    if not good.any():
        raise ValueError(f"All {n_boot} bootstrap replicates {cause}.")
    if not good.all():
        options.warn(f"{np.sum(~good)} of {n_boot} bootstrap replicates {cause}; the others are used.")
    for values in out.values():
        values[~good] = np.nan
    return out, good
