"""Which estimator suits the user's own data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.bootstrap import Draw, Refit
from ..models.meta.model import RandomEffectsMeta
from ..models.mixture.results import MixtureResults
from ..models.one_variance import OneVarianceResults
from ..models.poisson.model import PoissonHeterogeneity
from ..support import options
from ..support.parallel import Seed
from . import runner
from .runner import Cell, Outcomes, levels


def _experiment(
    draws: dict[float, Draw], refits: dict[str, Refit], cell: Cell, rng: np.random.Generator, count: int
) -> Outcomes:
    y = draws[cell["tau2"]](rng, count)
    fits = {method: refit(y) for method, refit in refits.items()}
    return [
        ({"method": m}, runner.error(fit["heterogeneity_variance"], fit["converged"], cell["tau2"]))
        for m, fit in fits.items()
    ]


def _drawer_at(results: Any, tau2: float) -> Draw:
    params = results._fit.params.copy()
    params[-1] = tau2 / results._fit.extra.get("mean_square", 1)
    return type(results)(results.model, replace(results._fit, params=params))._drawer()


def _suitable_methods(fit: Any) -> list[str]:
    names = [name for name in fit.model._method_names() if name != "homogeneous"]
    if "corrected" in names and fit._settings("marshall")[1] != "pooled":
        names.remove("corrected")
    return names


@options.strict_keywords
def evaluate(
    results: Any,
    *,
    methods: Sequence[str] | None = None,
    tau2: Sequence[float] | None = None,
    n_rep: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Draw data like yours from a fit, and measure each estimator of ``tau2``. Adds its ``rank`` by MSE.

    Parameters
    ----------
    results
        A fitted `RandomEffectsMeta` or `PoissonHeterogeneity`, whose variances or expected counts, design and
        kind of mean are kept. From a fitted mixture, the true values are drawn from that mixture.
    methods
        By default, all that suit the model.
    tau2
        The true variances to try. By default, the fitted one.
    """
    if isinstance(results, OneVarianceResults):
        fit: Any = results
        draws = {t: _drawer_at(fit, t) for t in levels("tau2", fit.tau2 if tau2 is None else tau2, options.number, 0)}
    elif (
        isinstance(results, MixtureResults)
        and tau2 is None
        and results.k_constant
        and results.model._spec.extra["constant"]
    ):
        kind: Any = PoissonHeterogeneity if results.model._discrete else RandomEffectsMeta
        fit = kind._around(results.model._spec, results.model._table).fit()
        draws = {results.heterogeneity_variance: results._drawer()}
    else:
        raise ValueError(
            "evaluate takes a fitted RandomEffectsMeta or PoissonHeterogeneity; or, without tau2, a fitted "
            "mixture whose design has a constant."
        )
    fit.model._check_estimable()
    if methods is None:
        methods = _suitable_methods(fit)
    refits = {m: fit._refitter(m) for m in levels("methods", methods, lambda _, m: fit.model._estimator(m).name)}
    experiment, cells = partial(_experiment, draws, refits), runner.design(tau2=list(draws))
    table = runner.run("evaluate", experiment, cells, lambda cell: fit._refit_cost, n_rep, rng, n_jobs, progress)
    return runner.ranked(table, ["tau2"])
