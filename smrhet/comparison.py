"""Fits side by side: information criteria and likelihood-ratio tests."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .base.bootstrap import Refit, replicate
from .base.hypothesis import HypothesisTest
from .base.results import BaseResults
from .numerics.stacks import Array
from .support import options
from .support.parallel import Seed


class _Entry(NamedTuple):
    llf: float
    n_params: int
    nobs: int
    refitted: bool
    discrete: bool
    endog: Array
    labels: pd.Index | None


def _own(results: BaseResults, refit: bool) -> _Entry:
    table, fitted = results.model._table, results._at_maximum() if refit else results
    rows = table.columns["expected"] > 0 if results.nobs < len(table.endog) else slice(None)
    data = results.model._discrete, table.endog[rows], table.index[rows]
    return _Entry(fitted.llf, fitted.n_params, fitted.nobs, fitted is not results, *data)


def _glm(results: Any, discrete: bool) -> tuple[float, int]:
    """The likelihood and the number of parameters. A GLM's results do not record whether its scale was fixed."""
    if np.any(results.model.freq_weights != 1):
        raise ValueError("A GLM with frequency weights stands for other rows than its own, and cannot be compared.")
    if discrete and results.scale != 1:
        raise ValueError("A quasi-likelihood fit, with a scale other than 1, has no likelihood to compare.")
    estimates = np.array([results.pearson_chi2, results.deviance])
    if not discrete and np.isclose(estimates, results.scale * results.df_resid, rtol=1e-9, atol=0).any():
        return results.llf, results.df_model + 2
    return results.model.loglike(np.asarray(results.params), scale=results.scale), results.df_model + 1


def _foreign(results: Any, refit: bool) -> _Entry:
    """A statsmodels result, with every estimated parameter counted."""
    from statsmodels.discrete.discrete_model import DiscreteModel
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import GLS, OLS, WLS
    from statsmodels.regression.mixed_linear_model import MixedLM

    penalized = "Regularized" in type(results).__name__ or type(results).__name__.startswith("L1")
    model, refitted = None if penalized else getattr(results, "model", None), False
    if getattr(model, "endog", ()) is None:
        raise ValueError("A result whose data were removed cannot be checked against the others.")
    if isinstance(model, MixedLM):
        if refitted := bool(refit and results.reml):
            results = copy.copy(model).fit(reml=False)  # fit changes its model
        discrete, llf, count = False, results.llf, len(results.params) + 1
    elif isinstance(model, GLM):
        discrete = isinstance(model.family, families.Poisson | families.NegativeBinomial | families.Binomial)
        llf, count = _glm(results, discrete)
    elif isinstance(model, OLS | WLS | GLS):
        discrete, llf, count = False, results.llf, model.rank + 1
    elif isinstance(model, DiscreteModel):
        discrete, llf, count = True, results.llf, np.size(results.params) - getattr(results, "k_constr", 0)
    else:
        raise ValueError(
            f"Cannot compare a {type(results).__name__}: give fitted results of smrhet, or of statsmodels' OLS, "
            "WLS, GLS, GLM, MixedLM or discrete models."
        )
    return _Entry(float(llf), int(count), len(model.endog), refitted, discrete, model.endog, model.data.row_labels)


def _same_rows(a: _Entry, b: _Entry) -> bool:
    if a.endog.shape != b.endog.shape or a.nobs != b.nobs:
        return False
    other = b.endog
    if a.labels is not None and b.labels is not None and not a.labels.equals(b.labels):
        shared = b.labels.isin(a.labels) if a.labels.nlevels == b.labels.nlevels else np.zeros(1, bool)
        renumbered = any(labels.equals(pd.RangeIndex(len(labels))) for labels in (a.labels, b.labels))
        if shared.any() and not shared.all() and not renumbered:
            return False
        if shared.all() and a.labels.is_unique and b.labels.is_unique and not np.array_equal(a.endog, other):
            other = other[b.labels.get_indexer(a.labels)]
    return bool(np.allclose(a.endog, other, rtol=1e-12, atol=0))


def _check_comparable(entries: Mapping[Any, _Entry]) -> None:
    (first, reference), *others = entries.items()
    for name, entry in others:
        if entry.discrete != reference.discrete:
            raise ValueError(
                f"{first!r} and {name!r} cannot be compared: one is a count likelihood and the other a continuous one."
            )
        if not _same_rows(reference, entry):
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different responses or rows ({reference.nobs} and "
                f"{entry.nobs} rows). If missing values dropped some, fit all models to the complete rows."
            )


