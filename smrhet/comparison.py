"""Fits side by side: information criteria and likelihood-ratio tests."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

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

StatsmodelsResults: TypeAlias = Any
"""statsmodels wraps its results in classes that forward every attribute, and that have no types."""


class _Entry(NamedTuple):
    """What a comparison needs to know of one fit."""

    llf: float
    n_params: int
    nobs: int
    refitted: bool
    likelihood_kind: str
    """Such as ``"count"`` or ``"continuous"``. A probability cannot be compared with a density."""
    endog: Array
    labels: pd.Index | None
    given: Array | float = 0.0
    """What a conditional likelihood holds fixed, such as the margins of tables."""
    suppressed: tuple[int, int] | None = None
    """The range of a hidden count, which is NaN in `endog`."""
    llf_correction: float = 0.0
    """What an approximate ``llf`` lacks."""


def _at_maximum(fit: Fit) -> Fit:
    """Refit by maximum likelihood if that is needed, and give the new fit's warnings."""
    best = fit.at_maximum()
    if best is not fit:
        best.announce()
    return best


def _own(results: Results, refit: bool, *, correct: bool = False) -> _Entry:
    """Describe one of our own results. With ``correct``, find the error of an approximate likelihood too."""
    fit = fit_of(results)
    best = _at_maximum(fit) if refit else fit
    informative = fit.family.informative
    return _Entry(
        llf=best.llf,
        n_params=best.n_params,
        nobs=fit.rows.nobs,
        refitted=best is not fit,
        likelihood_kind=fit.family.likelihood_kind,
        endog=fit.rows.endog[informative],
        labels=fit.rows.index[informative],
        given=fit.family.given,
        suppressed=fit.rows.spec.suppressed,
        llf_correction=best.llf_correction(maximize=refit) if correct else 0.0,
    )


def _glm(results: StatsmodelsResults, discrete: bool) -> tuple[float, int]:
    """Find a GLM's log-likelihood and its number of parameters."""
    if np.any(results.model.freq_weights != 1):
        raise ValueError("A GLM with frequency weights stands for other rows than its own, and cannot be compared.")
    if discrete and np.any(results.model.var_weights != 1):
        raise ValueError(
            "A GLM of counts with variance weights has a weighted sum in the place of a log-likelihood, and cannot be "
            "compared. Fit the counts themselves: with exposure=, or for a binomial with events and non-events."
        )
    if discrete and results.scale != 1:
        raise ValueError("A quasi-likelihood fit, with a scale other than 1, has no likelihood to compare.")
    n_coef = results.df_model + 1
    # The results do not record whether the scale was fixed. It was estimated if it is one of these two statistics over
    # the residual degrees of freedom, but for rounding.
    statistics = np.array([results.pearson_chi2, results.deviance])
    scale_was_estimated = np.isclose(statistics, results.scale * results.df_resid, rtol=1e-9, atol=0).any()
    if scale_was_estimated and not discrete:
        return results.llf, n_coef + 1
    return results.model.loglike(np.asarray(results.params), scale=results.scale), n_coef


def _unpenalized_model(results: StatsmodelsResults) -> Any:
    """Return the model behind ``results``; None if there is none, or if a penalty leaves its parameters uncounted."""
    model = getattr(results, "model", None)
    name = type(results).__name__
    is_penalized = "Regularized" in name or name.startswith("L1") or np.any(getattr(model, "pen_weight", 0))
    return None if is_penalized else model


def _foreign(results: StatsmodelsResults, refit: bool) -> _Entry:
    """Describe a statsmodels result. Every estimated parameter is counted, the residual variance too."""
    # These modules are slow to import, and only this function needs them.
    from statsmodels.discrete.discrete_model import DiscreteModel
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_estimating_equations import GEE
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import GLS, OLS, WLS
    from statsmodels.regression.mixed_linear_model import MixedLM

    model = _unpenalized_model(results)
    if isinstance(model, GEE):
        raise ValueError("A GEE has a quasi-likelihood, and no likelihood to compare.")
    if getattr(model, "endog", ()) is None:
        raise ValueError("A result whose data were removed cannot be checked against the others.")
    refitted = isinstance(model, MixedLM) and bool(refit and results.reml)
    if refitted:
        results = copy.copy(model).fit(reml=False)  # fit changes its model
    if isinstance(model, MixedLM):
        discrete = False
        llf = results.llf
        n_params = len(results.params) + 1
    elif isinstance(model, GLM):
        discrete = isinstance(model.family, families.Poisson | families.NegativeBinomial | families.Binomial)
        llf, n_params = _glm(results, discrete)
    elif isinstance(model, OLS | WLS | GLS):
        discrete = False
        llf = results.llf
        n_params = model.rank + 1
    elif isinstance(model, DiscreteModel):
        discrete = True
        llf = results.llf
        n_params = np.size(results.params) - getattr(results, "k_constr", 0)
    else:
        raise ValueError(
            f"Cannot compare a {type(results).__name__}: give fitted results of smrhet, or of statsmodels' OLS, "
            "WLS, GLS, GLM, MixedLM or discrete models."
        )
    kind = "count" if discrete else "continuous"
    endog = model.endog * getattr(model, "n_trials", 1)  # a binomial GLM holds its events as proportions
    return _Entry(float(llf), int(n_params), len(endog), refitted, kind, endog, model.data.row_labels)


