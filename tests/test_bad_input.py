"""What each kind of bad or untidy input gets, from each model that it concerns."""

import io
import warnings

import cases
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import COUNT_MODELS, EFFECT_MODELS, LATENT_MODELS, MODELS, argument, build, fit, frame
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smrhet import CommonRateDifference, PoissonHeterogeneity, PoissonMixture, RandomEffectsMeta, compare

every = pytest.mark.parametrize("kind", MODELS)
latent = pytest.mark.parametrize("kind", LATENT_MODELS)
of_effects = pytest.mark.parametrize("kind", EFFECT_MODELS)
of_counts = pytest.mark.parametrize("kind", [*COUNT_MODELS, CommonRateDifference])


def spoiled(**cells):
    data = frame().astype({name: object if isinstance(value, str) else float for name, value in cells.items()})
    data.loc["row 2", list(cells)] = list(cells.values())
    return data


def same(res, other):
    assert_allclose(
        [*res.params, *res.bse, res.llf, res.bic], [*other.params, *other.bse, other.llf, other.bic], 1e-6, 1e-9
    )


@of_effects
@pytest.mark.parametrize(
    ("value", "cause"), [(-1, "positive"), (0, "positive"), (np.inf, "finite"), (1e-20, "practically zero")]
)
def test_bad_variance(kind, value, cause):
    with pytest.raises(ValueError, match=f"variance .'w'.*{cause}.*'row 2'"):
        build(kind, spoiled(w=value))


@of_effects
def test_variance_or_se(kind):
    for given_, cause in ({"se": "w"}, "both"), ({"variance": None}, "neither"):
        with pytest.raises(ValueError, match=f"exactly one.*{cause}"):
            build(kind, **given_)
    same(fit(kind, variance=None, se=frame().w ** 0.5), fit(kind))


@of_counts
@pytest.mark.parametrize(
    ("cell", "cause"),
    [({"y": -1}, "negative"), ({"w": -1}, "negative"), ({"w": 0}, "cases where"), ({"y": np.inf}, "finite")],
)
def test_bad_count(kind, cell, cause):
    with pytest.raises(ValueError, match=f"{cause}.*'row 2'"):
        build(kind, spoiled(**cell))


@pytest.mark.parametrize("kind", COUNT_MODELS)
def test_a_row_with_nothing_expected_changes_nothing(kind):
    res = fit(kind, spoiled(y=0, w=0))
    same(res, fit(kind, frame().drop("row 2")))
    assert compare([res, fit(kind, frame().drop("row 2"))]).delta_bic.max() < 1e-8
    assert res.posterior()["mean"]["row 2"] == pytest.approx(res.predict(which="risk")["row 2"])
    if kind is PoissonHeterogeneity:
        assert_allclose(
            res.model.compare_estimators().tau2, build(kind, frame().drop("row 2")).compare_estimators().tau2
        )


@of_counts
def test_fractional_and_absent_cases(kind):
    with pytest.warns(UserWarning, match="non-integer.*'row 2'") as caught:
        assert fit(kind, spoiled(y=4.5)).converged
    assert caught[0].filename == cases.__file__
    with pytest.raises(ValueError, match="no cases"):
        build(kind, frame().assign(y=0))


@latent
def test_too_few_rows_and_collinear_columns(kind):
    with pytest.raises(ValueError, match="Too few rows"):
        fit(kind, frame()[:2])
    with pytest.raises(ValueError, match=r"collinear: 'I\(2 \* x\)'"):
        build(kind, formula="y ~ x + I(2 * x)")
    with pytest.raises(ValueError, match="no rows"):
        build(kind, frame()[:0])
    model = build(kind, frame()[:1], "y ~ 1")
    one = (
        model.fit("homogeneous")
        if kind in (RandomEffectsMeta, PoissonHeterogeneity)
        else model.fit(n_components=1, **{model._variance_name: 0})
    )
    assert one.fittedvalues.iloc[0] == pytest.approx(3)
    assert "nan" not in str(one.summary())


