"""Sato (1992). Table 3 is as corrected in docs/papers.md."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from strata_cases import model_of, sparse

from smrhet import CommonRateDifference, datasets, lr_test, simulation

METHODS = ["ml", "mh", "wls", "wls0"]


def montana(data=None, formula="deaths ~ high_arsenic", strata=("age", "period")):
    data = datasets.load_montana_smelter() if data is None else data
    return CommonRateDifference.from_formula(formula, data, time="person_years", strata=strata, per=1000)


@pytest.mark.parametrize(
    ("strata", "printed"),
    [
        (["age", "period"], [[5.94, 3.18, 9.51], [5.90, 3.20, 9.37], [4.40, 1.71, 7.09], [3.77, 2.07, 5.47]]),
        ("collapsed_stratum", [[5.65, 2.99, 9.26], [5.82, 3.13, 9.28], [5.60, 2.72, 8.49], [4.93, 3.20, 6.66]]),
    ],
)
def test_table_3(strata, printed):
    table = montana(strata=strata).compare_estimators()
    assert_allclose(table.loc[METHODS, ["difference", "lower", "upper"]], printed, atol=0.008)


def test_table_1():
    table = simulation.sato1992().set_index(["r0", "n", "m", "delta", "method"]).sort_index()
    printed = {
        (10, 25, 100): [6.80, 1.64, 10.29, 5.27, 10.99, 13.76, 10.01, 20.91, 20.73, 18.44],
        (10, 100, 400): [-0.51, 5.19, 2.74, 3.94, 10.14, 6.39, 8.02, 20.07, 14.66, 16.56],
        (25, 40, 80): [-1.16, 5.76, 2.55, 3.82, 11.33, 6.32, 7.60, 21.42, 14.04, 15.15],
        (25, 320, 320): [0.00, 5.02, 4.72, 4.70, 10.04, 9.48, 9.45, 20.05, 19.11, 19.06],
    }
    columns = [(0, "wls"), *((delta, method) for delta in (5, 10, 20) for method in ("ml", "wls", "wls0"))]
    for row, values in printed.items():
        assert_allclose([table.asymptotic_mean[(*row, *column)] for column in columns], values, atol=0.006)
    assert_allclose(table.bias.xs("mh", level="method"), 0, atol=1e-10)
    assert len(table) == 18 * 4 * 4


@pytest.mark.parametrize("seed", range(12))
def test_maximum_likelihood_against_a_brute_force_search(seed):
    events, time = sparse(np.random.default_rng(seed), [-3, 0, 6][seed % 3], 4)
    res = model_of(events, time).fit("ml")
    deltas, lows = np.linspace(-30, 30, 241)[:, None, None], np.linspace(0, 6, 500) ** 2

    def loglike(delta, low):
        rates = low + np.maximum(-delta, 0), low + np.maximum(delta, 0)
        return sum(stats.poisson.logpmf(events[:, [g]], rates[g] * time[:, [g]] / 1000) for g in (0, 1))

    profile = loglike(deltas, lows).max(axis=-1).sum(axis=-1)
    assert -1e-9 < res.llf - profile.max() < 0.01
    assert res.params.iloc[0] == pytest.approx(deltas.ravel()[profile.argmax()], abs=0.3)
    low = res.baseline_rates.to_numpy()[:, None] + min(res.params.iloc[0], 0)
    assert res.llf == pytest.approx(loglike(res.params.iloc[0], np.maximum(low, 0)).sum())


@pytest.mark.parametrize("seed", range(12))
def test_swapping_the_groups_changes_only_the_sign(seed):
    data = sparse(np.random.default_rng(seed), [-3, 0, 6][seed % 3], 5)
    one, other = model_of(*data).compare_estimators(), model_of(*data, (1, 0)).compare_estimators()
    assert_allclose(one, other[["difference", "se", "upper", "lower", "llf"]] * [-1, 1, -1, -1, 1], atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*link function")
def test_large_strata_agree_with_an_identity_link_glm():
    res = montana(strata="collapsed_stratum").fit("ml")
    cells = datasets.load_montana_smelter().groupby(["collapsed_stratum", "high_arsenic"])
    time = cells.person_years.sum().to_numpy()[:, None] / 1000
    x = np.column_stack([np.repeat(np.eye(3), 2, axis=0), [0, 1] * 3]) * time
    family = sm.families.Poisson(sm.families.links.Identity())
    peer = sm.GLM(res.model.endog, x, family).fit([1, 3, 5, 5], tol=1e-13)
    assert_allclose([*res.baseline_rates, *res.params, *res.bse], [*peer.params, peer.bse[-1]], 1e-6)
    assert_allclose([res.aic, res.test_homogeneity().statistic], [peer.aic, peer.pearson_chi2], 1e-6)
    assert_allclose(res.get_prediction().se_mean, peer.get_prediction().se_mean, 1e-6)
    null = sm.GLM(res.model.endog, x[:, :3], family).fit([1, 3, 5], tol=1e-13)
    assert lr_test(res.model.fit(difference=0), res).statistic == pytest.approx(2 * (peer.llf - null.llf))


def test_fieller_limits_solve_their_equation():
    events, time = sparse(np.random.default_rng(0), 5, 8)
    (y, x), (m, n) = events.T, time.T / 1000
    s, p, q = n * m / (n + m), n * m * (m - n) / (n + m) ** 2, n * m * (x + y) / (n + m) ** 2
    res = model_of(events, time).fit()

    def excess(delta):
        return (s @ (x / n - y / m - delta)) ** 2 - stats.chi2.isf(0.05, 1) * (delta * p.sum() + q.sum())

    estimate = res.params.iloc[0]
    assert_allclose(res.conf_int().iloc[0], [optimize.brentq(excess, estimate, end) for end in (-100, 100)])


def test_rows_are_added_up_and_incomplete_strata_left_out():
    data = datasets.load_montana_smelter()
    halves = pd.concat([data.assign(deaths=d, person_years=data.person_years / 2) for d in (0, data.deaths)])
    lonely = pd.DataFrame([["80+", "1970-1977", 1, 4, 50.0, 3]], columns=data.columns)
    res = montana(pd.concat([halves, lonely])).fit("wls")
    assert_allclose([*res.params, res.llf], [*montana().fit("wls").params, montana().fit("wls").llf])
    notes = " ".join(res.summary().notes)
    assert "1 stratum was left out for lack of one group: 80+ / 1970-1977" in notes
    assert "biased when the strata are sparse" in notes
    assert_allclose(res.predict(data).sort_values(), res.fittedvalues.sort_values())


def test_the_summary_names_the_direction():
    data = datasets.load_montana_smelter().assign(dose=lambda d: np.where(d.high_arsenic, "high", "low"))
    arrays = CommonRateDifference(
        data.deaths, data.dose, time=data.person_years, strata=data[["age", "period"]], per=1000
    )
    for model, words, sign in [
        (montana(data, "deaths ~ dose"), "dose = low minus rate at high", -1),
        (montana(data, "deaths ~ C(dose, Treatment('low'))"), "= high minus rate at low", 1),
        (montana(data, "deaths ~ I(high_arsenic == 1)"), "= True minus rate at False", 1),
        (arrays, "dose = low minus rate at high", -1),
    ]:
        assert words in dict(model.fit().summary().facts)["Difference"]
        assert model.fit().params.iloc[0] == pytest.approx(sign * 5.8975, abs=1e-4)
    for formula in "deaths ~ 1", "deaths ~ age", "deaths ~ dose + collapsed_stratum":
        with pytest.raises(ValueError, match="exactly two levels"):
            montana(data, formula)
