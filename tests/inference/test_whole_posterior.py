"""The posterior of the parameters, joint draws, ranks and integrated errors, against grids and dense algebra."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from multilevel_cases import case
from numpy.testing import assert_allclose
from scipy import special, stats
from spatial_cases import small_map

import smrhet
from smrhet import BinomialHeterogeneity, PoissonHeterogeneity, PoissonLogNormal, PoissonMixture, RandomEffectsMeta
from smrhet.base.results import fit_of
from smrhet.numerics.posterior.skewed import Cumulants, SkewedMixture

CASES = np.array([2, 9, 4, 21, 0, 7, 13, 3])
EXPECTED = np.array([4.0, 6, 5, 9, 2, 8, 7, 6])
EFFECTS = pd.DataFrame({"y": [0.1, 0.6, -0.3, 0.9, 0.2, 0.4], "v": [0.01, 0.1, 0.05, 0.2, 0.02, 0.3]})
QUANTILES = [0.5, 0.025, 0.975]


def quantiles_of_cells(middles, weights):
    edges = np.append(middles, 2 * middles[-1] - middles[-2]) - (middles[1] - middles[0]) / 2
    return np.interp(QUANTILES, np.append(0, np.cumsum(weights)), edges)


def row_loglikes(kind, mean, sd):
    """Of the rows above, on a grid of the mean and the standard deviation."""
    if kind is RandomEffectsMeta:
        return stats.norm.logpdf(EFFECTS.y, mean, np.sqrt(EFFECTS.v.to_numpy() + sd**2))
    if kind is PoissonHeterogeneity:
        return stats.nbinom.logpmf(CASES, sd**-2, 1 / (1 + sd**2 * EXPECTED * np.exp(mean)))
    z, weights = special.roots_hermitenorm(40)
    means = EXPECTED[:, None] * np.exp(mean[..., None] + sd[..., None] * z)
    return special.logsumexp(CASES[:, None] * np.log(means) - means, axis=-1, b=weights)


def fitted(kind):
    if kind is RandomEffectsMeta:
        return kind(EFFECTS.y, variance=EFFECTS.v).fit()
    return kind(CASES, expected=EXPECTED).fit()


@pytest.mark.parametrize("kind", [RandomEffectsMeta, PoissonHeterogeneity, PoissonLogNormal])
def test_the_parameters_have_the_posterior_of_a_grid(kind):
    means = np.linspace(-2, 2, 161)
    sds = (np.arange(80) + 0.5) / 40
    log_posterior = row_loglikes(kind, means[:, None, None], sds[:, None]).sum(axis=-1) - (sds / 0.5) ** 2 / 2
    weights = special.softmax(log_posterior)
    table = fitted(kind).posterior_params(prior_scale=0.5)
    columns = ["median", "lower", "upper"]
    assert_allclose(table.iloc[0][columns], quantiles_of_cells(means, weights.sum(axis=1)), atol=0.004)
    assert_allclose(table.iloc[1][columns] ** 0.5, quantiles_of_cells(sds, weights.sum(axis=0)), atol=0.003)
    assert table["mean"].iloc[1] == pytest.approx(weights.sum(axis=0) @ sds**2, rel=0.003)
    above = weights.sum(axis=1) @ ((np.sign(means.round(9)) + 1) / 2)
    assert table.prob_above.iloc[0] == pytest.approx(above, abs=0.004)
    assert np.isnan(table.prob_above.iloc[1])


def test_one_level_of_a_multilevel_model_has_the_same_posterior():
    res = smrhet.MultilevelMeta.from_formula("y ~ 1", EFFECTS, variance="v", random="row").fit(cov_type="integrated")
    peer = RandomEffectsMeta(EFFECTS.y, variance=EFFECTS.v).fit(cov_type="integrated")
    assert_allclose(res.posterior_params(), peer.posterior_params(), 0.05, 2e-4)
    assert res.bse.iloc[0] == pytest.approx(peer.bse.iloc[0], rel=0.02)


def test_the_variance_and_the_share_of_a_map_have_the_posterior_of_a_grid():
    res = small_map(2, 25, cases=30).model("y ~ 1").fit()
    likelihood = fit_of(res).likelihood
    sds = np.linspace(0.1, 1.1, 21)
    shares = (np.arange(12) + 0.5) / 12
    log_marginals = [[likelihood.conditional(np.array([0, sd**2, s])).log_marginal for s in shares] for sd in sds]
    weights = special.softmax(log_marginals - sds[:, None] ** 2 / 2)
    table = res.posterior_params()[["median", "lower", "upper"]]
    assert_allclose(table.loc["tau2"] ** 0.5, quantiles_of_cells(sds, weights.sum(axis=1)), atol=0.012)
    assert_allclose(table.loc["spatial_share"], quantiles_of_cells(shares, weights.sum(axis=0)), atol=0.025)


MODELS = {
    "effects": lambda: fitted(RandomEffectsMeta),
    "gamma": lambda: fitted(PoissonHeterogeneity),
    "log-normal": lambda: fitted(PoissonLogNormal),
    "binomial": lambda: BinomialHeterogeneity(CASES, trials=5 * EXPECTED).fit(),
    "mixture": lambda: PoissonMixture(CASES, expected=EXPECTED).fit(n_components=2),
    "multilevel": lambda: case("three levels", 0, studies=5).model().fit(),
    "map": lambda: small_map(0, 15, broken=True).model().fit(),
}


@cache
def fit_and_draws(name):
    res = MODELS[name]()
    return res, res.sample_posterior(20_000, rng=0)


@pytest.mark.parametrize("name", MODELS)
def test_each_row_of_the_draws_has_its_integrated_posterior(name):
    res, draws = fit_and_draws(name)
    table = res.posterior(method="integrated", mean="integrated")
    assert draws.columns.equals(table.index)
    assert_allclose((draws < table.lower).mean(), 0.025, atol=0.007)
    assert_allclose((draws > table.upper).mean(), 0.025, atol=0.007)
    assert_allclose((draws.mean() - table["mean"]) / table.sd, 0, atol=0.04)


@pytest.mark.parametrize("shape", ["crossed", "unstructured"])
def test_multilevel_draws_have_the_dense_covariance(shape):
    made = case(shape, 0, studies=6)
    fit = fit_of(made.model().fit())
    precision = np.linalg.inv(made.covariance(fit.variance_params))
    x = made.design
    p = precision - precision @ x @ np.linalg.solve(x.T @ precision @ x, x.T @ precision)
    wanted = made.sampling - made.sampling @ p @ made.sampling
    draws = fit.likelihood.draw_true_values(fit.theta, np.random.default_rng(0), 40_000)
    assert_allclose(np.cov(draws.T), wanted, atol=0.03 * wanted.max())


@pytest.mark.parametrize("name", ["gamma", "log-normal", "map"])
def test_the_draws_are_joint(name):
    """With a flat prior on the intercept, the total of the mean counts is gamma, with the total count as its shape."""
    res, draws = fit_and_draws(name)
    seen = ~np.isnan(res.model.endog)
    totals = draws.loc[:, seen] @ res.model.expected[seen]
    assert_allclose(totals.quantile(QUANTILES), stats.gamma.ppf(QUANTILES, res.model.endog[seen].sum()), 0.025)


def test_the_rank_of_two_rows_is_the_probability_of_their_order():
    res = RandomEffectsMeta([0.0, 1.0], variance=[0.5, 0.5]).fit(tau2=0.5)
    ranks = res.ranks(n_draws=20_000, rng=0)
    # The difference is shrunken by half, and has the variance 2 * 0.25.
    assert ranks["rank"][1] == pytest.approx(1 + stats.norm.cdf(0.5 / 0.5**0.5), abs=0.01)
    assert ranks["rank"].sum() == 3
    assert ranks[["lower", "upper"]].to_numpy().tolist() == [[1, 2], [1, 2]]


def test_a_seed_repeats_the_draws_and_any_part_of_them_is_fair():
    res = fitted(RandomEffectsMeta)
    draws = res.sample_posterior(4000, rng=3)
    assert draws.equals(res.sample_posterior(4000, rng=3))
    assert stats.ks_2samp(draws[:500].std(axis=1), draws[-500:].std(axis=1)).pvalue > 0.01


def test_what_has_no_meaning_says_why():
    with pytest.raises(ValueError, match="cannot rank"):
        RandomEffectsMeta(EFFECTS.y, variance=EFFECTS.v).fit("homogeneous").ranks()
    with pytest.raises(ValueError, match="too many for 6 rows"):
        fitted(RandomEffectsMeta).sample_posterior(10**8)
    with pytest.raises(ValueError, match="goes with method='integrated'"):
        fitted(RandomEffectsMeta).posterior(method="plug-in", mean="integrated")
    with pytest.warns(UserWarning, match="averages over the number of components"):
        assert MODELS["mixture"]().posterior_params()["mean"].isna().sum() == 3


def test_the_note_gives_the_width_of_the_integrated_interval():
    rng = np.random.default_rng(1)
    even = np.full(60, 0.25)
    uneven = np.append(0.0002, even[1:])
    y = rng.normal(0, np.sqrt(uneven))
    model = RandomEffectsMeta(y, variance=uneven)
    ratio = model.fit(cov_type="integrated").bse.iloc[0] / model.fit().bse.iloc[0]
    assert ratio > 2
    assert f"{ratio:.1f} times as wide" in " ".join(model.fit().summary().notes)
    for res in model.fit(cov_type="integrated"), RandomEffectsMeta(2 * y, variance=even).fit():
        assert "cov_type='integrated'" not in " ".join(res.summary().notes)


def test_the_prior_follows_a_large_variance():
    rng = np.random.default_rng(0)
    res = BinomialHeterogeneity(rng.binomial(200, special.expit(rng.normal(0, 3, 12))), trials=np.full(12, 200)).fit()
    assert_allclose(res.posterior_params(), res.posterior_params(prior_scale=2 * res.tau2**0.5 - 1))
    assert (
        res.posterior_params().loc["tau2", "median"] > res.tau2 > res.posterior_params(prior_scale=1)["median"]["tau2"]
    )


@pytest.mark.parametrize("third", [-3, -2, 2.5])
def test_an_extreme_skewness_gives_the_limits_of_an_exponential_distribution(third):
    """It is the most skewed that the logarithm of a gamma variable can be."""
    mixture = SkewedMixture(Cumulants(*np.array([1.0, 0, 1, third])[:, None, None]))
    wanted = np.sort(np.sign(third) * (stats.expon.ppf([0.025, 0.975]) - 1))
    assert_allclose([mixture.quantile(0.025)[0], mixture.quantile(0.975)[0]], wanted, atol=0.002)


def test_a_selection_model_does_not_lie_within_a_multilevel_one():
    studies = smrhet.datasets.load_expectancy()
    selection = smrhet.SelectionMeta.from_formula("yi ~ 1", studies, variance="vi").fit()
    multilevel = smrhet.MultilevelMeta.from_formula("yi ~ weeks + I(weeks**2)", studies, variance="vi", random="row")
    with pytest.raises(ValueError, match="not nested"):
        smrhet.lr_test(selection, multilevel.fit("ml"))


def test_the_note_on_a_long_map_allows_for_an_uncertain_share():
    flu = smrhet.datasets.load_influenza().query("state != 'Bavaria'")
    pairs = smrhet.datasets.load_influenza_neighbours()
    pairs = pairs[pairs.isin(set(flu.district)).all(axis=1)]
    where = {"adjacency": pairs, "area": "district", "time": "year", "interaction": "spatial"}
    res = smrhet.SpatialPoisson.from_formula("cases ~ 1", flu, expected="population", **where).fit(cov_type="nonrobust")
    fit = fit_of(res)
    assert fit.rows.nobs > 300 and res.spatial_share == 1
    assert fit.coefficient_se_at(fit.params) > 2 * res.bse.iloc[0]
