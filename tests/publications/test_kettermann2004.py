"""Kettermann (2004)."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

from smrhet import PoissonHeterogeneity, binomial_heterogeneity, quadratic_heterogeneity, simulation, smr


@pytest.fixture
def model(berlin):
    return PoissonHeterogeneity(berlin.observed, expected=berlin.expected)


def test_table_2_3(model):
    fits = model.fit("unbiased"), model.fit("unbiased", mean="simple"), model.fit("corrected")
    assert_allclose([res.tau2 for res in fits], [0.5476439, 0.5488984, 0.5437004], atol=1e-7)
    assert_allclose([res.mu for res in fits[:2]], [1.018813, 0.9751049], atol=1e-6)
    assert fits[0].psh == pytest.approx(0.918, abs=5e-4)  # by 2.45; the table uses another ratio
    assert fits[0].test_homogeneity(mean="simple").statistic == pytest.approx(202.92, abs=0.02)


def test_chapter_3(model):
    res = model.fit("ml", mean=1)
    assert res.tau2 == pytest.approx(0.483947179095742, abs=1e-9)
    assert res.bse["alpha"] ** 2 == pytest.approx(0.02589858, abs=2e-6)
    assert_allclose(res.conf_int_tau2(method="wald"), [0.1685236, 0.7993707], atol=2e-5)  # it has z = 1.96
    assert (res.n_params, res.bse["Intercept"], res.test_homogeneity(mean=1).df) == (1, 0, 23)


def test_maximum_likelihood_is_statsmodels_negative_binomial(sids):
    res = PoissonHeterogeneity.from_formula("deaths ~ share", sids, expected="births").fit()
    peer = sm.NegativeBinomial(sids.deaths, res.model.exog, exposure=sids.births)
    peer = peer.fit([-6.8, 1.9, 0.05], method="newton", disp=0)
    assert_allclose(res.params, peer.params, 1e-7)
    assert_allclose(res.cov_params(), peer.cov_params(), 1e-6)
    assert_allclose([res.llf, res.aic, res.bic], [peer.llf, peer.aic, peer.bic])


@pytest.mark.parametrize("formula", ["deaths ~ 1", "deaths ~ share"])
@pytest.mark.parametrize("rows", [25, 100])
def test_profile_limits_are_where_the_likelihood_has_fallen(sids, formula, rows):
    data = sids.tail(rows)
    res = PoissonHeterogeneity.from_formula(formula, data, expected="births").fit()

    def fall(alpha_of):
        def loss(b):
            mu = np.exp(res.model.exog @ b)
            a = alpha_of(mu)
            return -stats.nbinom.logpmf(data.deaths, 1 / a, 1 / (1 + a * mu * data.births)).sum()

        return 2 * (res.llf + optimize.minimize(loss, res.fe_params, method="Nelder-Mead", tol=1e-7).fun)

    for a, t in zip(res.conf_int().iloc[-1], res.conf_int_tau2(), strict=True):
        if a == 0:
            assert t == 0
            assert 2 * (res.llf - res.model.fit("homogeneous").llf) < 3.841459
            continue
        assert fall(lambda mu, a=a: a) == pytest.approx(3.841459, abs=1e-4)
        assert fall(lambda mu, t=t: t / np.mean(mu**2)) == pytest.approx(3.841459, abs=1e-4)


def test_wald_interval_of_tau2_is_the_delta_method(model):
    res = model.fit()
    gradient = np.array([2 * res.tau2, res.mu**2])
    margin = stats.norm.isf(0.025) * np.sqrt(gradient @ res.cov_params().to_numpy() @ gradient)
    assert_allclose(res.conf_int_tau2(method="wald"), [res.tau2 - margin, res.tau2 + margin])


def test_equations_2_6_and_2_8():
    y, n = np.array([2, 10, 18, 7, 1]), 20
    p = y.mean() / n
    wanted = y.var(ddof=1) / (n * (n - 1)) - p * (1 - p) / (n - 1)
    for res in binomial_heterogeneity(y, n), quadratic_heterogeneity(y, a=n, a1=0, a2=n, a3=-n):
        assert (res.mu, res.tau2) == pytest.approx((p, wanted))
    assert quadratic_heterogeneity(y, a2=1).tau2 == pytest.approx(y.var(ddof=1) - y.mean())
    assert binomial_heterogeneity([5, 5, 5], 10).tau2 == 0


def test_unequal_trials_recover_a_beta_population():
    rng = np.random.default_rng(1)
    n = rng.integers(2, 30, 100_000)
    res = binomial_heterogeneity(rng.binomial(n, rng.beta(2, 6, len(n))), n)
    assert_allclose([res.mu, res.tau2], stats.beta(2, 6).stats(), rtol=0.02)


def test_exact_limits_and_map_classes(berlin):
    y, e = berlin.observed, berlin.expected
    table = smr(y, e, 0.1)
    assert_allclose(stats.poisson.sf(y - 1, table.lower * e), 0.05)
    assert_allclose(stats.poisson.cdf(y, table.upper * e), 0.05)
    assert_allclose(table.pvalue, np.minimum(1, 2 * np.minimum(stats.poisson.cdf(y, e), stats.poisson.sf(y - 1, e))))
    assert list(table.significance) == list(np.select([table.lower > 1, table.upper < 1], ["high", "low"], "none"))
    assert list(table.sort_values("smr").quintile) == [1] * 5 + [2] * 4 + [3] * 5 + [4] * 4 + [5] * 5


def test_wald_interval_covers_too_little_and_profile_interval_enough():
    table = simulation.kettermann2004(k=[10], theta=[20], tau2=[0.5], n_rep=3000, rng=1).set_index("method")
    assert_allclose(table.coverage[["wald", "profile"]], [0.88, 0.945], atol=0.02)
    assert not table.n_failed.any()
