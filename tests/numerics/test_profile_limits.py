"""The limits of a profile interval, when all parameters move at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from spatial_cases import loglike_and_score, small_map

from smrhet.base.results import fit_of


@pytest.mark.parametrize("structure", ["bym2", "leroux"])
def test_a_limit_takes_a_few_evaluations_and_lies_where_the_profile_has_fallen(structure, monkeypatch):
    model = small_map(3, 150, structure, share=0.5, cases=50).model()
    res = model.fit(cov_type="nonrobust")
    fit = fit_of(res)
    monkeypatch.setattr(fit.likelihood, "profile_starts", lambda near, held: [])  # as on a large map
    both = loglike_and_score(model)

    def loss(params):
        return tuple(-each for each in both(params))

    for position, name in (2, "tau2"), (3, "spatial_share"):
        evaluations = []
        with fit.likelihood.watched(lambda evaluations=evaluations: evaluations.append(1)):
            limits = fit.profile(name).interval(0.05)
        assert len(evaluations) <= 10

        for limit in limits:
            bounds = [(-1, 1), (-1, 1), (0.01, 2), (0, 0.99)]
            bounds[position] = (limit, limit)
            start = np.clip(res.params, *np.transpose(bounds))
            profile = -optimize.minimize(loss, start, jac=True, bounds=bounds).fun
            assert_allclose(2 * (res.llf - profile), stats.chi2.ppf(0.95, 1), atol=3e-3)


def test_an_interval_and_its_plot_follow_the_higher_branch_of_the_profile():
    """Far above its estimate, this variance suits the other end of the share."""
    rng = np.random.default_rng(100)
    truth = rng.choice([0, 0.1, 1]), rng.choice([0, 0.5, 0.99]), rng.choice([2, 30, 3000])
    made = small_map(rng, 40, "bym2", *truth, broken=True, spread=1.5)
    res = made.model().fit(cov_type="nonrobust")

    def fall_at(tau2, share):
        found = optimize.minimize(lambda coef: -made.laplace([*coef, tau2, share]), res.params[:2])
        return res.llf + found.fun

    upper = res.conf_int().loc["tau2"].iloc[1]
    assert res.params["spatial_share"] == 0
    assert fall_at(upper, 1) < fall_at(upper, 0) < fall_at(upper, 0.05)
    assert_allclose(2 * fall_at(upper, 1), stats.chi2.ppf(0.95, 1), atol=3e-3)

    values = np.linspace(res.params["tau2"], 1.2 * upper, 7)
    values = np.union1d(values, upper)
    curve = fit_of(res).profile("tau2").loglikes(values)
    assert_allclose(curve[values == upper], -fall_at(upper, 1), atol=2e-3)
