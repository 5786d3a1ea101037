"""A member has one name and one meaning in every model, and the manual's table says which models have it."""

import inspect
import re
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose
from variant_cases import CASES, DATA, first_fit

import smrhet

PAGE = (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")
RESULTS = {name.removesuffix("Results"): getattr(smrhet, name) for name in smrhet.__all__ if name.endswith("Results")}


def table_ending_in(heading):
    """The first and the last cell of each row of the manual's table with this last heading."""
    lines = PAGE.split(f"| {heading} |")[1].split("\n\n")[0].splitlines()[2:]
    return [(line.split("|")[1], line.split("|")[-2]) for line in lines]


def names_in(cell):
    return re.findall(r"`(\w+)`", cell)


def words_in(cell):
    return [word.strip().lower() for word in cell.split(",") if word.strip()]


def groups():
    """The models that each word of the manual stands for."""
    found = defaultdict(set)
    for model, words in table_ending_in("The table of members counts it among"):
        for word in words_in(words):
            found[word].update(names_in(model))
    return dict(found)


def owners(member):
    return {name for name, kind in RESULTS.items() if hasattr(kind, member)}


def public_members():
    return {member for kind in RESULTS.values() for member in dir(kind) if not member.startswith("_")}


def test_every_model_is_in_the_manuals_table():
    assert set().union(*groups().values()) == set(RESULTS)


def test_the_table_of_members_says_which_models_lack_them():
    rows = table_ending_in("Missing in")
    assert len(rows) > 15
    for members, missing in rows:
        lacking = set().union(*(groups()[word] for word in words_in(missing)))
        for member in names_in(members):
            assert set(RESULTS) - owners(member) == lacking, member


def test_every_shared_member_is_in_that_table():
    listed = {member for members, _ in table_ending_in("Missing in") for member in names_in(members)}
    only_for_statsmodels = {"initialize", "k_constant", "normalized_cov_params", "scale"}
    on_one_page = [groups()["mixtures"], groups()["spatial"]]
    shared = {member for member in public_members() if len(owners(member)) > 1 and owners(member) not in on_one_page}
    assert shared - listed == only_for_statsmodels


def test_an_argument_has_one_default_in_every_model():
    defaults = defaultdict(set)
    for member in public_members():
        methods = (getattr(RESULTS[name], member) for name in owners(member))
        for method in filter(inspect.isfunction, methods):
            for argument in inspect.signature(method).parameters.values():
                defaults[member, argument.name].add(repr(argument.default))
    assert {key for key, values in defaults.items() if len(values) > 1} == {
        ("conf_int_tau2", "method"),  # the Q-profile is for normal effects
        ("test_asymmetry", "method"),  # Harbord's test is for tables
        ("plot_funnel", "alpha"),  # None is 0.05 in a funnel of studies, and adds 0.002 in a control chart
        ("plot_forest", "null"),  # "auto" is 0 for a difference
    }


@pytest.mark.parametrize("name", CASES)
def test_members_that_say_the_same_thing_agree(name):
    res = first_fit(name)
    assert_allclose(res.fittedvalues + res.resid, res.model.endog)
    assert_allclose(res.model.predict(res.params), res.predict())
    assert_allclose(res.get_prediction().predicted_mean, res.predict())
    assert_allclose(res.bse.dropna() ** 2, res.cov_params().to_numpy().diagonal()[res.bse.notna()])
    if hasattr(res, "llf"):  # a risk difference of tables has none
        assert res.model.loglike(res.params) == pytest.approx(res.llf)
    if "tau2" in res.params:
        assert res.tau2 == res.params["tau2"]
    if hasattr(res, "tau2") and not hasattr(res, "n_components"):
        assert res.heterogeneity_variance == res.tau2


@pytest.mark.parametrize("name", ["BinomialHeterogeneity", "SpatialBinomial"])
def test_both_models_of_proportions_have_their_trials(name):
    assert_allclose(first_fit(name).model.trials, DATA.other + 50)


def test_both_plots_of_parameters_take_parameters():
    res = first_fit("MultilevelMeta")
    figures = [res.plot_posterior(parameters="x"), res.plot_posterior(params="x")]
    assert_allclose(*(figure.axes[0].lines[0].get_data() for figure in figures))
    plt.close("all")
    with pytest.raises(ValueError, match="give only one"):
        res.plot_posterior("x", parameters="x")


def test_the_forest_of_a_rate_difference_takes_a_label_like_the_others():
    figure = first_fit("CommonRateDifference").plot_forest(xlabel="Extra deaths")
    assert figure.axes[0].get_xlabel() == "Extra deaths"
    plt.close(figure)
