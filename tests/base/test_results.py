"""The interface that every result shares."""

import cases
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import build, every, fit, frame, latent
from numpy.testing import assert_allclose

from smrhet import RandomEffectsMeta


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


def test_a_fixed_parameter_is_kept_but_not_counted():
    res = build(RandomEffectsMeta).fit(tau2=2.5)
    assert (res.params["tau2"], res.bse["tau2"], res.n_params, *res.conf_int().loc["tau2"]) == (2.5, 0, 2, 2.5, 2.5)
    assert_allclose(res.fe_params, smf.wls("y ~ x", frame(), weights=1 / (frame().w + 2.5)).fit().params)


@latent
def test_a_regressor_may_be_named_like_the_variance(kind):
    name = cases.variance_name(kind)
    res = fit(kind, frame().rename(columns={"x": name}), f"y ~ {name}")
    assert res.params[name] == fit(kind).params["x"]
    assert res.params.index[-1] == f"{name}_"


def test_later_edits_of_the_frame_do_not_reach_the_diagnostics():
    data = frame()
    res = fit(RandomEffectsMeta, data)
    data.loc[data.index[:6], "g"] = "a"
    assert list(res.subgroups("g").table.k) == [8, 8]
