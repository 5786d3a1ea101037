"""The studies of counts: Böhning et al. (2004) and Kettermann (2004)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .. import datasets
from ..data import columns
from ..data.columns import Values
from ..inference.hypothesis import critical_value
from ..numerics.counts import negbin, poisson_gamma
from ..numerics.counts.alpha_profile import CountProfile
from ..numerics.counts.mean_equations import CountStack
from ..numerics.solvers import profile
from ..numerics.stacks import Array
from ..support import options
from ..support.parallel import Seed
from . import runner
from .runner import Cell, Outcomes, levels

_SIX = ("unweighted", "marshall", "bautista", "dl", "mo", "pml")

ExpectedSet: TypeAlias = Literal["berlin", "uniform"] | Values
ExpectedSets: TypeAlias = ExpectedSet | Sequence[ExpectedSet] | Mapping[str, ExpectedSet]


def _named_sets(expected: ExpectedSets) -> Mapping[str, ExpectedSet]:
    """Name each set of expected counts. The paper's keep their names, and the user's are "own", or "own1" and so on."""
    if isinstance(expected, Mapping):
        return expected
    items: list[Any] = list(expected) if np.iterable(expected) and not isinstance(expected, str) else [expected]
    are_numbers = all(np.ndim(item) == 0 and not isinstance(item, str) for item in items)
    if are_numbers:
        return {"own": expected}
    named = {}
    for number, item in enumerate(items, 1):
        own_name = f"own{number}" if len(items) > 1 else "own"
        named[item if isinstance(item, str) else own_name] = item
    return named


def _expected_sets(expected: ExpectedSets) -> dict[str, Array]:
    """Read and check the sets of expected counts, by name."""
    papers = {"berlin": datasets.load_berlin_hepatitis()["expected"], "uniform": np.linspace(1.05, 11, 200)}
    sets = {}
    for name, values in _named_sets(expected).items():
        if isinstance(values, str):
            values = papers[options.choice("expected", values, papers)]
        e = columns.numbers(values, "expected")
        columns.reject(~((e > 0) & (e < 1e12)), "expected must be positive and below 1e12", pd.RangeIndex(len(e)), e)
        if len(e) < 2:
            raise ValueError("expected needs at least 2 areas.")
        sets[name] = e
    return sets


def _two_point(
    sets: dict[str, Array], means: Sequence[str], cell: Cell, rng: np.random.Generator, count: int
) -> Outcomes:
    """Draw ``count`` data sets whose risks take two values, and fit them by each method at each kind of mean."""
    e = sets[cell["expected"]][None]
    mu = cell["mu"]
    tau2 = cell["tau2"]
    # The share of the risk 1, and the other risk, that give this mean and variance: the paper's (20) and (21).
    share_of_one = tau2 / ((mu - 1) ** 2 + tau2)
    other_risk = (mu - share_of_one) / (1 - share_of_one)
    risks = np.where(rng.random((count, e.size)) < share_of_one, 1, other_risk)
    y = negbin.draw(rng, e * risks, 0.0)  # without a variance, these are Poisson counts
    outcomes: Outcomes = []
    for labels in runner.design(mean=means, method=_SIX):
        mean = mu if labels["mean"] == "known" else labels["mean"]
        found = poisson_gamma.fit_stack(y, e, None, labels["method"], mean)
        outcomes.append((labels, runner.error(found.alpha * found.mean_square, found.converged, tau2)))
    return outcomes


@options.strict_keywords
def bohning2004(
    *,
    expected: ExpectedSets = ("berlin", "uniform"),
    mu: Sequence[float] = (1.5, 2.0, 3.0, 4.0, 5.0),
    tau2: Sequence[float] = (0.1, 0.2, 0.5, 1.0, 2.0),
    mean: Sequence[Literal["known", "simple", "pooled", "weighted"]] = ("known", "simple", "pooled"),
    n_rep: int = 10_000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Repeat Böhning et al.'s comparison of six estimators of the variance of risks.

    An area's true risk is 1 or one higher value, which are mixed so as to give the mean ``mu`` and the variance
    ``tau2``. The methods are ``"unweighted"``, ``"marshall"``, ``"bautista"``, ``"dl"``, ``"mo"`` and ``"pml"``, which
    `PoissonHeterogeneity.fit` explains. The defaults are the paper's design, which takes minutes.

    Parameters
    ----------
    expected : str, array_like, list or dict, default ("berlin", "uniform")
        The areas' expected counts: ``"berlin"`` for those of its 23 districts, ``"uniform"`` for 200 values from 1.05
        to 11, or your own numbers. For several sets, give a list of these, or a dict by name.
    mu : list of float, default (1.5, 2.0, 3.0, 4.0, 5.0)
        The means of the risks. Each must be above 1.
    tau2 : list of float, default (0.1, 0.2, 0.5, 1.0, 2.0)
        The variances of the risks.
    mean : list of {"known", "simple", "pooled", "weighted"}, default ("known", "simple", "pooled")
        Whether the estimators are told the mean, or how they estimate it, as in `PoissonHeterogeneity.fit`.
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
        One row for each ``expected``, ``mu``, ``tau2``, ``mean`` and ``method``. After those five, the columns are:

        - ``bias``, ``sd``, ``mse``: the bias, standard deviation and mean squared error of the estimate of ``tau2``.
        - ``rank``: the method's rank by ``mse`` among those of its combination; 1 is the best.
        - ``bias_se``, ``sd_se``, ``mse_se`` and so on: the Monte Carlo standard errors.
        - ``n_failed``: the number of data sets that could not be fitted, and are left out.

    References
    ----------
    Böhning, D., Sarol, J., Rattanasiri, S., Viwatwongkasem, C. and Biggeri, A. (2004). A comparison of non-iterative
    and iterative estimators of heterogeneity variance for the standardized mortality ratio. Biostatistics 5, 61-74.
    """
    sets = _expected_sets(expected)
    cells = runner.design(
        expected=list(sets),
        mu=levels("mu", mu, options.number, 1.001, 1e3),
        tau2=levels("tau2", tau2, options.number, 0, 1e3),
    )
    means = levels("mean", mean, options.choice, ("known", "simple", "pooled", "weighted"))
    experiment = partial(_two_point, sets, means)
    table = runner.run(
        "bohning2004", experiment, cells, lambda cell: len(sets[cell["expected"]]), n_rep, rng, n_jobs, progress
    )
    return runner.ranked(table, ["expected", "mu", "tau2", "mean"])


