"""The numbers in the forest, funnel and orchard plots of a review."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.stats.contingency_tables import StratifiedTable

from smrhet import BinomialHeterogeneity, RandomEffectsMeta, TableMeta


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def ratios(bcg, formula="effect ~ 1"):
    return RandomEffectsMeta.from_formula(formula, bcg, variance="variance", measure="risk-ratio")


def tables(bcg, measure):
    cells = {"n1": "vaccine_n", "events0": "control_cases", "n0": "control_n"}
    return TableMeta.from_formula("vaccine_cases ~ 1", bcg, measure=measure, **cells)


def lines_of(figure):
    """The texts on each line of a forest, from the top; the footnotes make one line."""
    lines = {}
    for text in figure.axes[0].texts:
        lines.setdefault(text.xy[1], []).append(text.get_text())
    return list(lines.values())


def starting(lines, label):
    return [line[1:] for line in lines if line[0] == label]


def test_a_forest_has_both_models_and_the_weights_of_subgroups(bcg):
    res = ratios(bcg).fit()
    lines = lines_of(res.plot_forest(common=True, by="allocation", prediction=None))
    assert lines[0] == ["study", "Risk ratio", "95% CI", "Weight\n(common)", "Weight\n(random)"]
    common = starting(lines, "Subtotal (common effect)")
    random = starting(lines, "Subtotal (random effects)")
    for (_, group), common_line, random_line in zip(bcg.groupby("allocation"), common, random, strict=True):
        weights = 1 / group.variance
        assert float(common_line[0]) == pytest.approx(np.exp(np.average(group.effect, weights=weights)), abs=0.005)
        assert common_line[-1] == f"{weights.sum() / (1 / bcg.variance).sum():.1%}"
        assert (
            random_line[-1] == f"{(1 / (group.variance + res.tau2)).sum() / (1 / (bcg.variance + res.tau2)).sum():.1%}"
        )
    # metafor's z values are -10.6247 and -3.9744.
    assert lines[-1][:2] == [
        "The size of each square shows its random-effects weight",
        "Common-effect model: inverse-variance weights",
    ]
    assert lines[-1][2] == "Random-effects meta-analysis: restricted maximum likelihood"
    assert "z = \N{MINUS SIGN}10.62, p < 0.0001 (common effect); z = \N{MINUS SIGN}3.97" in lines[-1][-1]


def test_the_overall_test_follows_the_interval_and_the_null(bcg):
    res = ratios(bcg).fit(cov_type="knapp-hartung")
    test = lines_of(res.plot_forest(prediction=None))[-1][-1]
    assert test.endswith(f"t = \N{MINUS SIGN}{-res.tvalues.iloc[0]:.2f} on 12 df, p = {res.pvalues.iloc[0]:.4f}")
    assert "overall effect" not in lines_of(res.plot_forest(prediction=None, null=0.8))[-1][-1]


def test_tables_show_their_people(bcg):
    res = tables(bcg, "odds-ratio").fit("mh")
    lines = lines_of(res.plot_forest(counts=("Vaccine", "Control"), columns={"N": "vaccine_n"}, totals="N"))
    assert lines[0][1:4] == ["N", "Vaccine\nevents/total", "Control\nevents/total"]
    assert starting(lines, "Aronson 1948")[0][:3] == ["123", "4/123", "11/139"]
    cells = [bcg.vaccine_cases, bcg.vaccine_n - bcg.vaccine_cases, bcg.control_cases, bcg.control_n - bcg.control_cases]
    pooled = StratifiedTable(np.reshape(cells, (2, 2, -1))).oddsratio_pooled
    assert starting(lines, "Overall (common effect)")[0][:4] == [
        "191064",
        "1065/191064",
        "1510/166283",
        f"{pooled:.2f}",
    ]


def test_a_common_diamond_must_belong_to_the_rows(bcg):
    res = ratios(bcg).fit()
    for common, message in [
        (tables(bcg, "odds-ratio").fit("mh"), "log odds ratio, but this fit estimates the log risk ratio"),
        (tables(bcg[1:], "risk-ratio").fit("mh"), "same rows"),
        (res, "must be a common-effect fit"),
        ("mh", "True, False, or the results"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.plot_forest(common=common)
    with pytest.raises(ValueError, match="holds no counts"):
        res.plot_forest(counts=True)


def test_a_funnel_of_studies_is_a_triangle_without_names(bcg):
    res = ratios(bcg).fit()
    ax = res.plot_funnel().axes[0]
    assert_allclose(ax.collections[0].get_offsets(), np.column_stack([bcg.effect, bcg.variance**0.5]))
    assert ax.yaxis_inverted() and not ax.texts and len(ax.lines) == 3
    for line, z in zip(ax.lines, (0, -1.959964, 1.959964), strict=True):
        effects, errors = line.get_data()
        assert_allclose(effects, res.params.iloc[0] + z * errors, atol=1e-6)
    furthest = ((bcg.effect - res.params.iloc[0]).abs() / bcg.variance**0.5).idxmax()
    assert res.plot_funnel(names=1).axes[0].texts[0].get_text() == furthest
    with pytest.raises(ValueError, match="limits of kind='control'"):
        res.plot_funnel(kind="studies", heterogeneity=False)


def test_proportions_get_a_control_chart_unless_they_are_studies():
    res = BinomialHeterogeneity([3, 9, 14, 30], trials=[40, 50, 45, 60]).fit("homogeneous")
    assert res.plot_funnel().axes[0].get_xlabel() == "Trials"
    ax = res.plot_funnel(kind="studies").axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Proportion", "Standard error")
    assert_allclose([float(label.get_text()) for label in ax.get_xticklabels()], special.expit(ax.get_xticks()))


def test_an_orchard_draws_each_levels_mean_over_its_rows(bcg):
    res = ratios(bcg, "effect ~ allocation").fit()
    ax = res.plot_means("allocation", prediction="plug-in").axes[0]
    rows, means, intervals, predictions = ax.collections
    weights = 1 / (bcg.variance + res.tau2)
    total = weights.groupby(bcg.allocation).sum().to_numpy()[:, None]
    mean = (weights * bcg.effect).groupby(bcg.allocation).sum().to_numpy()[:, None] / total
    assert_allclose(means.get_offsets()[:, :1], np.exp(mean))
    for lines, variance in (intervals, 1 / total), (predictions, 1 / total + res.tau2):
        wanted = np.exp(mean + variance**0.5 * [-1.959964, 1.959964])
        assert_allclose(np.array(lines.get_segments())[:, :, 0], wanted, rtol=1e-6)
    estimates, places = np.asarray(rows.get_offsets()).T
    assert_allclose(estimates, np.exp(bcg.effect))
    assert places.round().tolist() == pd.Categorical(bcg.allocation).codes.tolist()


def test_a_limit_just_below_zero_keeps_its_sign():
    res = RandomEffectsMeta([0.976, 0.5], variance=[0.25, 0.25]).fit()  # 0.976 - 1.96 * 0.5 = -0.004
    texts = [text.get_text() for text in res.plot_forest(prediction=None).axes[0].texts]
    assert "[\N{MINUS SIGN}0.0, 2.0]" in texts
