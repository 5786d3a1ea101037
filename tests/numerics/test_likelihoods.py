"""Derivatives, accuracy, invariances and the global maximum."""

import cases
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools.numdiff import approx_fprime

from smrhet import PoissonHeterogeneity, PoissonMixture, RandomEffectsMeta, SmoothNPMixture, batch


@pytest.mark.parametrize("kind", cases.MODELS)
def test_score_and_hessian_against_numerical_derivatives(kind):
    res = cases.fit(kind)
    model = res.model
    away = res.params.to_numpy() * 0.9 + 0.03
    assert isinstance(model, LikelihoodModel)
    assert res.llf == model.loglike(res.params) == pytest.approx(model.loglikeobs(res.params).sum())
    assert_allclose(model.score(away), approx_fprime(away, model.loglike, centered=True).ravel(), 1e-5, 1e-7)
    numerical = approx_fprime(away, model.score, centered=True).reshape(len(away), -1)
    assert_allclose(model.hessian(away), numerical, 1e-5, 1e-7)


@pytest.mark.parametrize("alpha", [1e-320, 1e-14, 1e-7, 1e-3, 0.07, 5, 1e4])
@pytest.mark.parametrize(
    ("y", "m"), [(0, 3), (1, 1e-9), (7, 6.5), (40, 90), (3e9, 3.0001e9), (1e9, 4e9), (0, 1e12), (2, 1e13)]
)
def test_count_likelihood_against_high_precision(y, m, alpha):
    model = PoissonHeterogeneity([y, 1], expected=[m, 1])
    with mpmath.workdps(400 if alpha < 1e-20 else 90):

        def density(a, y=y, m=m):
            y = mpmath.mpf(y)
            m = mpmath.mpf(m)
            gammas = mpmath.loggamma(y + 1 / a) - mpmath.loggamma(1 / a) - mpmath.loggamma(y + 1)
            return gammas + y * mpmath.log(a * m) - (y + 1 / a) * mpmath.log1p(a * m)

        assert model.loglikeobs([0, alpha])[0] == pytest.approx(float(density(mpmath.mpf(alpha))), rel=1e-11, abs=1e-11)
        if alpha > 1e-20:
            first, second = (float(mpmath.diff(lambda a: density(a) + density(a, 1, 1), alpha, n)) for n in (1, 2))
            assert model.score([0, alpha])[1] == pytest.approx(first, rel=1e-9)
            assert model.hessian([0, alpha])[1, 1] == pytest.approx(second, rel=1e-7)


@pytest.mark.parametrize("kind", cases.MODELS)
def test_row_order_does_not_matter(kind):
    res = cases.fit(kind)
    shuffled = cases.fit(kind, cases.frame().sample(frac=1, random_state=1))
    assert_allclose([*shuffled.params, *shuffled.bse, shuffled.llf], [*res.params, *res.bse, res.llf], 1e-6, 1e-9)


@pytest.mark.parametrize("method", ["reml", "ml", "dl", "he", "eb", "sj", "mvvc", "areml", "hs"])
@settings(max_examples=8)
@given(power=st.integers(-6, 6), shift=st.sampled_from([0, 1e6]), origin=st.sampled_from([0, 2020]))
def test_effects_scale_and_shift(method, power, shift, origin):
    data = cases.frame()
    c = 10.0**power
    res = cases.build(RandomEffectsMeta).fit(method)
    moved = cases.build(RandomEffectsMeta, data.assign(y=(data.y + shift) * c, w=data.w * c**2, x=data.x + origin)).fit(
        method
    )
    for ours, theirs in ((moved.params, res.params), (moved.bse, res.bse), (moved.conf_int()[1], res.conf_int()[1])):
        assert_allclose(ours.iloc[1:] / [c, c**2], theirs.iloc[1:], 1e-6)


@pytest.mark.parametrize("c", [1e-6, 1e6])
def test_mixtures_scale_and_shift(c):
    data = cases.frame()
    res = cases.fit(SmoothNPMixture)
    moved = cases.fit(SmoothNPMixture, data.assign(y=(data.y + 1e6) * c, w=data.w * c**2, x=data.x + 2020))
    assert moved.llf + 16 * np.log(c) == pytest.approx(res.llf)
    assert_allclose(
        [moved.params["x"] / c, moved.bse["x"] / c, moved.tau2 / c**2], [res.params["x"], res.bse["x"], res.tau2], 1e-5
    )


