"""Standardisation and crude ratios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smrhet import expected_counts, smr

NAMES = {"cases": "deaths", "population": "people", "area": "town", "strata": "age"}


@pytest.fixture
def table():
    return pd.DataFrame(
        {"town": list("AABB"), "age": ["young", "old"] * 2, "deaths": [1, 9, 3, 3], "people": [100, 100, 300, 50]}
    )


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
