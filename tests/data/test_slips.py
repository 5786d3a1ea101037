"""Habits from R, columns in the wrong place, and other slips that would give a wrong number in silence."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smrhet import (
    BinomialHeterogeneity,
    MultilevelMeta,
    NetworkMeta,
    PoissonHeterogeneity,
    PoissonLogNormal,
    RandomEffectsMeta,
    SelectionMeta,
    SmoothNPMixture,
    SpatialPoisson,
    TableMeta,
    batch,
    datasets,
    effects,
    read_table,
)

OF_EFFECTS = [RandomEffectsMeta, SmoothNPMixture, SelectionMeta, MultilevelMeta, NetworkMeta]


def studies(**more):
    rng = np.random.default_rng(1)
    x = np.arange(12) + 3
    columns = {"y": rng.uniform(0.1, 0.9, 12), "w": rng.uniform(0.02, 0.1, 12), "x": x, "z": rng.random(12)}
    columns |= {"k": x % 3, "a": x % 2 == 0, "b": x > 8, "study": x, "arm": "A", "control": "B", "mean.age": x}
    return pd.DataFrame(columns).assign(**more)


def build(formula, data=None, kind=RandomEffectsMeta, **options):
    if kind is NetworkMeta:
        options |= {"study": "study", "treatment": "arm", "versus": "control"}
    if kind is MultilevelMeta:
        options.setdefault("random", None)
    if "se" not in options:
        options.setdefault("variance", "w")
    return kind.from_formula(formula, studies() if data is None else data, **options)


def notes(results):
    return " ".join(results.summary().notes)


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ I(x^2)", "Write I(x**2)"),
        ("y ~ x + x^2", "Write I(x**2)"),
        ("y ~ I(z^2 / 10)", "Write I(z**2 / 10)"),
        ("y ~ I(x^k)", "Write I(x**k)"),
        ("y ~ I(a^2)", "Write I(a**2)"),
        ("I(x^2) ~ 1", "Write I(x**2)"),
        ("y ~ x.map(lambda v: v^2)", "v**2"),
        ("y ~ (x + z)^2", "(a + b)**2"),
        ("y ~ x + (x | k)", "random="),
        ("y ~ I(x > 4 & x < 9)", "brackets"),
        ("y ~ x / 10", "inside I()"),
        ("y ~ factor(k)", "C(x)"),
        ("y ~ as.factor(k)", "C(x)"),
        ("y ~ relevel(k, 1)", "Treatment("),
        ("y ~ poly(x, 2)", "I(x**2)"),
        ("y ~ log(x)", "np.log(x)"),
        ("y ~ splines::ns(x, 3)", "cr(x, df=3"),
        ("y ~ scale(x, scale=FALSE)", "center(x)"),
        ("y ~ scale(x, scale=False)", "center(x)"),
        ("y ~ mean.age", "Q('mean.age')"),
        ("y ~ I(!a)", "~ for 'not'"),
        ("cbind(x, k) ~ 1", "trials="),
    ],
)
def test_a_habit_from_r_is_refused_with_its_remedy(formula, remedy):
    with pytest.raises(ValueError, match=re.escape(remedy)):
        build(formula)


@pytest.mark.parametrize("term", ["x + x**2", "x * x", "x + x:x", "x - x.mean()", "I(a + b)"])
def test_arithmetic_that_is_not_done_gets_a_warning(term):
    with pytest.warns(UserWarning, match="[Ww]rite"):
        assert build(f"y ~ {term}").exog.shape[1] == 2


def test_what_is_meant_is_fitted():
    def log(values):
        return np.log2(values)

    data = studies(**{"x^2": lambda d: d.z, "one": lambda d: 1 * d.a, "two": lambda d: 1 * d.b})
    meanings = {
        "I(x**2)": data.x**2,
        "I(a ^ (x > 8))": data.a != data.b,
        "I(one ^ two)": data.a != data.b,
        "a | b": data.a | data.b,
        "Q('x^2')": data.z,
        "log(x)": np.log2(data.x),
        "I(1 * a + b)": data.one + data.two,
        "scale(x, ddof=1)": (data.x - data.x.mean()) / data.x.std(),
        "(x + z)**2 - x - z": data.x * data.z,
    }
    for term, values in meanings.items():
        assert_allclose(RandomEffectsMeta.from_formula(f"y ~ {term}", data, variance="w").exog[:, 1], values)
    assert build("y ~ cr(x, df=3, constraints='center')").exog.shape[1] == 4


def test_an_expression_where_a_column_is_wanted():
    for options in {"variance": "w^2"}, {"kind": MultilevelMeta, "random": "1 + x^2 | k"}:
        with pytest.raises(ValueError, match=r"write \*\* for a power"):
            build("y ~ 1", **options)


def test_a_saved_fit_with_an_exclusive_or_opens(monkeypatch, tmp_path):
    with monkeypatch.context() as as_released:
        as_released.setattr("smrhet.data.r_habits.check_operators", lambda *_: None)
        res = build("y ~ I(x^2)").fit()
        res.save(tmp_path / "fit")
    assert_allclose(type(res).load(tmp_path / "fit").predict({"x": [5]}), res.fe_params @ [1, 5 ^ 2])


@pytest.mark.parametrize("kind", OF_EFFECTS)
def test_every_model_reads_the_names_of_its_columns(kind):
    data = studies(se=lambda d: d.w, vi=lambda d: d.w, RR=lambda d: d.y)
    with pytest.warns(UserWarning, match="'se' says standard errors"):
        build("y ~ 1", data, kind, variance="se")
    with pytest.warns(UserWarning, match="'vi' says variances"):
        build("y ~ 1", data, kind, se=data.vi)
    with pytest.warns(UserWarning, match="the risk ratio itself"):
        build("RR ~ 1", data, kind, measure="risk-ratio")


def warns(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return bool(caught)


@pytest.mark.parametrize(
    ("argument", "wrong", "right"),
    [
        ("variance", "sei seTE std_err Std.Error SD selogRR SE_1", "vi se2 se_sq var_from_se dose sex std_diff_w"),
        ("se", "v var Variance varTE", "se sd sqrt_var V2 variable value"),
    ],
)
def test_names_of_spreads(argument, wrong, right):
    def is_doubted(name):
        return warns(lambda: build("y ~ 1", studies(**{name: 0.1}), **{argument: name}))

    assert list(filter(is_doubted, f"{wrong} {right}".split())) == wrong.split()


@pytest.mark.parametrize(
    ("measure", "wrong", "right"),
    [
        ("odds-ratio", "OR aOR odds_ratio HR relative.risk", "logOR lnRR ln_hr lor yi death_or_mi duration"),
        ("logit-proportion", "prevalence", "logit_prevalence"),
        ("fisher-z", "r", "r_z"),
        ("mean-difference", "", "HR"),
    ],
)
def test_names_of_effects(measure, wrong, right):
    def is_doubted(name):
        return warns(lambda: build(f"Q({name!r}) ~ 1", studies(**{name: lambda d: d.y}), measure=measure))

    assert list(filter(is_doubted, f"{wrong} {right}".split())) == wrong.split()


def test_a_name_that_outlives_arithmetic_is_not_held_against_it():
    data = studies(se=lambda d: d.w, RR=lambda d: 1 + d.y)
    ratio = {"measure": "risk-ratio"}
    assert warns(lambda: RandomEffectsMeta(data.y, variance=data.se))
    assert warns(lambda: RandomEffectsMeta(data.RR, se=data.se, **ratio))
    assert not warns(lambda: RandomEffectsMeta(np.log(data.RR), variance=data.se**2, **ratio))
    assert not warns(lambda: build("np.log(RR) ~ 1", data, variance=data.se**2, **ratio))
    assert not warns(lambda: build("RR ~ 1", data.assign(RR=data.y - 0.5), **ratio))


def test_functions_read_the_names_of_their_columns():
    data = studies(se=0.2, n=20, trial=np.arange(12) // 2, drug=list("AB") * 6)
    for action in (
        lambda: effects.covariance("se", "k", rho=0.5, data=data),
        lambda: effects.shared_control_covariance("se", "k", n1="n", n0="n", data=data),
        lambda: effects.mean_difference("y", "se", "n", "z", "w", "n", data=data),
        lambda: effects.pairwise(effects.mean_difference, "y", "se", "n", data=data, study="trial", treatment="drug"),
        lambda: batch.meta([data.y], data.se),
    ):
        with pytest.warns(UserWarning, match="'se' says standard errors"):
            action()


def test_a_summary_says_that_studies_repeat():
    data = studies(study=np.arange(12) // 2, n=40, year=np.arange(12) + 1990)
    repeated = data.set_index("study")
    for res in (
        build("y ~ 1", repeated).fit(),
        build("y ~ 1", data.set_index(["study", "x"])).fit(),
        build("y ~ 1", repeated, SmoothNPMixture).fit(n_components=1),
        build("y ~ 1", repeated, SelectionMeta).fit(),
        build("y ~ 1", repeated, MultilevelMeta).fit(),
        TableMeta.from_formula("x ~ 1", repeated, n1="n", events0="k", n0="n").fit("mh"),
        BinomialHeterogeneity.from_formula("x ~ 1", repeated, trials="n").fit(),
    ):
        assert "labels repeat" in notes(res)
    for res in (
        build("y ~ 1", data.set_index(["study", "year"])).fit(),
        build("y ~ 1", pd.concat([data, data])).fit(),
        build("y ~ 1", repeated).fit(cov_type="cluster", groups="study"),
        build("y ~ 1", repeated, MultilevelMeta, random="study").fit(),
        build("y ~ 1", studies().set_index("k"), NetworkMeta).fit(),
    ):
        assert "labels repeat" not in notes(res)


@pytest.mark.parametrize("kind", [PoissonHeterogeneity, PoissonLogNormal, BinomialHeterogeneity])
def test_a_summary_misses_the_zeros_that_were_hidden(kind):
    counties = datasets.load_nc_sids()
    size = {"trials" if kind is BinomialHeterogeneity else "expected": counties.births}

    def misses_zeros(least_hidden, low):
        published = counties.deaths.mask(counties.deaths.between(least_hidden, 4))
        return "suppressed=(0, 4)" in notes(kind(published, suppressed=(low, 4), **size).fit("homogeneous"))

    assert misses_zeros(0, low=1)
    assert not misses_zeros(0, low=0)
    assert not misses_zeros(1, low=1)


def test_dashes_are_reported_column_by_column():
    text = "State,Deaths,Adjusted\nA,12,--\nB,--,--\nC,30,--\n"
    with pytest.warns(UserWarning, match=r"(?s)'Deaths', '--' was read as missing: row 3 of.*suppressed=\(1, 9\)"):
        read_table(io.StringIO(text))


@pytest.mark.parametrize(
    ("step", "year", "count", "n_empty"),
    [(1, 1917, 5, 52), (1, 1990, 5, 15), (5, 1971, 5, 15), (1, 1968, 5, 0), (1, 1990, np.nan, 0)],
)
def test_a_stray_period(step, year, count, n_empty):
    panel = pd.DataFrame({"area": np.tile(list("abcdef"), 5), "year": 1970 + step * np.repeat(range(5), 6)})
    panel = panel.assign(y=np.arange(30.0) % 7, e=3.0)
    panel.loc[3, ["year", "y"]] = year, count
    options = {"expected": "e", "adjacency": list(zip("abcde", "bcdef", strict=True)), "area": "area", "time": "year"}
    if n_empty:
        with pytest.warns(UserWarning, match=rf"row 3 \({year}\), which adds {n_empty} periods"):
            SpatialPoisson.from_formula("y ~ 1", panel, **options)
    else:
        assert not warns(lambda: SpatialPoisson.from_formula("y ~ 1", panel, **options))


def test_an_error_about_an_argument_says_what_to_pass():
    with pytest.raises(TypeError, match="cov_type=, with 'knapp-hartung'"):
        build("y ~ 1").fit(test="knha")
    with pytest.raises(TypeError, match=r"in fit\(\).*'knapp-hartung'"):
        build("y ~ 1", test="knha")
    with pytest.raises(TypeError, match="formula=, with the moderators"):
        build("y ~ 1", mods="~ x")
    with pytest.raises(TypeError, match=r'ranking\(\) needs the argument better.*"higher" for an outcome'):
        build("y ~ 1", kind=NetworkMeta).fit().ranking()
