"""Plots, reports and warnings state the assumptions that their numbers rest on."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from smrhet import MultilevelMeta, NetworkMeta, SelectionMeta, datasets, effects
from smrhet.base.results import fit_of
from smrhet.report import priors

BCG = effects.log_risk_ratio("vaccine_cases", "vaccine_n", "control_cases", "control_n", data=datasets.load_bcg())
LOOP = pd.DataFrame({"treatment": list("BBCCCC"), "versus": list("AAAABB"), "effect": [1, 1.01, 1, 1.01, 3, 3.01]})
LOOP = LOOP.assign(study=range(6), variance=0.01, year=[1, 2, 4, 3, 5, 7])


def selection(**options):
    return SelectionMeta(BCG.effect, variance=BCG.variance, **options)


def network(formula):
    columns = {name: name for name in ("variance", "study", "treatment", "versus")}
    return NetworkMeta.from_formula(formula, LOOP, reference="A", **columns)


def words(figure):
    plt.close(figure)
    return " ".join(" ".join(each.get_text() for each in figure.findobj(Text)).split())


def test_forest_of_a_selection_model_states_its_weights():
    model = selection(alternative="less")
    text = words(model.fit(selection_weights=[1, 0.2]).plot_forest(prediction=None))
    assert "Overall (adjusted for selection)" in text
    assert "Assumed selection weights: 1 for p ≤ 0.025; 0.2 for p > 0.025" in text
    res = model.fit()
    footnote, _ = fit_of(res).assumptions()
    shown = footnote.removeprefix("Estimated selection weights: 1 for p ≤ 0.025; ").split()[0]
    assert float(shown) == pytest.approx(res.selection_weights.iloc[1], rel=0.05)


def test_assumed_weights_in_the_wrong_direction_warn():
    with pytest.warns(UserWarning, match="wrong direction.*alternative='less'"):
        selection().fit(selection_weights=[1, 0.2])
    # The direction has no bearing on these, and a warning would be an error.
    assert selection().fit(selection_weights=[1, 1]).converged
    assert selection(steps=[0.025, 0.975]).fit(selection_weights=[1, 0.2, 1]).converged


@pytest.mark.parametrize(
    ("structure", "wanted"),
    [
        ("ar1", "uniform from 0 to 1 on the correlation across a time of 6,"),
        ("exchangeable", "uniform from −0.333 to 1 on the correlation"),
        ("unstructured", "uniform from −1 to 1 on the partial correlation of each pair"),
    ],
)
def test_the_prior_of_a_correlation_is_named(structure, wanted):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"study": np.repeat(range(10), 4), "time": [0, 3, 9, 21] * 10, "v": 0.05})
    data["y"] = rng.normal(size=40) + np.repeat(rng.normal(size=10), 4)
    res = MultilevelMeta.from_formula("y ~ 1", data, variance="v", random="time | study", structure=structure).fit()
    assert priors.of_heterogeneity(fit_of(res))[-1].startswith(wanted)


def test_inconsistency_that_tau2_hides_is_pointed_out():
    model = network("effect ~ 1")
    res = model.fit()
    assert any("fit('homogeneous').direct_and_indirect()" in note for note in res.summary().notes)
    assert model.fit("homogeneous").direct_and_indirect().pvalue.max() < 1e-10 < res.direct_and_indirect().pvalue.min()


def test_posterior_of_a_treatment_names_the_reference_and_the_moderator():
    assert "B against A, where year is 0" in words(network("effect ~ year").fit().plot_posterior("B"))
