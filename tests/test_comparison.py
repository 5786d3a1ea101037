"""Fits side by side."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import build, fit, frame
from numpy.testing import assert_allclose
from scipy import stats

from smrhet import PoissonHeterogeneity, RandomEffectsMeta, SmoothNPMixture, compare, datasets, effects, lr_test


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


def test_a_weighted_or_quasi_likelihood_is_not_ranked(berlin):
    own, poisson = PoissonHeterogeneity(berlin.observed, expected=berlin.expected).fit(), sm.families.Poisson()
    weighted = sm.GLM(berlin.observed, np.ones(23), poisson, exposure=berlin.expected, var_weights=np.full(23, 0.1))
    for model in weighted, sm.GEE(berlin.observed, np.ones(23), np.arange(23) // 2, family=poisson):
        with pytest.raises(ValueError, match="variance weights|GEE"):
            compare([own, model.fit()])


def test_the_mixtures_tried_are_set_against_the_best_by_each_criterion():
    trials = effects.log_risk_ratio("nrt_quit", "nrt_n", "control_quit", "control_n", data=datasets.load_nicotine())
    model = SmoothNPMixture(trials.effect, variance=trials.variance)
    res, best_aic = model.fit(), model.fit(criterion="aic").aic
    assert best_aic < res.selection.aic.min()
    assert_allclose(res.selection.delta_aic, res.selection.aic - best_aic)
    assert_allclose(res.selection.delta_bic, res.selection.bic - res.bic)
