"""The parametric bootstrap."""

import cases
import numpy as np
import pytest
from cases import LATENT_MODELS, fit
from numpy.testing import assert_allclose

from smrhet import PoissonHeterogeneity, RandomEffectsMeta


@pytest.mark.parametrize("kind", [RandomEffectsMeta, PoissonHeterogeneity, cases.CommonRateDifference])
def test_bootstrap_spread_matches_the_standard_errors(kind):
    res = fit(kind)
    boot = res.bootstrap(1500, rng=1)
    assert boot.params.shape == (1500, len(res.params))
    assert_allclose(boot.bse, res.bse, 0.2)
    if kind in LATENT_MODELS:
        wanted = boot.derived.heterogeneity_variance.quantile([0.025, 0.975])
        assert_allclose(res.conf_int_tau2(method="bootstrap", n_boot=1500, rng=1), wanted)


def test_failed_replicates_are_counted():
    with pytest.warns(UserWarning, match="bootstrap replicates could not be fitted"):
        boot = PoissonHeterogeneity([1, 0, 0], expected=1).fit().bootstrap(1000, rng=1)
    assert boot.n_failed == boot.params.isna().all(axis=1).sum() == pytest.approx(1000 / np.e, abs=50)
