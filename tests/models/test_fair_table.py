"""The corrected likelihood of a spatial model in compare(), and the note on a map in several parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from spatial_cases import small_map
from statsmodels.tools.numdiff import approx_fprime

from smrhet import PoissonLogNormal, SpatialPoisson, compare
from smrhet.base.results import fit_of
from smrhet.numerics.spatial.propagation import PropagatedLikelihood


@pytest.mark.parametrize("structure", ["bym2", "leroux"])
def test_the_corrected_likelihood_is_that_of_importance_sampling(structure):
    made = small_map(1, 56, structure, tau2=0.5, cases=0.3)
    res = made.model().fit()
    row = compare([res], refit=False).iloc[0]
    exact = made.exact(res.params.to_numpy(), np.random.default_rng(0))
    assert row.llf == res.llf
    assert row.llf + row.llf_correction == pytest.approx(exact, abs=0.05)
    assert row.aic == pytest.approx(res.aic - 2 * row.llf_correction)


def test_without_a_spatial_pattern_the_spatial_model_pays_for_its_share():
    made = small_map(3, 150, tau2=1.5, share=0.0, cases=0.4)
    res = made.model().fit()
    plain = PoissonLogNormal.from_formula("y ~ x", made.data, expected="e").fit()
    likelihood = PropagatedLikelihood(fit_of(res).likelihood)
    independent = likelihood.loglike_from(np.append(res.params.iloc[:-1], 0), {3: 0.0}, maximize=True)
    assert independent == pytest.approx(plain.llf, abs=0.005)
    assert res.aic < plain.aic
    assert compare({"plain": plain, "spatial": res}).aic.idxmin() == "plain"


def test_the_score_of_expectation_propagation_on_a_broken_map():
    likelihood = PropagatedLikelihood(fit_of(small_map(2, 20, cases=1.0, broken=True).model().fit()).likelihood)
    theta = np.array([0.1, 0.3, 0.6, 0.5])
    differences = approx_fprime(theta, lambda at: likelihood.at(at).loglike, 1e-3, centered=True)
    assert_allclose(likelihood.at(theta).score, differences, atol=0.01)


@pytest.mark.parametrize(
    ("structure", "formula", "broken", "noted"),
    [
        ("icar", "y ~ x", True, True),
        ("icar", "y ~ x + apart", True, False),
        ("icar", "y ~ x", False, False),
        ("bym2", "y ~ x", True, False),
    ],
)
def test_icar_on_a_map_in_parts_names_bym2(structure, formula, broken, noted):
    made = small_map(1, 20, broken=broken)
    data = made.data.assign(apart=np.arange(20) >= 15)
    model = SpatialPoisson.from_formula(formula, data, expected="e", adjacency=made.pairs, structure=structure)
    assert ("several parts" in " ".join(model.fit().summary().notes)) == noted
