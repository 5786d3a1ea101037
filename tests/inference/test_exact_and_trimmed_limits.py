"""The exact tails of tables, trimmed limits, and funnels that agree with both."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from smrhet import BinomialHeterogeneity, PoissonHeterogeneity, PoissonLogNormal, RandomEffectsMeta, TableMeta, datasets
from smrhet.base.results import fit_of
from smrhet.inference.outliers import NullModel

RNG = np.random.default_rng(4)
N1, N0 = RNG.integers(1, 60, (2, 24))
Y1 = RNG.binomial(N1, special.expit(RNG.normal(-0.5, 1.2, 24)))
Y0 = RNG.binomial(N0, 0.3)
EXPECTED = RNG.uniform(20, 400, 25)
DEATHS = RNG.poisson(EXPECTED * RNG.lognormal(0, 0.25, 25))


def tables(measure, y1=Y1, n1=N1, y0=Y0, n0=N0):
    model = TableMeta(y1, n1=n1, events0=y0, n0=n0, measure=measure)
    return model.fit("mh" if measure.startswith("risk") else "ml")


def twice_the_smaller(at_most, at_least):
    return np.minimum(2 * np.minimum(at_most, at_least), 1)


def hypergeometric_tails(y1, n1, y0, n0, log_odds_ratios):
    counts = np.arange(max(y1 + y0 - n0, 0), min(y1 + y0, n1) + 1)
    logs = stats.hypergeom.logpmf(counts, n1 + n0, n1, y1 + y0) + np.outer(log_odds_ratios, counts)
    probabilities = special.softmax(logs, axis=1)
    return np.array([probabilities[:, counts <= y1].sum(axis=1), probabilities[:, counts >= y1].sum(axis=1)])


@pytest.mark.parametrize(("times", "tolerance"), [(1, 1e-5), (20, 5e-3)])
def test_the_tails_of_odds_ratios_are_those_of_brute_force(times, tolerance):
    cells = times * np.array([Y1, N1, Y0, N0])[:, :8]
    res = tables("odds-ratio", *cells)
    z = np.linspace(-7, 7, 281)
    true_values = res.params.iloc[0] + res.tau2**0.5 * z
    tails = np.array([hypergeometric_tails(*row, true_values) @ special.softmax(-(z**2) / 2) for row in cells.T])
    pvalues = res.outliers().pvalue
    assert res.tau2 > 0
    assert_allclose(pvalues.dropna(), twice_the_smaller(*tails.T)[pvalues.notna()], tolerance)


def test_the_tails_of_rate_ratios_are_binomial():
    pvalues = tables("rate-ratio").outliers(reference=np.log(2), heterogeneity=False).pvalue
    law = stats.binom(Y1 + Y0, 2 * N1 / (2 * N1 + N0))
    assert_allclose(pvalues.dropna(), twice_the_smaller(law.cdf(Y1), law.sf(Y1 - 1))[pvalues.notna()], 1e-8)


@pytest.mark.parametrize(
    ("measure", "reference", "risk1"),
    [("risk-ratio", np.log(0.8), lambda risk0: 0.8 * risk0), ("risk-difference", 0.1, lambda risk0: risk0 + 0.1)],
)
def test_risks_are_tested_at_the_odds_ratio_of_their_most_likely_values(measure, reference, risk1):
    def deviance(risk0):
        return -stats.binom.logpmf(12, 20, risk1(risk0)) - stats.binom.logpmf(5, 30, risk0)

    risk0 = optimize.minimize_scalar(deviance, bounds=(0.01, 0.89), options={"xatol": 1e-9}).x
    tails = hypergeometric_tails(12, 20, 5, 30, [special.logit(risk1(risk0)) - special.logit(risk0)])
    table = tables(measure, [12, 3], [20, 9], [5, 4], [30, 11]).outliers(reference=reference)
    assert table.pvalue[0] == pytest.approx(twice_the_smaller(*tails)[0], 1e-5)


def test_a_split_arm_keeps_its_normal_tails():
    table = tables("risk-ratio", [12, 3, 7], [20, 9, 18], [2.5, 4, 2.5], [15, 11, 15]).outliers(reference=0)
    z = np.log(0.6 / (2.5 / 15)) / np.sqrt(1 / 12 - 1 / 20 + 1 / 2.5 - 1 / 15)
    assert table.pvalue[0] == pytest.approx(2 * stats.norm.sf(z))


def trimmed_pvalues(deviations, weights):
    z = deviations * np.sqrt(weights)
    kept = (stats.rankdata(z) > 2) & (stats.rankdata(z) < 24)
    w = weights[kept]
    tau2 = (np.sum(z[kept] ** 2) - 20) / (w.sum() - np.sum(w**2) / w.sum())
    assert tau2 > 0
    return 2 * stats.norm.sf(np.abs(deviations) / np.sqrt(1 / weights + tau2))


@pytest.mark.parametrize(("model", "unit"), [(PoissonHeterogeneity, 1), (PoissonLogNormal, 1000)])
def test_trimmed_counts_follow_the_formula_in_any_unit_and_take_zero_as_a_half(model, unit):
    deaths = np.append(0, DEATHS[1:])
    table = model(deaths, expected=unit * EXPECTED).fit().outliers(reference=1 / unit, heterogeneity="trimmed")
    assert_allclose(table.pvalue, trimmed_pvalues(np.log(np.maximum(deaths, 0.5) / EXPECTED), EXPECTED), 1e-8)


def test_trimmed_proportions_and_effects_follow_the_formula():
    trials = np.round(5 * EXPECTED)
    table = BinomialHeterogeneity(DEATHS, trials=trials).fit().outliers(reference=0.2, heterogeneity="trimmed")
    deviations = special.logit(DEATHS / trials) - special.logit(0.2)
    assert_allclose(table.pvalue, trimmed_pvalues(deviations, 0.16 * trials), 1e-8)
    table = RandomEffectsMeta(deviations, variance=1 / EXPECTED).fit().outliers(reference=0, heterogeneity="trimmed")
    assert_allclose(table.pvalue, trimmed_pvalues(deviations, EXPECTED), 1e-8)


def test_trimmed_limits_warn_of_small_counts_and_never_put_a_zero_above_its_centre():
    res = PoissonHeterogeneity([0, 30, 50], expected=[0.1, 35, 45]).fit()
    with pytest.warns(UserWarning, match="1 row expects fewer"):
        table = res.outliers(reference=1, heterogeneity="trimmed")
    assert table.pvalue[0] == pytest.approx(2 * stats.norm.cdf(np.log(0.5) * 0.1**0.5))


FUNNELS = {
    **{name: (lambda name=name: tables(name), True) for name in ("odds-ratio", "rate-ratio")},
    **{name: (lambda name=name: tables(name), False) for name in ("risk-ratio", "risk-difference")},
    "trimmed counts": (lambda: PoissonHeterogeneity(np.append(0, DEATHS[1:]), expected=EXPECTED).fit(), "trimmed"),
    "trimmed offsets": (
        lambda: BinomialHeterogeneity(DEATHS, trials=np.full(25, 1000), offset=special.logit(EXPECTED / 1000)).fit(),
        "trimmed",
    ),
}


@pytest.mark.parametrize("name", FUNNELS)
def test_a_row_is_outside_the_funnel_exactly_when_it_is_flagged(name):
    make, heterogeneity = FUNNELS[name]
    res = make()
    null_model = NullModel.of(fit_of(res), None, heterogeneity, 0.05)
    funnel = null_model.funnel(fit_of(res).family)
    order = np.argsort(funnel.sizes, kind="stable")
    estimates = funnel.estimates[order]
    pvalues = res.outliers(heterogeneity=heterogeneity).pvalue.dropna().to_numpy()[order]
    for significance in 0.5, 0.2, 0.05:
        lower, upper = np.array(funnel.limits(0.0, null_model.variance, significance))[:, : len(order)]
        outside = (estimates < lower - 1e-12) | (estimates > upper + 1e-12)
        assert outside.tolist() == (pvalues < significance).tolist()
    assert pvalues.min() < 0.2


def test_the_funnel_after_trim_and_fill_takes_a_kind_and_refuses_trimmed_limits():
    studies = datasets.load_expectancy()
    filled = RandomEffectsMeta(studies.yi, variance=studies.vi).fit().trim_and_fill()
    legend = filled.plot_funnel(kind="control").axes[0].get_legend()
    plt.close()
    assert "99.8% limits with heterogeneity" in [text.get_text() for text in legend.get_texts()]
    with pytest.raises(ValueError, match="never observed"):
        filled.outliers(heterogeneity="trimmed")


@pytest.mark.parametrize("lone", ["a", "c"])
def test_no_marginal_mean_keeps_an_error_that_misses_a_cluster(lone):
    clusters = np.arange(24) // 2
    levels = np.where(clusters == 0, lone, np.where(clusters % 2, "b", "d"))
    data = pd.DataFrame({"y": np.log(EXPECTED[:24]), "v": 0.1, "x": N1, "level": levels, "cluster": clusters})
    res = RandomEffectsMeta.from_formula("y ~ level + x", data, variance="v").fit(cov_type="cluster", groups="cluster")
    with pytest.warns(UserWarning, match="one cluster alone"):
        means = res.marginal_means("level")
    assert means.loc[lone, ["se", "lower", "upper"]].isna().all()
    assert means.se.notna().sum() == 2
