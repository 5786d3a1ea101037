"""Böhning (2013): smooth mixtures, and their twins for counts."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

from smrhet import PoissonHeterogeneity, PoissonMixture, RandomEffectsMeta, SmoothNPMixture, simulation

families = pytest.mark.parametrize("counts", [False, True], ids=["effects", "counts"])


def draw(counts, seed, n, locations=(-1, 0, 1.2), shares=None, spread=0.03, slope=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(2, 1, n)
    eta, exog = rng.choice(locations, n, p=shares) + slope * x, x if slope else None
    if counts:
        e = rng.gamma(2, 8, n)
        return PoissonMixture(rng.poisson(e * np.exp(eta) * rng.gamma(1 / spread, spread, n)), exog, expected=e)
    v = rng.uniform(0.02, 0.3, n)
    return SmoothNPMixture(rng.normal(eta, np.sqrt(v + spread)), exog, variance=v)


def fixed(model, value):
    return {"alpha" if isinstance(model, PoissonMixture) else "tau2": value}


def quietly(model, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data support only")
        return model.fit(**options)


def densities(model, at, spread):
    """(rows, points) from scipy.stats."""
    y = model.endog[:, None]
    if isinstance(model, SmoothNPMixture):
        return stats.norm.pdf(y, at, np.sqrt(model.variance + spread)[:, None])
    m = model.expected[:, None] * np.asarray(at)
    return stats.nbinom.pmf(y, 1 / spread, 1 / (1 + spread * m)) if spread else stats.poisson.pmf(y, m)


@families
@pytest.mark.parametrize("seed", range(3))
def test_likelihood_never_falls(counts, seed):
    model = draw(counts, seed, 30, slope=0.3 * (seed == 2))
    fit = functools.partial(quietly, model, cov_type="nonrobust")
    llf = np.array([[fit(n_components=j, **fixed(model, t)).llf for t in (0, None)] for j in range(1, 4)])
    assert (np.diff(llf, axis=0) > -1e-9).all()
    assert (np.diff(llf, axis=1) > -1e-9).all()
    assert model.fit_npmle(cov_type="nonrobust").llf > llf.max() - 1e-6


@families
@pytest.mark.parametrize("seed", range(2))
def test_two_components_against_random_searches(counts, seed):
    model, rng = draw(counts, seed, 15), np.random.default_rng(seed)

    def loss(z):
        q, at = special.expit(z[2]), np.exp(z[:2]) if counts else z[:2]
        return -np.log(densities(model, at, 1e-6 + z[3] ** 2) @ [q, 1 - q] + 1e-300).sum()

    best = min(optimize.minimize(loss, rng.normal(0, [1, 1, 1, 0.3]), bounds=[(-5, 5)] * 4).fun for _ in range(8))
    assert quietly(model, n_components=2).llf > -best - 1e-7


@families
@pytest.mark.parametrize(("n", "spread"), [(25, 0), (200, 0), (200, 0.02), (4100, 0)])
def test_certificate_on_a_fine_grid(counts, n, spread):
    model = draw(counts, n, n)
    res = model.fit_npmle(**fixed(model, spread))
    raw = model.endog / model.expected if counts else model.endog
    grid = np.linspace(0 if counts else raw.min(), raw.max(), 2000 if n < 1000 else 300)
    marginal = densities(model, res.locations, spread) @ res.proportions
    gradient = (densities(model, grid, spread) / marginal[:, None]).sum(axis=0) - n
    assert res.llf == pytest.approx(np.log(marginal).sum(), abs=1e-7)
    assert gradient.max() - 1e-7 <= res.llf_gap <= 1e-8 * max(n, 1000)
    assert_allclose(res.gradient(grid), gradient, atol=1e-7)
    assert "no standard errors" in " ".join(res.summary().notes)


@families
def test_recovery_with_a_covariate(counts):
    res = draw(counts, 1, 3100, (-1, 0.8), (0.3, 0.7), spread=0.08, slope=0.4).fit(n_components=2)
    truth = [0.4, *(np.exp if counts else np.array)([-1, 0.8]), 0.3, 0.08]
    assert (np.abs(res.params - truth) < 3 * res.bse).all()
    assert_allclose(res.cov_params(), np.linalg.inv(-res.model.hessian(res.params)), 1e-6, 1e-12)


@pytest.mark.parametrize(
    ("locations", "spread", "wanted"),
    [
        ((0,), 1e-9, ("homogeneous", 1)),
        ((0,), 0.3, ("continuous", 1)),
        ((-1, 1), 1e-9, ("discrete", 2)),
        ((-2, 2), 0.3, ("smooth", 2)),
    ],
)
@families
def test_selection_finds_each_kind(counts, locations, spread, wanted):
    res = draw(counts, 3, 120, locations, spread=spread).fit()
    (chosen,) = res.selection[res.selection.chosen].itertuples()
    assert (chosen.model, chosen.n_components) == wanted
    assert res.bic == pytest.approx(res.selection.bic.min())
    assert wanted[0] in dict(res.summary().facts)["Heterogeneity"]


def test_selection_stops_only_where_more_cannot_help():
    model = draw(False, 5, 80)
    res = model.fit(criterion="AIC")
    every = [quietly(model, n_components=j, tau2=t).aic for j in range(1, 7) for t in (0, None)]
    assert res.aic == pytest.approx(min(every))
    assert len(res.selection) < len(every)
    assert res.params.equals(model.fit(criterion="aic").params)


@families
@pytest.mark.parametrize("slope", [0, 0.3])
def test_one_component_is_the_ml_fit(counts, slope):
    model = draw(counts, 2, 40, slope=slope)
    res, x = model.fit(n_components=1), np.column_stack([np.ones(40), model.exog]) if slope else None
    twin = (
        PoissonHeterogeneity(model.endog, x, expected=model.expected)
        if counts
        else RandomEffectsMeta(model.endog, x, variance=model.variance)
    )
    twin = twin.fit("ml")
    intercept = np.log(res.locations[0]) if counts else res.locations[0]
    assert_allclose([intercept, *res.fe_params, res.params.iloc[-1]], twin.params, 1e-8)
    assert_allclose([res.llf, res.heterogeneity_variance], [twin.llf, twin.tau2], 1e-8)
    assert_allclose(res.posterior()["mean"], twin.posterior()["mean"], 1e-7)


@families
def test_posterior_and_moments_against_quadrature(counts):
    model = draw(counts, 1, 120, (-1, 1), spread=0.15)
    res, grid = model.fit(n_components=2), np.linspace(*((0, 14) if counts else (-5, 5)), 10001)
    prior = res.mixing_density(grid)
    assert_allclose(integrate.trapezoid([prior, grid * prior], grid), [1, res.mixing_mean], 1e-5)
    assert integrate.trapezoid((grid - res.mixing_mean) ** 2 * prior, grid) == pytest.approx(
        res.heterogeneity_variance, 1e-3
    )
    table = res.posterior(threshold=0.5, method="plug-in")
    for i, likelihood in enumerate(densities(model, grid, 0)[:5]):
        density = likelihood * prior / integrate.trapezoid(likelihood * prior, grid)
        cdf, mean = (
            integrate.cumulative_trapezoid(density, grid, initial=0),
            integrate.trapezoid(grid * density, grid),
        )
        sd = integrate.trapezoid((grid - mean) ** 2 * density, grid) ** 0.5
        wanted = [mean, sd, *np.interp([0.025, 0.975], cdf, grid), 1 - np.interp(0.5, grid, cdf)]
        assert_allclose(table.iloc[i, 1:], wanted, atol=1e-4)
    joint = densities(model, res.locations, res.params.iloc[-1]) * res.proportions.to_numpy()
    assert_allclose(res.membership(), joint / joint.sum(axis=1, keepdims=True), atol=1e-10)
    assert list(res.classify()) == list(joint.argmax(axis=1))


@families
def test_delta_method_against_numerical_derivatives(counts):
    res = draw(counts, 1, 150, (-1, 1), spread=0.1, slope=0.3).fit(n_components=2)

    def log_variance(params):
        slope, low, high, q, spread = params
        square, mean = q * low**2 + (1 - q) * high**2, q * low + (1 - q) * high
        if counts:
            return np.log((square * (1 + spread) - mean**2) * np.exp(2 * slope * res.model.exog).mean())
        return np.log(square - mean**2 + spread)

    gradient = approx_fprime(res.params.to_numpy(), log_variance, centered=True)
    margin = 1.959964 * np.sqrt(gradient @ res.cov_params().to_numpy() @ gradient)
    assert_allclose(
        np.log(res.conf_int_heterogeneity_variance()), log_variance(res.params) + margin * np.array([-1, 1]), 1e-5
    )


@families
def test_profile_interval_of_the_variance_inverts_refits(counts):
    model = draw(counts, 1, 120, (-1, 1), spread=0.15)
    res = model.fit(n_components=2)
    for limit in res.conf_int().iloc[-1]:
        assert 2 * (res.llf - model.fit(n_components=2, **fixed(model, limit)).llf) == pytest.approx(3.841459, abs=1e-5)
    assert res.conf_int(1e-12).loc["proportion[0]"].between(0, 1).all()


def test_bootstrap_keeps_components_in_order_and_matches_the_delta_method():
    res = draw(False, 1, 100, (-1, 1)).fit(n_components=2, tau2=0)
    boot = res.bootstrap(100, rng=1, progress=False)
    assert (boot.params["location[0]"] < boot.params["location[1]"]).all()
    assert_allclose(boot.bse, res.bse, rtol=0.25)
    assert_allclose(boot.conf_int(derived=True).loc["mixing_mean"], res.conf_int_mixing_mean(), atol=0.08)
    npmle = res.model.fit_npmle()
    assert_allclose(npmle.conf_int_mixing_mean(n_boot=60, rng=1), res.conf_int_mixing_mean(), atol=0.1)
    with pytest.raises(ValueError, match="bootstrap"):
        npmle.conf_int_mixing_mean(method="delta")


AWKWARD = {
    "outlier": SmoothNPMixture([0.1, -0.2, 0.3, 0, 0.2, 5000], variance=0.04),
    "variances": SmoothNPMixture(np.sin(np.arange(30)), variance=np.logspace(-8, 2, 30)),
    "identical": SmoothNPMixture([0.3] * 6, variance=0.1),
    "count outlier": PoissonMixture([3, 5, 4, 0, 6, 10**7], expected=4),
    "expected": PoissonMixture(
        np.round(np.logspace(-2, 8, 20) * (1.2 + np.sin(np.arange(20)))), expected=np.logspace(-2, 8, 20)
    ),
    "identical counts": PoissonMixture([4] * 6, expected=3),
    "no cases": PoissonMixture([0, 0, 0, 0, 0, 9, 12, 11, 0], expected=[5, 6, 7, 4, 8, 5, 6, 5, 0]),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_stay_finite(name):
    model = AWKWARD[name]
    fits = [quietly(model, n_components=1, **fixed(model, 0)), quietly(model, n_components=3), model.fit_npmle()]
    for res in fits:
        assert res.converged
        assert np.isfinite([*res.params, res.llf, res.llf_gap, res.heterogeneity_variance]).all()
        assert np.isfinite(pd.concat([res.posterior().drop(columns="raw"), res.membership()], axis=1)).all(axis=None)
        assert "nan" not in str(res.summary())
    assert fits[0].llf - 1e-9 <= fits[1].llf <= fits[2].llf + 1e-5
    assert fits[2].llf_gap < 1e-5


def test_what_has_no_standard_error_is_said_in_words():
    res = AWKWARD["no cases"].fit(n_components=2, alpha=0)
    assert res.locations[0] == 0
    assert list(res.bse.isna()) == [True, False, False, False]
    assert "risk of 0" in " ".join(res.summary().notes)
    with pytest.warns(UserWarning, match="support only 1 distinct component"):
        merged = AWKWARD["identical"].fit(n_components=3)
    assert_allclose(merged.locations, [0.3] * 3)
    assert "merged" in " ".join(merged.summary().notes)


def test_a_slope_that_goes_to_infinity_is_reported_and_never_chosen():
    model = PoissonMixture([0, 0, 0, 6, 10, 6, 18], [0, 0, 0, 0, 1, 1, 0], expected=[2.2, 3.4, 4.7, 1.2, 1.5, 1.2, 2.5])
    with pytest.warns(UserWarning) as caught:
        assert not model.fit(n_components=2, alpha=0).converged
    assert "no maximum at a finite slope" in str(caught[0].message)
    chosen = model.fit()
    assert chosen.converged and abs(chosen.fe_params.iloc[0]) < 5


def test_too_many_components():
    with pytest.raises(ValueError, match="more components than the 6 rows"):
        AWKWARD["identical"].fit(n_components=7)
    with pytest.raises(ValueError, match="limit of 20"):
        AWKWARD["variances"].fit(n_components=21)
    with pytest.raises(ValueError, match="support points"):
        SmoothNPMixture(np.arange(5000.0), se=1e-3).fit_npmle()


def test_simulation_tells_separated_groups_from_a_continuum():
    table = simulation.bohning2013(population=["two-separated"], k=[100], tau2=[0], n_rep=20, rng=1, progress=False)
    table = table.set_index("method")
    assert table.chosen_bic["discrete"] > 0.75  # 0.91 in the source
    assert abs(table.bias["smooth"] + 0.011) < 3 * table.bias_se["smooth"]  # the source has -0.011
    assert_allclose(table[["chosen_aic", "chosen_bic"]].sum(), 1)
