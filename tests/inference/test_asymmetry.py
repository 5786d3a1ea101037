"""Egger's classical test, Begg's and Harbord's, against R, statsmodels and their definitions."""

from itertools import permutations

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from smrhet import RandomEffectsMeta, TableMeta, datasets, effects

ARMS = ("vaccine_cases", "vaccine_n", "control_cases", "control_n")
BCG = effects.log_risk_ratio(*ARMS, data=datasets.load_bcg())


def meta(formula="effect ~ 1", data=BCG, **options):
    return RandomEffectsMeta.from_formula(formula, data, variance="variance").fit(**options)


def tables(measure="odds-ratio", data=BCG, formula="vaccine_cases ~ 1", method="mh"):
    arms = {"n1": "vaccine_n", "events0": "control_cases", "n0": "control_n"}
    return TableMeta.from_formula(formula, data, **arms, measure=measure).fit(method)


def outcome(test):
    return [test.statistic, test.pvalue]


@pytest.mark.parametrize(
    ("formula", "method", "wanted"),
    [
        ("effect ~ 1", "egger", [-1.401282002, 0.188706995]),
        ("effect ~ latitude", "egger", [-1.087634408, 0.302275478]),
        ("effect ~ 1", "begg", [0.0256410256, 0.9523619080]),
    ],
)
def test_effects_agree_with_metafor(formula, method, wanted):
    assert_allclose(outcome(meta(formula).test_asymmetry(method=method)), wanted, rtol=1e-7)


@pytest.mark.parametrize(
    ("measure", "wanted"),
    [
        ("odds-ratio", [-1.256474344, 0.234971952]),
        ("risk-difference", [-1.256474344, 0.234971952]),
    ],
)
def test_harbord_agrees_with_meta(measure, wanted):
    test = tables(measure).test_asymmetry()
    assert_allclose(outcome(test), wanted, rtol=1e-7)
    assert str(test).startswith("Harbord's t")
    assert test.df_denom == 11


def test_harbord_of_risk_ratios_agrees_with_meta_where_the_arms_are_equal():
    """With unequal arms, meta 8.2 takes the variance of the score as if they were equal."""
    test = tables("risk-ratio", BCG.assign(vaccine_n=BCG.control_n)).test_asymmetry()
    assert_allclose(outcome(test), [-0.803383774, 0.438768464], rtol=1e-7)


def test_harbord_of_risk_ratios_uses_the_efficient_score_and_its_information():
    a, n1, c, n0 = BCG[list(ARMS)].to_numpy(float).T
    risk = (a + c) / (n1 + n0)
    # The score and the information of each group's log risk, at the common risk.
    score = (a - n1 * risk) / (1 - risk)
    of_group1 = n1 * risk / (1 - risk)
    of_group0 = n0 * risk / (1 - risk)
    root = np.sqrt(of_group1 - of_group1**2 / (of_group1 + of_group0))
    peer = sm.OLS(score / root, sm.add_constant(root)).fit()
    assert_allclose(outcome(tables("risk-ratio").test_asymmetry()), [peer.tvalues[0], peer.pvalues[0]])


def test_harbord_of_rates_is_that_of_odds_when_events_are_rare():
    rare = BCG.assign(vaccine_n=BCG.vaccine_n * 1000, control_n=BCG.control_n * 1000)
    of_rates = tables("rate-ratio", rare).test_asymmetry()
    assert_allclose(outcome(of_rates), outcome(tables(data=rare).test_asymmetry()), rtol=1e-3)


def test_harbord_adjusts_for_moderators_and_skips_tables_without_events():
    a, n1, c, n0 = BCG[list(ARMS)].to_numpy(float).T
    n = n1 + n0
    score = a - (a + c) * n1 / n
    variance = n1 * n0 * (a + c) * (n - a - c) / (n**2 * (n - 1))
    root = np.sqrt(variance)
    peer = sm.OLS(score / root, np.column_stack([np.ones(13), root, root * BCG.latitude])).fit()
    data = BCG.copy()
    data.loc["no events"] = data.iloc[0]
    data.loc["no events", ["vaccine_cases", "control_cases"]] = 0
    test = tables(data=data, formula="vaccine_cases ~ latitude", method="homogeneous").test_asymmetry()
    assert_allclose(outcome(test), [peer.tvalues[0], peer.pvalues[0]])


@pytest.mark.parametrize("method", ["egger", "begg"])
def test_tables_have_the_classical_tests_of_their_effects(method):
    assert_allclose(*(outcome(res.test_asymmetry(method=method)) for res in (tables("risk-ratio"), meta())))


def test_beggs_pvalue_counts_the_permutations():
    data = BCG[:6]
    v = data.variance.to_numpy()
    deviations = (data.effect.to_numpy() - np.average(data.effect, weights=1 / v)) / np.sqrt(v - 1 / np.sum(1 / v))
    orders = np.array([*permutations(deviations)])
    taus = (np.sign(orders[:, :, None] - orders[:, None]) * np.sign(v[:, None] - v)).sum(axis=(1, 2)) / 30
    wanted = [taus[0], np.mean(np.abs(taus) >= abs(taus[0]))]
    assert_allclose(outcome(meta(data=data).test_asymmetry(method="begg")), wanted)


@pytest.mark.parametrize("method", ["egger", "begg"])
@pytest.mark.parametrize(
    ("data", "cause"),
    [(BCG[:2], "at least 3"), (BCG.assign(variance=0.1), "constant"), (BCG.assign(effect=0.3), "no scatter")],
)
def test_a_funnel_without_a_shape_is_refused(method, data, cause):
    with pytest.raises(ValueError, match=cause):
        meta(data=data).test_asymmetry(method=method)


def test_a_method_that_does_not_suit_the_fit_is_refused():
    with pytest.raises(ValueError, match="without moderators"):
        meta("effect ~ latitude").test_asymmetry(method="begg")
    with pytest.raises(ValueError, match="ignore the clusters"):
        meta(cov_type="cluster", groups=np.arange(13) // 2).test_asymmetry(method="egger")
    with pytest.raises(ValueError, match="Unknown method 'harbord'"):
        meta().test_asymmetry(method="harbord")
