"""The studies of counts: Böhning et al. (2004), Kettermann (2004) and Sato (1992)."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .. import datasets
from ..data import columns
from ..inference.hypothesis import critical_value
from ..numerics.counts import negbin, poisson_gamma
from ..numerics.counts.alpha_profile import CountProfile
from ..numerics.counts.mean_equations import CountStack
from ..numerics.solvers import profile
from ..numerics.solvers.roots import MAXITER
from ..numerics.stacks import Array, quiet
from ..numerics.tables import rate_difference
from ..support import options
from ..support.parallel import Seed
from . import runner
from .runner import Cell, Outcomes, levels

_SIX = ("unweighted", "marshall", "bautista", "dl", "mo", "pml")


def _expected_sets(expected: Any) -> dict[str, Array]:
    """The sets of expected counts by name: the paper's, or the user's."""
    if not isinstance(expected, Mapping):
        items = [expected] if isinstance(expected, str) else list(expected) if np.iterable(expected) else []
        if all(np.ndim(item) == 0 and not isinstance(item, str) for item in items):
            items = [expected]
        expected = {
            item if isinstance(item, str) else f"own{i + 1}" if len(items) > 1 else "own": item
            for i, item in enumerate(items)
        }
    papers = {"berlin": datasets.load_berlin_hepatitis()["expected"], "uniform": np.linspace(1.05, 11, 200)}
    sets = {}
    for name, values in expected.items():
        e = columns.numbers(
            papers[options.choice("expected", values, papers)] if isinstance(values, str) else values, "expected"
        )
        columns.reject(~((e > 0) & (e < 1e12)), "expected must be positive and below 1e12", pd.RangeIndex(len(e)), e)
        if len(e) < 2:
            raise ValueError("expected needs at least 2 areas.")
        sets[name] = e
    return sets


def _two_point(sets: dict[str, Array], means: list[str], cell: Cell, rng: np.random.Generator, count: int) -> Outcomes:
    e, mu, tau2 = sets[cell["expected"]][None], cell["mu"], cell["tau2"]
    p = tau2 / ((mu - 1) ** 2 + tau2)  # the paper's (20) and (21)
    y = negbin.draw(rng, e * np.where(rng.random((count, e.size)) < p, 1, (mu - p) / (1 - p)), 0.0)
    out: Outcomes = []
    for row in runner.design(mean=means, method=_SIX):
        found = poisson_gamma.fit_stack(y, e, None, row["method"], mu if row["mean"] == "known" else row["mean"])
        out.append((row, runner.error(found.alpha * found.mean_square, found.converged, tau2)))
    return out


@options.strict_keywords
def bohning2004(
    *,
    expected: Any = ("berlin", "uniform"),
    mu: Sequence[float] = (1.5, 2.0, 3.0, 4.0, 5.0),
    tau2: Sequence[float] = (0.1, 0.2, 0.5, 1.0, 2.0),
    mean: Sequence[str] = ("known", "simple", "pooled"),
    n_rep: int = 10_000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Six estimators by three means, on two-point populations of risks. Adds each method's ``rank`` by MSE.

    Parameters
    ----------
    expected
        ``"berlin"``, ``"uniform"`` (200 values from 1.05 to 11), your own expected counts, or a list or
        dict of these.
    mu, tau2
        The mean (above 1) and the variance of the risks, one of whose two values is 1.
    """
    sets = _expected_sets(expected)
    cells = runner.design(
        expected=list(sets),
        mu=levels("mu", mu, options.number, 1.001, 1e3),
        tau2=levels("tau2", tau2, options.number, 0, 1e3),
    )
    experiment = partial(
        _two_point, sets, levels("mean", mean, options.choice, ("known", "simple", "pooled", "weighted"))
    )
    table = runner.run(
        "bohning2004", experiment, cells, lambda cell: len(sets[cell["expected"]]), n_rep, rng, n_jobs, progress
    )
    return runner.ranked(table, ["expected", "mu", "tau2", "mean"])


