"""The tests that are made for few rows. tests/benchmarks/levels.py simulates their levels."""

import experiments as ex
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.oneway import anova_generic

from smrhet import PoissonHeterogeneity, RandomEffectsMeta, SmoothNPMixture, lr_test


def test_the_subgroup_test_is_welchs(bcg):
    res = RandomEffectsMeta(bcg.effect, variance=bcg.variance).fit(cov_type="knapp-hartung-truncated")
    found = res.subgroups(bcg.allocation)
    k = found.table.k.to_numpy()
    welch = anova_generic(found.table.effect.to_numpy(), found.table.se.to_numpy() ** 2 * k, k)
    assert_allclose([found.test.statistic, found.test.pvalue], [welch.statistic, welch.pvalue])


def test_a_tie_costs_no_degree_of_freedom():
    res = RandomEffectsMeta([0.2, 0.2, 0.1, 0.5, 0.3, 0.9], variance=0.04).fit(cov_type="knapp-hartung")
    test = res.subgroups(list("aabbcc")).test
    assert test.df == 2 and test.pvalue > 0.2


def test_truncated_knapp_hartung_never_narrows():
    model = RandomEffectsMeta([0.1, 0.12, 0.11, 0.13], variance=0.04)
    assert model.fit(cov_type="knapp-hartung-truncated").bse.iloc[0] == pytest.approx(0.1)
    assert ex.says(model.fit(cov_type="knapp-hartung"), "knapp-hartung-truncated")


def test_clear_groups_keep_the_observed_information():
    rng = np.random.default_rng(1)
    kind, y, known = ex.slope_data(rng, "300 effects in groups")
    sloped = SmoothNPMixture(y, ex.noise(rng, 300), **known).fit(n_components=2, tau2=0)
    assert sloped.cov_type == "nonrobust"
    flat = SmoothNPMixture(y, **known).fit(n_components=2, tau2=0)
    assert lr_test(flat, sloped).pvalue == pytest.approx(sloped.pvalues.iloc[0], abs=0.01)


def test_a_poisson_slope_of_few_rows_gets_the_note_on_integrated_errors():
    rng = np.random.default_rng(79)
    y, known = ex.draw_counts(rng, ex.gamma(rng, 0.4, 6))
    model = PoissonHeterogeneity(y, ex.noise(rng, 6), **known)
    assert model.fit(cov_type="integrated").bse.iloc[1] > model.fit().bse.iloc[1]
    assert ex.says(model.fit(), "cov_type='integrated'")
