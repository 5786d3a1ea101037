"""Effect sizes from raw tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smrhet import effects, smr


@pytest.fixture
def table():
    return pd.DataFrame(
        {"town": list("AABB"), "age": ["young", "old"] * 2, "deaths": [1, 9, 3, 3], "people": [100, 100, 300, 50]}
    )


@pytest.mark.parametrize(("rule", "added"), [("zero", [0.5, 0]), ("all-if-zero", [0.5, 0.5]), ("all", [0.5, 0.5])])
def test_zero_cell_rules(rule, added):
    observed = np.array([0, 4]) + added
    assert_allclose(
        effects.log_smr([0, 4], [2, 5], correct=rule), np.transpose([np.log(observed / [2, 5]), 1 / observed])
    )
    assert effects.log_smr([1], [1], correct="all-if-zero").effect[0] == 0


def test_effects_follow_the_index_and_pass_gaps_on(bcg):
    table = effects.log_risk_ratio(
        bcg.vaccine_cases.where(bcg.year > 1948),
        bcg.vaccine_n[::-1],
        bcg.control_cases.astype(str),
        list(bcg.control_n),
    )
    pd.testing.assert_frame_equal(table, bcg[["effect", "variance"]].where(bcg.year > 1948, axis=0))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: effects.log_odds_ratio([1, 11], 10, 2, 10), r"events1 exceeds n1: row 1 \(11"),
        (lambda: effects.log_odds_ratio(0, 10, 2, 10, correct="none"), "zero cell"),
        (lambda: effects.log_risk_ratio(1, 10, -2, 10), "events0 must not be negative"),
        (lambda: effects.log_rate_ratio(1, 0, 2, 10), "time1 must be positive"),
        (lambda: effects.mean_difference(1, -1, 5, 0, 1, 5), "sd1 must not be negative"),
        (lambda: effects.standardized_mean_difference(1, 0, 5, 0, 0, 5), "standard deviation of 0"),
        (lambda: effects.fisher_z(1, 10), "between -1 and 1"),
        (lambda: effects.logit_proportion([1, 2], [3, 4, 5]), "length 3"),
        (lambda: smr([1], [0]), "cases where expected is 0"),
    ],
)
def test_impossible_tables(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


MIXED = pd.DataFrame({"a": [5, None, 8], "n": 50, "c": [9, None, 8], "r": [None, 0.6, None], "lo": 0.4, "hi": 0.9})


def test_a_second_kind_of_report_fills_the_gaps():
    counted = effects.log_odds_ratio("a", "n", "c", "n", data=MIXED)
    both = effects.from_interval("r", "lo", "hi", ratio=True, data=counted)
    assert_allclose(both.effect, np.log([5 * 41 / (45 * 9), 0.6, 1]))
    assert both.variance.notna().all()
    overlapping = counted.assign(r=[0.61, 0.6, None])
    with pytest.warns(UserWarning, match="row 0, which were kept.*into=.*replace=True"):
        assert_allclose(effects.from_interval("r", "lo", "hi", ratio=True, data=overlapping).effect, both.effect)
    replaced = effects.from_interval("r", "lo", "hi", ratio=True, data=overlapping, replace=True)
    assert_allclose(replaced.effect, np.log([0.61, 0.6, 1]))


def test_a_second_measure_replaces_the_first_or_stands_beside_it():
    odds, arguments = effects.log_odds_ratio("a", "n", "c", "n", data=MIXED), ("a", "n", "c", "n")
    with pytest.warns(UserWarning, match="were replaced"):
        assert_allclose(effects.log_risk_ratio(*arguments, data=odds).effect, np.log(MIXED.a / MIXED.c))
    assert effects.log_risk_ratio(*arguments, data=odds, replace=False).equals(odds)
    assert effects.log_odds_ratio(*arguments, data=odds).equals(odds)
    both = effects.log_risk_ratio(*arguments, data=odds, into=("yi", "vi"))
    assert_allclose([both.effect, both.yi], [odds.effect, np.log(MIXED.a / MIXED.c)])


def test_a_column_of_estimates_can_become_the_effects():
    data = pd.DataFrame({"effect": [0.5, 0.3], "variance": [None, 0.04], "lo": [0.25, None], "hi": [1, None]})
    assert_allclose(effects.from_interval("effect", "lo", "hi", ratio=True, data=data).effect, [np.log(0.5), 0.3])


def test_the_medians_of_two_arms():
    data = pd.DataFrame({"n": [30, 45], "m1": [5, 7], "m0": [9, 11]})
    first = effects.mean_and_sd("n", "m1", q1=data.m1 - 2, q3=data.m1 + 2, data=data)
    second = {"q1": data.m0 - 2, "q3": data.m0 + 2, "data": first}
    with pytest.warns(UserWarning, match="into="):
        effects.mean_and_sd("n", "m0", **second)
    both = effects.mean_and_sd("n", "m0", **second, into=("mean0", "sd0"))
    assert_allclose(both["mean"] - both.mean0, -4)  # symmetric quartiles leave the mean at the median


def test_cells_with_two_numbers():
    counts = effects.split_cells(["12/100", " 1,200 / 24,000 (5%)", "NR"], into=("events", "n"))
    assert_allclose(counts, [[12, 100], [1200, 24000], [np.nan, np.nan]])
    means = effects.split_cells(["5.2 (1.3)", "\N{MINUS SIGN}5,2 ± 1,3", None], into=("mean", "sd"))
    assert_allclose(means, [[5.2, 1.3], [-5.2, 1.3], [np.nan, np.nan]])
    with pytest.raises(ValueError, match="is a percentage"):
        effects.split_cells(["12 (24.0)"], into=("events1", "n1"))
    for cell in "12 (24%)", "5 (3-8)", "1,200 (300)", "1.200/2.400", "12":
        with pytest.raises(ValueError, match="two numbers each"):
            effects.split_cells([cell], into=("first", "second"))
    with pytest.raises(ValueError, match="split_cells"):
        effects.proportion(["12/100"], [100])


def test_ratios_that_are_not_declared():
    for data in (
        {"HR": [0.85], "lo": [0.76], "hi": [0.95]},
        {"b": [0.8, 0.85, 0.9], "lo": [0.7, 0.76, 0.82], "hi": [0.91, 0.95, 0.99]},
    ):
        with pytest.warns(UserWarning, match="ratio=True"):
            effects.from_interval(*data, data=data)
        assert_allclose(effects.from_interval(*data, data=data, ratio=False).effect, [*data.values()][0])


def test_an_effect_whose_inputs_were_deleted():
    first = effects.log_odds_ratio("a", "n", "c", "n", data=MIXED)
    with pytest.warns(UserWarning, match="row 2 was kept"):
        effects.log_odds_ratio("a", "n", "c", "n", data=first.assign(a=[5, None, None]))
