"""Network meta-analysis against netmeta, whole matrices and its invariances."""

import io
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from network_cases import Dense, network, random_network
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import smrhet
from smrhet import NetworkMeta, RandomEffectsMeta, compare, datasets, effects, lr_test

PAIRS, _ = random_network(np.random.default_rng(5), 22, 4, multi_arm=0.7)
DENSE = Dense(PAIRS)


@cache
def fitted(method="reml", cov_type="nonrobust"):
    return network(PAIRS).fit(method, cov_type=cov_type)


@cache
def diabetes():
    arms = datasets.load_diabetes()
    return effects.pairwise(effects.mean_difference, "mean", "sd", "n", data=arms, study="study", treatment="treatment")


def turned(pairs, rng):
    """The pairs in another order, with half of them in the other direction."""
    other = pairs.assign(treatment=pairs.versus, versus=pairs.treatment, effect=-pairs.effect)
    return pd.concat([pairs[::2], other[1::2]]).sample(frac=1, random_state=rng)


def test_diabetes_agrees_with_netmeta():
    res = network(diabetes(), reference="placebo").fit("dl")
    assert_allclose([res.tau2, res.i2, res.test_homogeneity().statistic], [0.1087100958, 0.8144025002, 96.98406507])
    row = res.contrasts().loc["acarbose", "placebo"]
    assert_allclose(row[["effect", "se", "pi_lower"]], [-0.8417708463, 0.2458081438, -1.705788258])
    assert_allclose([res.test_inconsistency().statistic, res.test_inconsistency().df], [2.194075288, 7])
    assert_allclose(res.model.fit("homogeneous").test_inconsistency().statistic, 22.53422424)
    split = res.direct_and_indirect()
    found = split.loc[("rosiglitazone", "placebo"), ["k", "direct", "indirect", "difference", "pvalue"]]
    assert_allclose(found, [6, -1.1797, -1.4004, 0.2206, 0.4587], atol=6e-5)
    assert split.pvalue.count() == 11
    notes = " ".join(res.summary().notes)
    assert "no indirect evidence to check it: sitagliptin vs placebo; vildagliptin vs placebo." in notes
    assert "only one study: acarbose vs metformin;" in notes
    assert "ranking without its uncertainty" in notes


@pytest.mark.parametrize("method", ["reml", "ml", "dl", "homogeneous"])
def test_estimates_are_those_of_whole_matrices(method):
    assert PAIRS.study.value_counts().max() == 6  # a study has four arms
    if method in ("reml", "ml"):
        tau2 = optimize.minimize_scalar(lambda t: -DENSE.at(t)[method], bounds=(0, 1), options={"xatol": 1e-10}).x
    else:
        tau2 = DENSE.moment_estimate(DENSE.x) if method == "dl" else 0
    res = fitted(method)
    wanted = DENSE.at(tau2)
    assert_allclose(res.params, [*wanted["coef"], tau2], atol=1e-6)
    assert_allclose(res.cov_params().iloc[:3, :3], wanted["cov"], atol=1e-6)
    assert_allclose([res.llf, res.model.loglike(res.params)], wanted["ml"], atol=1e-5)
    assert (res.nobs, res.n_params) == (len(DENSE.y), 3 + (method != "homogeneous"))


def test_intervals_of_tau2_solve_their_equations():
    drop = [DENSE.at(fitted().tau2)["reml"] - DENSE.at(limit)["reml"] for limit in fitted().conf_int().loc["tau2"]]
    assert_allclose(drop, stats.chi2.isf(0.05, 1) / 2, rtol=1e-5)
    q = [DENSE.at(limit)["q"] for limit in fitted("dl").conf_int_tau2()]
    assert_allclose(q, stats.chi2.isf([0.025, 0.975], fitted().df_resid), rtol=1e-6)


def test_derivatives():
    model = fitted().model
    at = np.array([0.1, -0.2, 0.3, 0.15])
    assert_allclose(model.score(at), approx_fprime(at, model.loglike, centered=True), rtol=1e-6)
    assert_allclose(model.hessian(at), approx_fprime(at, model.score, centered=True), rtol=1e-6)


@pytest.mark.parametrize("formula", ["effect ~ 1", "effect ~ year"])
def test_inconsistency_is_the_gain_of_an_effect_for_each_design(formula):
    year = PAIRS.groupby("study").year.first()[DENSE.rows.study].to_numpy() - 2000
    slopes = [DENSE.against_reference * year] if "year" in formula else []
    consistent = np.column_stack([DENSE.x, *slopes])
    by_design = np.column_stack([pd.get_dummies(DENSE.rows.design, dtype=float), *slopes])
    tau2 = DENSE.moment_estimate(by_design)
    test = network(PAIRS, formula, reference="T000").fit().test_inconsistency()
    assert tau2 > 0
    assert_allclose(test.statistic, DENSE.at(tau2, consistent)["q"] - DENSE.at(tau2, by_design)["q"])
    assert test.df == by_design.shape[1] - consistent.shape[1]


