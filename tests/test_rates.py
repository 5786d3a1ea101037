"""Standardisation and crude ratios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

from smrhet import direct_rates, expected_counts, smr, standard_population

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
        assert_allclose(expected_counts(table, **NAMES, reference=reference, same_people=False).expected, [12, 11])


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


def test_external_rates_need_no_cases_and_constant_columns_come_along(table):
    data = table.drop(columns="deaths").assign(coast=[True, True, False, False])
    found = expected_counts(data, **NAMES | {"cases": None}, reference={"old": 0.1, "young": 0.02})
    assert found.to_dict("list") == {"expected": [12, 11], "coast": [True, False]}


def test_qvalues_count_only_the_rows_that_are_tested():
    found = smr([29, 2, np.nan, 14, 0], [10.7, 9.95, 3, 9, 0])
    assert_allclose(found.qvalue.dropna(), multipletests(found.pvalue.dropna(), method="fdr_bh")[1])
    assert found.qvalue.isna().tolist() == [False, False, True, False, True]


def test_smr_says_when_expected_looks_like_person_time(sids):
    assert "person-time" in smr(sids.deaths, sids.births).note.iloc[0]
    for observed, expected in (sids.deaths, sids.births * 0.002), ([0], [3]), ([5], [1]), ([np.nan], [1]):
        assert "note" not in smr(observed, expected)


def test_direct_rates_of_the_down_syndrome_data():
    """Fifth and later births in Michigan by the mother's age, standardised to all births (Fay and Feuer 1997)."""
    data = {"town": "5+", "age": [*"abcdef"], "deaths": [0, 8, 63, 112, 262, 295]}
    data["people"] = [327, 30666, 123419, 149919, 104088, 34392]
    weights = np.array([63986.6, 186263.6, 157302.2, 97647.0, 47572.6, 12262.6])
    found = direct_rates(data, **NAMES, standard=dict(zip("abcdef", weights, strict=True)))
    assert_allclose(found.iloc[0], [740, 75.5, 67.7, 188.3], atol=0.05)


def test_direct_limits_are_exact_where_the_area_is_like_the_standard(table):
    data = table.assign(people=[100, 300, 2000, 6000], deaths=[0, 0, 3, 4])
    found = direct_rates(data, **NAMES, standard={"young": 1, "old": 3}, per=1, alpha=0.1)
    assert_allclose(found.lower, [0, stats.chi2.ppf(0.05, 14) / 2 / 8000])
    assert_allclose(found.upper, stats.chi2.ppf(0.95, [2, 16]) / 2 / [400, 8000])


def test_direct_rates_by_several_columns(table):
    both = pd.concat([table.assign(sex="f"), table.assign(sex="m", deaths=[0, 2, 4, 1])])
    weights = pd.Series([1, 2, 3, 4], pd.MultiIndex.from_product([["f", "m"], ["young", "old"]], names=["sex", "age"]))
    found = direct_rates(both, **NAMES | {"strata": ["age", "sex"]}, standard=weights, per=1000)
    assert_allclose(found.rate, [1 + 18 + 0 + 8, 1 + 12 + 4 + 8])
    found = direct_rates(both, **NAMES | {"area": ["sex", "town"]}, standard={"young": 1, "old": 1}, per=1000)
    assert found.rate["m", "A"] == pytest.approx(10)


def test_standard_populations_have_their_published_totals():
    totals = {name: standard_population(name).sum() for name in ("european-2013", "WHO", "us-2000")}
    assert totals == {"european-2013": 100_000, "WHO": 100_035, "us-2000": 1_000_000}
    in_tens = standard_population("us-2000")["5-9":"80-84"].to_numpy().reshape(-1, 2).sum(axis=1)
    nchs = [145565, 138646, 135573, 162613, 134834, 87247, 66037, 44842]  # rounded in ten-year bands
    assert_allclose(in_tens, nchs, rtol=0, atol=1)


def by_age(labels, deaths, standard="european-2013"):
    data = {"town": "A", "age": labels, "deaths": deaths, "people": 1000}
    return direct_rates(data, **NAMES, standard=standard).rate["A"]


@pytest.mark.parametrize(
    "labels",
    [
        ["0-14", "15-64", "65+"],
        ["Under 15", "15 to 64 years", "65 and over"],
        ["<15", "Aged 15\N{EN DASH}64", ">=65"],
        ["Y_LT15", "Y15-64", "Y_GE65"],
        ["00_14", "15_64", "65-120"],
        pd.cut([1, 20, 70], [0, 15, 65, np.inf], right=False),
        pd.cut([1, 20, 70], [-1, 14, 64, 110]),
    ],
)
def test_wider_bands_take_the_sum_of_the_standards(labels):
    assert by_age(labels, [1, 2, 30]) == pytest.approx(16 * 1 + 64.5 * 2 + 19.5 * 30)


def test_narrower_bands_are_pooled():
    rate = by_age(["90+", "<1", "1-4", "5-84", "85-89"], [50, 4, 2, 1, 30], "us-2000")
    assert rate == pytest.approx((13818 * 4 + 55317 * 2 + 915357 * 1 + 15508 * 40) / 1e4)
    assert by_age(range(105), 7, "who") == pytest.approx(700)


