"""The exact likelihoods, against brute force and their definitions."""

import io
import pickle
import warnings

import hard_counts
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import frame, later_models
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import smrhet
from smrhet import BinomialHeterogeneity, PoissonHeterogeneity, PoissonLogNormal, TableMeta, compare, datasets, lr_test

kinds = pytest.mark.parametrize("kind", hard_counts.KINDS)
exact = pytest.mark.parametrize(
    "name", ["PoissonLogNormal", "BinomialHeterogeneity-offset", "TableMeta", "TableMeta-rates"]
)


def catheters(formula="events1 ~ 1", data=None, **options):
    data = datasets.load_catheter_infections() if data is None else data
    return TableMeta.from_formula(formula, data, n1="n1", events0="events0", n0="n0", **options)


@kinds
def test_each_row_is_integrated_to_1e_6(kind):
    assert max(hard_counts.one_row(np.random.default_rng(seed), kind) for seed in range(15)) < 1e-6


@pytest.mark.parametrize(
    ("kind", "seed"), [("poisson", 5), ("poisson", 23), ("binomial", 0), ("binomial", 5), ("table", 5), ("table", 86)]
)
def test_the_higher_of_two_modes_is_found(kind, seed):
    res = hard_counts.draw(np.random.default_rng(seed), kind).fit()
    best, modes = hard_counts.best_on_a_grid(res, 60)
    assert modes > 1 and best < res.llf + 1e-6 and res.converged


@exact
@pytest.mark.parametrize("tau2", [2e-4, 0.3])
def test_derivatives(name, tau2):
    model, params = later_models()[name], np.array([0.4, 0.1, tau2])
    assert_allclose(model.score(params), approx_fprime(params, model.loglike, 1e-6, centered=True), 1e-4)
    assert_allclose(model.hessian(params), approx_fprime(params, model.score, 1e-6, centered=True), 2e-3)


def test_errors_and_the_profile_interval_follow_their_definitions():
    model = catheters()
    res = model.fit()
    assert_allclose(res.cov_params(), np.linalg.inv(model.information(res.params)), 1e-5)
    upper = res.conf_int().loc["tau2", 1]
    best = optimize.minimize_scalar(lambda b: -model.loglike([b, upper]), (-2, -1))
    assert_allclose(2 * (res.llf + best.fun), stats.chi2.isf(0.05, 1), 1e-5)


def test_homogeneous_fits_are_generalised_linear_models():
    t, models = frame(), later_models()
    x, w = sm.add_constant(t.x), t.w.to_numpy()  # statsmodels 0.14 gives a NaN slope if the exposure is a Series
    for name, peer in {
        "PoissonLogNormal": sm.GLM(t.y, x, sm.families.Poisson(), exposure=w),
        "BinomialHeterogeneity-offset": sm.GLM(np.c_[t.y, 60 - t.y], x, sm.families.Binomial(), offset=np.log(w / 40)),
    }.items():
        res, glm = models[name].fit("homogeneous"), peer.fit(tol=1e-12)
        assert_allclose([*res.fe_params, *res.bse[:2]], [*glm.params, *glm.bse], 1e-6)
        assert_allclose(res.test_homogeneity().statistic, glm.pearson_chi2, 1e-6)
        assert_allclose(compare([res, glm]).delta_aic, 0, atol=1e-7)


@pytest.mark.parametrize("scale", [1, 300, 10**5])
def test_one_table_gives_the_conditional_odds_ratio(scale):
    table = np.array([[3, 7], [5, 2]]) * scale
    res = TableMeta(table[:1, 0], n1=[10 * scale], events0=table[1:, 0], n0=[7 * scale]).fit("homogeneous")
    counts = np.arange(scale, 8 * scale + 1)
    logs = stats.binom.logpmf(counts, 10 * scale, 0.5) + stats.binom.logpmf(8 * scale - counts, 7 * scale, 0.5)
    shares = special.softmax(logs + res.params.iloc[0] * counts)
    assert_allclose(shares @ counts, 3 * scale, 1e-7)
    assert_allclose(
        [res.llf, res.bse.iloc[0] ** -2], [np.log(shares[2 * scale]), shares @ (counts - 3 * scale) ** 2], 1e-6
    )


def test_swapping_the_groups_mirrors_the_fit():
    t = datasets.load_catheter_infections()
    res, swapped = catheters().fit(), TableMeta(t.events0, n1=t.n0, events0=t.events1, n0=t.n1).fit()
    assert_allclose([*swapped.params * [-1, 1], *swapped.bse, swapped.llf], [*res.params, *res.bse, res.llf], 1e-6)
    dropped = catheters(data=t.drop("Yucel 2004")).fit()  # no events
    assert_allclose([*dropped.params, dropped.bic], [*res.params, res.bic], 1e-6)