@pytest.mark.parametrize("c", [1e-6, 1e6])
def test_counts_scale_with_expected_and_ignore_the_calendar(c):
    data = cases.frame()
    moved = data.assign(w=data.w * c, x=data.x * 10 + 2020)
    tables = [cases.build(PoissonHeterogeneity, d).compare_estimators() for d in (data, moved)]
    assert_allclose(
        tables[1][["alpha", "tau2", "x", "x_se"]] * [1, c**2, 10, 10], tables[0][["alpha", "tau2", "x", "x_se"]], 1e-6
    )
    assert cases.fit(PoissonMixture, moved).llf == pytest.approx(cases.fit(PoissonMixture).llf)
    assert_allclose(
        np.multiply(cases.fit(PoissonHeterogeneity, moved).conf_int_tau2(), c**2),
        cases.fit(PoissonHeterogeneity).conf_int_tau2(),
        1e-6,
    )


def modes(profile):
    """Count the local maxima down each column, with one at the first row if the column starts by falling."""
    rising = np.diff(profile, axis=0) > 0
    return (rising[:-1] & ~rising[1:]).sum(axis=0) + ~rising[0]


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_global_maximum_of_effects(method):
    rng = np.random.default_rng(0)
    v = np.exp(rng.normal(0, 3, (3000, 5)))
    y = rng.standard_t(3, v.shape) * np.sqrt(v + 0.1)

    def loglike(t):
        w = 1 / (v + np.reshape(t, (-1, 1)))
        r = y - np.average(y, 1, w)[:, None]
        return (np.log(w) - w * r**2).sum(1) - (method == "reml") * np.log(w.sum(1))

    profile = np.array([loglike(t) for t in [0, *np.geomspace(1e-6, 1e7, 600)]])
    assert (modes(profile) > 1).sum() > 100
    assert (loglike(batch.meta(y, v, method).tau2) >= profile.max(axis=0) - 1e-9).all()


def test_global_maximum_of_counts():
    rng = np.random.default_rng(0)
    e = np.exp(rng.normal(1, 2, (400, 6)))
    y = rng.poisson(e * np.where(e < 5, rng.gamma(0.7, 3, e.shape), 1))
    has_cases = y.any(axis=1)
    y = y[has_cases]
    e = e[has_cases]

    def loglike(alpha):
        a = np.reshape(np.maximum(alpha, 1e-8), (-1, 1))
        mu = (y / e).mean(1, keepdims=True)
        for _ in range(60):
            w = 1 / (1 + a * e * mu)
            mu = np.sqrt(mu * (w * y).sum(1, keepdims=True) / (w * e).sum(1, keepdims=True))
        return stats.nbinom.logpmf(y, 1 / a, 1 / (1 + a * e * mu)).sum(1)

    profile = np.array([loglike(a) for a in np.geomspace(1e-5, 100, 120)])
    fits = batch.poisson(y, e)
    assert (modes(profile) > 1).sum() > 20
    assert (loglike(fits.tau2 / np.exp(2 * fits.params[:, 0])) >= profile.max(axis=0) - 1e-4).all()


def test_a_mean_that_swings_with_alpha_is_found_again():
    x = np.column_stack([np.ones(6), [1, 1, 0, 0, 0, 1]])
    e = [0.000812, 247, 796000, 23.7, 12.8, 19500]
    res = PoissonHeterogeneity([5, 5, 0, 1e6, 1e6, 0], x, expected=e).fit()
    assert_allclose(res.model.score(res.params) * res.bse, 0, atol=1e-7)
    assert np.isfinite(res.conf_int()).all(axis=None)


def test_a_dominant_study_loses_no_digits():
    y = [0.0, 0.3, -0.4, 0.2]
    v = [1e-11, 1.0, 0.5, 2.0]
    with mpmath.workdps(60):
        w = mpmath.matrix([1 / mpmath.mpf(x) for x in v])
        p = mpmath.diag(w) - w * w.T / sum(w)
        wanted = float(mpmath.sqrt(2) / mpmath.mnorm(p, "f"))
    res = RandomEffectsMeta(y, variance=v).fit()
    assert (res.tau2, res.bse["tau2"]) == (0, pytest.approx(wanted, 1e-4))


@pytest.mark.parametrize("covariate", [False, True])
def test_long_data_solve_the_score_equations(covariate):
    rng = np.random.default_rng(0)
    n = 70_000
    x = np.column_stack([np.ones(n), np.arange(n) > 0.9 * n]) if covariate else None
    w = rng.uniform(0.5, 5, n)
    effects = rng.normal(0.3, np.sqrt(w + 0.5))
    for model in (
        RandomEffectsMeta(effects, x, variance=w),
        PoissonHeterogeneity(rng.poisson(w * rng.gamma(4, 0.25, n)), x, expected=w),
    ):
        res = model.fit("ml")
        assert_allclose(model.score(res.params) * res.bse, 0, atol=1e-6)
    res = RandomEffectsMeta(effects, x, variance=w).fit()
    assert all(res.model.fit(tau2=res.tau2 + step).llf_restricted < res.llf_restricted for step in (-1e-5, 1e-5))