def test_indirect_evidence_of_two_arm_studies_is_the_network_without_the_direct():
    pairs = PAIRS[~PAIRS.study.duplicated(keep=False)]
    row = network(pairs).fit("homogeneous").direct_and_indirect().loc["T001", "T000"]
    is_direct = pairs.treatment.isin(["T000", "T001"]) & pairs.versus.isin(["T000", "T001"])
    rest = network(pairs[~is_direct]).fit("homogeneous")
    assert_allclose(row[["indirect", "indirect_se", "k"]], [rest.params["T001"], rest.bse["T001"], is_direct.sum()])


@pytest.mark.parametrize(("method", "cov_type"), [("reml", "integrated"), ("ml", "nonrobust"), ("dl", "nonrobust")])
def test_reference_order_and_direction_change_nothing(method, cov_type):
    res = fitted(method, cov_type)
    other = network(turned(PAIRS, 1), reference="T002").fit(method, cov_type=cov_type)
    assert list(other.params.index) == ["T000", "T001", "T003", "tau2"]
    for table in lambda r: r.contrasts(), lambda r: r.ranking("lower"), lambda r: r.resid.abs().sort_index().to_frame():
        pd.testing.assert_frame_equal(table(other), table(res), rtol=1e-6)
    assert_allclose(*(np.sort(each.direct_and_indirect().pvalue) for each in (res, other)), rtol=1e-6)
    assert_allclose(*([each.llf, each.test_inconsistency().statistic] for each in (res, other)))


def test_the_order_of_the_treatments_changes_no_contrast():
    names = {"T000": "d", "T001": "b", "T002": "c", "T003": "a"}
    renamed = network(PAIRS.replace(names)).fit().contrasts()
    pd.testing.assert_frame_equal(renamed, fitted().contrasts().rename(index=names).sort_index(), rtol=1e-6)


def test_two_treatments_are_an_ordinary_meta_analysis():
    studies = datasets.load_expectancy()
    labels = {"study": studies.index, "treatment": ["b"] * 19, "versus": ["a"] * 19}
    res = NetworkMeta(studies.yi, se=np.sqrt(studies.vi), **labels).fit()
    plain = RandomEffectsMeta(studies.yi, variance=studies.vi).fit()
    assert_allclose([*res.params, *res.bse, res.bic, res.i2], [*plain.params, *plain.bse, plain.bic, plain.i2], 1e-5)
    for method in "plug-in", "integrated":
        wanted = plain.get_prediction(method=method).summary_frame()
        assert_allclose(res.get_prediction(method=method).summary_frame(), wanted, atol=3e-3)
        assert_allclose(res.contrasts(method=method).loc["b", "a"].iloc[:6], wanted.iloc[0], atol=3e-3)
    assert_allclose(res.posterior(method="plug-in"), plain.posterior(), atol=1e-6)
    assert_allclose(res.leave_one_out().loc[studies.index], plain.leave_one_out(), atol=1e-6)
    influence = res.get_influence().summary_frame().loc[studies.index]
    assert_allclose(influence, plain.get_influence().summary_frame().abs(), atol=1e-6)


def test_integrated_errors_are_those_of_a_fine_grid():
    res = fitted(cov_type="integrated")
    tau = np.linspace(0.005, 1.2, 120)
    nodes = pd.DataFrame([DENSE.at(value**2) for value in tau])
    weights = np.exp(nodes.reml - nodes.reml.max()) * stats.halfnorm.pdf(tau, scale=0.5)
    weights = (weights / weights.sum()).to_numpy()
    means = np.array([coef[0] for coef in nodes.coef])
    sds = np.sqrt([cov[0, 0] for cov in nodes["cov"]] + tau**2)
    row = res.contrasts(prior_scale=0.5).loc["T001", "T000"]
    assert_allclose([weights @ stats.norm.cdf(end, means, sds) for end in row.iloc[4:6]], [0.025, 0.975], atol=1e-3)
    split = res.direct_and_indirect()
    assert_allclose(split.network_se, res.contrasts().se[split.index])
    assert (split.difference_se > fitted().direct_and_indirect().difference_se).all()


def test_draws_agree_with_the_posterior_and_add_up_within_a_study():
    res = fitted(cov_type="integrated")
    draws = res.sample_posterior(3000, rng=0)
    assert_allclose(draws.std(), res.posterior()["sd"], rtol=0.06)
    sizes = PAIRS.study.value_counts()
    first, second, third = PAIRS.index[PAIRS.study == sizes.index[sizes == 3][0]]
    assert_allclose(draws[first] + draws[third], draws[second], atol=1e-12)


