"""Bad options and awkward data, in every model."""

import functools
import warnings

import cases
import numpy as np
import pandas as pd
import pytest
from cases import COUNT_MODELS, build, every, frame, latent
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smrhet import CommonRateDifference, PoissonHeterogeneity, RandomEffectsMeta


@latent
def test_no_heterogeneity(kind):
    data = frame().assign(w=lambda d: d.y * 1.0 if kind in COUNT_MODELS else d.w * 1e3)
    model = build(kind, data)
    if kind in (RandomEffectsMeta, PoissonHeterogeneity):
        fits = [model.fit(m) for m in model.compare_estimators().index.drop(["sj", "mvvc", "homogeneous"], "ignore")]
    else:
        fits = [model.fit(n_components=1)]
    for res in fits:
        assert res.params.iloc[-1] == 0 == res.heterogeneity_variance
        assert np.isfinite(
            [*res.bse, *res.conf_int().to_numpy().ravel(), res.t_test("x").pvalue, res.wald_test("x").pvalue]
        ).all()
        assert "boundary" in " ".join(res.summary().notes)


@every
@pytest.mark.parametrize("alpha", [0, 1, 95, -0.1, np.nan, "5%"])
def test_significance_level(kind, alpha):
    res = cases.fit_model(build(kind), **({"n_components": 1} if hasattr(kind, "fit_npmle") else {}))
    calls = [res.conf_int, res.summary, res.get_prediction().summary_frame, res.plot_forest]
    for call in calls + [getattr(res, name) for name in ("posterior", "conf_int_tau2") if hasattr(res, name)]:
        with pytest.raises(ValueError, match="alpha must lie between 0 and 1"):
            call(alpha=alpha)


@every
def test_iteration_limit(kind):
    options = {"n_components": 1} if hasattr(kind, "fit_npmle") else {"method": "ml"}
    data = frame().assign(w=lambda d: d.w**2)
    with pytest.warns(ConvergenceWarning):
        res = build(kind, data).fit(maxiter=1, **options)
    assert not res.converged
    assert "did not converge" in res.summary().notes[0]


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ 1", {"method": "ml", "mean": "pooled"}, "its own mean"),
        ("y ~ 1", {"method": "corrected", "mean": "simple"}, "pooled mean only"),
        ("y ~ x", {"method": "corrected"}, "without covariates"),
        ("y ~ x", {"method": "mo", "mean": 1}, "intercept alone"),
        ("y ~ 1", {"mean": -1}, "known mean"),
        ("y ~ 1", {"method": "linear"}, "weights"),
        ("y ~ 1", {"method": "mo", "weights": "w"}, "weights"),
        ("y ~ 1", {"method": "linear", "weights": "x"}, "not negative"),
    ],
)
def test_pairs_without_meaning(formula, options, cause):
    with pytest.raises(ValueError, match=cause):
        build(PoissonHeterogeneity, formula=formula).fit(**options)


odd = st.sampled_from([0, 0, 1, -1, 0.5, 1e-9, 1e9, 1e-300, 1e300, np.inf, np.nan, None, "7", "n/a", ""])


@st.composite
def awkward_frames(draw):
    n = draw(st.integers(0, 9))
    kinds = {
        "y": st.integers(0, 40) | st.sampled_from([0, 10**6]),
        "w": st.floats(1e-3, 1e3),
        "x": st.floats(-5, 5) | st.sampled_from([0.0, 2020.0]),
        "g": st.sampled_from("ab"),
        "s": st.integers(0, 1),
    }
    columns = {name: draw(st.lists(kind, min_size=n, max_size=n)) for name, kind in kinds.items()}
    for name, row, value in draw(st.lists(st.tuples(st.sampled_from("ywxgs"), st.integers(0, 8), odd), max_size=2)):
        if row < n:
            columns[name][row] = value
    return pd.DataFrame(columns, index=draw(st.sampled_from([None, [0] * n])))


@functools.cache
def method_names(kind, formula):
    return list(build(kind, formula=formula).compare_estimators().index)


@every
def test_awkward_frames_give_finite_results_or_a_clear_error(kind):
    @settings(max_examples=14 if kind in COUNT_MODELS else 25)  # awkward counts take several times as long
    @given(data=awkward_frames(), formula=st.sampled_from(["y ~ 1", "y ~ x", "y ~ g"]), pick=st.integers(0, 11))
    def check(data, formula, pick):
        check_finite_results_or_a_clear_error(kind, data, formula, pick)

    check()


def check_finite_results_or_a_clear_error(kind, data, formula, pick):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            model = build(kind, data, "y ~ g" if kind is CommonRateDifference else formula)
            if hasattr(model, "fit_npmle"):
                res = model.fit_npmle() if pick % 3 == 0 else model.fit(n_components=pick % 3)
            else:
                methods = method_names(kind, model.formula)
                res = model.fit(methods[pick % len(methods)])
        except ValueError as error:
            assert type(error) is ValueError
            assert str(error).endswith(".") or "Cannot" in str(error)  # one of our sentences, not a library's
            return
        assert np.isfinite([*res.params, res.llf, res.aic]).all()
        assert hasattr(res, "locations") or np.isfinite([*res.bse, *res.conf_int().to_numpy().ravel()]).all()
        assert max(map(len, str(res.summary()).splitlines())) <= 80
        assert kind is CommonRateDifference or np.isfinite(res.posterior().drop(columns="raw")).all(axis=None)
