"""Fits side by side: information criteria and likelihood-ratio tests."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .base.results import Results, fit_of
from .data.columns import in_level_order, is_default_index
from .inference import likelihood_ratio
from .inference.fit import Fit, information_criterion
from .inference.hypothesis import HypothesisTest
from .numerics.stacks import Array
from .support import options
from .support.parallel import Seed


class _Entry(NamedTuple):
    llf: float
    n_params: int
    nobs: int
    refitted: bool
    likelihood_kind: str
    endog: Array
    labels: pd.Index | None
    given: Array | float = 0.0


def _at_maximum(fit: Fit) -> Fit:
    best = fit.at_maximum()
    if best is not fit:
        best.announce()
    return best


def _own(results: Results, refit: bool) -> _Entry:
    fit = fit_of(results)
    best, rows, used = _at_maximum(fit) if refit else fit, fit.rows, fit.family.informative
    data = rows.endog[used], rows.index[used], fit.family.given
    return _Entry(best.llf, best.n_params, rows.nobs, best is not fit, fit.family.likelihood_kind, *data)


def _glm(results: Any, discrete: bool) -> tuple[float, int]:
    """The likelihood and the number of parameters. A GLM's results do not record whether its scale was fixed."""
    if np.any(results.model.freq_weights != 1):
        raise ValueError("A GLM with frequency weights stands for other rows than its own, and cannot be compared.")
    if discrete and np.any(results.model.var_weights != 1):
        raise ValueError(
            "A GLM of counts with variance weights has a weighted sum in the place of a log-likelihood, and cannot be "
            "compared. Fit the counts themselves: with exposure=, or for a binomial with events and non-events."
        )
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
    from statsmodels.genmod.generalized_estimating_equations import GEE
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import GLS, OLS, WLS
    from statsmodels.regression.mixed_linear_model import MixedLM

    penalized = "Regularized" in type(results).__name__ or type(results).__name__.startswith("L1")
    penalized = penalized or bool(np.any(getattr(getattr(results, "model", None), "pen_weight", 0)))
    model, refitted = None if penalized else getattr(results, "model", None), False
    if isinstance(model, GEE):
        raise ValueError("A GEE has a quasi-likelihood, and no likelihood to compare.")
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
    kind = "count" if discrete else "continuous"
    endog = model.endog * getattr(model, "n_trials", 1)  # a binomial GLM holds its events as proportions
    return _Entry(float(llf), int(count), len(endog), refitted, kind, endog, model.data.row_labels)


def _same_rows(a: _Entry, b: _Entry) -> bool:
    if a.endog.shape != b.endog.shape or a.nobs != b.nobs:
        return False
    other = b.endog
    if a.labels is not None and b.labels is not None and set(a.labels.names) == set(b.labels.names):
        b = b._replace(labels=in_level_order(b.labels, a.labels.names, "A fit"))
    if a.labels is not None and b.labels is not None and not a.labels.equals(b.labels):
        shared = b.labels.isin(a.labels) if a.labels.nlevels == b.labels.nlevels else np.zeros(1, bool)
        renumbered = is_default_index(a.labels) or is_default_index(b.labels)
        if shared.any() and not shared.all() and not renumbered:
            return False
        if shared.all() and a.labels.is_unique and b.labels.is_unique and not np.array_equal(a.endog, other):
            other = other[b.labels.get_indexer(a.labels)]
    return bool(np.allclose(a.endog, other, rtol=1e-12, atol=0))


def _check_comparable(entries: Mapping[Any, _Entry]) -> None:
    (first, reference), *others = entries.items()
    for name, entry in others:
        if entry.likelihood_kind != reference.likelihood_kind:
            kinds = sorted([reference.likelihood_kind, entry.likelihood_kind], reverse=True)
            raise ValueError(
                f"{first!r} and {name!r} cannot be compared: one is a {kinds[0]} likelihood and the other a "
                f"{kinds[1]} one."
            )
        if not _same_rows(reference, entry):
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different responses or rows ({reference.nobs} and "
                f"{entry.nobs} rows). If missing values dropped some, fit all models to the complete rows."
            )
        if not np.array_equal(np.sort(np.atleast_2d(entry.given)), np.sort(np.atleast_2d(reference.given))):
            raise ValueError(f"{first!r} and {name!r} cannot be compared: their tables have different margins.")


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
    entries = {name: (_own if isinstance(fit, Results) else _foreign)(fit, refit) for name, fit in named.items()}
    _check_comparable(entries)
    llf, count, nobs, refitted = map(np.array, list(zip(*entries.values(), strict=True))[:4])
    aic, bic = (information_criterion(name, llf, count, nobs[0]) for name in ("aic", "bic"))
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

    Neither holds its level for the slopes of a mixture whose ``cov_type`` is ``"integrated"``. The p-value for
    those is that of its Wald test.
    """
    if not isinstance(restricted, Results) or not isinstance(full, Results):
        raise ValueError("lr_test takes two fitted smrhet models; compare() also takes statsmodels' results.")
    for results in restricted, full:
        fit_of(results).check_unclustered("A likelihood-ratio test, unlike wald_test(),")
    _check_comparable({"restricted": _own(restricted, False), "full": _own(full, False)})
    small, large = _at_maximum(fit_of(restricted)), _at_maximum(fit_of(full))
    return likelihood_ratio.lr_test(small, large, n_boot, rng, n_jobs, progress)
