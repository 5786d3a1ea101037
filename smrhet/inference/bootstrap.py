"""The parametric bootstrap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.size import MOST_CELLS
from ..numerics.stacks import blocks
from ..support import options, parallel
from .fit import Draw, Fit, Refit, Replicates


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
        tail = options.significance(alpha) / 2
        return (self.derived if derived else self.params).quantile([tail, 1 - tail]).T.set_axis([0, 1], axis=1)

    def __repr__(self) -> str:
        return f"<BootstrapResults: {len(self.params)} replicates, {self.n_failed} failed>"


def _one_block(draw: Draw, refit: Refit, seed: np.random.SeedSequence, count: int) -> Replicates:
    return refit(draw(np.random.default_rng(seed), count))


def replicate(
    draw: Draw, refit: Refit, n_boot: int, cost: int, rng: parallel.Seed, n_jobs: int | None, progress: bool
) -> Replicates:
    """The refits, with NaN for those that failed. ``cost``, the numbers in one refit, sizes the blocks."""
    cuts = blocks(options.whole("n_boot", n_boot, most=parallel.MOST_REPLICATES), cost)
    seeds = parallel.seeds(rng, len(cuts))
    tasks = ((draw, refit, seed, cut.stop - cut.start) for seed, cut in zip(seeds, cuts, strict=True))
    parts = list(parallel.run(_one_block, tasks, len(cuts), n_jobs=n_jobs, progress=progress, label="bootstrap"))
    params, llf, good = (np.concatenate(values) for values in list(zip(*parts, strict=True))[:3])
    derived = parallel.join([part.derived for part in parts])
    cause = "could not be fitted, as when a replicate has no cases"
    if not good.any():
        raise ValueError(f"All {n_boot} bootstrap replicates {cause}.")
    if not good.all():
        options.warn(f"{np.sum(~good)} of {n_boot} bootstrap replicates {cause}; the others are used.")
    for values in (params, llf, *derived.values()):
        values[~good] = np.nan
    return Replicates(params, llf, good, derived)


def bootstrap(fit: Fit, n_boot: int, rng: parallel.Seed, n_jobs: int | None, progress: bool) -> BootstrapResults:
    fit.check_unclustered("A bootstrap from the fitted model")
    light = fit.portable()
    options.whole("n_boot", n_boot, most=min(parallel.MOST_REPLICATES, MOST_CELLS // len(fit.replicate_names)))
    found = replicate(light.draw, light.replicates, n_boot, fit.refit_cost, rng, n_jobs, progress)
    params = pd.DataFrame(found.params, columns=fit.replicate_names)
    return BootstrapResults(params, pd.DataFrame(found.derived), int(np.sum(~found.converged)))


def percentile_interval(
    fit: Fit, name: str, significance: float, n_boot: int, rng: parallel.Seed, n_jobs: int | None, progress: bool
) -> tuple[float, float]:
    """Of the derived statistic ``name``."""
    lower, upper = bootstrap(fit, n_boot, rng, n_jobs, progress).conf_int(significance, derived=True).loc[name]
    return lower, upper
