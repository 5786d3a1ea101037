"""The likelihood-ratio test of two nested fits.

The statistic is twice the gain in log-likelihood from the *restricted* model to the *full* one. What it is referred to
depends on what the full model adds:

- Coefficients: chi-square.
- A variance that the restricted model fixes at 0, the edge of its range: an equal mixture of chi-square on ``df`` and
  on ``df - 1`` degrees of freedom (Self and Liang 1987).
- Components of a mixture: a parametric bootstrap from the restricted fit (McLachlan 1987).
- Coefficients of a mixture for which chi-square is unreliable (see `Nesting.regular`): the p-value is that of a Wald
  test instead.
"""

from functools import partial

import numpy as np
from scipy import special

from ..numerics.stacks import Array
from ..support.parallel import Seed
from . import contrasts
from .bootstrap import replicate
from .fit import Fit, Refit, Replicates
from .hypothesis import HypothesisTest

DEFAULT_REPLICATES = 199
"""With the observed data these make 200, so that a p-value can be exactly 0.05 or 0.01."""
BOUNDARY_TEST = "Likelihood ratio (chi-square mixture)"
_NO_GAIN = 1e-9
"""A statistic below this is the rounding of two equal likelihoods."""
_SAME = 1e-10
"""A variance that was given as a standard error differs by rounding, but by less than this share."""
_EXPLAINED = 1e-8
"""A covariate is a combination of others if they leave less than this share of its length unexplained."""
_TIE = 1e-7
"""A replicate's statistic this close to the observed one is a tie, since the fits are solved only to a tolerance."""


def _check_same_rows(restricted: Fit, full: Fit) -> None:
    """Require the same responses and per-row columns, in the rows that carry information."""
    used = restricted.family.informative
    used_by_full = full.family.informative
    given = restricted.rows.table.columns
    given_to_full = full.rows.table.columns
    same = (
        given.keys() == given_to_full.keys()
        and np.array_equal(restricted.rows.endog[used], full.rows.endog[used_by_full], equal_nan=True)
        and all(np.allclose(given[name][used], given_to_full[name][used_by_full], rtol=_SAME, atol=0) for name in given)
    )
    if not same:
        raise ValueError(
            "The models are not nested: their rows, variances or expected counts differ, or are in another order."
        )


def _residuals(x: Array, other: Array) -> Array:
    """Return what the columns of ``other`` leave unexplained of those of ``x``."""
    basis = np.linalg.qr(other)[0]
    return x - basis @ (basis.T @ x)


def _refuse(reasons: dict[str, bool]) -> None:
    """Raise an error with the first of the ``reasons`` that holds."""
    for reason, holds in reasons.items():
        if holds:
            raise ValueError(f"The models are not nested: the restricted one, which comes first, has {reason}.")


def _check_covariates(restricted: Fit, full: Fit) -> None:
    """Require each covariate of the restricted model to be a combination of the full one's, up to rounding."""
    x = restricted.rows.mean_columns()[restricted.family.informative]
    full_x = full.rows.mean_columns()[full.family.informative]
    unexplained = np.linalg.norm(_residuals(x, full_x), axis=0) / np.linalg.norm(x, axis=0)
    _refuse({"covariates that the full one lacks": unexplained.max() > _EXPLAINED})


def _check_heterogeneity(restricted: Fit, full: Fit, boundary: bool | None) -> None:
    """Require the restricted model's distribution of true values to be a special case of the full one's."""
    small = restricted.nesting
    large = full.nesting
    # The nonparametric maximum likelihood estimate ranges over every distribution of the true values.
    is_npmle = large.components == np.inf and large.variance == 0
    other_shape = type(restricted.family) is not type(full.family) and not (large.dependent or small.dependent)
    _refuse(
        {
            "more components": small.components > large.components,
            "selection weights, which the full one lacks": small.selected and not large.selected,
            "random effects or sampling errors that the full one cannot take": boundary is None,
            "a variance that the full one cannot take": large.variance not in (None, small.variance) and not is_npmle,
            "another distribution of the true values": other_shape and small.variance != 0 and not is_npmle,
            "a mean that the full one cannot take": large.known not in (None, small.known),
            "as many parameters": large.components < np.inf and restricted.n_params >= full.n_params,
        }
    )


