"""Effect sizes, standardisation and the data sets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smrhet import datasets, effects, expected_counts, smr

NAMES = {"cases": "deaths", "population": "people", "area": "town", "strata": "age"}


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


def test_smr_of_empty_and_missing_rows():
    table = smr([0, 0, np.nan, 5], [2, 0, 1, 1])
    assert_allclose(table.iloc[0, :4].astype(float), [0, 0, -np.log(0.025) / 2, 2 * np.exp(-2)])
    assert table.iloc[1:3].isna().all(axis=None)


def test_internal_and_external_standardisation(table):
    assert expected_counts(table, **NAMES).to_dict("index") == {
        "A": {"observed": 10, "expected": 9},
        "B": {"observed": 6, "expected": 7},
    }
    rates = {"old": 0.1, "young": 0.02, "unused": 1.0}
    counts = pd.DataFrame({"age": ["old", "young", "old"], "deaths": [4, 2, 6], "people": [50, 100, 50]})
    for reference in (
        rates,
        pd.Series(rates),
        pd.DataFrame({"age": rates.keys(), "rate": rates.values()}),
        counts,
        counts.set_index("age"),
    ):
        assert_allclose(expected_counts(table, **NAMES, reference=reference).expected, [12, 11])


def test_several_columns_of_strata(table):
    both = pd.concat([table.assign(sex="f"), table.assign(sex="m", deaths=[0, 2, 4, 1])])
    rates = both.groupby(["sex", "age"]).deaths.sum() / both.groupby(["sex", "age"]).people.sum()
    for reference in None, rates:
        result = expected_counts(both, **NAMES | {"strata": ["age", "sex"]}, reference=reference)
        assert_allclose(result.expected, [9 + 1 + 2, 7 + 3 + 1])


def test_standardisation_names_what_is_wrong(table):
    with pytest.raises(ValueError, match="no rate for stratum 'old'"):
        expected_counts(table, **NAMES, reference={"young": 0.02})
    with pytest.raises(ValueError, match="population of 0 in area 'B', stratum 'old'"):
        expected_counts(table.assign(people=[100, 100, 300, 0]), **NAMES)
    with pytest.raises(ValueError, match="'people'.*missing.*row 1"):
        expected_counts(table.assign(people=[100, None, 300, 50]), **NAMES)


@pytest.mark.parametrize(("name", "rows"), list(zip(datasets.__all__, [13, 23, 19, 26, 100, 100, 136, 9], strict=True)))
def test_data_sets_carry_their_credit(name, rows):
    load = getattr(datasets, name)
    data = load()
    assert (len(data), data.index.is_unique) == (rows, True)
    assert data.attrs["credit"] in " ".join(load.__doc__.split())