def _same_rows(a: _Entry, b: _Entry) -> bool:
    """Whether two fits have the same responses in the same rows, which may be in another order."""
    if a.endog.shape != b.endog.shape or a.nobs != b.nobs:
        return False
    b_endog = b.endog
    if a.labels is not None and b.labels is not None:
        b_labels = b.labels
        if set(a.labels.names) == set(b_labels.names):
            b_labels = in_level_order(b_labels, a.labels.names, "A fit")
        if not a.labels.equals(b_labels) and a.labels.nlevels == b_labels.nlevels:
            shared = b_labels.isin(a.labels)
            # Labels that partly overlap are of different rows, unless one fit merely numbers its rows.
            renumbered = is_default_index(a.labels) or is_default_index(b_labels)
            if shared.any() and not shared.all() and not renumbered:
                return False
            is_reordered = shared.all() and a.labels.is_unique and b_labels.is_unique
            if is_reordered and not np.array_equal(a.endog, b_endog, equal_nan=True):
                b_endog = b_endog[b_labels.get_indexer(a.labels)]
    # The tolerance allows for rounding, as in events that were held as proportions.
    return bool(np.allclose(a.endog, b_endog, rtol=1e-12, atol=0, equal_nan=True))


def _check_comparable(entries: Mapping[Hashable, _Entry]) -> None:
    """Refuse fits whose likelihoods are not of the same data."""
    (first, reference), *others = entries.items()
    for name, entry in others:
        if entry.likelihood_kind != reference.likelihood_kind:
            kinds = sorted([reference.likelihood_kind, entry.likelihood_kind], reverse=True)
            raise ValueError(
                f"{first!r} and {name!r} cannot be compared: one is a {kinds[0]} likelihood and the other a "
                f"{kinds[1]} one."
            )
        if entry.suppressed != reference.suppressed:
            ranges = [each.suppressed and tuple(each.suppressed) for each in (reference, entry)]
            raise ValueError(
                f"{first!r} and {name!r} cannot be compared: one has suppressed={ranges[0]} and the other "
                f"suppressed={ranges[1]}, so their likelihoods are of different data."
            )
        if not _same_rows(reference, entry):
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different responses or rows ({reference.nobs} and "
                f"{entry.nobs} rows). If missing values dropped some, fit all models to the complete rows."
            )
        # The margins are sorted, as the rows may be in another order.
        if not np.array_equal(np.sort(np.atleast_2d(entry.given)), np.sort(np.atleast_2d(reference.given))):
            raise ValueError(f"{first!r} and {name!r} cannot be compared: their tables have different margins.")


