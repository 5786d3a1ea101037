"""The step-function selection model, against metafor, its definition and brute force."""

import copy
import io
import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from selection_cases import brute_force, hard_model, loglike, published
from statsmodels.tools.numdiff import approx_fprime

from smrhet import RandomEffectsMeta, SelectionMeta, compare, datasets, effects, load, lr_test
from smrhet.base.results import fit_of

NICOTINE = effects.log_risk_ratio("nrt_quit", "nrt_n", "control_quit", "control_n", data=datasets.load_nicotine())
BCG = effects.log_risk_ratio("vaccine_cases", "vaccine_n", "control_cases", "control_n", data=datasets.load_bcg())
STUDIES = published(np.random.default_rng(1), 30, slope=0.1)


def model(formula="y ~ 1", data=STUDIES, **options):
    return SelectionMeta.from_formula(formula, data, variance="v", **options)


def usual(formula="y ~ 1", method="ml"):
    return RandomEffectsMeta.from_formula(formula, STUDIES, variance="v").fit(method)


@cache
def plain():
    return model(measure="risk-ratio").fit()


# From metafor 4.8's selmodel: the coefficients, their errors, tau2, the weights but the first, and the log-likelihood.
@pytest.mark.parametrize(
    ("data", "formula", "given", "fixed", "wanted"),
    [
        (NICOTINE, "1", {"steps": [0.025, 0.5]}, {}, [0.387622, 0.053293, 0.038561, 0.774705, 0.403470, -66.166509]),
        (
            BCG,
            "latitude",
            {"alternative": "less"},
            {},
            [0.358738, -0.030455, 0.192575, 0.005195, 0.026999, 0.494366, -7.390125],
        ),
        (
            BCG,
            "1",
            {"alternative": "less"},
            {"selection_weights": [1, 0.2]},
            [-0.362545, 0.219090, 0.329124, 0.2, -13.303107],
        ),
        (BCG, "1", {"alternative": "less"}, {"tau2": 0}, [-0.409940, 0.043295, 0, 0.312631, -69.066607]),
    ],
)
def test_agrees_with_metafor(data, formula, given, fixed, wanted):
    res = SelectionMeta.from_formula(f"effect ~ {formula}", data, variance="variance", **given).fit(**fixed)
    found = [*res.fe_params, *res.bse[res.fe_params.index], res.tau2, *res.selection_weights.iloc[1:], res.llf]
    assert_allclose(found, wanted, atol=1e-5)


def test_the_likelihood_and_its_derivatives_follow_the_definition():
    built = model("y ~ x", steps=[0.025, 0.3, 0.6])
    params = np.array([0.1, -0.2, 0.07, -1.0, 0.4, -2.0])
    assert_allclose(built.loglike(params), loglike(built, params[:2], params[2], params[3:]))
    assert_allclose(built.score(params), approx_fprime(params, built.loglike, centered=True), rtol=1e-6)
    assert_allclose(built.hessian(params), approx_fprime(params, built.score, centered=True), rtol=1e-5)


@pytest.mark.parametrize("seed", [3, 12])
def test_brute_force_finds_no_higher_maximum(seed):
    rng = np.random.default_rng(seed)
    built = hard_model(rng)
    assert_allclose(built.fit().llf, brute_force(built, rng, 3), atol=1e-5)


def test_the_direction_the_units_and_the_coding_change_no_fit():
    res = model("y ~ x + I(x**2)").fit()
    other = STUDIES.assign(y=-1e4 * STUDIES.y, v=1e8 * STUDIES.v, x=STUDIES.x + 2000)
    turned = model("y ~ x + I(x**2)", other, alternative="less").fit()
    assert_allclose(turned.selection_weights, res.selection_weights, rtol=1e-5)
    assert_allclose(turned.fittedvalues, -1e4 * res.fittedvalues, rtol=1e-5)
    assert_allclose(turned.bse.iloc[2:], res.bse.iloc[2:] * [1e4, 1e8, 1], rtol=1e-5)


def test_with_weights_of_1_it_is_the_usual_model():
    res = model("y ~ x").fit(selection_weights=[1, 1])
    other = usual("y ~ x")
    assert_allclose([*res.params.iloc[:3], res.llf, res.aic], [*other.params, other.llf, other.aic], 1e-6)
    assert_allclose(res.posterior(method="plug-in")["mean"], other.posterior()["mean"], rtol=1e-6)


def test_a_limit_of_a_weight_is_where_the_likelihood_ratio_test_rejects():
    for weight in np.exp(plain().conf_int().iloc[-1]):
        assert_allclose(2 * (plain().llf - model().fit(selection_weights=[1, weight]).llf), 1.959964**2, rtol=1e-4)


