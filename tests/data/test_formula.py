"""A formula means what it means in patsy."""

import pickle

import cases
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import argument, fit, frame, latent
from numpy.testing import assert_allclose

from smrhet import RandomEffectsMeta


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