def test_ranking_is_that_of_normal_draws():
    res = fitted()
    draws = np.random.default_rng(1).multivariate_normal(res.fe_params, res.cov_params().iloc[:3, :3], 20_000)
    ranks = stats.rankdata(np.column_stack([np.zeros(len(draws)), draws]), axis=1)
    table = res.ranking("lower").sort_index()
    assert_allclose(table["rank"], ranks.mean(axis=0), atol=0.02)
    # A tail of nearly 2.5% may fall on either side.
    narrow, wide = (np.quantile(ranks, [tail, 1 - tail], axis=0) for tail in (0.032, 0.018))
    limits = table[["lower", "upper"]].to_numpy().T
    assert ((limits == narrow) | (limits == wide)).all()
    assert_allclose(table.p_score + res.ranking("higher").p_score, 1)


def test_moderators():
    data = PAIRS.assign(kind=np.array(["x", "y", "z"])[PAIRS.study % 3])
    res = network(data, "effect ~ I(year - 2000) + kind", reference="T000").fit("ml")
    per_study = data.groupby("study").first().loc[DENSE.rows.study]
    slopes = np.column_stack([per_study.kind == "y", per_study.kind == "z", per_study.year - 2000])
    x = np.column_stack([DENSE.x, DENSE.against_reference[:, None] * slopes])
    assert_allclose(res.fe_params, DENSE.at(res.tau2, x)["coef"])
    at = {"year": 2010, "kind": "x"}
    wanted = res.params["T001"] + 10 * res.params["I(year - 2000)"]
    assert_allclose(res.contrasts(at=at).loc[("T001", "T000"), "effect"], wanted)
    new = pd.DataFrame({"treatment": ["T000", "T001", None], "versus": ["T001", "T002", "T000"], **at})
    assert_allclose(res.predict(new), [-wanted, res.params["T001"] - res.params["T002"], np.nan])
    assert res.wald_test_terms().table.df_constraint.to_dict() == {"treatment": 3, "kind": 2, "I(year - 2000)": 1}
    assert_allclose(res.t_test_pairwise("kind").result_frame.coef.iloc[0], res.params["kind[T.y]"])
    assert_allclose(res.test_moderators().statistic, res.wald_test(np.eye(6)[3:]).statistic)
    assert_allclose(lr_test(fitted(), res).statistic, 2 * (res.llf - fitted("ml").llf))
    assert_allclose(res.r2, 1 - res.tau2 / fitted("ml").tau2, rtol=1e-5)
    with pytest.raises(ValueError, match="no one direct estimate"):
        res.direct_and_indirect()
    with pytest.raises(ValueError, match="different references"):
        lr_test(network(data, "effect ~ kind", reference="T001").fit(), res)


def test_compare_and_bootstrap():
    table = compare({"common": fitted("homogeneous"), "random": fitted("dl")})
    assert_allclose(table.llf[["common", "random"]], [fitted("homogeneous").llf, fitted("ml").llf])
    test = lr_test(fitted("homogeneous"), fitted())
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 1) / 2)
    assert_allclose(fitted().bootstrap(1000, rng=0).bse, fitted().bse, rtol=0.1)


def test_leave_one_out_keeps_what_the_other_studies_estimate():
    pairs = diabetes()
    with pytest.warns(UserWarning, match="rest on a single study.*Garber"):
        table = network(pairs, reference="placebo").fit().leave_one_out()
    for study in "Willms (1999)", "Garber (2008)":
        refit = network(pairs[pairs.study != study], reference="placebo").fit()
        assert_allclose(table.loc[study].dropna(), [*refit.params, *refit.bse[:-1]], atol=1e-6)
    assert table.isna().sum().sum() == 4


def test_saving():
    res = network(PAIRS, "effect ~ center(year)", reference="T001", measure="odds-ratio").fit("dl")
    for remove_data in False, True:
        file = io.BytesIO()
        res.save(file, remove_data=remove_data)
        loaded = smrhet.load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary()) == str(res.summary())
        pd.testing.assert_frame_equal(loaded.contrasts(at={"year": 2001}), res.contrasts(at={"year": 2001}))
        pd.testing.assert_frame_equal(loaded.league_table(), res.league_table())
        pd.testing.assert_frame_equal(loaded.ranking("lower"), res.ranking("lower"))
        assert_allclose([loaded.i2, *loaded.predict(PAIRS)], [res.i2, *res.fittedvalues])
    with pytest.raises(ValueError, match="remove_data"):
        loaded.test_inconsistency()
    assert_allclose(pickle.loads(pickle.dumps(res.model)).fit("dl").params, res.params)


def test_members_without_a_meaning_say_why():
    assert not hasattr(smrhet.NetworkMetaResults, "marginal_means")
    with pytest.raises(ValueError, match=r"ranking\(\) ranks the treatments"):
        fitted().ranks()
