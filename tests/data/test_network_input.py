"""From arms to pairs, and what a network does with bad input."""

import numpy as np
import pandas as pd
import pytest
from network_cases import network, random_network
from numpy.testing import assert_allclose

from smrhet import effects

ARMS = pd.DataFrame(
    {
        "trial": ["one"] * 3 + ["two"] * 2 + ["three"] * 4,
        "drug": list("abcababcd"),
        "events": [0, 3, 4, 2, 5, 7, 9, 4, 11],
        "n": [10, 20, 15, 12, 13, 30, 31, 28, 33],
        "mean": [1.0, 2, 4, 1, 3, 0, 9, 14, 5],
        "sd": [1.0, 2, 3, 1.5, 2, 2, 2.2, 1.9, 2.1],
        "year": [1990] * 3 + [2000] * 2 + [2010] * 4,
    }
)


def pairwise(arms=ARMS, function=effects.log_odds_ratio, columns=("events", "n"), **options):
    return effects.pairwise(function, *columns, data=arms, study="trial", treatment="drug", **options)


def of_means(arms=ARMS, function=effects.mean_difference):
    return pairwise(arms, function, ("mean", "sd", "n"))


def changed(frame, row, **cells):
    frame = frame.copy()
    for name, value in cells.items():
        frame.loc[row, name] = value
    return frame


def test_a_zero_corrects_every_arm_of_its_study_and_no_other():
    pairs = pairwise()
    assert list(pairs) == ["study", "treatment", "versus", "effect", "variance", "year"]
    assert pairs.loc[2, ["study", "treatment", "versus", "year"]].tolist() == ["one", "b", "c", 1990]
    assert_allclose(pairs.effect[2:4], np.log([3.5 / 17.5 / (4.5 / 11.5), 2 / 10 / (5 / 8)]))
    assert_allclose(pairs.variance[2], 1 / 3.5 + 1 / 17.5 + 1 / 4.5 + 1 / 11.5)
    assert_allclose(pairwise(correct="all-if-zero").effect[3], np.log(2.5 / 10.5 / (5.5 / 8.5)))
    assert_allclose(pairwise(function=effects.log_rate_ratio).effect[2], np.log(3.5 / 20 / (4.5 / 15)))


def test_only_a_study_without_any_event_is_dropped():
    arms = changed(ARMS, [1, 3, 4], events=0)
    assert pairwise(arms, drop_double_zero=True).effect.isna().tolist() == [False] * 3 + [True] + [False] * 6


def test_standardized_differences_share_a_standard_deviation():
    pairs = of_means(function=effects.standardized_mean_difference)
    # netmeta's values, which lack Hedges' correction.
    assert_allclose(pairs.effect[:3], np.array([-0.446152589, -1.3384577671, -0.8923051781]) * (1 - 3 / 167), 1e-4)
    assert_allclose(pairs.loc[[3], ["effect", "variance"]], effects.standardized_mean_difference(1, 1.5, 12, 3, 2, 13))
    # The effects of the last study are so large that its variances are far from sums of the arms' variances.
    assert network(pairs).nobs == 6


def test_an_arm_with_a_gap_leaves_the_rest_of_its_study():
    res = network(pairwise(changed(ARMS, 6, events=np.nan))).fit()
    assert_allclose(res.params, network(pairwise(ARMS.drop(6))).fit().params)
    assert "3 rows were dropped for missing values." in res.summary().notes


def test_the_order_of_the_arms_changes_no_contrast():
    shuffled = ARMS.sample(frac=1, random_state=2)
    pd.testing.assert_frame_equal(*(network(pairwise(arms)).fit().contrasts() for arms in (ARMS, shuffled)))


def test_numbers_and_categories_keep_their_order():
    numbered = ARMS.assign(drug=ARMS.drug.map({"a": 10, "b": 2, "c": 3, "d": 1}))
    assert list(network(pairwise(numbered), reference=3).fit().params.index) == ["1", "2", "10", "tau2"]
    ordered = ARMS.assign(drug=pd.Categorical(ARMS.drug, list("xdcba")))
    assert network(pairwise(ordered)).treatments == list("dcba")