def test_the_tests_are_likelihood_ratios():
    res = plain()
    statistic = 2 * (res.llf - usual().llf)
    for test in res.test_selection(), lr_test(usual(method="reml"), res):
        assert_allclose([test.statistic, test.df, test.pvalue], [statistic, 1, stats.chi2.sf(statistic, 1)], 1e-6)
    assert_allclose(compare([usual(), res]).llf, [usual().llf, res.llf])
    of_tau2 = 2 * (res.llf - model().fit(tau2=0).llf)
    assert_allclose(res.test_homogeneity().pvalue, stats.chi2.sf(of_tau2, 1) / 2)
    assert lr_test(res, model("y ~ x", steps=[0.025, 0.3]).fit()).df == 2


def test_other_step_functions_are_not_nested():
    for full in model("y ~ x", steps=0.1).fit(), model("y ~ x", steps=[0.025, 0.7], alternative="greater").fit(tau2=0):
        with pytest.raises(ValueError, match="not nested"):
            lr_test(plain(), full)
    with pytest.raises(ValueError, match="not nested"):
        lr_test(model().fit(tau2=0), usual("y ~ x"))


def test_a_refusal_says_how_the_step_functions_differ():
    wider = model("y ~ x", steps=[0.025, 0.5])
    for full, reason in [
        (model("y ~ x", steps=0.1).fit(), r"the steps \[0.025\], which the full one lacks"),
        (wider.fit(selection_weights=[1, 0.5, 0.5]), "other selection weights"),
        (wider.fit(tau2=0.01), "another tau2"),
        (usual("y ~ x"), "selection weights, which the full one lacks"),
    ]:
        with pytest.raises(ValueError, match=reason):
            lr_test(plain(), full)


def test_draws_are_like_studies_that_were_run_and_then_selected():
    res = model(steps=[0.025, 0.5]).fit(selection_weights=[1, 0.4, 0.1])
    rng = np.random.default_rng(0)
    v = STUDIES.v[0]
    run = rng.normal(res.params["Intercept"], np.sqrt(v + res.tau2), 20_000)
    chances = np.select([run > 1.96 * np.sqrt(v), run > 0], [1, 0.4], 0.1)
    assert stats.ks_2samp(fit_of(res).draw(rng, 5000)[:, 0], run[rng.uniform(size=len(run)) < chances]).pvalue > 0.01


def test_the_bootstrap_counts_replicates_with_an_empty_range_as_failed():
    res = model(data=STUDIES[:5]).fit()
    with pytest.warns(UserWarning, match="could not be fitted"):
        found = res.bootstrap(12, rng=0)
    assert np.abs(found.params.iloc[:, -1]).max() < 15


def test_leaving_a_study_out_is_a_fit_to_the_others():
    data = STUDIES.sort_values("y").iloc[[0, 1, 2, 3, -1]]
    with pytest.warns(UserWarning, match="alone in its range"):
        table = model(data=data).fit().leave_one_out()
    others = model(data=data[1:]).fit()
    assert_allclose(table.iloc[0], [*others.params, others.bse["Intercept"]], atol=1e-8)
    assert table.iloc[-1].isna().all()


def test_the_posterior_agrees_with_a_grid():
    res = plain()
    scale = fit_of(res).prior_scale_of("tau2")
    means = np.linspace(-0.8, 0.8, 41)
    taus = np.arange(0.0125, 0.7, 0.025)
    log_weights = np.linspace(-5, 3, 17)
    grid = np.array([[loglike(res.model, means[:, None], tau**2, [w]) for w in log_weights] for tau in taus])
    prior = stats.norm.logpdf(taus, 0, scale)[:, None, None] + stats.norm.logpdf(log_weights, 0, 2)[:, None]
    mass = special.softmax(grid + prior)
    tau, log_weight, mean = np.meshgrid(taus, log_weights, means, indexing="ij")

    posterior = fit_of(res).weighted_posterior(progress=False)
    assert_allclose(posterior.weights @ posterior.variance_params[:, 1], np.sum(mass * log_weight), atol=0.03)
    integrated = fit_of(res).with_cov_type("integrated", progress=False)
    assert_allclose(integrated.se[0] ** 2, np.sum(mass * (mean - res.params["Intercept"]) ** 2), rtol=0.08)

    shrinkage = STUDIES.v[0] / (STUDIES.v[0] + tau**2)
    first = STUDIES.y[0] + shrinkage * (mean - STUDIES.y[0])
    sd = np.sqrt(np.sum(mass * (first**2 + shrinkage * tau**2)) - np.sum(mass * first) ** 2)
    assert_allclose(res.posterior(progress=False).sd[0], sd, rtol=0.03)
    draws = res.sample_posterior(2000, rng=0, progress=False)[0]
    assert_allclose([draws.mean(), draws.std()], [np.sum(mass * first), sd], atol=0.1 * sd)