@options.strict_keywords
def compare(results: Mapping[Any, Any] | Sequence[Any], *, refit: bool = True) -> pd.DataFrame:
    """One table of AIC and BIC for fits to the same data.

    Parameters
    ----------
    results
        A dict by name, or a list. statsmodels' own results may be among them.
    refit
        Refit by maximum likelihood what was fitted otherwise, keeping what was fixed.

    Returns
    -------
    pandas.DataFrame
        In the order given: ``llf``, ``n_params``, ``aic``, ``bic``, ``delta_aic``, ``delta_bic``,
        ``aic_weight`` and ``refitted``.
    """
    if not isinstance(results, Mapping | list | tuple) or not results:
        raise ValueError("results must be a dict or a list of at least one fitted model.")
    named = results if isinstance(results, Mapping) else dict(enumerate(results))
    entries = {name: (_own if isinstance(fit, BaseResults) else _foreign)(fit, refit) for name, fit in named.items()}
    _check_comparable(entries)
    llf, count, nobs, refitted = map(np.array, list(zip(*entries.values(), strict=True))[:4])
    aic, bic = 2 * count - 2 * llf, np.log(nobs) * count - 2 * llf
    table = {
        "llf": llf,
        "n_params": count,
        "aic": aic,
        "bic": bic,
        "delta_aic": aic - aic.min(),
        "delta_bic": bic - bic.min(),
    }
    table |= {"aic_weight": special.softmax(-aic / 2), "refitted": refitted}
    return pd.DataFrame(table, pd.Index(list(entries), name="model", tupleize_cols=False))


class _Shape(NamedTuple):
    """What decides whether one model lies within another."""

    components: float
    variance: float | None
    """Its fixed value; None if estimated."""
    known: float | None
    """A fixed mean or difference."""
    columns: Array


def _shape(results: Any) -> _Shape:
    fit, model = results._fit, results.model
    components = np.inf if fit.method == "npmle" else getattr(results, "n_components", 1)
    variance = 0.0 if not hasattr(results, "_variance") else results._variance if results._variance_is_fixed else None
    known = fit.params[0] if 0 in fit.fixed else None
    return _Shape(components, variance, known, model._mean_columns(model._spec, model._table)[0])


def _check_nested(restricted: Any, full: Any) -> tuple[_Shape, _Shape]:
    small, large = _shape(restricted), _shape(full)
    first, second = restricted.model._table, full.model._table
    same = first.columns.keys() == second.columns.keys() and np.array_equal(first.endog, second.endog)
    if not same or not all(
        np.allclose(v, second.columns[name], rtol=1e-10, atol=0) for name, v in first.columns.items()
    ):
        raise ValueError(
            "The models are not nested: their rows, variances or expected counts differ, or are in another order."
        )
    basis = np.linalg.qr(large.columns)[0]
    left = np.linalg.norm(small.columns - basis @ (basis.T @ small.columns), axis=0)
    anything = large.components == np.inf and large.variance == 0  # the NPMLE holds every mixing distribution
    reasons = {
        "covariates that the full one lacks": (left > 1e-8 * np.linalg.norm(small.columns, axis=0)).any(),
        "more components": small.components > large.components,
        "a variance that the full one cannot take": large.variance not in (None, small.variance) and not anything,
        "a mean that the full one cannot take": large.known not in (None, small.known),
        "as many parameters": large.components < np.inf and restricted.n_params >= full.n_params,
    }
    for reason, holds in reasons.items():
        if holds:
            raise ValueError(f"The models are not nested: the restricted one, which comes first, has {reason}.")
    return small, large


def _twice_gain(restricted: Refit, full: Refit, y: Array) -> dict[str, Array]:
    small, large = restricted(y), full(y)
    return {"statistic": 2 * (large["llf"] - small["llf"]), "converged": small["converged"] & large["converged"]}


@options.strict_keywords
def lr_test(
    restricted: Any,
    full: Any,
    *,
    n_boot: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> HypothesisTest:
    """The likelihood-ratio test of two nested smrhet fits, refitted by maximum likelihood where needed.

    The reference is chi-square, or the equal mixture of two chi-squares where ``restricted`` has a variance
    of 0 that ``full`` estimates. Where the number of components differs, or ``n_boot`` is given, it is a
    parametric bootstrap from ``restricted``, by default of 199 replicates.
    """
    if not isinstance(restricted, BaseResults) or not isinstance(full, BaseResults):
        raise ValueError("lr_test takes two fitted smrhet models; compare() also takes statsmodels' results.")
    _check_comparable({"restricted": _own(restricted, False), "full": _own(full, False)})
    restricted, full = restricted._at_maximum(), full._at_maximum()
    small, large = _check_nested(restricted, full)
    statistic, df = 2 * (full.llf - restricted.llf), full.n_params - restricted.n_params
    statistic = statistic if statistic > 1e-9 else 0.0
    if n_boot is not None or small.components != large.components or large.components == np.inf:
        refit = partial(_twice_gain, restricted._refitter(), full._refitter())
        out, good = replicate(
            restricted._drawer(), refit, 199 if n_boot is None else n_boot, full._refit_cost, rng, n_jobs, progress
        )
        pvalue = (1 + np.sum(out["statistic"][good] >= statistic - 1e-7)) / (1 + good.sum())
        return HypothesisTest(
            f"Likelihood ratio (bootstrap, {good.sum()} replicates)",
            statistic,
            None if large.components == np.inf else df,
            float(pvalue),
        )
    pvalue = special.chdtrc(df, statistic)
    if small.variance == 0 and large.variance is None:
        pvalue = (pvalue + (special.chdtrc(df - 1, statistic) if df > 1 else statistic == 0)) / 2
        return HypothesisTest("Likelihood ratio (chi-square mixture)", statistic, df, float(pvalue))
    return HypothesisTest("Likelihood ratio", statistic, df, float(pvalue))