@pytest.mark.parametrize("kind", COUNT_MODELS)
@pytest.mark.parametrize("level", ["a", "b"])
def test_a_level_without_cases(kind, level):
    data = frame().assign(y=lambda d: d.y * (d.g != level))
    with pytest.raises(ValueError, match=f"no cases in level '{level}' of 'g'"):
        build(kind, data, "y ~ x + g")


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
@pytest.mark.parametrize("column", ["y", "w"])
def test_text_that_should_be_numbers(kind, column):
    same(fit(kind, frame().assign(**{column: frame()[column].map(" {}".format)})), fit(kind))
    for text in "1,5", "<5", "n/a":
        with pytest.raises(ValueError, match=f"'{column}'.*'row 2' .'{text}'"):
            build(kind, spoiled(**{column: text}))


@latent
def test_a_covariate_of_numbers_as_text(kind):
    data = frame().assign(dose=["1", "2"] * 8)
    with pytest.warns(UserWarning, match="'dose' holds numbers as text.*factor"):
        res = fit(kind, data, "y ~ dose")
    same(res, fit(kind, data, "y ~ C(dose)"))
    with pytest.warns(UserWarning, match="holds numbers as text"):
        build(kind, data.rename(columns={"dose": "dose (mg)"}), "y ~ Q('dose (mg)')")


@pytest.mark.parametrize("twin", ["Malmö", "malmo\u0308", "malmö.", "ｍalmö"])
def test_levels_that_look_alike(twin):
    with pytest.warns(UserWarning, match="of 'g' look alike"):
        build(RandomEffectsMeta, frame().assign(g=["malmö", "lund", twin, "lund"] * 4), "y ~ g")


@every
def test_unknown_names(kind):
    with pytest.raises(ValueError, match="Unknown column 'ww'.*Did you mean 'w'"):
        build(kind, **{argument(kind): "ww"})
    with pytest.raises(ValueError, match="Unknown column 'gg' in the formula.*Did you mean 'g'"):
        build(kind, formula="y ~ gg")
    with pytest.raises(ValueError, match="Unknown keyword 'subsets'. Did you mean 'subset'"):
        build(kind, subsets=None)
    with pytest.raises(ValueError, match="Unknown keyword 'maxitr'. Did you mean 'maxiter'"):
        build(kind).fit(maxitr=3)
    with pytest.raises(ValueError, match="Unknown (method|criterion) 'x'.*choices"):
        build(kind).fit(**{"criterion" if hasattr(kind, "fit_npmle") else "method": "x"})
    with pytest.raises(ValueError, match="formula"):
        build(kind, formula="y ~ (g")


@every
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (frame().to_csv(sep=";"), "separator"),
        (frame().to_csv(sep="\t"), "separator"),
        ("Table 1\n" + frame().to_csv(), "title row"),
        ("Table 1,,,,,\n" + frame().to_csv(), "title row"),
    ],
    ids=["semicolon", "tab", "title", "padded title"],
)
def test_a_misread_file(kind, text, cause):
    with pytest.raises(ValueError, match=cause):
        build(kind, pd.read_csv(io.StringIO(text)))


@every
def test_series_are_aligned(kind):
    data, name = frame(), argument(kind)
    same(fit(kind, **{name: data.w[::-1]}), fit(kind))
    with pytest.raises(ValueError, match="ambiguous"):
        build(kind, data.set_axis(list("ab") * 8), **{name: data.w.set_axis(list("ba") * 8)})
    with pytest.raises(ValueError, match="lacks some labels: row 'row 0'"):
        build(kind, **{name: data.w[1:]})
    with pytest.raises(ValueError, match="length 15"):
        build(kind, **{name: list(data.w[1:])})


@latent
def test_arrays(kind):
    data, name = frame().assign(one=1.0), argument(kind)
    same(cases.fit_model(kind(data.y, data[["one", "x"]][::-1], **{name: data.w[::-1]})), fit(kind))
    same(cases.fit_model(kind(list(data.y), data[["one", "x"]].to_numpy(), **{name: list(data.w)})), fit(kind))
    gap = spoiled(w=np.nan)
    with pytest.raises(ValueError, match="missing values.*'row 2'"):
        kind(gap.y, **{name: gap.w})
    same(cases.fit_model(kind(gap.y, missing="drop", **{name: gap.w})), fit(kind, data.drop("row 2"), "y ~ 1"))


