"""A report's words and numbers, against the members that compute the same things."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smrhet import (
    MultilevelMeta,
    PoissonHeterogeneity,
    RandomEffectsMeta,
    SpatialPoisson,
    TableMeta,
    datasets,
    effects,
)
from smrhet.report import phrases, wording

CASES = np.array([4, 9, 7, 15, 22, 18, 30, 12, 5, 3, 11, 26.0])
CHAINS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (6, 7), (7, 8), (8, 9), (9, 10), (11, 11)]


def meta(bcg, formula, measure="risk-ratio"):
    return RandomEffectsMeta.from_formula(formula, bcg, variance="variance", measure=measure).fit()


@pytest.fixture(scope="module")
def spatial():
    return SpatialPoisson(CASES, expected=np.full(12, 14), adjacency=CHAINS, structure="icar").fit()


@pytest.mark.parametrize("terms", ["allocation", "0 + allocation", "C(allocation, Sum) + latitude"])
def test_each_level_has_its_marginal_mean(bcg, terms):
    res = meta(bcg, f"effect ~ {terms}")
    text = res.report().results
    for level, row in res.marginal_means("allocation", natural_scale=True).iterrows():
        estimate = phrases.estimate(row["mean"], [row.lower, row.upper], 0.05)
        assert f"{estimate} for allocation {level} (k = {row.k:.0f})" in text
    assert "At the mean of the moderators" not in text
    assert ("ratio of risk ratios" in text) == (terms == "allocation")


def test_a_lone_factor_has_a_prediction_interval_at_each_level_and_an_interaction_has_a_note(bcg):
    res = meta(bcg, "effect ~ allocation")
    row = res.marginal_means("allocation", method="integrated", natural_scale=True).loc["random"]
    assert f"{phrases.span(row.pi_lower, row.pi_upper)} for allocation random" in res.report().results
    report = meta(bcg, "effect ~ allocation * latitude").report()
    assert "ratio of risk" not in report.results and any("marginal_means()" in note for note in report.notes)


@pytest.mark.parametrize(("expected", "name"), [(14, "relative risk"), (14_000, "rate")])
def test_counts_are_relative_risks_or_rates(expected, name):
    res = PoissonHeterogeneity(CASES, expected=np.full(12, expected)).fit()
    report = res.report()
    smoothed = res.posterior(method="plug-in")["mean"]
    assert f"The mean {name} was {phrases.number(CASES.mean() / expected)}" in report.results
    assert f"smoothed {name}" in report.results and phrases.span(smoothed.min(), smoothed.max()) in report.results
    assert "risk" not in (report.methods + report.results).replace("relative risk", "")
    assert "half-normal with scale 1 on the coefficient of variation" in report.methods


def test_a_spatial_report_describes_its_map(spatial):
    report = spatial.report()
    smoothed = spatial.posterior()["mean"]
    assert "2 separate parts and 1 island" in report.methods
    assert "median relative risk" in report.results and "log risk" not in report.methods + report.results
    assert phrases.span(smoothed.min(), smoothed.max()) in report.results


def test_spatial_outliers_have_their_counts(spatial):
    table = spatial.outliers()
    assert_allclose(table.observed, CASES)
    assert_allclose(table.predicted, 14 * table.reference)


def test_a_missing_member_names_the_models_that_have_it(spatial, bcg):
    with pytest.raises(AttributeError, match="no attribute 'plot_funnel'.*PoissonHeterogeneity.*RandomEffectsMeta"):
        spatial.plot_funnel()
    with pytest.raises(AttributeError, match="no attribute 'nonsense'$"):
        spatial.nonsense()
    assert not hasattr(spatial, "plot_funnel")
    res = meta(bcg, "effect ~ 1")
    res.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        res.fittedvalues.sum()


def test_a_multilevel_report_counts_its_studies_and_adds_up_i2():
    rng = np.random.default_rng(1)
    study = np.arange(24) // 3
    data = pd.DataFrame({"study_id": study, "row": range(24), "v": 0.02})
    data["y"] = rng.normal(0, 0.5, 8)[study] + rng.normal(0, 0.3, 24)
    res = MultilevelMeta.from_formula("y ~ 1", data, variance="v", random="study_id/row").fit(cov_type="cluster")
    report = res.report()
    assert "for 8 studies and 24 effects within studies" in report.methods and "in 8 studies" in report.methods
    assert "was 24, from 8 studies" in report.results and "in new studies" in report.results
    assert f"{res.tau2 / (res.tau2 + 0.02):.1%} in total" in report.results
    assert "study_id" not in report.methods + report.results
    assert wording.groups("ward") == "groups by ward"


def test_the_stated_prior_gives_the_stated_interval(bcg):
    res = meta(bcg, "effect ~ 1")
    report = res.report()
    scale = 2 * np.sqrt(bcg.effect.var() + bcg.variance.median())
    assert f"flat on the coefficients and half-normal with scale {scale:.3g} on tau" in report.methods
    row = res.get_prediction(method="integrated", prior_scale=scale).summary_frame(natural_scale=True).iloc[0]
    assert phrases.span(row.pi_lower, row.pi_upper) in report.results
    assert "prior" not in res.model.fit("homogeneous").report().methods
    assert "table of heterogeneity" not in " ".join(report.notes)


def test_only_effects_that_may_be_corrected_get_the_note(bcg):
    def has_note(res):
        return any("continuity correction" in note for note in res.report().notes)

    trials = effects.log_risk_ratio("events1", "n1", "events0", "n0", data=datasets.load_catheter_infections())
    assert has_note(meta(trials, "effect ~ 1")) and has_note(meta(trials, "effect ~ 1", None))
    assert not has_note(meta(bcg, "effect ~ 1", "mean-difference"))
    assert not has_note(TableMeta(trials.events1, n1=trials.n1, events0=trials.events0, n0=trials.n0).fit("mh"))