@pytest.mark.parametrize(
    ("arms", "options", "message"),
    [
        (ARMS.drop(4), {}, "only one arm.*'two'"),
        (changed(ARMS, 2, drug="a"), {}, "twice: 'one', such as 'a'"),
        (changed(ARMS, 2, trial=None), {}, "study .* missing values.*row 2"),
        (changed(ARMS, 3, events=50), {}, r"exceeds n1: row \('two', 'a', 'b'\)"),
        (ARMS, {"function": effects.fisher_z}, "effect of two groups"),
        (ARMS, {"columns": ("events",)}, "columns of one arm: events, n"),
        (ARMS, {"function": effects.mean_difference, "columns": ("mean", "sd", "n"), "correct": "all"}, "for counts"),
    ],
)
def test_bad_arms(arms, options, message):
    with pytest.raises(ValueError, match=message):
        pairwise(arms, **options)


PAIRS = pairwise()
APART = pd.DataFrame({"study": ["four"], "treatment": "x", "versus": "y", "effect": 0.1, "variance": 0.2})


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (pd.concat([PAIRS, APART], ignore_index=True), r"2 parts .*\('x', 'y'\); \('a', 'b', 'c', 'd'\)"),
        (changed(PAIRS, 3, versus="a"), "Study 'two' compares a treatment with itself"),
        (changed(PAIRS, 3, study="one"), "Study 'one' has the same pair of treatments twice"),
        (PAIRS.drop(2), "Study 'one' .* missing .* 'b' and 'c'.*effects.pairwise"),
        (changed(PAIRS, 5, effect=np.nan), "Study 'three' .* missing .* 'a' and 'c'"),
        (changed(PAIRS, 2, effect=-PAIRS.effect[2]), "Study 'one' has effects that contradict"),
        (changed(PAIRS, 2, variance=8.0), "Study 'one' has variances that contradict"),
        (changed(PAIRS, 4, variance=2 * PAIRS.variance[4]), "Study 'three' has variances that contradict"),
        (PAIRS[PAIRS.study == "one"], r"Too few studies.*fit\('homogeneous'\)"),
    ],
)
def test_bad_pairs(pairs, message):
    with pytest.raises(ValueError, match=message):
        network(pairs).fit()


def test_rounding_is_no_contradiction():
    pairs, _ = random_network(np.random.default_rng(0), 100, 6, multi_arm=1)
    rounded = pairs.assign(effect=pairs.effect.round(2), se=np.sqrt(pairs.variance).round(2))
    assert_allclose(network(rounded, variance=None, se="se").fit().params, network(pairs).fit().params, atol=0.005)


def test_a_network_without_spare_studies_has_a_common_effect_fit():
    res = network(PAIRS[PAIRS.study == "one"]).fit("homogeneous")
    assert_allclose(res.contrasts().loc[("b", "c"), ["effect", "se"]], [PAIRS.effect[2], PAIRS.variance[2] ** 0.5])
    assert "cannot be tested" in str(res.summary())


def test_bad_options():
    with pytest.raises(ValueError, match="reference='A' is not a treatment.*Did you mean 'a'"):
        network(PAIRS, reference="A")
    with pytest.raises(ValueError, match="Study 'one' has different values of the moderator 'year'"):
        network(changed(PAIRS, 0, year=1991), "effect ~ year", reference="a")
    with pytest.raises(ValueError, match="'year' cannot be told apart from the treatments"):
        network(PAIRS, "effect ~ year", reference="d")
    with pytest.warns(UserWarning, match="name the control with reference="):
        network(PAIRS, "effect ~ year")
    chain = pd.DataFrame({"study": range(300), "treatment": range(300), "versus": range(1, 301)})
    with pytest.raises(ValueError, match="301 treatments, where the limit is 300"):
        network(chain.assign(effect=0.1, variance=1.0))


@pytest.mark.parametrize(("typed", "count"), [("Usual care", 5), ("usual  care", 5), ("usual care ", 4)])
def test_treatments_that_look_alike(typed, count):
    arms = changed(ARMS.replace({"drug": {"a": "usual care"}}), 3, drug=typed)
    with pytest.warns(UserWarning, match="differ only in case or spacing") as caught:
        pairs = pairwise(arms)
    assert (len(caught), len({*pairs.treatment, *pairs.versus})) == (1, count)
    with pytest.warns(UserWarning, match="differ only in case or spacing"):
        network(changed(PAIRS.replace("a", "usual care"), 3, treatment=typed))
