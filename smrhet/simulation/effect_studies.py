"""The studies of effects: Sidik and Jonkman (2007) and Böhning (2013)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from ..numerics.mixture.problem import EffectProblem
from ..numerics.mixture.selection import kind_of
from ..numerics.normal import meta
from ..numerics.stacks import BLOCK
from ..numerics.tables import two_by_two
from ..support import options
from ..support.parallel import Seed
from . import runner
from .runner import Cell, Outcomes, levels

_SEVEN = ("dl", "he", "ml", "reml", "eb", "sj", "mvvc")
_POPULATIONS = {
    "one-at-0": ([0.0], [1.0]),
    "one-at-0.55": ([0.55], [1.0]),
    "two-overlapping": ([0.25, 0.85], [0.5, 0.5]),
    "two-separated": ([-1.0, 1.0], [0.5, 0.5]),
    "three-overlapping": ([-0.25, 0.25, 0.85], [0.4, 0.2, 0.4]),
    "three-separated": ([-1.0, 1.0, 2.0], [0.4, 0.2, 0.4]),
}


def _odds_ratios(cell: Cell, rng: np.random.Generator, count: int) -> Outcomes:
    shape = count, cell["k"]
    effect, n, control = (
        rng.normal(cell["theta"], cell["tau2"] ** 0.5, shape),
        rng.integers(20, 201, shape),
        rng.uniform(0.05, 0.65, shape),
    )
    a, c = rng.binomial(n, special.expit(special.logit(control) + effect)), rng.binomial(n, control)
    y, v = two_by_two.log_odds_ratio(*two_by_two.corrected([a, n - a, c, n - c], 0.5, "all-if-zero"))
    fits = {method: meta.fit_stack(y, v, None, method) for method in _SEVEN}
    return [({"method": method}, runner.error(fit.tau2, fit.converged, cell["tau2"])) for method, fit in fits.items()]


@options.strict_keywords
def sidik_jonkman2007(
    *,
    k: Sequence[int] = (10, 15, 20, 30, 50),
    theta: Sequence[float] = (0.5, 0.0, -0.5),
    tau2: Sequence[float] = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75),
    n_rep: int = 10_000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Seven estimators on the log odds ratios of ``k`` trials, with mean ``theta`` and variance ``tau2``.

    Each arm has 20 to 200 patients and the control risk is 0.05 to 0.65, drawn anew in every replicate.
    """
    cells = runner.design(
        k=levels("k", k, options.whole, 2, runner.MOST_ROWS),
        theta=levels("theta", theta, options.number),
        tau2=levels("tau2", tau2, options.number, 0),
    )
    return runner.run("sidik_jonkman2007", _odds_ratios, cells, lambda cell: cell["k"], n_rep, rng, n_jobs, progress)


def _model_choice(low: float, high: float, cell: Cell, rng: np.random.Generator, count: int) -> Outcomes:
    (locations, proportions), k = _POPULATIONS[cell["population"]], cell["k"]
    nothing, models = (
        np.zeros((0, k)),
        [(size, free) for size in (1, max(len(locations), 2)) for free in (False, True)],
    )
    truth = float(np.cov(locations, aweights=proportions, ddof=0)) + cell["tau2"]
    estimates, llf, converged = np.empty((4, count)), np.empty((4, count)), np.ones(count, bool)
    for i in range(count):
        v = rng.uniform(low, high, int(k))
        problem = EffectProblem(
            rng.normal(rng.choice(locations, k, p=proportions), np.sqrt(v + cell["tau2"])), v, nothing
        )
        ladder = problem.ladder(0.0)
        for j, mix in enumerate(ladder.best(*model) for model in models):
            estimates[j, i], llf[j, i] = problem.moments(problem.to_params(mix)).values[1], mix.llf
            converged[i] &= mix.converged
    n_params = np.array([2 * size - 1 + free for size, free in models])[:, None]
    chosen = {
        f"chosen_{name}": (penalty * n_params - 2 * llf).argmin(axis=0)
        for name, penalty in (("aic", 2), ("bic", np.log(k)))
    }
    return [
        (
            {"method": kind_of(*model)},
            runner.error(estimates[j], converged, truth) | {name: best == j for name, best in chosen.items()},
        )
        for j, model in enumerate(models)
    ]


@options.strict_keywords
def bohning2013(
    *,
    population: Sequence[str] = tuple(_POPULATIONS),
    k: Sequence[int] = (50, 100, 500),
    tau2: Sequence[float] = (0.0, 0.05, 0.15),
    variances: tuple[float, float] = (0.02, 0.5),
    n_rep: int = 250,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The total variance under each kind of heterogeneity, and the fractions ``chosen_aic`` and ``chosen_bic``.

    The discrete and smooth models have the population's number of components, and at least two.

    Parameters
    ----------
    population
        ``"one-at-0"``, ``"one-at-0.55"``, ``"two-overlapping"``, ``"two-separated"``, ``"three-overlapping"``
        or ``"three-separated"``.
    k, tau2
        The number of studies, and the variance within a component.
    variances
        The sampling variances are uniform between these limits. The source does not give its own.
    """
    limits = levels("variances", variances, options.number, 1e-12, 1e12)
    if len(limits) > 2:
        raise ValueError(f"variances is a lower and an upper limit; got {variances!r}.")
    cells = runner.design(
        population=levels("population", population, options.choice, _POPULATIONS),
        k=levels("k", k, options.whole, 6, runner.MOST_ROWS),
        tau2=levels("tau2", tau2, options.number, 0, 1e12),
    )
    experiment = partial(_model_choice, min(limits), max(limits))
    return runner.run("bohning2013", experiment, cells, lambda cell: BLOCK // 5, n_rep, rng, n_jobs, progress)
