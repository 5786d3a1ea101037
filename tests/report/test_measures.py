"""Effects are named and shown on their natural scale, and nothing is transformed twice."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import build, fit, frame, later_models
from numpy.testing import assert_allclose
from scipy import special

import smrhet
from smrhet import MultilevelMeta, PoissonHeterogeneity, PoissonMixture, RandomEffectsMeta, SmoothNPMixture, effects

DATA = frame().assign(y=lambda d: d.y / 50, w=lambda d: d.w / 1000)
INVERSES = {
    "hazard-ratio": np.exp,
    "log-rate": np.exp,
    "logit-proportion": special.expit,
    "arcsine-proportion": lambda x: np.sin(x) ** 2,
    "fisher-z": np.tanh,
    "log-alpha": lambda x: 1 - np.exp(-x),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def words(figure):
    return [text.get_text().replace("\N{MINUS SIGN}", "-") for text in figure.axes[0].texts]


def row_of(summary, label):
    return next([*map(float, row[1:])] for row in summary.tables[-1].rows if row[0] == label)


@pytest.mark.parametrize("measure", INVERSES)
def test_each_measure_is_undone_once(measure):
    plain, res = (fit(RandomEffectsMeta, DATA, "y ~ 1", measure=name) for name in (None, measure))
    wanted = INVERSES[measure](np.array([plain.params.iloc[0], *plain.conf_int().iloc[0]]))
    assert_allclose(res.params, plain.params)
    assert_allclose(row_of(res.summary(), "overall"), wanted, atol=1e-4)
    assert str(res.summary(transform=INVERSES[measure])) == str(res.summary())
    assert_allclose(res.get_prediction().summary_frame(natural_scale=True).iloc[0, :3], wanted)


@pytest.mark.parametrize("kind", [RandomEffectsMeta, SmoothNPMixture, MultilevelMeta])
def test_every_model_of_effects_takes_a_measure(kind):
    own = {"random": "s/row", "groups": DATA} if kind is MultilevelMeta else {}
    model = kind(DATA.y, variance=DATA.w, measure="Odds-Ratio", **own)
    res = model.fit(n_components=2) if kind is SmoothNPMixture else model.fit()
    figure = res.plot_forest(prediction=None)
    assert (model.measure, figure.axes[0].get_xlabel(), figure.axes[0].get_xscale()) == (
        "odds-ratio",
        "Odds ratio",
        "log",
    )
    assert f"{np.exp(res.predict().iloc[0]):.2f}" in words(figure)
    assert [1, 1] in [list(line.get_xdata()) for line in figure.axes[0].lines]
    assert words(res.plot_forest(prediction=None, transform=np.exp)) == words(figure)


def test_an_arcsine_limit_beyond_the_range_is_1():
    studies = effects.arcsine_proportion([12, 6, 9, 40], [12, 6, 10, 52])
    res = RandomEffectsMeta(studies.effect, variance=studies.variance, measure="arcsine-proportion").fit()
    lower = np.sin(np.pi / 2 - special.ndtri(0.975) / np.sqrt(4 * 6)) ** 2
    for transform in None, lambda x: np.sin(x) ** 2:
        assert f"[{lower:.3f}, 1.000]" in words(res.plot_forest(transform=transform, prediction=None))


def test_risks_and_proportions_are_not_transformed_twice():
    binomial, counts = (
        later_models(formula="y ~ 1")["BinomialHeterogeneity"].fit(),
        fit(PoissonHeterogeneity, None, "y ~ 1"),
    )
    log_odds, log_risk = binomial.params.iloc[0], counts.params.iloc[0]
    assert str(binomial.summary(transform=special.expit)) == str(binomial.summary())
    for res, transform, linear in [
        (binomial, lambda x: 100 * special.expit(x), log_odds),
        (binomial, np.exp, log_odds),
        (counts, lambda x: 1000 * np.exp(x), log_risk),
    ]:
        assert_allclose(row_of(res.summary(transform=transform), "overall")[0], transform(linear), rtol=1e-3)
    assert_allclose(row_of(counts.summary(transform=lambda x: 1000 * x), "overall")[0], 1000 * counts.mu, rtol=1e-6)
    risks = [
        row for table in counts.summary(transform=np.exp).tables for row in table.rows if row[1] == f"{counts.mu:.4f}"
    ]
    assert [row[0] for row in risks] == ["mean relative risk", "prediction for a new row (integrated)"]
    assert_allclose(float(risks[0][1]), np.exp(log_risk), rtol=1e-3)
    with pytest.warns(UserWarning, match="given each proportion itself"):
        binomial.summary(transform=lambda x: 1 / special.expit(x))
    assert words(counts.plot_forest(transform=np.exp, prediction=None)) == words(counts.plot_forest(prediction=None))


def test_tables_show_ratios_unless_the_options_are_of_logarithms():
    res = later_models(formula="y ~ 1")["TableMeta"].fit("mh")
    assert f"{np.exp(res.params.iloc[0]):.2f}" in words(res.plot_forest())
    assert str(res.summary(transform=np.exp)) == str(res.summary())
    for options in {"xlim": (-2, 4)}, {"xlabel": "Log odds ratio"}, {"null": 0}:
        assert f"{res.params.iloc[0]:.2f}" in words(res.plot_forest(**options))


@pytest.mark.parametrize(("measure", "name"), [("risk-ratio", "Risk ratio"), ("fisher-z", "Correlation")])
def test_other_plots_mark_natural_values(measure, name):
    res, mixture = (fit(kind, DATA, "y ~ 1", measure=measure) for kind in (RandomEffectsMeta, SmoothNPMixture))
    for figure in res.plot_funnel(), mixture.plot_mixing():
        ax = figure.axes[0]
        shown = [float(label.get_text()) for label in ax.get_xticklabels()]
        assert ax.get_xlabel() == name and len(shown) > 2
        assert_allclose(shown, (np.exp if measure == "risk-ratio" else np.tanh)(ax.get_xticks()))


def test_subgroups_are_also_on_the_natural_scale():
    groups = fit(RandomEffectsMeta, DATA, "y ~ 1", measure="risk-ratio").subgroups("g")
    shown = np.array([row[1:] for row in groups.summary().tables[-1].rows], float)
    assert_allclose(shown, np.exp(groups.table[["effect", "lower", "upper"]]), atol=1e-4)


@pytest.mark.parametrize("kind", [RandomEffectsMeta, PoissonMixture])
def test_a_function_is_no_transform_of_a_prediction(kind):
    for call in fit(kind).predict, fit(kind).get_prediction:
        with pytest.raises(ValueError, match="natural_scale"):
            call(transform=np.exp)


def test_numbers_on_the_wrong_scale_are_noticed(bcg):
    res = RandomEffectsMeta(bcg.effect, variance=bcg.variance, measure="risk-ratio").fit()
    with pytest.warns(UserWarning, match="pass threshold=0"):
        res.posterior(threshold=1)
    with pytest.warns(UserWarning, match="does not suit"):
        res.summary(transform=special.expit)
    with pytest.warns(UserWarning, match="pass alpha=0.05"):
        res.conf_int(0.95)
    res.posterior(threshold=np.log(0.8))
    ratios = RandomEffectsMeta(np.exp(bcg.effect) + 0.2, variance=bcg.variance, measure="risk-ratio").fit()
    assert "could be the risk ratio itself" in " ".join(ratios.summary().notes)
    with pytest.raises(ValueError, match="cannot be the log proportion"):
        build(RandomEffectsMeta, DATA, measure="log-proportion")
    with pytest.raises(ValueError, match="measure='risk-ratio'"):
        build(RandomEffectsMeta, DATA, measure="RR")


def test_only_events_and_totals_are_added_up():
    data = pd.DataFrame({"y": [-0.9, -0.8, -0.2], "m": [5.1, 4.2, 6.3], "s": [1.2, 1.5, 1.1], "a": [4, 5, 6], "n": 20})
    res = RandomEffectsMeta.from_formula("y ~ 1", data, variance=0.1).fit()
    shown = words(res.plot_forest(columns={"Score": ("m", "s"), "Events": ("a", "n")}, prediction=None))
    assert {"5.1 (1.2)", "15/60"} <= set(shown) and not any("15.6" in text for text in shown)
    assert not any("60" in text for text in words(res.plot_forest(columns={"Mean (SD)": ("a", "n")}, prediction=None)))


def test_a_forest_names_the_rows_that_were_dropped():
    res = smrhet.load(Path(__file__).parents[1] / "saved" / "v4" / "RandomEffectsMeta-measure.smrhet")
    shown = words(res.plot_forest(prediction=None))
    assert shown[shown.index("Left out: missing values") + 1] == "row 2"


def test_a_clusters_mean_allows_for_its_covariance():
    data = pd.DataFrame({"study": np.arange(15) // 3, "v": [0.02, 0.08, 0.1] * 5, "y": np.sin(np.arange(15))})
    data = data.sample(frac=1, random_state=0)
    covariance = effects.covariance("v", "study", rho=0.8, data=data)
    res = MultilevelMeta.from_formula("y ~ 1", data, covariance=covariance, random="study/row").fit()
    whole = covariance.toarray() + res.variances.iloc[1] * np.eye(15)
    means = sm.GLS(data.y, pd.get_dummies(data.study, dtype=float), whole).fit(cov_type="fixed scale")
    ax = res.plot_clusters(prediction=None).axes[0]
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(ends, means.conf_int(), rtol=1e-8)


def test_percentages_are_of_the_proportion_and_not_of_its_log_odds():
    res = fit(RandomEffectsMeta, DATA, "y ~ 1", measure="logit-proportion")
    shown = row_of(res.summary(transform=lambda x: 100 * x), "overall")
    assert_allclose(shown[0], 100 * special.expit(res.params.iloc[0]), rtol=1e-5)
    with pytest.warns(UserWarning, match="np.exp\\(x\\) in the place of x"):
        fit(RandomEffectsMeta, DATA, "y ~ 1", measure="risk-ratio").summary(transform=lambda x: 1 - x)