def _coverage(significance: float, cell: Cell, rng: np.random.Generator, count: int) -> Outcomes:
    """Draw ``count`` data sets with gamma risks, and see whether each kind of interval covers their variance."""
    tau2 = cell["tau2"]
    e = rng.poisson(cell["theta"], (count, cell["k"])).astype(float)
    y = negbin.draw(rng, e, tau2)
    # The mean risk is known to be 1, so the relative variance alpha is tau2 itself.
    found = poisson_gamma.fit_stack(y, e, None, "ml", 1.0)
    good = found.converged
    profile_limits = np.full((count, 2), np.nan)
    if good.any():
        likelihood = CountProfile(CountStack.build(y[good], e[good], None, 1.0))
        profile_limits[good] = profile.interval(likelihood, significance)
    n_coef = found.coef.shape[1]
    margin = critical_value(significance) * np.sqrt(found.cov[:, n_coef, n_coef])  # alpha follows the coefficients
    wald_limits = np.maximum(np.column_stack([found.alpha - margin, found.alpha + margin]), 0)
    outcomes: Outcomes = []
    for name, limits in ("wald", wald_limits), ("profile", profile_limits):
        lower, upper = limits.T
        measures = runner.error(found.alpha, np.isfinite(upper), tau2)
        measures |= {"coverage": (lower <= tau2) & (tau2 <= upper), "mean_length": upper - lower}
        outcomes.append(({"method": name}, measures))
    return outcomes


@options.strict_keywords
def kettermann2004(
    *,
    k: Sequence[int] = (10, 20, 30, 40, 50, 100),
    theta: Sequence[float] = (10, 20, 30, 40, 50),
    tau2: Sequence[float] = (1 / 6, 0.25, 0.5, 1.0),
    alpha: float = 0.05,
    n_rep: int = 5000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Repeat Kettermann's study of the Wald and the profile-likelihood intervals for the variance of risks.

    The areas have expected counts that are drawn from a Poisson distribution, and gamma risks. The fit is by maximum
    likelihood, with the mean risk known to be 1. The defaults are the thesis's design, which takes minutes.

    Parameters
    ----------
    k : list of int, default (10, 20, 30, 40, 50, 100)
        The numbers of areas.
    theta : list of float, default (10, 20, 30, 40, 50)
        The means of the expected counts.
    tau2 : list of float, default (1 / 6, 0.25, 0.5, 1.0)
        The variances of the risks.
    alpha : float, default 0.05
        One minus the confidence level: 0.05 studies 95% intervals.
    n_rep : int, default 5000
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
        One row for each ``k``, ``theta``, ``tau2`` and ``method``, ``"wald"`` or ``"profile"``. The other columns are:

        - ``bias``, ``sd``, ``mse``: the bias, standard deviation and mean squared error of the estimate of ``tau2``.
        - ``coverage``: the fraction of the intervals that hold the true ``tau2``.
        - ``mean_length``: their mean length.
        - ``bias_se``, ``sd_se``, ``mse_se`` and so on: the Monte Carlo standard errors.
        - ``n_failed``: the number of data sets that could not be fitted, and are left out.

    References
    ----------
    Kettermann, A. (2004). Estimation of Standardized Mortality Ratio in Geographic Epidemiology. Thesis, University
    of Maine.
    """
    cells = runner.design(
        k=levels("k", k, options.whole, 2, runner.MOST_ROWS),
        theta=levels("theta", theta, options.number, 0, 1e9),
        tau2=levels("tau2", tau2, options.number, 0, 1e3),
    )
    experiment = partial(_coverage, options.significance(alpha))
    return runner.run("kettermann2004", experiment, cells, lambda cell: cell["k"], n_rep, rng, n_jobs, progress)