@options.strict_keywords
def compare(
    results: Mapping[Any, Results | StatsmodelsResults] | Sequence[Results | StatsmodelsResults], *, refit: bool = True
) -> pd.DataFrame:
    """Compare fits to the same data by their information criteria, AIC and BIC.

    The models need not be nested. The lowest criterion is the best.

    Parameters
    ----------
    results : dict or list
        The fits, by name or in a list. Results of statsmodels' OLS, WLS, GLS, GLM, MixedLM and discrete models may be
        among them.
    refit : bool, default True
        Whether to refit by maximum likelihood what was fitted otherwise, as by REML or by moments. What was fixed stays
        fixed. With False, each likelihood is that at the fit's own estimates.

    Returns
    -------
    pandas.DataFrame
        One row a fit, in the order given. The columns are:

        - ``llf``: the log-likelihood.
        - ``n_params``: the number of estimated parameters, with the variances.
        - ``aic``, ``bic``: Akaike's criterion, and the Bayesian one.
        - ``delta_aic``, ``delta_bic``: how far each is above the lowest in the table.
        - ``aic_weight``: the Akaike weight, which is ``exp(-delta_aic / 2)`` scaled to add up to 1.
        - ``refitted``: whether the row is of a refit.
        - ``llf_correction``: what was added to ``llf`` before the criteria were computed. It is 0 but for a spatial
          model.

    Raises
    ------
    ValueError
        If the fits are to different rows or responses, their likelihoods are of different kinds, or one has only a
        weighted, penalised or quasi-likelihood.

    See Also
    --------
    lr_test : A test between two nested fits.

    Notes
    -----
    The ``llf`` of a spatial model is Laplace's approximation. With few cases in each area it is too high, so the
    model would win against exact likelihoods without any spatial pattern. Its likelihood is therefore computed again by
    expectation propagation (Minka 2001), which is exact for independent areas and close to exact otherwise, and with
    ``refit`` it is maximised again. So the criteria of a spatial model differ here from its own ``aic`` and ``bic``.

    Examples
    --------
    >>> from smrhet import RandomEffectsMeta, datasets
    >>> studies = datasets.load_expectancy()
    >>> plain = RandomEffectsMeta.from_formula("yi ~ 1", studies, variance="vi").fit()
    >>> by_weeks = RandomEffectsMeta.from_formula("yi ~ weeks", studies, variance="vi").fit()
    >>> compare({"plain": plain, "by weeks": by_weeks}).aic.idxmin()
    'by weeks'
    """
    if not isinstance(results, Mapping | list | tuple) or not results:
        raise ValueError("results must be a dict or a list of at least one fitted model.")
    named = results if isinstance(results, Mapping) else dict(enumerate(results))
    entries = {
        name: _own(fit, refit, correct=True) if isinstance(fit, Results) else _foreign(fit, refit)
        for name, fit in named.items()
    }
    _check_comparable(entries)
    fits = list(entries.values())
    llf = np.array([fit.llf for fit in fits])
    n_params = np.array([fit.n_params for fit in fits])
    correction = np.array([fit.llf_correction for fit in fits])
    aic = information_criterion("aic", llf + correction, n_params, fits[0].nobs)
    bic = information_criterion("bic", llf + correction, n_params, fits[0].nobs)
    table = {
        "llf": llf,
        "n_params": n_params,
        "aic": aic,
        "bic": bic,
        "delta_aic": aic - aic.min(),
        "delta_bic": bic - bic.min(),
        "aic_weight": special.softmax(-aic / 2),
        "refitted": [fit.refitted for fit in fits],
        "llf_correction": correction,
    }
    return pd.DataFrame(table, pd.Index(list(entries), name="model", tupleize_cols=False))


@options.strict_keywords
def lr_test(
    restricted: Results,
    full: Results,
    *,
    n_boot: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> HypothesisTest:
    """Test a model against a larger one that contains it, by the likelihood ratio.

    A fit by another method, such as REML, is first refitted by maximum likelihood. The p-value comes from:

    - Chi-square, if the larger model only adds coefficients.
    - An equal mixture of two chi-squares, if it estimates a variance that the smaller model fixes at 0.
    - A parametric bootstrap from the smaller model, if their numbers of components differ, or ``n_boot`` is given.
    - The Wald test, for the slopes of a mixture whose ``cov_type`` is ``"integrated"``. None of the others holds its
      level there.

    Parameters
    ----------
    restricted : Results
        The fit of the smaller model.
    full : Results
        The fit of the larger model, to the same rows.
    n_boot : int, optional
        Use the bootstrap, with this many replicates. Where only the bootstrap will do, the default is 199.
    rng : int or numpy.random.Generator, optional
        The seed. It gives the same numbers whatever ``n_jobs`` is.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core. By default there is one.
    progress : bool, default True
        Whether work that takes more than a second shows a bar.

    Returns
    -------
    HypothesisTest
        Its ``statistic`` is twice the gain in log-likelihood. It also has ``df`` and the ``pvalue``.

    Raises
    ------
    ValueError
        If the fits are not nested, are to different rows, or have cluster-robust errors. For those errors, use the
        larger fit's ``wald_test``.

    See Also
    --------
    compare : AIC and BIC, for models that need not be nested.

    Examples
    --------
    >>> from smrhet import RandomEffectsMeta, datasets
    >>> studies = datasets.load_expectancy()
    >>> plain = RandomEffectsMeta.from_formula("yi ~ 1", studies, variance="vi").fit()
    >>> by_weeks = RandomEffectsMeta.from_formula("yi ~ weeks", studies, variance="vi").fit()
    >>> bool(lr_test(plain, by_weeks).pvalue < 0.05)
    True
    """
    if not isinstance(restricted, Results) or not isinstance(full, Results):
        raise ValueError("lr_test takes two fitted smrhet models; compare() also takes statsmodels' results.")
    for results in restricted, full:
        fit_of(results).check_unclustered("A likelihood-ratio test, unlike wald_test(),")
    _check_comparable({"restricted": _own(restricted, False), "full": _own(full, False)})
    small = _at_maximum(fit_of(restricted))
    large = _at_maximum(fit_of(full))
    return likelihood_ratio.lr_test(small, large, n_boot, rng, n_jobs, progress)
