"""Böhning, Sarol, Rattanasiri, Viwatwongkasem and Biggeri (2004)."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from smrhet import PoissonHeterogeneity, expected_counts, simulation

SIX = ["unweighted", "marshall", "bautista", "dl", "mo", "pml"]


@pytest.fixture
def model(berlin):
    return PoissonHeterogeneity.from_formula("observed ~ 1", berlin, expected="expected")


@pytest.mark.parametrize(
    ("mean", "printed"),
    [
        ("simple", [0.5219, 0.4857, 0.4301, 0.5118, 0.5207, 0.5189]),
        ("pooled", [0.5205, 0.4810, 0.4226, 0.5090, 0.5187, 0.5163]),
    ],
)
def test_table_3(model, mean, printed):
    assert_allclose(model.compare_estimators(mean=mean).tau2[SIX], printed, atol=6e-5)


@pytest.mark.parametrize(
    ("method", "variance", "interval"),
    [
        ("unweighted", 0.0286, (0.6875, 1.3505)),
        ("marshall", 0.0267, (0.6990, 1.3389)),
        ("bautista", 0.0238, (0.7169, 1.3211)),
        ("homogeneous", 0.0028, (0.9149, 1.1231)),
    ],
)
def test_table_2(model, method, variance, interval):
    res = model.fit(method)
    assert res.mu_se**2 == pytest.approx(variance, abs=6e-5)
    assert_allclose(res.conf_int_mu(), interval, atol=3e-4)
    assert res.test_homogeneity().statistic == pytest.approx(193.52, abs=0.006)


def test_equation_8_holds_the_three_simple_estimators(model, berlin):
    for power, method in enumerate(SIX[:3]):
        assert model.fit("linear", weights=berlin.expected[::-1] ** power).tau2 == pytest.approx(model.fit(method).tau2)


def test_the_mixin_gives_the_fits_relative_variances(model):
    estimates = model.moment_estimates()
    assert_allclose(estimates, model.compare_estimators().alpha[estimates.index])


@pytest.mark.parametrize("mean", ["pooled", "simple", "weighted"])
@pytest.mark.parametrize("method", ["unweighted", "marshall", "bautista", "mo", "pm", "pml", "blue"])
def test_defining_equations_with_a_covariate(sids, method, mean):
    res = PoissonHeterogeneity.from_formula("deaths ~ share", sids, expected="births").fit(method, mean=mean)
    x, m, a = res.model.exog, res.fittedvalues.to_numpy(), res.alpha
    r, s2 = sids.deaths.to_numpy() / m - 1, m + a * m**2
    w = {"pooled": m, "simple": 1 + 0 * m, "weighted": m / (1 + a * m)}[mean]
    assert_allclose(x.T @ (w * r), 0, atol=1e-8)
    bread = np.linalg.inv((x.T * w) @ x)
    assert_allclose(res.cov_params().iloc[:2, :2], bread @ (x.T * w**2 * s2 / m**2) @ x @ bread)
    spread = (s2 + (2 + 6 * a) * s2**2) / m**4
    weights = {"unweighted": 1 + 0 * m, "marshall": m, "bautista": m**2, "pml": (m**2 / s2) ** 2, "blue": 1 / spread}
    weights = weights.get(method, m**2 / s2)
    if method == "pm":
        assert np.sum(r**2 * weights) == pytest.approx(98)
    else:
        assert max(np.average(r**2 - 1 / m, weights=weights), 0) == pytest.approx(a)
    assert res.bse["alpha"] ** 2 == pytest.approx(weights**2 @ spread / weights.sum() ** 2)
    assert res.tau2 == pytest.approx(a * np.mean((m / sids.births) ** 2))


def test_empirical_bayes_ratios_of_section_2_4(model, berlin):
    res = model.fit("pml")
    law = stats.gamma(berlin.observed + res.mu**2 / res.tau2, scale=1 / (berlin.expected + res.mu / res.tau2))
    wanted = [berlin.observed / berlin.expected, law.mean(), law.std(), law.ppf(0.05), law.isf(0.05), law.sf(1)]
    assert_allclose(res.posterior(0.1, threshold=1, method="plug-in"), np.transpose(wanted))


def test_influence_comes_from_refits(sids):
    def fit(data, method="ml"):
        return PoissonHeterogeneity.from_formula("deaths ~ share", data, expected="births").fit(method)

    res, without = fit(sids), fit(sids.drop("Anson"))
    assert_allclose(res.leave_one_out().loc["Anson"], [*without.params, *without.bse[:2], without.tau2], 1e-6)
    row = res.get_influence().summary_frame().loc["Anson"]
    new = without.get_prediction(sids.loc[["Anson"]])
    spread = new.predicted_mean + without.alpha * new.predicted_mean**2 + new.se_mean**2
    shift = res.fe_params - without.fe_params
    assert row.student_resid == pytest.approx((sids.deaths["Anson"] - new.predicted_mean[0]) / spread[0] ** 0.5)
    assert row.cooks_d == pytest.approx(shift @ np.linalg.solve(res.cov_params().iloc[:2, :2], shift))
    glm = sm.GLM(res.model.endog, res.model.exog, sm.families.Poisson(), exposure=res.model.expected).fit(tol=1e-12)
    assert_allclose(fit(sids, "homogeneous").get_influence().hat_diag, glm.get_influence().hat_matrix_diag, 1e-6)


def test_from_a_table_by_area_and_age_to_smoothed_ratios():
    rng = np.random.default_rng(4)
    risk = pd.Series(rng.gamma(10, 0.1, 300))
    table = pd.DataFrame([(a, g) for a in risk.index for g in range(4)], columns=["area", "age"])
    table["people"] = rng.integers(100, 3000, len(table))
    table["cases"] = rng.poisson(table.people * 2e-4 * 2.5**table.age * risk[table.area].to_numpy())
    areas = expected_counts(table, cases="cases", population="people", area="area", strata="age")
    assert areas.expected.sum() == pytest.approx(table.cases.sum())
    res = PoissonHeterogeneity.from_formula("observed ~ 1", areas, expected="expected").fit("pml")
    smoothed = res.posterior()
    assert res.mu == pytest.approx(1)
    assert res.conf_int_tau2()[0] < 0.1 < res.conf_int_tau2()[1]
    assert ((smoothed["mean"] - risk) ** 2).mean() < 0.6 * ((smoothed["raw"] - risk) ** 2).mean()


def test_simulation_is_unbiased_with_a_known_mean_and_ranks_as_the_paper_does():
    table = simulation.bohning2004(mu=[3], tau2=[2], mean=["known"], n_rep=1500, rng=1).set_index(
        ["expected", "method"]
    )
    linear = table.query("method in ['unweighted', 'marshall', 'bautista', 'dl']")
    assert (linear.bias.abs() < 3.5 * linear.bias_se).all()
    assert table["rank"]["berlin"].idxmax() == "bautista"
    assert table["rank"]["uniform"].idxmax() in ("unweighted", "bautista")
    assert not table.n_failed.any()
