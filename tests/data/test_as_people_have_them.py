"""Labels, levels, formulas and sizes: each is read as meant, or refused."""

import numpy as np
import pandas as pd
import patsy
import pytest
from cases import LATENT_MODELS, argument, build, every, fit, frame, latent, of_counts, same
from numpy.testing import assert_allclose
from scipy import stats

from smrhet import CommonRateDifference, PoissonHeterogeneity, RandomEffectsMeta, effects, expected_counts, smr


def test_repeated_study_names_add_no_rows():
    trials = pd.DataFrame({"a": [1, 2, 3, 4, 5], "n": 20, "c": 6}, ["Ho", "Ho", "Li", "Ng", "Ng"])
    found = effects.log_risk_ratio("a", "n", "c", "n", data=trials)
    assert_allclose(found.effect, np.log(trials.a / 6))
    assert list(trials) == ["a", "n", "c"]


def test_an_empty_arm_is_missing():
    with pytest.warns(UserWarning, match="NaN"):
        assert effects.log_odds_ratio([1, 0], [9, 0], [2, 3], [9, 9]).effect.isna().tolist() == [False, True]


@latent
def test_a_multiindex_is_aligned_by_the_names_of_its_levels(kind):
    data = frame().set_axis(pd.MultiIndex.from_product([range(4), range(4)], names=["area", "year"]))
    same(fit(kind, data, **{argument(kind): data.w.swaplevel().sort_index()}), fit(kind))


@every
def test_a_column_in_another_case_is_found(kind):
    same(fit(kind, frame().rename(columns=str.upper)), fit(kind))


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_the_order_of_levels_is_kept(library):
    tool = pytest.importorskip(library)
    data = frame().reset_index(drop=True)
    if library == "polars":
        table = tool.DataFrame(data.to_dict("list"), schema_overrides={"g": tool.Enum(["b", "a"])})
    else:
        table = tool.table(data.assign(g=pd.Categorical(data.g, ["b", "a"]))).to_pandas(types_mapper=pd.ArrowDtype)
    assert_allclose(fit(CommonRateDifference, table).params, -fit(CommonRateDifference).params)


@pytest.mark.parametrize("term", ["C(code.astype(str))", "C(code // 2)", "I(doses[s % 2])", "I(s.map(ages))"])
def test_a_formula_means_what_it_means_in_patsy(term):
    doses = np.array([0.5, 2.0])  # noqa: F841
    ages = pd.Series(np.arange(16.0) ** 2)  # noqa: F841
    data = frame().assign(code=1001 + np.arange(16) % 3)
    model = RandomEffectsMeta.from_formula(f"y ~ {term}", data, variance="w")
    design = patsy.dmatrix(term, data)
    assert model.exog_names == design.design_info.column_names
    assert_allclose(model.exog, design)


@pytest.mark.parametrize("kind", [kind for kind in LATENT_MODELS if argument(kind) == "expected"])
def test_a_totals_row_is_noticed(kind):
    data = frame()[["y", "w"]]
    data.loc["Total"] = data.sum()
    with pytest.warns(UserWarning, match="[Tt]otal"):
        build(kind, data, "y ~ 1")


def test_the_hint_for_a_thousands_mark():
    with pytest.raises(ValueError, match="thousands"):
        build(PoissonHeterogeneity, frame().assign(w="5,400"))


@of_counts
@pytest.mark.parametrize("word", ["offset", "exposure"])
def test_offsets_point_to_the_right_keyword(kind, word):
    with pytest.raises((ValueError, TypeError), match=argument(kind)):
        build(kind, **{word: "w"})


def test_p_values_of_huge_counts():
    expected = np.array([1e8, 1e12])
    found = smr(expected + 5 * expected**0.5, expected)
    assert_allclose(found.pvalue, 2 * stats.norm.sf(5), 0.01)


def test_external_rates_need_no_cases():
    table = pd.DataFrame({"town": list("AABB"), "age": list("yoyo"), "people": [100, 100, 300, 50]})
    found = expected_counts(table, population="people", area="town", strata="age", reference={"y": 0.02, "o": 0.1})
    assert_allclose(found.expected, [12, 11])


def test_studies_without_a_subgroup_are_counted(bcg):
    by = bcg.allocation.mask(bcg.year < 1950)
    res = RandomEffectsMeta(bcg.effect, variance=bcg.variance).fit()
    rest = RandomEffectsMeta(bcg.effect[by.notna()], variance=bcg.variance[by.notna()]).fit()
    found = res.subgroups(by)
    pd.testing.assert_frame_equal(found.table, rest.subgroups(by.dropna()).table)
    assert f"{by.isna().sum()} " in " ".join(found.summary().notes)


def test_a_wide_design():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 480))).add_prefix("x")
    formula = "y ~ " + " + ".join(data)
    y = rng.normal(size=600)
    res = RandomEffectsMeta.from_formula(formula, data.assign(y=y), variance=1).fit("homogeneous")
    assert_allclose(res.fe_params, np.linalg.lstsq(np.column_stack([np.ones(600), data]), y, rcond=None)[0], atol=1e-8)


@pytest.mark.parametrize(
    "terms", ["*".join(f"I(x ** {j})" for j in range(22)), "bs(x, df=900)", "C(s, levels=range(50000))"]
)
def test_an_absurd_design_is_refused(terms):
    with pytest.raises(ValueError, match="limit"):
        build(RandomEffectsMeta, formula=f"y ~ {terms}")


@every
def test_an_absurd_bootstrap_is_refused(kind):
    with pytest.raises(ValueError, match="n_boot"):
        fit(kind).bootstrap(10**12)