def test_the_summary_and_the_report_give_the_weights_and_the_cautions():
    res = plain()
    summary = res.summary()
    weights = next(table for table in summary.tables if table.header[0].startswith("Selection"))
    n_significant = int(np.sum(STUDIES.y / np.sqrt(STUDIES.v) > 1.96))
    assert [row[:2] for row in weights.rows] == [
        ["p <= 0.025", f"{n_significant}"],
        ["p > 0.025", f"{30 - n_significant}"],
    ]
    assert_allclose(np.array(weights.rows[1][3:], float), np.exp(res.conf_int().iloc[-1]), rtol=1e-3)
    assert any("has little power" in note for note in summary.notes)
    report = res.report()
    assert f"{res.selection_weights.iloc[1]:.2f}" in report.results
    assert report.references[0].startswith("Vevea JL, Hedges LV")


def test_saving_keeps_the_steps_and_the_direction():
    res = model(data=STUDIES.assign(y=-STUDIES.y), steps=[0.3, 0.025, 1], alternative="less").fit()
    again = pickle.loads(pickle.dumps(res))
    assert (again.model.steps, again.model.alternative) == ([0.025, 0.3], "less")
    assert_allclose([again.llf, again.test_selection().pvalue], [res.llf, res.test_selection().pvalue])

    file = io.BytesIO()
    copy.copy(plain()).save(file, remove_data=True)
    bare = load(io.BytesIO(file.getvalue()))
    assert bare.selection_weights.equals(plain().selection_weights)
    assert (bare.tau2, str(bare.summary())) == (plain().tau2, str(plain().summary()))


def test_the_plot_draws_the_weights_and_their_limits():
    figure = plain().plot_selection_weights()
    line, band = (patch.get_data() for patch in figure.axes[0].patches)
    plt.close(figure)
    assert_allclose(line.values, plain().selection_weights)
    assert_allclose(line.edges, [0, 0.025, 1])
    assert_allclose([band.baseline[1], band.values[1]], np.exp(plain().conf_int().iloc[-1]))


def test_an_empty_range_is_explained_and_the_advice_works():
    with pytest.raises(ValueError, match=r"range 0.025 < p <= 0.0251, so its weight .* 0\..*steps=\[0.025\]"):
        model(steps=[0.025, 0.0251]).fit()
    significant = STUDIES[STUDIES.y > 2 * np.sqrt(STUDIES.v)]
    with pytest.raises(ValueError, match=r"all studies in one range.*selection_weights=\[1, 0.5\]"):
        model(data=significant).fit()
    assert model(data=significant).fit(selection_weights=[1, 0.5]).converged
    with pytest.raises(ValueError, match=r"other weights would be infinite.*use alternative='less'"):
        SelectionMeta(BCG.effect, variance=BCG.variance).fit()


def test_a_weight_at_the_end_of_the_search_gets_a_warning():
    with pytest.warns(UserWarning, match="too extreme"):
        SelectionMeta([15.0] * 200 + [1.5], variance=np.ones(201)).fit(tau2=0)


@pytest.mark.parametrize(
    ("given", "fixed", "cause"),
    [
        ({"steps": [5]}, {}, "between 0 and 1"),
        ({"steps": [np.nan]}, {}, "between 0 and 1"),
        ({"steps": "0.025"}, {}, "between 0 and 1"),
        ({"steps": [1]}, {}, "from 1 to 20"),
        ({"steps": [0.1, 0.1]}, {}, "twice"),
        ({"alternative": "two.sided"}, {}, "one-sided"),
        ({"measure": "mean"}, {}, "no effect"),
        ({"data": STUDIES.sort_values("y").iloc[[0, -1]]}, {}, "Too few rows"),
        ({}, {"method": "reml"}, "Unknown method"),
        ({}, {"selection_weights": [0.5]}, "must hold 2 numbers"),
        ({}, {"selection_weights": [2, 1]}, "must be 1"),
        ({}, {"selection_weights": [1, 0]}, "lie between"),
        ({}, {"tau2": -1}, "not be negative"),
    ],
)
def test_bad_input_is_refused(given, fixed, cause):
    with pytest.raises(ValueError, match=cause):
        model(**given).fit(**fixed)
