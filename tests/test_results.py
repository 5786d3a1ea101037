"""The interface that every result shares."""

import pickle

import cases
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import COUNT_MODELS, LATENT_MODELS, MODELS, argument, build, fit, frame
from numpy.testing import assert_allclose
from scipy import stats

from smrhet import PoissonHeterogeneity, RandomEffectsMeta, SmoothNPMixture, compare, lr_test

every = pytest.mark.parametrize("kind", MODELS)
latent = pytest.mark.parametrize("kind", LATENT_MODELS)


@every
def test_a_fit_owns_its_data_and_changes_nothing(kind):
    data = frame()
    model = build(kind, data)
    before = dict(vars(model))
    res = cases.fit_model(model)
    pd.testing.assert_frame_equal(data, frame())
    assert vars(model).keys() == before.keys()
    data.loc[:, ["y", "w", "x"]] = 1
    assert_allclose(res.fittedvalues, fit(kind).fittedvalues)
    assert_allclose(res.fittedvalues + res.resid, model.endog)
    assert (res.aic, res.bic) == pytest.approx(-2 * res.llf + res.n_params * np.array([2, np.log(16)]))


def test_tests_of_coefficients_are_those_of_weighted_least_squares():
    data = frame().assign(h=list("pqrq") * 4)
    res = build(RandomEffectsMeta, data, "y ~ h + x").fit(cov_type="knapp-hartung")
    peer = smf.wls("y ~ h + x", data, weights=1 / (data.w + res.tau2)).fit()
    assert_allclose(
        res.t_test("x = 1, h[T.q] = h[T.r]").summary_frame(), peer.t_test("x = 1, h[T.q] = h[T.r]").summary_frame()
    )
    assert_allclose(res.wald_test(np.eye(4)[1:]).pvalue, peer.f_pvalue)
    assert_allclose(res.f_test((np.eye(5)[3:4], [2])).fvalue, peer.f_test("x = 2").fvalue)
    assert_allclose(res.wald_test_terms().table.astype(float), peer.wald_test_terms(scalar=True).table.astype(float))
    assert_allclose(res.t_test_pairwise("h").result_frame.coef, peer.t_test_pairwise("h").result_frame.coef)
    assert res.cov_params(column=1) == res.cov_params(column="h[T.q]") == pytest.approx(peer.cov_params().iloc[1, 1])
    assert (res.df_model, res.df_resid) == (peer.df_model, peer.df_resid)
    assert np.isnan(res.pvalues["tau2"])


def test_wald_tests_do_not_depend_on_units():
    data = frame().assign(big=lambda d: d.s * 1e12)
    tests = [fit(RandomEffectsMeta, data, f"y ~ x + {name}").test_moderators() for name in ("s", "big")]
    assert (tests[0].statistic, 2) == pytest.approx((tests[1].statistic, tests[1].df))


def test_a_fixed_parameter_is_kept_but_not_counted():
    res = build(RandomEffectsMeta).fit(tau2=2.5)
    assert (res.params["tau2"], res.bse["tau2"], res.n_params, *res.conf_int().loc["tau2"]) == (2.5, 0, 2, 2.5, 2.5)
    assert_allclose(res.fe_params, smf.wls("y ~ x", frame(), weights=1 / (frame().w + 2.5)).fit().params)


@latent
def test_a_regressor_may_be_named_like_the_variance(kind):
    name = kind._variance_name
    res = fit(kind, frame().rename(columns={"x": name}), f"y ~ {name}")
    assert res.params[name] == fit(kind).params["x"]
    assert res.params.index[-1] == f"{name}_"


@latent
def test_formulas_see_the_callers_names(kind):
    def double(values):
        return 2 * values

    class Mine(kind):
        @classmethod
        def from_formula(cls, *args, **options):
            return super().from_formula(*args, **options)

    outside = frame().x[::-1]  # noqa: F841
    for formula in "y ~ double(x)", "y ~ double(outside)":
        res = cases.fit_model(Mine.from_formula(formula, frame(), **{argument(kind): "w"}))
        assert res.fe_params.iloc[-1] == pytest.approx(fit(kind).params["x"] / 2)


@latent
def test_prediction_from_new_data(kind):
    data = frame()
    res = fit(kind, data, "y ~ g + center(x)")
    assert_allclose(res.predict(data[5:6]), res.fittedvalues[5:6])
    gaps = data[:3].assign(x=[0.3, np.nan, 0.8]).set_axis([7, 7, 7])
    assert_allclose(res.predict(gaps), res.fittedvalues[:3] * [1, np.nan, 1])
    assert list(res.get_prediction(gaps).summary_frame().isna().all(axis=1)) == [False, True, False]
    x = data.x  # noqa: F841
    with pytest.raises(ValueError, match="Unknown column 'x' in the new data"):
        res.predict(data.drop(columns="x"))
    with pytest.raises(ValueError, match="'new'"):
        res.predict(data.assign(g="new"))


