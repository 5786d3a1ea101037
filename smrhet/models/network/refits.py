"""Refits of a network: without each study in turn, and without its moderators."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...inference.fit import parameter_names
from ...inference.influence import Influence
from ...numerics.network.likelihood import Contrasts
from ...numerics.normal import meta
from ...numerics.stacks import Array, quiet
from ...support import options, parallel
from ...support.text import named
from .fit import NetworkFit


class _Refit(NamedTuple):
    """What is NaN cannot be estimated without the study."""

    params: Array
    se: Array
    """Of the coefficients, at the refit's ``tau2``."""
    deleted_chi_square: float
    """Of the study's contrasts against their prediction from the other studies."""


def _identified(fit: NetworkFit, study: int) -> tuple[Array, Array]:
    """Mark the coefficients to fit without a study, and those that keep their meaning.

    If the study was the only link to a part of the network, that part loses its effects against the reference. Its
    studies still inform ``tau2``, so they stay, with one of its treatments as their own reference.
    """
    family = fit.family
    parts = family.pairs.take(family.pairs.study != study).parts(len(family.treatments))
    is_linked = parts == parts[family.reference_code]
    is_fitted = is_linked | pd.Index(parts).duplicated()
    slopes = np.ones(fit.n_moderators, bool)
    fitted, meaningful = (np.append(np.delete(each, family.reference_code), slopes) for each in (is_fitted, is_linked))
    return fitted, meaningful


@quiet
def _without(fit: NetworkFit, study: int) -> _Refit:
    """Refit without one study. Its contrasts are rows of their own, so the others need no new rotation."""
    params = np.full(len(fit.params), np.nan)
    se = np.full(fit.n_coef, np.nan)
    fitted, meaningful = _identified(fit, study)
    is_own = fit.family.rotation.study == study
    y, x, variances = fit.family.contrasts.take(~is_own)
    if not 0 < fitted.sum() <= len(y):
        return _Refit(params, se, np.nan)
    sample = Contrasts(y, x[:, fitted], variances).sample()
    found = meta.fit_stack(sample.y, sample.v, sample.design, fit.method)
    if not found.converged[0]:
        return _Refit(params, se, np.nan)

    coef = found.coef[0]
    cov = found.cov[0]
    params[np.flatnonzero(meaningful)] = coef[meaningful[fitted]]
    params[fit.tau2_position] = found.tau2[0]
    se[meaningful] = np.sqrt(cov.diagonal())[meaningful[fitted]]
    if not meaningful.all():
        return _Refit(params, se, np.nan)
    own = fit.family.contrasts.take(is_own)
    residuals = own.y - own.x @ coef
    residual_cov = np.diag(own.variances + found.tau2[0]) + own.x @ cov @ own.x.T
    return _Refit(params, se, float(residuals @ np.linalg.solve(residual_cov, residuals)))


def _without_each(fit: NetworkFit, progress: bool) -> tuple[Array, Array, Array]:
    """Return the fields of `_Refit`, with a row for each study."""
    labels = fit.family.study_labels
    tasks = ((fit, study) for study in range(len(labels)))
    found = parallel.run(_without, tasks, len(labels), n_jobs=1, progress=progress, label="leave one out")
    params, se, chi_squares = map(np.array, zip(*found, strict=True))
    incomplete = np.isnan(params).any(axis=1)
    if incomplete.any():
        options.warn(
            f"Some results rest on a single study, and are NaN without it: {named(labels[incomplete])}. Such a study "
            "is the only link to a treatment, or the last from which a slope or the heterogeneity can be estimated."
        )
    return params, se, chi_squares


def leave_one_out(fit: NetworkFit, progress: bool) -> pd.DataFrame:
    """The table that ``results.leave_one_out`` describes."""
    params, se, _ = _without_each(fit, progress)
    suffix = "model_se" if fit.cov_type == "integrated" else "se"
    names = parameter_names(fit.names, [f"{name}_{suffix}" for name in fit.names[: fit.n_coef]])
    return pd.DataFrame(np.hstack([params, se]), fit.family.study_labels, names)


@quiet
def influence(fit: NetworkFit, progress: bool) -> Influence:
    """For each study, its deleted residual, Cook's distance and leverage (Viechtbauer and Cheung 2010)."""
    params, _, chi_squares = _without_each(fit, progress)
    study = fit.family.rotation.study
    # A study with several contrasts gets the normal deviate that has the same p-value as its chi-square.
    n_contrasts = np.bincount(study)
    deviates = -special.ndtri(special.chdtrc(n_contrasts, chi_squares) / 2)
    residuals = np.where(n_contrasts == 1, np.sqrt(chi_squares), deviates)

    _, x, variances = fit.family.contrasts
    weights = 1 / (variances + fit.tau2)
    shifts = (params - fit.params)[:, : fit.n_coef]
    cooks = (shifts @ (x.T * weights @ x) * shifts).sum(axis=1)
    leverage = np.bincount(study, weights * (x @ fit.point.coef_cov * x).sum(axis=1))
    return Influence(*(pd.Series(values, fit.family.study_labels) for values in (residuals, cooks, leverage)))


@quiet
def r2(fit: NetworkFit) -> float:
    """One less ``tau2`` over that of the same network without moderators; at least 0."""
    if not fit.n_moderators:
        return 0.0
    contrasts = fit.family.contrasts
    plain = contrasts._replace(x=contrasts.x[:, : fit.n_coef - fit.n_moderators])
    whole = meta.fit(plain.sample(), fit.method).tau2.item()
    return max(0.0, 1 - fit.tau2 / whole) if whole > 0 else 0.0
