"""Predictions at the fitted rows and at new data."""

import cases
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import COUNT_MODELS, argument, build, fit, frame, latent
from numpy.testing import assert_allclose
from scipy import stats

from smrhet import PoissonHeterogeneity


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