@latent
def test_array_models_predict_by_column_name(kind):
    data = frame().assign(one=1.0)
    res = cases.fit_model(kind(data.y, data[["one", "x"]], **{argument(kind): data.w}))
    given = {"expected": "w"} if kind in COUNT_MODELS else {}
    assert_allclose(res.predict(data[["x", "w", "one"]], **given), res.fittedvalues)


@pytest.mark.parametrize("kind", COUNT_MODELS)
def test_expected_counts_are_never_silently_one(kind):
    res = fit(kind)
    with pytest.raises(ValueError, match="need a column 'w'"):
        res.predict({"x": [0.5]})
    assert_allclose(res.predict({"x": [0.5]}, expected=3), 3 * res.predict({"x": [0.5]}, which="risk"))


@pytest.mark.parametrize("kind", [*COUNT_MODELS, cases.CommonRateDifference])
def test_a_derived_series_is_not_mistaken_for_the_column_it_is_named_after(kind):
    data = frame()
    with pytest.raises(ValueError, match="need"):
        fit(kind, **{argument(kind): data.w / 1000}).predict(data)
    res = fit(kind, **{argument(kind): data.w})
    assert_allclose(res.predict(data), res.fittedvalues)


@pytest.mark.parametrize("term", ["I(dose > 'low')", "dose.cat.codes", "text.map(SCORES)", "I(text + '!')", "C(dose)"])
def test_expressions_see_text_and_categories_as_statsmodels_does(term):
    SCORES = {"low": 1, "mid": 2, "high": 4}
    data = frame().assign(text=pd.Series(["low", "mid", "high", "mid"] * 4, frame().index, object))
    data["dose"] = pd.Categorical(data.text, list(SCORES), ordered=True)
    res = RandomEffectsMeta.from_formula(f"y ~ {term}", data, variance="w").fit("fe")
    peer = smf.wls(f"y ~ {term}", data, weights=1 / data.w).fit()
    assert_allclose(res.fe_params, peer.params)
    for twin in res, pickle.loads(pickle.dumps(res)):
        assert_allclose(twin.predict(data[2:3].astype({"dose": object})), peer.fittedvalues[2:3])


def test_later_edits_of_the_frame_do_not_reach_the_diagnostics():
    data = frame()
    res = fit(RandomEffectsMeta, data)
    data.loc[data.index[:6], "g"] = "a"
    assert list(res.subgroups("g").table.k) == [8, 8]


def test_count_predictions_are_a_glms_when_homogeneous():
    data = frame()
    ours = build(PoissonHeterogeneity).fit("homogeneous").get_prediction(which="risk").summary_frame()
    peer = smf.glm("y ~ x", data, family=sm.families.Poisson(), exposure=data.w).fit(tol=1e-13)
    assert_allclose(ours.iloc[:, :4], peer.get_prediction().summary_frame(), 1e-6)


def test_prediction_interval_holds_new_risks():
    rng = np.random.default_rng(0)
    res = PoissonHeterogeneity(rng.poisson(20 * rng.gamma(4, 0.5, 20_000)), expected=20).fit()
    limits = res.get_prediction(which="risk").summary_frame().iloc[0][["pi_lower", "pi_upper"]]
    assert_allclose(limits, stats.gamma(4, scale=0.5).ppf([0.025, 0.975]), 0.03)


@pytest.mark.parametrize("kind", [RandomEffectsMeta, PoissonHeterogeneity, cases.CommonRateDifference])
def test_bootstrap_spread_matches_the_standard_errors(kind):
    res = fit(kind)
    boot = res.bootstrap(1500, rng=1)
    assert boot.params.shape == (1500, len(res.params))
    assert_allclose(boot.bse, res.bse, 0.2)
    if kind in LATENT_MODELS:
        wanted = boot.derived.heterogeneity_variance.quantile([0.025, 0.975])
        assert_allclose(res.conf_int_tau2(method="bootstrap", n_boot=1500, rng=1), wanted)


def test_failed_replicates_are_counted():
    with pytest.warns(UserWarning, match="bootstrap replicates could not be fitted"):
        boot = PoissonHeterogeneity([1, 0, 0], expected=1).fit().bootstrap(1000, rng=1)
    assert boot.n_failed == boot.params.isna().all(axis=1).sum() == pytest.approx(1000 / np.e, abs=50)


