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
