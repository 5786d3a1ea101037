"""A report counts studies, areas and periods truly, whichever of them or of the rows the user names."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from smrhet import (
    MultilevelMeta,
    NetworkMeta,
    PoissonHeterogeneity,
    PoissonLogNormal,
    RandomEffectsMeta,
    SpatialPoisson,
    datasets,
    load,
)
from smrhet.report import phrases

RNG = np.random.default_rng(3)
PANEL = pd.DataFrame({"county": np.repeat(np.arange(10), 5), "year": np.tile(np.arange(2001, 2006), 10), "e": 60.0})
PANEL["x"] = RNG.normal(size=50)
PANEL["y"] = RNG.poisson(60 * np.exp(RNG.normal(0, 0.2, 10)[PANEL.county] + 0.2 * (PANEL.year - 2003))).astype(float)
FORECASTS = pd.concat([PANEL.query("year == 2005").assign(year=year, y=np.nan) for year in (2006, 2007, 2008)])
LONGER = pd.concat([PANEL, FORECASTS], ignore_index=True)

EFFECTS = pd.DataFrame({"study": np.arange(36) // 3, "esid": range(36), "v": RNG.uniform(0.01, 0.1, 36)})
EFFECTS["y"] = RNG.normal(0, 0.5, 12)[EFFECTS.study] + RNG.normal(0, 0.3, 36)
EFFECTS["kind"] = np.where(EFFECTS.study == 0, "a", np.where(EFFECTS.study % 2, "b", "c"))


def over_time(data, formula="y ~ 1", **options):
    chain = [(area, area + 1) for area in range(9)]
    where = {"adjacency": chain, "area": "county", "time": "year", "interaction": "none", "structure": "icar"}
    return SpatialPoisson.from_formula(formula, data, expected="e", **where).fit(**options)


def multilevel(formula="y ~ 1", **options):
    return MultilevelMeta.from_formula(formula, EFFECTS, variance="v", random="study/esid").fit(**options)


def test_a_map_over_time_counts_its_areas_and_periods():
    res = over_time(PANEL, "y ~ x", cov_type="nonrobust")
    report = res.report(units="counties")
    assert "covered 10 counties over 5 periods (50 counts)." in report.results
    assert "Across the counties and periods" in report.results and "The risk ratio was" in report.results
    assert "moderator" not in report.methods + report.results
    assert "10 areas over 5 periods (50 county-years)." in res.report(units="county-years").results


@pytest.mark.parametrize(("formula", "cov_type"), [("y ~ 1", "integrated"), ("y ~ year", "nonrobust")])
def test_forecasts_do_not_move_the_median(formula, cov_type):
    short = over_time(PANEL, formula, cov_type=cov_type)
    longer = over_time(LONGER, formula, cov_type=cov_type)
    wanted = short.get_prediction({"year": [2003]}, which="risk").summary_frame().iloc[0]
    row = next(table.rows[0] for table in longer.summary().tables if table.header[0] == "Relative risk")
    median, lower, upper = (float(cell) for cell in row[1:] if cell)
    assert_allclose([median, lower, upper], wanted[["mean", "mean_ci_lower", "mean_ci_upper"]].to_numpy(), 0.01)
    report = longer.report()
    assert f"median relative risk was {phrases.number(median, upper - lower)}" in report.results
    assert "Over 5 periods with counts" in report.methods and "10 areas over 5 periods" in report.results
    smoothed = longer.posterior(method="plug-in")["mean"][:50]
    assert phrases.span(smoothed.min(), smoothed.max()) in report.results


def test_independent_counts_of_repeated_areas_are_not_called_areas():
    by_index = PoissonLogNormal.from_formula("y ~ 1", PANEL.set_index(["county", "year"]), expected="e").fit()
    robust = PoissonHeterogeneity.from_formula("y ~ 1", PANEL, expected="e").fit(cov_type="cluster", groups="county")
    for res in by_index, robust:
        report = res.report(units="counties")
        assert "The number of observations analysed was 50, from 10 counties." in report.results
        assert "between counties" not in report.methods and "as independent" in report.methods
    assert "county-years analysed was 50, from 10 areas" in by_index.report(units="county-years").results


def test_effects_are_counted_within_their_studies():
    res = multilevel()
    for word, rows, groups in [
        ("studies", "effects", "studies"),
        ("trials", "effects", "trials"),
        ("effect sizes", "effect sizes", "studies"),
    ]:
        text = res.report(units=word).results
        assert f"The number of {rows} analysed was 36, from 12 {groups}." in text
        assert f"between {rows} within {groups}" in text and f"in new {groups}" in text
    robust = RandomEffectsMeta.from_formula("y ~ 1", EFFECTS, variance="v").fit(cov_type="cluster", groups="study")
    assert "effects analysed was 36, from 12 studies" in robust.report().results
    schools = EFFECTS.rename(columns={"study": "district"})
    report = (
        MultilevelMeta.from_formula("y ~ 1", schools, variance="v", random="district/esid")
        .fit()
        .report(units="studies")
    )
    assert "studies analysed was 36, from 12 districts" in report.results
    assert any('"studies" to be the 36 rows' in note for note in report.notes)


@pytest.mark.filterwarnings("ignore:One cluster alone informs", "ignore:The degrees of freedom are below")
@pytest.mark.parametrize("terms", ["kind", "0 + kind", "C(kind, Sum)"])
def test_only_the_level_of_one_cluster_loses_its_intervals(terms):
    # Where the level of one study is not the reference, the others' errors are those of plain coefficients.
    wanted = [multilevel(f"y ~ C(kind, Treatment('{level}'))", cov_type="cluster").bse.iloc[0] for level in "bc"]
    res = multilevel(f"y ~ {terms}", cov_type="cluster")
    for each in res, pickle.loads(pickle.dumps(res)):
        with pytest.warns(UserWarning, match="NaN at 'a'. Merge"):
            assert_allclose(each.marginal_means("kind").se, [np.nan, *wanted], 1e-5)
    with pytest.warns(UserWarning, match="for the row 0 rests on one cluster"):
        assert_allclose(res.get_prediction({"kind": list("abc")}).se_mean, [np.nan, *wanted], 1e-5)
    text = res.report().results
    assert text.count("for kind a") == 1 and ") for kind a" not in text


@pytest.mark.filterwarnings("ignore:One cluster alone informs")
@pytest.mark.parametrize("remove_data", [False, True])
def test_a_reopened_fit_keeps_the_errors_of_the_other_levels(remove_data):
    res = RandomEffectsMeta.from_formula("y ~ kind", EFFECTS, variance="v").fit(cov_type="cluster", groups="study")
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    file.seek(0)
    others = {"kind": list("bc")}
    assert_allclose(load(file).get_prediction(others).se_mean, res.get_prediction(others).se_mean, equal_nan=False)


def test_a_test_or_a_prediction_that_rests_on_one_cluster_gets_a_warning():
    res = multilevel("y ~ C(kind, Treatment('b')) + v", cov_type="cluster")
    levels = {"kind": list("abc"), "v": [0.5] * 3}
    with pytest.warns(UserWarning, match="for the row 0 rests on one cluster alone"):
        res.get_prediction(levels).summary_frame()
    res = multilevel("y ~ C(kind, Treatment('b'))", cov_type="cluster")
    with pytest.warns(UserWarning, match="rests on one cluster alone"):
        res.t_test([0, 1, 0])
    assert str(res.test_moderators()).endswith("(too small, as a moderator rests on one cluster alone)")
    assert ") for kind a against b" not in res.report().results and ") for kind c against b" in res.report().results


def test_a_network_says_which_prediction_interval_it_shows():
    pairs = EFFECTS.assign(drug=np.where(EFFECTS.study % 2, "b", "c"), control="a")
    where = {"study": "esid", "treatment": "drug", "versus": "control", "reference": "a"}
    res = NetworkMeta.from_formula("y ~ 1", pairs, variance="v", **where).fit()
    summary = res.summary()
    assert "contrasts() and get_prediction() take tau2 as known" in " ".join(summary.notes)
    name, *_, lower, upper = summary.tables[-1].rows[0]
    table = res.contrasts(method="integrated")
    assert_allclose(
        [float(lower), float(upper)], table.loc[(name, "a"), ["pi_lower", "pi_upper"]].to_numpy(float), 1e-3
    )
    assert "The number of studies was" in res.report(units="comparisons").results


def test_the_note_on_alpha_names_its_divisor():
    res = PoissonHeterogeneity.from_formula("observed ~ outdoor", datasets.load_scotland(), expected="expected").fit()
    assert_allclose(res.params["alpha"], res.tau2 / np.mean(res.predict(which="risk") ** 2))
    assert "over the mean of the squared fitted relative risks" in " ".join(res.summary().notes)


def test_a_likelihood_ratio_has_no_capital_inside_a_sentence():
    hidden = PANEL.y.mask(PANEL.y < 35)
    res = PoissonHeterogeneity(hidden, expected=PANEL.e, suppressed=(0, 34)).fit()
    assert "gave a likelihood-ratio statistic (chi-square mixture) of" in res.report().results


def test_a_map_of_rates_has_rates_as_its_ticks():
    pytest.importorskip("geopandas")
    sids = datasets.load_nc_sids()
    counties = datasets.load_nc_counties()
    res = PoissonHeterogeneity(sids.deaths, expected=sids.births).fit()
    smoothed = res.posterior(method="plug-in")["mean"]
    bar = res.plot_map(counties, show="smoothed").axes[-1]
    ticks = [float(label.get_text()) for label in bar.get_yticklabels()]
    assert_allclose(ticks, bar.get_yticks())
    assert ticks[0] < smoothed.median() < ticks[-1] and bar.get_ylabel().startswith("Rate, centred at 0.002")
    bar = res.plot_map(counties, show="smoothed", reference=0.002, cuts=[0.8, 1.25]).axes[-1]
    assert [label.get_text() for label in bar.get_yticklabels()] == ["0.0016", "0.0025"]


@pytest.mark.parametrize(
    ("labels", "origin"),
    [(["study"], "12 studies"), (["study", "outcome"], "12 studies"), (["year"], None), (["centre", "trial"], None)],
)
def test_the_index_counts_studies_only_where_it_labels_them(labels, origin):
    data = EFFECTS.eval("outcome = esid % 3").assign(year=2000 + EFFECTS.study, centre=EFFECTS.study)
    data = data.assign(trial=data.outcome).set_index(labels)
    report = RandomEffectsMeta.from_formula("y ~ 1", data, variance="v").fit().report()
    assert (f"effects analysed was 36, from {origin}." if origin else "studies analysed was 36.") in report.results
    assert "in new studies" in report.results and "area" not in report.methods


def test_the_robust_prediction_interval_of_counts_is_that_of_a_gamma_distribution():
    flu = datasets.load_influenza()
    res = PoissonHeterogeneity.from_formula("cases ~ 1", flu, expected="population").fit(
        cov_type="cluster", groups="district"
    )
    first = res.get_prediction(which="risk").summary_frame().iloc[0]
    relative_variance = (1 + res.alpha) * (1 + res.bse.iloc[0] ** 2) - 1
    law = stats.gamma(1 / relative_variance, scale=first["mean"] * relative_variance)
    critical = np.log(first.mean_ci_upper / first["mean"]) / res.bse.iloc[0]
    tail = stats.norm.sf(critical)
    assert 0.02 < tail < 0.025
    assert_allclose([first.pi_lower, first.pi_upper], law.ppf([tail, 1 - tail]), 1e-6)


def test_a_map_of_rates_near_one_is_centred_at_the_overall_rate():
    sids = datasets.load_nc_sids().eval("population = births / 1000")
    res = PoissonHeterogeneity.from_formula("deaths ~ 1", sids, expected="population").fit()
    figure = res.plot_map(datasets.load_nc_counties(), show="smoothed")
    assert f"centred at {sids.deaths.sum() / sids.population.sum():.3g}" in figure.axes[-1].get_ylabel()