def test_compare_refits_and_keeps_what_was_fixed():
    model = build(PoissonHeterogeneity, formula="y ~ 1")
    table = compare(
        {
            "a": model.fit("pml"),
            "b": model.fit("homogeneous", mean="simple"),
            "c": model.fit("mo", mean=2),
            "d": model.fit(),
        }
    )
    wanted = [model.fit(), model.fit("homogeneous"), model.fit(mean=2), model.fit()]
    assert_allclose(table[["llf", "n_params", "aic", "bic"]], [[r.llf, r.n_params, r.aic, r.bic] for r in wanted])
    assert list(table.refitted) == [True, True, True, False]
    assert_allclose(table.aic_weight, np.exp(-table.delta_aic / 2) / np.exp(-table.delta_aic / 2).sum())
    assert compare([model.fit("pml")], refit=False).llf[0] == model.fit("pml").llf


def test_compare_with_statsmodels():
    data = frame().assign(w=1.0)
    table = compare([fit(RandomEffectsMeta, data), smf.ols("y ~ x", data).fit(), smf.glm("y ~ x", data).fit()])
    assert_allclose(table.delta_aic, 0, atol=1e-8)  # with equal variances the three are one model
    peers = smf.poisson("y ~ x", data).fit(disp=0), smf.glm("y ~ x", data, family=sm.families.Poisson()).fit()
    assert_allclose(compare([build(PoissonHeterogeneity, data).fit("homogeneous"), *peers]).delta_bic, 0, atol=1e-8)


def test_compare_counts_only_what_statsmodels_estimated():
    data = frame()
    glm = smf.glm("y ~ x", data, var_weights=1 / data.w)
    table = compare([build(RandomEffectsMeta).fit("fe"), glm.fit(scale=1.0), glm.fit()])
    assert list(table.n_params) == [2, 2, 3]
    assert table.llf[1] == pytest.approx(table.llf[0])
    assert compare([smf.poisson("y ~ x", data).fit_constrained("x = 0.3", disp=0)]).n_params[0] == 1
    for peer in smf.glm("y ~ x", data, freq_weights=data.s + 1).fit(), smf.ols("y ~ x", data).fit_regularized():
        with pytest.raises(ValueError, match="frequency weights|Cannot compare"):
            compare([peer])


def test_compare_refuses_what_does_not_compare():
    data, res = frame(), fit(RandomEffectsMeta)
    with pytest.raises(ValueError, match="count likelihood"):
        compare([res, fit(PoissonHeterogeneity)])
    for other in data[1:], data.assign(y=data.y + 1):
        with pytest.raises(ValueError, match="different responses or rows"):
            compare([res, fit(RandomEffectsMeta, other)])
    twins = data.assign(y=[3, 3, *data.y[2:]])
    with pytest.raises(ValueError, match="different responses or rows"):
        compare([fit(RandomEffectsMeta, twins.drop(row)) for row in ("row 0", "row 1")])
    assert_allclose(compare([res, fit(RandomEffectsMeta, data[::-1])]).delta_aic, 0, atol=1e-9)


def test_lr_test_references():
    data = frame().assign(w=lambda d: d.w * 15)
    plain, sloped = build(RandomEffectsMeta, data, "y ~ 1"), build(RandomEffectsMeta, data)
    for small, large, df, shares in [
        (plain.fit("fe"), plain.fit(), 1, [0, 0.5, 0]),
        (plain.fit("fe"), sloped.fit(), 2, [0, 0.5, 0.5]),
        (plain.fit(), sloped.fit(), 1, [0, 1, 0]),
        (plain.fit(tau2=5), plain.fit(), 1, [0, 1, 0]),
    ]:
        test, statistic = lr_test(small, large), 2 * np.diff(compare([small, large]).llf)[0]
        assert (test.statistic, test.df) == pytest.approx((statistic, df))
        assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, [1, 2]) @ shares[1:])
    asymptotic = lr_test(plain.fit(), sloped.fit()).pvalue
    assert lr_test(plain.fit(), sloped.fit(), n_boot=2000, rng=1).pvalue == pytest.approx(asymptotic, abs=0.06)
    for pair in ((sloped.fit(), plain.fit()), (plain.fit(), sloped.fit("fe")), (plain.fit(), fit(RandomEffectsMeta))):
        with pytest.raises(ValueError, match="not nested"):
            lr_test(*pair)


def test_lr_test_of_components_uses_the_bootstrap():
    y = np.r_[np.linspace(-1.1, -0.9, 8), np.linspace(0.9, 1.1, 8)]
    two = SmoothNPMixture(y, se=0.1).fit(n_components=2)
    test = lr_test(RandomEffectsMeta(y, se=0.1).fit(), two, n_boot=19, rng=1, progress=False)
    assert test.pvalue == 1 / 20
    assert "bootstrap" in test.name
