"""The runner of studies, and the study of the user's own data."""

import cases
import numpy as np
import pytest
from numpy.testing import assert_allclose

from smrhet import RandomEffectsMeta, simulation


def test_failed_replicates_are_counted():
    table = simulation.bohning2004(expected=[0.1, 0.1], mu=[2], tau2=[0], mean=["pooled"], n_rep=2000, rng=1)
    assert_allclose(table.n_failed, 2000 * np.exp(-0.4), atol=70)  # the chance of no cases at all


def test_evaluate_against_the_exact_distribution():
    res = RandomEffectsMeta(np.linspace(-4, 4, 10), variance=0.01).fit()
    table = simulation.evaluate(res, methods=["REML", "ml"], tau2=[2], n_rep=20_000, rng=1).set_index("method")
    # With equal variances, the estimate plus 0.01 is 2.01 chi-square(9) over 9 or 10.
    assert (np.abs(table.bias - [0, -0.201]) < 3 * table.bias_se).all()
    assert (np.abs(table.sd - 2.01 * np.sqrt(18) / np.array([9, 10])) < 3 * table.sd_se).all()
    assert list(table["rank"]) == [2, 1]


@pytest.mark.parametrize("kind", cases.LATENT_MODELS)
def test_evaluate_is_centred_on_the_fit(kind):
    res = cases.fit(kind, formula="y ~ 1")
    table = simulation.evaluate(res, n_rep=1000, rng=1).set_index("method")
    unbiased = table.loc["dl"]
    assert unbiased.tau2 == res.heterogeneity_variance
    assert abs(unbiased.bias) < 3.5 * unbiased.bias_se
