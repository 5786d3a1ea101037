"""The studies of effects: Sidik and Jonkman (2007) and Böhning (2013)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from ..inference.fit import information_criterion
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
Population: TypeAlias = Literal[
    "one-at-0", "one-at-0.55", "two-overlapping", "two-separated", "three-overlapping", "three-separated"
]
# The locations of the components, and their proportions.
_POPULATIONS: dict[Population, tuple[list[float], list[float]]] = {
    "one-at-0": ([0.0], [1.0]),
    "one-at-0.55": ([0.55], [1.0]),
    "two-overlapping": ([0.25, 0.85], [0.5, 0.5]),
    "two-separated": ([-1.0, 1.0], [0.5, 0.5]),
    "three-overlapping": ([-0.25, 0.25, 0.85], [0.4, 0.2, 0.4]),
    "three-separated": ([-1.0, 1.0, 2.0], [0.4, 0.2, 0.4]),
}


def _odds_ratios(cell: Cell, rng: np.random.Generator, count: int) -> Outcomes:
    """Draw ``count`` meta-analyses of 2x2 tables as Sidik and Jonkman do, and fit them by each method."""
    shape = (count, cell["k"])
    true_effect = rng.normal(cell["theta"], cell["tau2"] ** 0.5, shape)
    n = rng.integers(20, 201, shape)
    control_risk = rng.uniform(0.05, 0.65, shape)
    treated_risk = special.expit(special.logit(control_risk) + true_effect)
    events1 = rng.binomial(n, treated_risk)
    events0 = rng.binomial(n, control_risk)
    tables = two_by_two.corrected([events1, n - events1, events0, n - events0], 0.5, "all-if-zero")
    y, v = two_by_two.log_odds_ratio(*tables)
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
    """Repeat Sidik and Jonkman's comparison of seven estimators of ``tau2``, on log odds ratios.

    Each arm of a trial has 20 to 200 patients, and the control risk is 0.05 to 0.65, drawn anew in every replicate.
    The methods are ``"dl"``, ``"he"``, ``"ml"``, ``"reml"``, ``"eb"``, ``"sj"`` and ``"mvvc"``, which
    `RandomEffectsMeta.fit` explains. The defaults are the paper's whole design, which takes minutes.

    Parameters
    ----------
    k : list of int, default (10, 15, 20, 30, 50)
        The numbers of trials.
    theta : list of float, default (0.5, 0.0, -0.5)
        The means of the true log odds ratios.
    tau2 : list of float, optional
        Their variances. The default is the paper's eleven values, from 0 to 1.75.
    n_rep : int, default 10000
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
        One row for each ``k``, ``theta``, ``tau2`` and ``method``. After those four, the columns are:

        - ``bias``, ``sd``, ``mse``: the bias, standard deviation and mean squared error of the estimate of ``tau2``.
        - ``bias_se``, ``sd_se``, ``mse_se`` and so on: the Monte Carlo standard errors.
        - ``n_failed``: the number of data sets that could not be fitted, and are left out.

    References
    ----------
    Sidik, K. and Jonkman, J. N. (2007). A comparison of heterogeneity variance estimators in combining results of
    studies. Statistics in Medicine 26, 1964-1981.

    Examples
    --------
    >>> sidik_jonkman2007(k=[10], theta=[0.5], tau2=[0.1], n_rep=20, rng=1).method.tolist()
    ['dl', 'he', 'ml', 'reml', 'eb', 'sj', 'mvvc']
    """
    cells = runner.design(
        k=levels("k", k, options.whole, 2, runner.MOST_ROWS),
        theta=levels("theta", theta, options.number),
        tau2=levels("tau2", tau2, options.number, 0),
    )
    return runner.run("sidik_jonkman2007", _odds_ratios, cells, lambda cell: cell["k"], n_rep, rng, n_jobs, progress)


def _model_choice(low: float, high: float, cell: Cell, rng: np.random.Generator, count: int) -> Outcomes:
    """Draw ``count`` meta-analyses from a mixture, fit the four kinds of model, and note which each criterion picks.

    The sampling variances are uniform from ``low`` to ``high``.
    """
    locations, proportions = _POPULATIONS[cell["population"]]
    k = cell["k"]
    true_variance = float(np.cov(locations, aweights=proportions, ddof=0)) + cell["tau2"]
    # A model is a number of components, and whether the variance within them is estimated.
    models = list(product((1, max(len(locations), 2)), (False, True)))
    no_covariates = np.zeros((0, k))
    estimates = np.empty((len(models), count))
    llf = np.empty((len(models), count))
    converged = np.ones(count, bool)
    for i in range(count):
        v = rng.uniform(low, high, int(k))
        y = rng.normal(rng.choice(locations, k, p=proportions), np.sqrt(v + cell["tau2"]))
        problem = EffectProblem(y, v, no_covariates)
        search = problem.search(0.0)
        for j, model in enumerate(models):
            mixture = search.best(*model)
            _, estimates[j, i] = problem.moments(problem.to_params(mixture)).values  # the mean, and the total variance
            llf[j, i] = mixture.llf
            converged[i] &= mixture.converged
    n_params = np.array([[2 * size - 1 + has_variance] for size, has_variance in models])
    best_by_aic = information_criterion("aic", llf, n_params, k).argmin(axis=0)
    best_by_bic = information_criterion("bic", llf, n_params, k).argmin(axis=0)
    outcomes: Outcomes = []
    for j, model in enumerate(models):
        measures = runner.error(estimates[j], converged, true_variance)
        measures |= {"chosen_aic": best_by_aic == j, "chosen_bic": best_by_bic == j}
        outcomes.append(({"method": kind_of(*model)}, measures))
    return outcomes


@options.strict_keywords
def bohning2013(
    *,
    population: Sequence[Population] = tuple(_POPULATIONS),
    k: Sequence[int] = (50, 100, 500),
    tau2: Sequence[float] = (0.0, 0.05, 0.15),
    variances: tuple[float, float] = (0.02, 0.5),
    n_rep: int = 250,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Repeat Böhning's study of mixtures: how well each kind of model estimates the variance, and which is chosen.

    The true effects come from a mixture of one, two or three components. The four models of `SmoothNPMixture` are
    fitted: homogeneous, continuous, discrete and smooth. The last two have the population's number of components, and
    at least two. The defaults are the whole design, which takes minutes.

    Parameters
    ----------
    population : list of str, optional
        The mixtures to draw from. By default they are all six.

        - ``"one-at-0"``, ``"one-at-0.55"``: one component, at that location.
        - ``"two-overlapping"``, ``"two-separated"``: equal components at 0.25 and 0.85, or at -1 and 1.
        - ``"three-overlapping"``, ``"three-separated"``: components at -0.25, 0.25 and 0.85, or at -1, 1 and 2, with
          the proportions 0.4, 0.2 and 0.4.
    k : list of int, default (50, 100, 500)
        The numbers of studies.
    tau2 : list of float, default (0.0, 0.05, 0.15)
        The variances within a component.
    variances : pair of float, default (0.02, 0.5)
        The sampling variances are uniform between these limits. The source does not give its own.
    n_rep : int, default 250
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
        One row for each ``population``, ``k``, ``tau2`` and ``method``, which is the model. Then come:

        - ``bias``, ``sd``, ``mse``: the bias, standard deviation and mean squared error of the total variance.
        - ``chosen_aic``, ``chosen_bic``: the fraction of the data sets in which that criterion picks the model.
        - ``bias_se``, ``sd_se``, ``mse_se`` and so on: the Monte Carlo standard errors.
        - ``n_failed``: the number of data sets that could not be fitted, and are left out.

    References
    ----------
    Böhning, D. (2013). Smooth Nonparametric Heterogeneity Estimation with an Application to Meta-Analysis. Talk,
    Brescia.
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
    # Mixtures are fitted one at a time. This cost makes blocks of ten replicates, whatever their size.
    return runner.run("bohning2013", experiment, cells, lambda cell: BLOCK // 5, n_rep, rng, n_jobs, progress)
