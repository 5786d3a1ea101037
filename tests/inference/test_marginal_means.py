import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from smrhet import BinomialHeterogeneity, MultilevelMeta, PoissonHeterogeneity, RandomEffectsMeta, datasets


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"g": list("aabbbc") * 5, "x": rng.uniform(1, 9, 30), "cluster": np.arange(30) // 3})
    return frame.assign(y=rng.normal(frame.x / 9, 0.5), v=rng.uniform(0.02, 0.1, 30), count=rng.poisson(5 + frame.x))


def meta(formula, data, **options):
    return RandomEffectsMeta.from_formula(formula, data, variance="v").fit(**options)


@pytest.mark.parametrize("formula", ["y ~ g * center(x)", "y ~ C(g, Sum) + bs(x, df=3)", "y ~ g:np.log(x)"])
def test_a_mean_is_the_average_prediction_with_the_moderator_set(data, formula):
    res = meta(formula, data)
    levels = res.marginal_means("g")
    assert levels["mean"].tolist() == pytest.approx([res.predict(data.assign(g=g)).mean() for g in "abc"])
    assert levels["k"].to_dict() == {"a": 10, "b": 15, "c": 5}
    values = res.marginal_means("x", at=[3, 6])["mean"]
    assert values.tolist() == pytest.approx([res.predict(data.assign(x=x)).mean() for x in (3, 6)])
    cell = res.marginal_means(["g", "x"], at={"x": [3, 6]}).loc[("c", 3)]
    expected = res.get_prediction({"g": ["c"], "x": [3]}).summary_frame().iloc[0]
    assert cell.iloc[:6].tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("options", [{"cov_type": "knapp-hartung"}, {"cov_type": "cluster", "groups": "cluster"}])
def test_the_means_are_the_coefficients_of_a_model_without_an_intercept(data, options):
    data = data.assign(g=data.g.replace("c", "a"))
    means = meta("y ~ g + x", data, **options).marginal_means("g", alpha=0.1)
    cells = meta("y ~ 0 + g + center(x)", data, **options)
    expected = np.column_stack([cells.params, cells.bse, cells.conf_int(0.1)])[:2]
    assert means[["mean", "se", "lower", "upper"]].to_numpy() == pytest.approx(expected, rel=1e-6)


def test_risks_and_proportions_are_on_their_own_scale(data):
    counts = PoissonHeterogeneity.from_formula("count ~ 0 + g", data.assign(e=4), expected="e").fit()
    assert counts.marginal_means("g")["lower"].tolist() == pytest.approx(np.exp(counts.conf_int()[0][:3]).tolist())
    shares = BinomialHeterogeneity.from_formula("count ~ 0 + g", data.assign(n=40), trials="n").fit()
    assert shares.marginal_means("g")["mean"].tolist() == pytest.approx(special.expit(shares.params[:3]).tolist())


def test_each_outcome_has_its_own_prediction_interval():
    model = MultilevelMeta.from_formula(
        "yi ~ 0 + outcome + center(year)", datasets.load_periodontal(), variance="vi", random="outcome | trial"
    )
    res = model.fit()
    means = res.marginal_means("outcome")
    margins = stats.norm.isf(0.025) * np.sqrt(res.bse.to_numpy()[:2] ** 2 + res.variances.to_numpy())
    assert (means.pi_upper - means["mean"]).tolist() == pytest.approx(margins)
    assert res.marginal_means("year", at=1985).pi_upper.isna().all()


def test_arrays_and_loaded_results_agree_with_the_formula(data):
    data = data.assign(b=(data.g == "b") * 1.0, one=1.0)
    res = meta("y ~ b + x", data)
    arrays = RandomEffectsMeta(data.y, data[["one", "b", "x"]], variance=data.v).fit()
    pd.testing.assert_frame_equal(arrays.marginal_means("b"), res.marginal_means("b"))
    res = meta("y ~ C(g, Helmert) * x + np.log(v)", data)
    loaded = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(loaded.marginal_means("g"), res.marginal_means("g"))
    with pytest.raises(ValueError, match="Fit the model again from a frame with the column 'v'"):
        loaded.marginal_means("v", at=0.05)


def test_columns_that_belong_together_get_a_warning(data):
    dummies = RandomEffectsMeta(data.y, pd.get_dummies(data.g) * 1.0, variance=data.v).fit()
    with pytest.warns(UserWarning, match="dummy of the same factor"):
        dummies.marginal_means("b")
    with pytest.warns(UserWarning, match="a power of"):
        meta("y ~ x + square", data.assign(square=data.x**2)).marginal_means("x", at=3)


def test_a_level_in_one_cluster_has_no_robust_error(data):
    res = meta("y ~ alone", data.assign(alone=data.cluster == 9), cov_type="cluster", groups="cluster")
    with pytest.warns(UserWarning, match="one cluster alone"):
        assert res.marginal_means("alone").se.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("by", "at", "message"),
    [
        ("x", None, "quartiles are at="),
        ("G", None, "Did you mean 'g'"),
        ("g", ["d"], "no level 'd'"),
        ("x", [20], "within the data"),
        ("x", [np.nan], "finite number"),
        ("g", {"x": 3}, "not in by"),
        ("v", 0.05, "depends on the other rows"),
    ],
)
def test_errors_say_what_to_do(data, by, at, message):
    with pytest.raises(ValueError, match=message):
        meta("y ~ g + bs(x, df=3) + v.rank()", data).marginal_means(by, at=at)
