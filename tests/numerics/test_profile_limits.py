"""The limits of a profile interval, when all parameters move at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from spatial_cases import loglike_and_score, small_map

from smrhet.base.results import fit_of


@pytest.mark.parametrize("structure", ["bym2", "leroux"])
def test_a_limit_takes_a_few_evaluations_and_lies_where_the_profile_has_fallen(structure):
    model = small_map(3, 150, structure, share=0.5, cases=50).model()
    res = model.fit(cov_type="nonrobust")
    fit = fit_of(res)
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