def _wald_pvalue(restricted: Fit, full: Fit, added: int) -> float:
    """Test that the ``added`` slopes of the full mixture are 0."""
    covariates = full.rows.mean_columns()[:, 1:]
    shared = np.column_stack([np.ones(len(covariates)), restricted.rows.exog[:, restricted.rows.slope_columns]])
    # The restricted model holds if the slopes make no use of what its covariates leave unexplained. That part has the
    # rank `added`, and its leading right singular vectors are the constraints. Scaling removes the covariates' units.
    unexplained = _residuals(covariates, shared)
    sizes = covariates.std(axis=0)
    _, _, directions = np.linalg.svd(unexplained / sizes, full_matrices=False)
    return float(contrasts.wald_test(full, directions[:added] * sizes).pvalue)


def _gain(restricted: Refit, full: Refit, y: Array) -> Replicates:
    """Fit both models to the (B, k) responses. The result's ``llf`` is the full model's gain in log-likelihood."""
    small = restricted(y)
    large = full(y)
    return Replicates(large.params, large.llf - small.llf, small.converged & large.converged, {})


def boundary_test(statistic: float, df: int) -> HypothesisTest:
    """Refer the statistic to an equal mixture of chi-square on ``df`` and on ``df - 1`` degrees of freedom."""
    # Chi-square on no degrees of freedom is always 0.
    with_one_less = special.chdtrc(df - 1, statistic) if df > 1 else float(statistic == 0)
    pvalue = (special.chdtrc(df, statistic) + with_one_less) / 2
    return HypothesisTest(BOUNDARY_TEST, statistic, df, float(pvalue))


def _by_reference(
    restricted: Fit, full: Fit, statistic: float, n_boot: int | None, rng: Seed, n_jobs: int | None, progress: bool
) -> HypothesisTest:
    """Refer the statistic to a bootstrap, a mixture of chi-squares or a chi-square."""
    boundary = full.boundary_at(restricted)
    _check_heterogeneity(restricted, full, boundary)
    df = full.n_params - restricted.n_params
    unlimited = full.nesting.components == np.inf
    adds_components = unlimited or restricted.nesting.components != full.nesting.components
    if n_boot is not None or adds_components:
        null = restricted.portable()
        refit = partial(_gain, null.replicates, full.portable().replicates)
        count = DEFAULT_REPLICATES if n_boot is None else n_boot
        found = replicate(null.draw, refit, count, full.refit_cost, rng, n_jobs, progress)
        gains = found.llf[found.converged]
        # The observed data count as one more replicate.
        pvalue = (1 + np.sum(2 * gains >= statistic - _TIE)) / (1 + len(gains))
        name = f"Likelihood ratio (bootstrap, {len(gains)} replicates)"
        return HypothesisTest(name, statistic, None if unlimited else df, float(pvalue))
    if boundary:
        return boundary_test(statistic, df)
    return HypothesisTest("Likelihood ratio", statistic, df, float(special.chdtrc(df, statistic)))


def lr_test(
    restricted: Fit, full: Fit, n_boot: int | None, rng: Seed, n_jobs: int | None, progress: bool
) -> HypothesisTest:
    """Check that the models are nested, and test the restricted one. Both fits must be at their maximum."""
    _check_same_rows(restricted, full)
    if restricted.family.quantity != full.family.quantity:
        raise ValueError(
            f"The models are not nested: they are of the {restricted.family.quantity} and the {full.family.quantity}."
        )
    _check_covariates(restricted, full)
    restricted = full.counterpart(restricted)
    if len(restricted.rows.index) != len(full.rows.index):
        raise ValueError("The models are not nested: one has rows without information that the other lacks.")
    statistic = 2 * (full.llf - restricted.llf)
    statistic = statistic if statistic > _NO_GAIN else 0.0

    small = restricted.nesting
    large = full.nesting
    added = len(full.rows.mean_names) - len(restricted.rows.mean_names)
    same_heterogeneity = small.components == large.components and small.variance == large.variance
    tests_slopes_alone = added != 0 and (same_heterogeneity or large.chosen)
    if large.regular or not tests_slopes_alone:
        return _by_reference(restricted, full, statistic, n_boot, rng, n_jobs, progress)
    # A bootstrap does not help here: it draws from the fitted support points, which the true values need not have.
    pvalue = _wald_pvalue(restricted, full, added)
    if n_boot is not None:
        pvalue = max(pvalue, _by_reference(restricted, full, statistic, n_boot, rng, n_jobs, progress).pvalue)
    return HypothesisTest("Likelihood ratio (p-value from the integrated Wald test)", statistic, added, pvalue)
