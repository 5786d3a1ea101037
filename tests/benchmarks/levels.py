"""Simulate intervals and tests with few or uneven rows, and fail if one of them misses its level.

python tests/benchmarks/levels.py [PYTEST OPTIONS]

These checks are too slow to be among the tests, and .ci/run runs them. trust.py has the long simulations.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import experiments as ex
import hard_designs as hard
import numpy as np
import pandas as pd
import pytest
from scipy import special
from strata_cases import model_of, sparse

from smrhet import PoissonHeterogeneity, SmoothNPMixture


@pytest.mark.parametrize("sizes", [(3, 3, 3), (2, 2, 2, 2)])
def test_equal_subgroups(sizes):
    found = pd.DataFrame(ex.subgroups(np.random.default_rng(seed), sizes, 0.5) for seed in range(60)).mean()
    assert found["Knapp-Hartung"] <= 0.08


def test_a_noise_slope_in_a_discrete_mixture(bcg):
    guarded, observed = [], []
    for seed in range(6):
        x = ex.noise(np.random.default_rng(seed), 13)
        model = SmoothNPMixture(bcg.effect.to_numpy(), x, variance=bcg.variance.to_numpy())
        guarded.append(model.fit_npmle().pvalues.iloc[0] < 0.05)
        observed.append(model.fit_npmle(cov_type="nonrobust").pvalues.iloc[0] < 0.05)
    assert sum(guarded) <= 1 and sum(observed) >= 3


def test_integrated_errors_of_a_poisson_slope():
    rejected = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        y, known = ex.draw_counts(rng, ex.gamma(rng, 0.4, 6))
        model = PoissonHeterogeneity(y, ex.noise(rng, 6), **known)
        rejected.append([model.fit(cov_type=kind).pvalues.iloc[1] < 0.05 for kind in ("nonrobust", "integrated")])
    usual, integrated = np.mean(rejected, axis=0)
    assert integrated <= 0.08 < usual
    assert ex.says(model.fit(), "cov_type='integrated'")


@pytest.mark.filterwarnings("ignore:.*points")
@pytest.mark.parametrize(("k", "cv"), [(10, 0.1), (10, 0.5)])
def test_risks_are_covered(k, cv):
    found = pd.DataFrame(ex.risks(np.random.default_rng(seed), k, cv) for seed in range(50)).mean()
    assert found["plug-in"] < 0.92 <= found["integrated"]


def test_a_new_study_is_covered():
    found = pd.DataFrame(ex.effects(np.random.default_rng(seed), 4, 0.5) for seed in range(50)).mean()
    assert found["New study: plug-in"] < 0.9 <= found["New study: integrated"]


@pytest.mark.filterwarnings("ignore:.*points")
@pytest.mark.parametrize("kind", ex.MIXTURES)
def test_mixtures_cover(kind):
    found = pd.DataFrame(ex.mixture_rows(np.random.default_rng(seed), kind, 15, "wide") for seed in range(5)).mean()
    assert found["NPMLE: plug-in"] < 0.7 and found[["Chosen", "NPMLE"]].min() > 0.88
    assert found[["Chosen: width", "NPMLE: width"]].max() < 1.25


@pytest.mark.parametrize(("model", "replicates", "usual_at_most"), [("Effects", 100, 0.87), ("Gamma", 30, 0.7)])
def test_the_mean_of_one_city_among_villages(model, replicates, usual_at_most):
    fits = (hard.drawn_model(seed, model, "One city", 0.15).fit() for seed in range(replicates))
    found = pd.DataFrame(hard.of_the_mean(res, 0) for res in fits).mean()
    assert found["Covers: the mean, usual"] <= usual_at_most
    assert found["Covers: the mean, integrated"] >= 0.9
    assert found["Covers: the mean, by the note"] >= 0.9


def test_sparse_proportions_are_covered():
    covered = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        log_odds = rng.normal(-2.2, 0.5, 8)
        res = ex.exact_model(rng, "Proportion", log_odds, 3).fit()
        covered.append(ex.rows_covered(res, special.expit(log_odds)))
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("delta", [0, 5])
def test_both_intervals_of_a_rate_difference_cover_on_sparse_data(delta):
    rng, covered = np.random.default_rng(delta), []
    for _ in range(300):
        model = model_of(*sparse(rng, delta, 12))
        limits = [model.fit(method).conf_int().to_numpy()[0] for method in ("mh", "ml")]
        covered.append([lower <= delta <= upper for lower, upper in limits])
    fieller, score = np.mean(covered, axis=0)
    assert fieller == pytest.approx(0.95, abs=0.03)
    assert 0.92 < score < (0.98 if delta else 1)  # strata without events make it conservative near 0


if __name__ == "__main__":
    sys.exit(pytest.main([__file__, *sys.argv[1:]]))