def _coverage(significance: float, cell: Cell, rng: np.random.Generator, count: int) -> Outcomes:
    tau2, e = cell["tau2"], rng.poisson(cell["theta"], (count, cell["k"])).astype(float)
    y = negbin.draw(rng, e, tau2)
    found = poisson_gamma.fit_stack(y, e, None, "ml", 1.0)
    good, limits = found.converged, np.full((count, 2), np.nan)
    if good.any():
        limits[good] = profile.interval(CountProfile(CountStack.build(y[good], e[good], None, 1.0)), significance)
    wald = np.maximum(found.alpha[:, None] + critical_value(significance) * np.sqrt(found.cov[:, -1, -1:]) * [-1, 1], 0)
    return [
        (
            {"method": name},
            runner.error(found.alpha, np.isfinite(upper), tau2)
            | {"coverage": (lower <= tau2) & (tau2 <= upper), "mean_length": upper - lower},
        )
        for name, (lower, upper) in (("wald", wald.T), ("profile", limits.T))
    ]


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
    """The ``coverage`` and ``mean_length`` of the ``"wald"`` and ``"profile"`` intervals, in ``method``.

    ``k`` areas have Poisson expected counts of mean ``theta`` and gamma risks of variance ``tau2``. The fit
    is by maximum likelihood, with the mean known to be 1.
    """
    cells = runner.design(
        k=levels("k", k, options.whole, 2, runner.MOST_ROWS),
        theta=levels("theta", theta, options.number, 0, 1e9),
        tau2=levels("tau2", tau2, options.number, 0, 1e3),
    )
    return runner.run(
        "kettermann2004",
        partial(_coverage, options.significance(alpha)),
        cells,
        lambda cell: cell["k"],
        n_rep,
        rng,
        n_jobs,
        progress,
    )


def _likely_counts(mean: float) -> tuple[Array, Array]:
    if mean > 1e4:
        raise ValueError(f"A stratum would expect {mean:g} events; the exact sums are for sparse data, up to 1e4.")
    values = np.arange(max(stats.poisson.ppf(1e-15, mean), 0), stats.poisson.isf(1e-15, mean) + 2 if mean else 1)
    return values, stats.poisson.pmf(values, mean)


@options.strict_keywords
@quiet
def sato1992(
    *,
    r0: Sequence[float] = (10, 25),
    delta: Sequence[float] = (0, 5, 10, 20),
    n: Sequence[float] | None = None,
    m: Sequence[float] | None = None,
    per: float = 1000,
) -> pd.DataFrame:
    """The ``asymptotic_mean`` and ``bias`` of each rate-difference estimator over many sparse strata.

    Nothing is drawn: the sums run over all Poisson counts but a probability of 1e-15.

    Parameters
    ----------
    r0, delta
        The baseline rate and the true difference, per ``per`` of person-time.
    n, m
        The exposed and unexposed person-time of a stratum, which are crossed. By default, the nine pairs
        that Table 1 has for each baseline rate.
    """
    per, rows = options.number("per", per, 1e-30), []
    if (n is None) != (m is None):
        raise ValueError("Give both n and m, or neither.")
    for rate in levels("r0", r0, options.number, 1e-30):
        if n is None:
            pairs = [
                (size * share, size)
                for size in ((80, 160, 320) if rate == 25 else (100, 200, 400))
                for share in (0.25, 0.5, 1)
            ]
        else:
            pairs = [
                (a, b) for a in levels("n", n, options.number, 1e-30) for b in levels("m", m, options.number, 1e-30)
            ]
        for (exposed, unexposed), difference in (
            (pair, d) for pair in pairs for d in levels("delta", delta, options.number, -rate)
        ):
            (x, px), (y, py) = (
                _likely_counts(exposed * (rate + difference) / per),
                _likely_counts(unexposed * rate / per),
            )
            times = [np.full((1, len(x) * len(y)), time / per) for time in (exposed, unexposed)]
            strata = rate_difference.Strata(
                x.repeat(len(y))[None], np.tile(y, len(x))[None], times[0], times[1], np.outer(px, py).ravel()
            )
            for name, method in rate_difference.METHODS.items():
                limit = method.estimate(strata, MAXITER).value[0]
                rows.append([rate, exposed, unexposed, difference, name, limit, limit - difference])
    return pd.DataFrame(rows, columns=["r0", "n", "m", "delta", "method", "asymptotic_mean", "bias"])
