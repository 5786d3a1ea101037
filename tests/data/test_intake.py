"""What each kind of bad or untidy table gets, from each model that it concerns."""

import io

import cases
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import argument, build, every, frame, latent, quick_fit, quick_fit_model, same, spoiled

from smrhet import CommonRateDifference, PoissonHeterogeneity, PoissonMixture, RandomEffectsMeta


@latent
def test_too_few_rows_and_collinear_columns(kind):
    with pytest.raises(ValueError, match="Too few rows"):
        cases.fit(kind, frame()[:2])
    with pytest.raises(ValueError, match=r"collinear: 'I\(2 \* x\)'"):
        build(kind, formula="y ~ x + I(2 * x)")
    with pytest.raises(ValueError, match="no rows"):
        build(kind, frame()[:0])
    model = build(kind, frame()[:1], "y ~ 1")
    one = (
        model.fit("homogeneous")
        if kind in (RandomEffectsMeta, PoissonHeterogeneity)
        else model.fit(n_components=1, **{cases.variance_name(kind): 0})
    )
    assert one.fittedvalues.iloc[0] == pytest.approx(3)
    assert "nan" not in str(one.summary())


@every
@pytest.mark.parametrize("column", ["y", "w"])
def test_text_that_should_be_numbers(kind, column):
    same(quick_fit(kind, frame().assign(**{column: frame()[column].map(" {}".format)})), quick_fit(kind))
    for text in "1,5", "<5", "n/a":
        with pytest.raises(ValueError, match=f"'{column}'.*'row 2' .'{text}'"):
            build(kind, spoiled(**{column: text}))


@latent
def test_a_covariate_of_numbers_as_text(kind):
    data = frame().assign(dose=["1", "2"] * 8)
    with pytest.warns(UserWarning, match="'dose' holds numbers as text.*factor"):
        res = quick_fit(kind, data, "y ~ dose")
    same(res, quick_fit(kind, data, "y ~ C(dose)"))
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
    data = frame()
    name = argument(kind)
    same(quick_fit(kind, **{name: data.w[::-1]}), quick_fit(kind))
    with pytest.raises(ValueError, match="ambiguous"):
        build(kind, data.set_axis(list("ab") * 8), **{name: data.w.set_axis(list("ba") * 8)})
    with pytest.raises(ValueError, match="lacks some labels: row 'row 0'"):
        build(kind, **{name: data.w[1:]})
    with pytest.raises(ValueError, match="length 15"):
        build(kind, **{name: list(data.w[1:])})


@latent
def test_arrays(kind):
    data = frame().assign(one=1.0)
    name = argument(kind)
    same(quick_fit_model(kind(data.y, data[["one", "x"]][::-1], **{name: data.w[::-1]})), quick_fit(kind))
    same(quick_fit_model(kind(list(data.y), data[["one", "x"]].to_numpy(), **{name: list(data.w)})), quick_fit(kind))
    gap = spoiled(w=np.nan)
    with pytest.raises(ValueError, match="missing values.*'row 2'"):
        kind(gap.y, **{name: gap.w})
    same(quick_fit_model(kind(gap.y, missing="drop", **{name: gap.w})), quick_fit(kind, data.drop("row 2"), "y ~ 1"))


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
    same(quick_fit(kind, UNTIDY[how](frame()), formula), quick_fit(kind, formula=formula))


@every
def test_subsets(kind):
    data = frame()
    wanted = quick_fit(kind, data[2:])
    for subset in data.s > 0, (data.s > 0)[::-1], (data.s > 0).to_numpy(), list(data.index[2:]):
        same(quick_fit(kind, subset=subset, **{argument(kind): data.w.to_numpy()}), wanted)
    with pytest.raises(ValueError, match="column of 0 and 1"):
        build(kind, data.reset_index(), subset=[0, 0] + [1] * 14)


def test_rows_go_before_levels_and_centres_are_found():
    data = spoiled(w=np.nan, g="c")
    res = quick_fit(RandomEffectsMeta, data, "y ~ g + center(x)")
    same(res, quick_fit(RandomEffectsMeta, data.dropna(), "y ~ g + center(x)"))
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