UNTIDY = {
    "empty rows": lambda d: d.reindex([*d.index, "blank", "void"]),
    "nullable": lambda d: d.reindex([*d.index, "blank"]).convert_dtypes(),
    "arrow": lambda d: d.reindex([*d.index, "blank"]).convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.reindex([*d.index, "blank"]).astype(object),
    "polars": lambda d: pl.DataFrame({name: [*values, None] for name, values in d.to_dict("list").items()}),
    "dict": lambda d: d.to_dict("list"),
    "duplicate index": lambda d: d.set_axis([0] * len(d)),
    "stray spaces": lambda d: d.assign(g=d.g + ["", " ", " ", ""] * 4),
    "unused level": lambda d: d.assign(g=pd.Categorical(d.g, ["a", "z", "b"])),
    "nullable boolean": lambda d: d.assign(g=(d.g == "b").astype("boolean")).reindex([*d.index, "blank"]),
}


@pytest.mark.parametrize("kind", [RandomEffectsMeta, PoissonMixture, CommonRateDifference])
@pytest.mark.parametrize("how", UNTIDY)
def test_untidy_frames_give_the_clean_result(kind, how):
    formula = "y ~ g" if kind is CommonRateDifference else "y ~ g + x"
    same(fit(kind, UNTIDY[how](frame()), formula), fit(kind, formula=formula))


@every
def test_subsets(kind):
    data = frame()
    wanted = fit(kind, data[2:])
    for subset in data.s > 0, (data.s > 0)[::-1], (data.s > 0).to_numpy(), list(data.index[2:]):
        same(fit(kind, subset=subset, **{argument(kind): data.w.to_numpy()}), wanted)
    with pytest.raises(ValueError, match="column of 0 and 1"):
        build(kind, data.reset_index(), subset=[0, 0] + [1] * 14)


def test_rows_go_before_levels_and_centres_are_found():
    data = spoiled(w=np.nan, g="c")
    res = fit(RandomEffectsMeta, data, "y ~ g + center(x)")
    same(res, fit(RandomEffectsMeta, data.dropna(), "y ~ g + center(x)"))
    assert "1 row was dropped" in str(res.summary())
    with pytest.raises(ValueError, match=r"np.log\(x\).*finite.*'row 1'"):
        build(RandomEffectsMeta, formula="y ~ np.log(x)")


@every
@pytest.mark.parametrize("term", ["id", "C(number)"])
def test_an_identifier_as_a_factor(kind, term):
    n = 50_000
    data = pd.DataFrame({"y": 1, "w": 1.0, "s": 1, "number": range(n), "id": [f"p{i}" for i in range(n)]})
    with pytest.raises(ValueError, match="too large.*50000 levels"):
        build(kind, data, f"y ~ {term}")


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


@every
@settings(max_examples=60)
@given(data=awkward_frames(), formula=st.sampled_from(["y ~ 1", "y ~ x", "y ~ g"]), pick=st.integers(0, 11))
def test_awkward_frames_give_finite_results_or_a_clear_error(kind, data, formula, pick):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            model = build(kind, data, "y ~ g" if kind is CommonRateDifference else formula)
            if hasattr(model, "fit_npmle"):
                res = model.fit_npmle() if pick % 3 == 0 else model.fit(n_components=pick % 3)
            else:
                methods = ["mh", "ml", "wls", "wls0"] if kind is CommonRateDifference else model._method_names()
                res = model.fit(methods[pick % len(methods)])
        except ValueError as error:
            assert type(error) is ValueError
            assert str(error).endswith(".") or "Cannot" in str(error)  # one of our sentences, not a library's
            return
        assert np.isfinite([*res.params, res.llf, res.aic]).all()
        assert hasattr(res, "locations") or np.isfinite([*res.bse, *res.conf_int().to_numpy().ravel()]).all()
        assert max(map(len, str(res.summary()).splitlines())) <= 80
        assert kind is CommonRateDifference or np.isfinite(res.posterior().drop(columns="raw")).all(axis=None)
