"""Which estimator suits the user's own data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..base.results import Results, fit_of
from ..data.design import check_estimable
from ..families.counts import Counts
from ..families.effects import Effects
from ..inference.fit import Draw, Refit
from ..inference.one_variance import OneVarianceFit
from ..models.meta.fit import MetaFit
from ..models.mixture.fit import MixtureFit
from ..models.poisson.fit import PoissonFit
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
        ({"method": m}, runner.error(fit.derived["heterogeneity_variance"], fit.converged, cell["tau2"]))
        for m, fit in fits.items()
    ]


def _one_component(mixture: MixtureFit) -> OneVarianceFit:
    """The default fit of the model whose estimators are to be measured on data like the mixture's."""
    match replace(mixture.family, rows=replace(mixture.rows, own_constant=False)):
        case Counts() as counts:
            return PoissonFit.estimate(counts, "ml")
        case Effects() as effects:
            return MetaFit.estimate(effects, "reml")
    raise AssertionError


@options.strict_keywords
def evaluate(
    results: Results,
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
    given = fit_of(results).portable() if isinstance(results, Results) else None
    draws: dict[float, Draw]
    if isinstance(given, OneVarianceFit):
        fit, truths = given, given.heterogeneity_variance if tau2 is None else tau2
        draws = {t: given.with_tau2(t).draw for t in levels("tau2", truths, options.number, 0)}
    elif isinstance(given, MixtureFit) and tau2 is None and given.rows.constant:
        fit, draws = _one_component(given), {given.heterogeneity_variance: given.draw}
    else:
        raise ValueError(
            "evaluate takes a fitted RandomEffectsMeta or PoissonHeterogeneity; or, without tau2, a fitted "
            "mixture whose design has a constant."
        )
    check_estimable(fit.rows)
    others = levels("methods", fit.other_methods() if methods is None else methods, lambda _, m: fit.with_method(m))
    experiment = partial(_experiment, draws, {other.method: other.replicates for other in others})
    cells = runner.design(tau2=list(draws))
    table = runner.run("evaluate", experiment, cells, lambda cell: fit.refit_cost, n_rep, rng, n_jobs, progress)
    return runner.ranked(table, ["tau2"])
