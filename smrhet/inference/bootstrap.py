"""The parametric bootstrap: draw new responses from the fitted model, and fit each in the same way.

The replicates run in blocks, each with its own seed, so the result does not depend on the number of processes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.size import MOST_CELLS
from ..numerics.stacks import blocks
from ..support import options, parallel
from .fit import Draw, Fit, Refit, Replicates


@dataclass(frozen=True, repr=False)
class BootstrapResults:
    """The estimates from a parametric bootstrap, as ``bootstrap()`` returns them.

    Each replicate is a data set that was drawn from the fitted model, and then fitted by the same method.

    Attributes
    ----------
    params : pandas.DataFrame
        One row a replicate, and one column a parameter. The row is NaN if the replicate could not be fitted.
    derived : pandas.DataFrame
        The same for statistics that are computed from the parameters, such as ``heterogeneity_variance``.
    n_failed : int
        The number of replicates that could not be fitted. Standard errors and intervals use the others.
    """

    params: pd.DataFrame
    derived: pd.DataFrame
    n_failed: int

    @property
    def bse(self) -> pd.Series:
        """The bootstrap standard error of each parameter: its standard deviation over the replicates."""
        return self.params.std()

    @options.strict_keywords
    def conf_int(self, alpha: float = 0.05, *, derived: bool = False) -> pd.DataFrame:
        """Compute percentile confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        derived : bool, default False
            Give the intervals of the statistics in `derived`, instead of those of the parameters.

        Returns
        -------
        pandas.DataFrame
            One row a parameter or statistic. As in statsmodels, column 0 holds the lower limit and column 1 the upper.
        """
        tail = options.significance(alpha) / 2
        replicates = self.derived if derived else self.params
        return replicates.quantile([tail, 1 - tail]).T.set_axis([0, 1], axis=1)

    def __repr__(self) -> str:
        return f"<BootstrapResults: {len(self.params)} replicates, {self.n_failed} failed>"


def _one_block(draw: Draw, refit: Refit, seed: np.random.SeedSequence, count: int) -> Replicates:
    return refit(draw(np.random.default_rng(seed), count))


def replicate(
    draw: Draw, refit: Refit, n_boot: int, cost: int, rng: parallel.Seed, n_jobs: int | None, progress: bool
) -> Replicates:
    """Draw and refit ``n_boot`` responses. Those that cannot be fitted get NaN, and a warning.

    ``cost`` is how many numbers one refit works on, which sets the size of the blocks.
    """
    cuts = blocks(options.whole("n_boot", n_boot, most=parallel.MOST_REPLICATES), cost)
    seeds = parallel.seeds(rng, len(cuts))
    tasks = ((draw, refit, seed, cut.stop - cut.start) for seed, cut in zip(seeds, cuts, strict=True))
    parts = list(parallel.run(_one_block, tasks, len(cuts), n_jobs=n_jobs, progress=progress, label="bootstrap"))
    params = np.concatenate([part.params for part in parts])
    llf = np.concatenate([part.llf for part in parts])
    good = np.concatenate([part.converged for part in parts])
    derived = parallel.join([part.derived for part in parts])
    cause = "could not be fitted, as when a replicate has no cases, or no study in a range of p-values"
    if not good.any():
        raise ValueError(f"All {n_boot} bootstrap replicates {cause}.")
    if not good.all():
        options.warn(f"{np.sum(~good)} of {n_boot} bootstrap replicates {cause}; the others are used.")
    for values in (params, llf, *derived.values()):
        values[~good] = np.nan
    return Replicates(params, llf, good, derived)


def bootstrap(fit: Fit, n_boot: int, rng: parallel.Seed, n_jobs: int | None, progress: bool) -> BootstrapResults:
    """Run the bootstrap of a fit, and label its replicates."""
    fit.check_unclustered("A bootstrap from the fitted model")
    portable = fit.portable()
    options.whole("n_boot", n_boot, most=min(parallel.MOST_REPLICATES, MOST_CELLS // len(fit.replicate_names)))
    found = replicate(portable.draw, portable.replicates, n_boot, fit.refit_cost, rng, n_jobs, progress)
    params = pd.DataFrame(found.params, columns=fit.replicate_names)
    return BootstrapResults(params, pd.DataFrame(found.derived), int(np.sum(~found.converged)))


def percentile_interval(
    fit: Fit, name: str, significance: float, n_boot: int, rng: parallel.Seed, n_jobs: int | None, progress: bool
) -> tuple[float, float]:
    """Return the bootstrap's percentile interval of the derived statistic ``name``."""
    lower, upper = bootstrap(fit, n_boot, rng, n_jobs, progress).conf_int(significance, derived=True).loc[name]
    return lower, upper
