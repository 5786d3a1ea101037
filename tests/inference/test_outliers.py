"""The table of outliers against SciPy's distributions, and the funnel against the table."""

from functools import cache

import cases
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.stats.multitest import multipletests

from smrhet import BinomialHeterogeneity, PoissonHeterogeneity, PoissonLogNormal, RandomEffectsMeta, smr
from smrhet.numerics import tails

Z = np.linspace(-12, 12, 4001)[:, None]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def two_sided(law, y, mixed=False):
    both = np.array([law.cdf(y), law.sf(y - 1)])
    if mixed:
        both = (both * stats.norm.pdf(Z)).sum(axis=1) * (Z[1] - Z[0])
    return np.minimum(2 * both.min(axis=0), 1)


def test_gamma_risks_have_negative_binomial_tails():
    res, y = cases.fit(PoissonHeterogeneity), cases.frame().y.to_numpy()
    table, alpha = res.outliers(), res.params["alpha"]
    assert_allclose(table.pvalue, two_sided(stats.nbinom(1 / alpha, 1 / (1 + alpha * res.fittedvalues)), y))
    assert_allclose(table.qvalue, multipletests(table.pvalue, method="fdr_bh")[1])


def test_normal_heterogeneity_is_integrated_out():
    data, models = cases.later_frame(), cases.later_models()
    for name in "PoissonLogNormal", "BinomialHeterogeneity", "BinomialHeterogeneity-offset":
        res = models[name].fit()
        theta = models[name].exog @ res.params.iloc[:-1].to_numpy() + res.tau2**0.5 * Z
        law = stats.binom(60, special.expit(theta + data["shift"].to_numpy() * name.endswith("offset")))
        law = stats.poisson(data.w.to_numpy() * np.exp(theta)) if name == "PoissonLogNormal" else law
        assert_allclose(res.outliers().pvalue, two_sided(law, data.y.to_numpy(), mixed=True), 1e-7)


@pytest.mark.parametrize("mean, variance, y", [(0.02, 9, 0), (0.02, 9, 40), (3, 1e-8, 30), (400, 0.05, 60)])
def test_far_tails_keep_their_digits(mean, variance, y):
    found = tails.PoissonNormalTails(np.array([mean], float), variance).of(np.array([y], float))
    wanted = two_sided(stats.poisson(mean * np.exp(variance**0.5 * Z)), y, mixed=True)
    assert_allclose(np.minimum(2 * np.min(found), 1), wanted, 1e-6)


def test_a_target_without_heterogeneity_is_the_exact_test(berlin):
    for kind in PoissonHeterogeneity, PoissonLogNormal:
        table = kind(berlin.observed, expected=berlin.expected).fit().outliers(reference=1, heterogeneity=False)
        assert_allclose(table[["pvalue", "qvalue"]], smr(berlin.observed, berlin.expected)[["pvalue", "qvalue"]])
    y, n = np.array([0, 3, 0, 10, 1, 13, 6]), np.array([40, 30, 0, 10, 30, 30, 30])
    table = BinomialHeterogeneity(y, trials=n).fit().outliers(reference=0.2, heterogeneity=False)
    assert_allclose(table.pvalue, np.where(n > 0, two_sided(stats.binom(n, 0.2), y), np.nan))
    assert table.flag.dropna().tolist() == ["low 99.8%", "none", "high 99.8%", "low 95%", "high 95%", "none"]


def test_effects_have_normal_tails_and_filled_studies_are_not_tested(bcg):
    filled = RandomEffectsMeta(bcg.effect, variance=bcg.variance).fit().trim_and_fill()
    mean, tau2 = filled.results.params
    wanted = 2 * stats.norm.sf(np.abs(bcg.effect - mean) / np.sqrt(bcg.variance + tau2))
    assert filled.n_filled and filled.outliers().index.equals(bcg.index)
    assert_allclose(filled.outliers().pvalue, wanted)


@cache
def models_with_funnels(formula):
    plain = {kind.__name__: cases.build(kind, formula=formula) for kind in (PoissonHeterogeneity, RandomEffectsMeta)}
    return plain | cases.later_models(formula=formula)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
@pytest.mark.parametrize("name", ["PoissonHeterogeneity", "RandomEffectsMeta", *cases.later_models()])
def test_the_funnel_shows_the_table(name, formula):
    res = models_with_funnels(formula)[name].fit()
    options = {"alpha": (0.3, 0.6), "heterogeneity": formula == "y ~ x"}
    table, ax = res.outliers(**options), res.plot_funnel(**options).axes[0]
    turn = slice(None, None, -1 if ax.yaxis_inverted() else 1)
    size, estimate = np.asarray(ax.collections[0].get_offsets()).T[turn]
    passed = np.zeros(len(size), int)
    for line, side in zip(ax.lines[1:5], (-1, 1, -1, 1), strict=True):
        grid, limit = line.get_data()[turn]
        passed += side * (side * (estimate - np.interp(size, grid, limit)) > 0)
    assert passed.any() and passed.tolist() == (table.flag.cat.codes - 2).tolist()
    named = [text.get_text() for text in ax.texts if text.get_text() in table.index]
    assert named == table[table.flag != "none"].sort_values("pvalue", kind="stable").index.tolist()


@pytest.mark.parametrize("own_axes", [False, True])
def test_long_names_come_out_as_typed_and_on_the_figure(own_axes):
    names = [f"$\\bad{{ General Infirmary of the North and its Annex {i}" for i in range(60)]
    res = PoissonHeterogeneity(pd.Series(np.arange(60) * 5 + 50, names), expected=200).fit()
    figure = res.plot_funnel(reference=1, heterogeneity=False, ax=plt.subplots()[1] if own_axes else None)
    figure.canvas.draw()
    texts = figure.axes[0].texts
    assert all(figure.bbox.contains(*corner) for text in texts for corner in text.get_window_extent().corners())
    words = " ".join(text.get_text() for text in texts)
    flagged = (res.outliers(reference=1, heterogeneity=False).flag != "none").sum()
    assert f"{flagged - words.count('Infirmary')} more flagged" in words


def test_what_would_mislead_is_said(sids):
    with pytest.warns(UserWarning, match="reference=1 looks mismatched"):
        PoissonHeterogeneity(sids.deaths, expected=sids.births).fit().outliers(reference=1)
    with pytest.warns(UserWarning, match="16 rows the heterogeneity is too uncertain"):
        cases.fit(PoissonHeterogeneity, formula="y ~ 1").outliers(reference=2)


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("y ~ x", {"reference": 1}, "intercept alone"),
        ("y ~ 1", {"reference": 0}, "strictly between 0 and inf"),
        ("y ~ 1", {"heterogeneity": "no"}, "True or False"),
        ("y ~ 1", {"alpha": (0.05, 95)}, "between 0 and 1"),
        ("y ~ 1", {"alpha": ()}, "at least one"),
    ],
)
def test_bad_options(formula, options, message):
    with pytest.raises(ValueError, match=message):
        cases.fit(PoissonHeterogeneity, formula=formula).outliers(**options)