def test_a_rate_for_some_ages_says_so():
    with pytest.warns(UserWarning, match="lack stratum '75-79'.*91.0%"):
        rate = by_age(["0-64", "65-74"], [1, 10])
    assert rate == pytest.approx(100 * (80.5 + 105) / 91)
    assert by_age(["0-64", "65-74"], [1, 10], standard_population("european-2013")[:"70-74"]) == rate


@pytest.mark.parametrize(
    "labels, standard, message",
    [
        (["0-17", "18+"], "who", "'0-17' does not fit.*15-19"),
        (["0-84", "85"], "us-2000", "'85' does not fit"),
        (["0-5", "5+"], "who", "'0-5' and '5\\+'.*overlap"),
        ([0, 5], "who", "leave out age 1-4"),
        (["0-64", "All ages"], "who", "'All ages'.*not an age band"),
        (["a", "b"], "europe", "Did you mean 'european-2013'"),
        (["a", "b"], {"a": 1}, "no weight for stratum 'b'"),
        (["a", "b"], {"a": 1, "b": -1}, "negative"),
        (["a", "b"], {"a": 0, "b": 0}, "zero in every stratum"),
        (["a", "b"], [1, 2], "by stratum"),
    ],
)
def test_strata_that_do_not_fit_the_standard(labels, standard, message):
    with pytest.raises(ValueError, match=message):
        by_age(labels, 1, standard)


def test_an_area_without_a_stratum_has_no_rate(table):
    for data in table[:3], table.assign(people=[100, 100, 300, 0], deaths=[1, 9, 0, 0]):
        with pytest.warns(UserWarning, match="area 'B' is NaN.*stratum 'old'"):
            found = direct_rates(data, **NAMES, standard={"young": 1, "old": 1})
        assert found.rate["A"] == pytest.approx(5000) and found.loc["B", "rate":].isna().all()


def both_functions(data, **options):
    """The expected cases and the direct rates, with the upper limits of those."""
    direct = direct_rates(data, **NAMES, standard={"young": 3, "old": 1}, **options)
    return [expected_counts(data, **NAMES, **options).expected, direct.rate, direct.upper]


def test_a_population_repeated_for_each_cause(table):
    by_sex = pd.concat([table.assign(sex="f"), table.assign(sex="m")])
    causes = pd.concat([by_sex.assign(cause="heart"), by_sex.assign(cause="lung").query("town == 'A'")])
    added_up = causes.groupby(["town", "age", "sex"]).agg({"deaths": "sum", "people": "first"})
    with pytest.warns(UserWarning, match="same_people="):
        both_functions(causes)
    assert_allclose(both_functions(causes, same_people="cause"), both_functions(added_up, same_people=False))
    years = pd.concat([table.assign(year=2020), table.assign(year=2021)])
    assert_allclose(both_functions(years)[1], both_functions(table)[1])
    by_year = years.rename(columns={"year": "Year of death"})
    causes = pd.concat([by_year.assign(cause="heart"), by_year.assign(cause="lung", deaths=0)])
    with pytest.warns(UserWarning, match="same_people='cause'"):
        both_functions(causes)
    assert_allclose(both_functions(causes, same_people="cause"), both_functions(years))


@pytest.mark.parametrize("label", ["Persons", "T", None])
def test_persons_beside_males_and_females(table, label):
    females = table.assign(sex="f", deaths=[2, 7, 1, 5], people=table.people + 9)
    persons = table.assign(sex=label, deaths=table.deaths + females.deaths, people=table.people + females.people)
    data = pd.concat([table.assign(sex="m"), females, persons])
    with pytest.warns(UserWarning, match=f"{label or 'one row'}.* looks like the total") as caught:
        both_functions(data if label else data.drop(columns="sex"))
    assert len(caught) == 2
    assert_allclose(both_functions(data[:8]), both_functions(persons))


def test_rows_without_cases_that_are_absent(table):
    with pytest.warns(UserWarning, match="Area 'B' lacks rows.*allow_absent"):
        expected_counts(table[:3], **NAMES)
    assert_allclose(expected_counts(table[:3], **NAMES, allow_absent=True).expected, [10, 3])
    one_sex_lacks_a_row = pd.concat([table, table[1:].assign(people=lambda d: d.people + 9)])
    with pytest.warns(UserWarning, match="Area 'A' lacks rows") as caught:
        both_functions(one_sex_lacks_a_row)
    assert len(caught) == 2


@pytest.mark.parametrize(
    "cut", [{"bins": [0, 14, 64, np.inf], "include_lowest": True}, {"bins": [-np.inf, 14.5, 64.5, 120]}]
)
def test_bands_from_pandas_cut(cut):
    data = pd.DataFrame({"town": "A", "age": pd.cut([0, 20, 70], **cut), "deaths": [1, 2, 3], "people": 1000})
    rate = direct_rates(data, **NAMES, standard="european-2013", per=1000).rate
    assert_allclose(rate, 0.16 * 1 + 0.645 * 2 + 0.195 * 3)


def test_rates_per_100000_and_all_ages_beside_one_band(table):
    with pytest.warns(UserWarning, match="per 100,000"):
        expected_counts(table, **NAMES, reference={"young": 150, "old": 4000})
    with pytest.warns(UserWarning, match="'All ages' looks like a total"):
        expected_counts(table.replace({"age": {"young": "All ages"}}), **NAMES)