def test_the_posterior_matches_a_grid():
    y, n = np.array([0, 1, 9, 4, 20, 2]), np.array([12, 30, 25, 60, 70, 8])
    res = BinomialHeterogeneity(y, trials=n).fit()
    theta, mean, tau = np.linspace(-16, 8, 801), np.linspace(-7, 3, 101), np.linspace(0.04, 4.5, 57)
    likelihood = stats.binom.pmf(y[:, None], n[:, None], special.expit(theta))
    prior = stats.norm.pdf(theta, mean[:, None, None], tau[:, None])
    each = prior @ likelihood.T
    weights = each.prod(axis=-1) * stats.norm.pdf(tau)
    density = np.einsum("mt,mtk,mtg->kg", weights, 1 / each, prior, optimize=True) * likelihood
    limits = [np.interp([0.025, 0.975], (np.cumsum(d) - d / 2) / d.sum(), theta) for d in density]
    assert_allclose(special.logit(res.posterior()[["lower", "upper"]]), limits, atol=0.08)
    plug_in = likelihood * stats.norm.pdf(theta, res.params.iloc[0], res.tau2**0.5)
    assert_allclose(res.posterior()["mean"], plug_in @ special.expit(theta) / plug_in.sum(axis=1), 1e-6)


@exact
def test_refits_are_fits(name):
    data = frame()[:7]
    res, rest = later_models(data)[name].fit(), later_models(data[1:])[name].fit()
    assert_allclose(res.leave_one_out().iloc[0], [*rest.params, *rest.bse[:2]], 1e-5)
    assert np.isfinite(res.get_influence().summary_frame()).all(axis=None)


@pytest.mark.parametrize("method", ["ml", "mh", "peto"])
def test_subgroups_and_cumulative(method):
    t = datasets.load_catheter_infections()
    res, early = catheters().fit(method), catheters(data=t[t.year < 2000]).fit(method)
    wanted = [early.params.iloc[0], early.bse.iloc[0]]
    assert_allclose(res.subgroups(t.year < 2000).table.loc[True, ["effect", "se"]], wanted, 1e-5)
    assert_allclose(res.cumulative("year").iloc[7][["Intercept", "Intercept_se"]], wanted, 1e-5)


def test_the_bootstrap_draws_from_the_fit():
    res = catheters().fit("mh")
    found = res.bootstrap(1000, rng=1).params["Intercept"]
    assert_allclose([found.median(), found.std()], [res.params.iloc[0], res.bse.iloc[0]], 0.1)


def test_infinite_estimates_are_named():
    table = {"n1": [20, 30, 25], "events0": [3, 1, 4], "n0": [20, 30, 25]}
    for method in "ml", "homogeneous", "mh":
        with pytest.raises(ValueError, match="is infinite"):
            TableMeta([0, 0, 0], **table).fit(method)
    assert TableMeta([0, 0, 0], **table).fit("peto").params.iloc[0] < 0
    with pytest.raises(ValueError, match="no bound on tau2"):
        BinomialHeterogeneity([0, 5, 0, 6], trials=[5, 5, 4, 6]).fit()
    with pytest.raises(ValueError, match="one level or extreme.*rows 0, 1"):
        BinomialHeterogeneity([5, 5, 1, 3], np.c_[[1] * 4, [1, 1, 0, 0]], trials=[5, 5, 4, 6]).fit()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"events1": 500}, "exceeds n1"),
        ({"events0": -1}, "negative"),
        ({"events1": 0.5}, "whole"),
        ({"n0": np.inf}, "above"),
    ],
)
def test_bad_tables(cells, message):
    t = datasets.load_catheter_infections().astype(float)
    t.loc["Raad 1997", list(cells)] = list(cells.values())
    with pytest.raises(ValueError, match=f"{message}.*Raad 1997"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*looks like shares")
        catheters(data=t).fit()


def test_what_has_no_meaning_says_why():
    risks = catheters(measure="risk-ratio")
    for call in lambda: risks.fit("ml"), lambda: risks.fit().aic, lambda: risks.fit().bootstrap(5):
        with pytest.raises(ValueError, match="no conditional likelihood"):
            call()
    with pytest.raises(ValueError, match="takes no moderators"):
        catheters("events1 ~ year").fit("mh")
    t, res = frame(), later_models()["PoissonLogNormal"].fit()
    with pytest.raises(ValueError, match="another distribution"):
        lr_test(PoissonHeterogeneity(t.y, expected=t.w).fit(), res)
    with pytest.raises(ValueError, match="conditional count"):
        compare([res, later_models()["TableMeta"].fit()])
    with pytest.raises(ValueError, match="different margins"):
        compare([later_models(t.assign(w=t.w + more))["TableMeta"].fit("homogeneous") for more in (0, 1)])


def test_no_heterogeneity_is_an_ordinary_result():
    res = PoissonLogNormal([10, 21, 30, 39], expected=[10, 20, 30, 40]).fit()
    assert res.tau2 == 0 and np.isfinite(res.conf_int()).all(axis=None) and "boundary" in str(res.summary())
    assert_allclose([res.params.iloc[0], res.bse.iloc[0]], [0, 0.1], atol=1e-9)


@pytest.mark.parametrize("method", ["ml", "mh"])
def test_a_reopened_result_can_do_everything(method):
    res, file = catheters(data=datasets.load_catheter_infections()[:6]).fit(method), io.BytesIO()
    res.save(file)
    for twin in smrhet.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(res)):
        assert str(twin.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(twin.posterior(threshold=0), res.posterior(threshold=0))
    assert twin.plot_forest(transform=np.exp).axes[0].get_xlabel() == "Odds ratio"
    plt.close("all")
