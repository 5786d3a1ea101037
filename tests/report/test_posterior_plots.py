"""The plots of the posterior and of the ranks show the numbers of their definitions."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from spatial_cases import small_map

from smrhet import PoissonHeterogeneity, PoissonMixture, RandomEffectsMeta, datasets

STUDIES = datasets.load_expectancy()
MODEL = RandomEffectsMeta(STUDIES.yi, variance=STUDIES.vi)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labels(figure):
    return [ax.get_xlabel() for ax in figure.axes]


def test_the_densities_are_those_of_direct_integration():
    y, v = STUDIES.yi.to_numpy(), STUDIES.vi.to_numpy()
    mean = np.linspace(-0.4, 0.6, 201)
    tau = np.linspace(0, 1, 201)
    likelihood = stats.norm.pdf(y, mean[:, None, None], np.sqrt(v + tau[:, None] ** 2)).prod(axis=-1)
    joint = likelihood * stats.halfnorm.pdf(tau, scale=0.3)
    figure = MODEL.fit().plot_posterior(prior_scale=0.3)
    marginals = [(mean, integrate.trapezoid(joint, tau, axis=1)), (tau, integrate.trapezoid(joint, mean, axis=0))]
    for ax, (grid, marginal) in zip(figure.axes, marginals, strict=True):
        x, density = ax.lines[0].get_data()
        exact = np.interp(x, grid, marginal / integrate.trapezoid(marginal, grid))
        assert_allclose(density, exact, atol=0.03 * exact.max())
    x, prior = figure.axes[1].lines[1].get_data()
    assert_allclose(prior, stats.halfnorm.pdf(x, scale=0.3))


def test_several_variance_parameters_each_get_a_panel_with_their_interval():
    res = small_map(1, 20).model().fit()
    figure = res.plot_posterior()
    assert labels(figure) == ["x", "tau", "spatial_share"]
    median, lower, upper = res.posterior_params().loc["tau2", ["median", "lower", "upper"]] ** 0.5
    assert figure.axes[1].texts[0].get_text() == f"{median:.3g} [{lower:.3g}, {upper:.3g}]"


def test_a_mixture_shows_its_mean_and_says_why_not_its_locations():
    districts = datasets.load_scotland()
    res = PoissonMixture(districts.observed, expected=districts.expected).fit()
    assert labels(res.plot_posterior("mean")) == ["Relative risk"]
    with pytest.raises(ValueError, match="averages over the number of components"):
        res.plot_posterior(res.params.index[0])


def test_what_is_fixed_or_unknown_is_left_out_or_refused():
    res = MODEL.fit("fe")
    assert labels(res.plot_posterior()) == ["Effect"]
    for name, message in ("tau2", "is fixed"), ("tau", "not a parameter"), ([], "empty"):
        with pytest.raises(ValueError, match=message):
            res.plot_posterior(name)
    with pytest.raises(ValueError, match="cannot rank"):
        res.plot_ranks()
    with pytest.raises(ValueError, match="ax takes one"):
        MODEL.fit().plot_posterior(["Intercept", "tau2"], ax=plt.subplots()[1])


@pytest.mark.parametrize("top", [None, 5])
def test_the_ranks_are_drawn_in_order(top):
    counties = datasets.load_nc_sids()
    res = PoissonHeterogeneity(counties.deaths, expected=counties.births).fit()
    table = res.ranks(n_draws=200, rng=1).sort_values("rank", kind="stable").tail(top or 100)
    (ax,) = res.plot_ranks(top=top, n_draws=200, rng=1).axes
    assert_allclose(ax.collections[-1].get_offsets()[:, 0], table["rank"])
    if top:
        assert [text.get_text() for text in ax.get_yticklabels()] == table.index.tolist()
        assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], table[["lower", "upper"]])
