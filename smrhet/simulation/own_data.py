"""Which estimator suits the user's own data."""

from __future__ import annotations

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
    """Draw ``count`` data sets at the cell's true variance, and fit them all by each method."""
    truth = cell["tau2"]
    responses = draws[truth](rng, count)
    outcomes: Outcomes = []
    for method, refit in refits.items():
        fits = refit(responses)
        errors = runner.error(fits.derived["heterogeneity_variance"], fits.converged, truth)
        outcomes.append(({"method": method}, errors))
    return outcomes


def _one_component(mixture: MixtureFit) -> OneVarianceFit:
    """The default fit of the model whose estimators are to be measured on data like the mixture's."""
    match replace(mixture.family, rows=replace(mixture.rows, own_constant=False)):
        case Counts() as counts:
            return PoissonFit.estimate(counts, "ml")
        case Effects() as effects:
            return MetaFit.estimate(effects, "reml")
    raise AssertionError("A mixture is of counts or of effects.")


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
    """Find out which estimator of ``tau2`` suits your data, by simulating data like them from a fit.

    Parameters
    ----------
    results : Results
        A fit of `RandomEffectsMeta` or `PoissonHeterogeneity`, whose variances or expected counts, design and kind of
        mean are kept. With a fit of a mixture, the true values are drawn from that mixture.
    methods : list of str, optional
        The estimators, by their keywords in the model's ``fit``. By default, all that suit the model.
    tau2 : list of float, optional
        The true variances to try. By default it is the fitted one, which is the only choice for a mixture.
    n_rep : int, default 2000
        The number of simulated data sets for each combination of the factors.
    rng : int or numpy.random.Generator, optional
        The seed. It gives the same numbers whatever ``n_jobs`` is.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core. By default there is one.
    progress : bool, default True
        Whether work that takes more than a second shows a bar.

    Returns
    -------
    pandas.DataFrame
        One row for each true ``tau2`` and ``method``. After those two, the columns are:

        - ``bias``, ``sd``, ``mse``: the bias, standard deviation and mean squared error of the estimate of ``tau2``.
        - ``rank``: the method's rank by ``mse`` among those of its combination; 1 is the best.
        - ``bias_se``, ``sd_se``, ``mse_se`` and so on: the Monte Carlo standard errors.
        - ``n_failed``: the number of data sets that could not be fitted, and are left out.

    Examples
    --------
    >>> from smrhet import RandomEffectsMeta, datasets
    >>> res = RandomEffectsMeta.from_formula("yi ~ 1", datasets.load_expectancy(), variance="vi").fit()
    >>> evaluate(res, methods=["dl", "hs"], n_rep=200, rng=1).method.tolist()
    ['dl', 'hs']
    """
    given = fit_of(results).portable() if isinstance(results, Results) else None
    draws: dict[float, Draw]
    if isinstance(given, OneVarianceFit):
        fit = given
        truths = given.heterogeneity_variance if tau2 is None else tau2
        draws = {t: given.with_tau2(t).draw for t in levels("tau2", truths, options.number, 0)}
    elif isinstance(given, MixtureFit) and tau2 is None and given.rows.constant:
        fit = _one_component(given)
        draws = {given.heterogeneity_variance: given.draw}
    else:
        raise ValueError(
            "evaluate takes a fitted RandomEffectsMeta or PoissonHeterogeneity; or, without tau2, a fitted "
            "mixture whose design has a constant."
        )
    check_estimable(fit.rows)
    wanted = fit.other_methods() if methods is None else methods
    others = levels("methods", wanted, lambda _, method: fit.with_method(method))
    experiment = partial(_experiment, draws, {other.method: other.replicates for other in others})
    cells = runner.design(tau2=list(draws))
    table = runner.run("evaluate", experiment, cells, lambda cell: fit.refit_cost, n_rep, rng, n_jobs, progress)
    return runner.ranked(table, ["tau2"])
