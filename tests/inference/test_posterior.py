"""The integrated posterior against dense integration. tests/benchmarks/levels.py simulates its coverage."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import EFFECT_MODELS, build, fit, frame, latent, variance_name
from numpy.testing import assert_allclose
from scipy import stats

import smrhet
from smrhet import PoissonHeterogeneity, PoissonMixture, RandomEffectsMeta, SmoothNPMixture


def normalised(log_density):
    weights = np.exp(log_density - log_density.max())
    return weights / weights.sum()


@pytest.mark.parametrize(
    "counts",
    [
        [3, 21, 5, 30, 2, 9],
        [4, 5, 6, 8, 3, 8],
        # 5 cases, where 35 are expected
        pytest.param([0, 1, 0, 3, 0, 1], marks=pytest.mark.filterwarnings("ignore:threshold=1 looks mismatched")),
    ],
)
def test_risks_against_a_dense_grid(counts):
    y, e = np.array(counts), np.array([4.1, 5.2, 6.3, 7.9, 3.3, 8.4])
    root, mu = np.linspace(0.005, 4, 200)[:, None, None], np.exp(np.linspace(-6, 7, 260))[:, None]
    shape = root**-2
    weights = normalised(stats.nbinom.logpmf(y, shape, shape / (shape + e * mu)).sum(axis=2) - root[..., 0] ** 2 / 2)
    given = stats.gamma(shape + y, scale=1 / (shape / mu + e))
    found = PoissonHeterogeneity(y, expected=e).fit().posterior(threshold=1)
    assert_allclose(np.tensordot(weights, given.cdf(found.lower.to_numpy())), 0.025, atol=0.004)
    assert_allclose(np.tensordot(weights, given.cdf(found.upper.to_numpy())), 0.975, atol=0.004)
    assert_allclose(np.tensordot(weights, given.sf(1)), found.prob_above, atol=0.01)


def test_effects_with_a_moderator_against_a_dense_grid(bcg):
    y, v, x = bcg.effect.to_numpy(), bcg.variance.to_numpy(), np.column_stack([np.ones(13), bcg.latitude])
    logs, own, new = [], [], []
    for tau in np.linspace(0.002, 3, 750):
        w = 1 / (v + tau**2)
        cov = np.linalg.inv(x.T * w @ x)
        mean, error, kept = x @ cov @ (x.T * w) @ y, np.diag(x @ cov @ x.T), v * w
        logs.append((np.log(w).sum() + np.linalg.slogdet(cov)[1] - w @ (y - mean) ** 2 - (tau / 0.5) ** 2) / 2)
        own.append((y + kept * (mean - y), np.sqrt(kept * tau**2 + kept**2 * error)))
        new.append((mean, np.sqrt(tau**2 + error)))
    res, weights = RandomEffectsMeta(y, x, variance=v).fit("dl"), normalised(np.array(logs))
    posterior = res.posterior(method="integrated", prior_scale=0.5)[["lower", "upper"]]
    prediction = res.get_prediction(method="integrated", prior_scale=0.5).summary_frame()[["pi_lower", "pi_upper"]]
    for limits, parts in (posterior, own), (prediction, new):
        for limit, share in zip(limits.to_numpy().T, (0.025, 0.975), strict=True):
            assert_allclose(weights @ stats.norm.cdf(limit, *np.swapaxes(parts, 0, 1)), share, atol=0.001)


def mean_by_bayes_rule(kind, params):
    """Each row's posterior mean at the given parameters: prior times likelihood, summed over a grid of true values."""
    data = frame()
    y, known, x = data[["y", "w", "x"]].to_numpy().T
    of_effects = kind in EFFECT_MODELS
    if "Intercept" in params:
        weights = [1.0]
        locations = [params["Intercept"] if of_effects else np.exp(params["Intercept"])]
    else:
        weights = [params["proportion[0]"], 1 - params["proportion[0]"]]
        locations = [params["location[0]"], params["location[1]"]]
    variance = params[variance_name(kind)]
    # Each component is a grid of equal steps, in standard deviations or in the logarithm of the risk.
    steps = np.linspace(-12, 12, 1201)[:, None]
    total = first_moment = 0
    for weight, location in zip(weights, locations, strict=True):
        if of_effects:
            values = location + params["x"] * x + np.sqrt(variance) * steps
            prior = stats.norm.pdf(steps)
            likelihood = stats.norm.pdf(y, values, np.sqrt(known))
        else:
            relative = np.exp(np.sqrt(variance) * steps)
            values = location * np.exp(params["x"] * x) * relative
            prior = relative * stats.gamma.pdf(relative, 1 / variance, scale=variance) if variance else relative
            likelihood = stats.poisson.pmf(y, known * values)
        joint = weight * prior / prior.sum() * likelihood
        total += joint.sum(axis=0)
        first_moment += (joint * values).sum(axis=0)
    return first_moment / total


@latent
def test_the_estimate_is_bayes_rule_at_the_fit_by_either_method_and_survives_saving(kind):
    res, file = fit(kind), io.BytesIO()
    found = res.posterior(method="integrated", threshold=2)
    assert_allclose(found["mean"], mean_by_bayes_rule(kind, res.params), rtol=1e-6)
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(found["mean"], res.posterior(method="plug-in")["mean"])
    res.save(file)
    file.seek(0)
    pd.testing.assert_frame_equal(smrhet.load(file).posterior(method="integrated", threshold=2), found)


@pytest.mark.parametrize("kind", [RandomEffectsMeta, SmoothNPMixture])
def test_the_default_prior_follows_the_units(kind, bcg):
    small, large = (kind(bcg.effect * c + c, variance=bcg.variance * c**2).fit() for c in (1, 1000))
    assert_allclose(large.posterior(method="integrated"), 1000 * small.posterior(method="integrated"), 1e-3, 1)


@pytest.mark.parametrize("kind", [PoissonHeterogeneity, PoissonMixture])
def test_a_variance_of_0_is_not_certainty(kind):
    res = kind([0, 1, 2, 1, 1, 3], expected=[0.6, 1.2, 1.7, 1.1, 0.9, 2.5]).fit()
    found = res.posterior(threshold=1)
    assert res.heterogeneity_variance == 0
    assert found.prob_above.between(0.2, 0.7).all() and found.prob_above.idxmin() == 0
    with pytest.warns(UserWarning, match="points"):
        res.posterior(method="plug-in")


@pytest.mark.parametrize("kind", [SmoothNPMixture, PoissonMixture])
def test_a_discrete_fit_gives_no_points(kind):
    found = build(kind).fit(n_components=2, **{variance_name(kind): 0}).posterior()
    assert (found.upper - found.lower > 0.05).all()
