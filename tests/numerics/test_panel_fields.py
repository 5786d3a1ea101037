"""The fields of maps over time, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panel_cases import INTERACTIONS, n_variance_params, small_panel

from smrhet.numerics.spatial.bym2 import Bym2
from smrhet.numerics.spatial.graph import Graph
from smrhet.numerics.spatial.leroux import Leroux
from smrhet.numerics.spatial.panel import Panel
from smrhet.numerics.spatial.shared import Shared

INSIDE = (0.4, 0.6, 0.3, 0.2, 0.7)


def field_of(made):
    n_periods, n_areas = made.shape
    of_areas = (Leroux if made.structure == "leroux" else Bym2)(Graph(n_areas, made.pairs))
    return Shared(Panel(of_areas, n_periods, made.interaction), made.cells, n_periods * n_areas)


@pytest.mark.parametrize("structure", ["bym2", "leroux"])
@pytest.mark.parametrize("interaction", INTERACTIONS)
def test_the_smoother_is_the_dense_one_also_at_the_bounds(interaction, structure):
    made = small_panel(0, interaction, (4, 18), structure=structure, broken=True)
    field, rng, cells = field_of(made), np.random.default_rng(0), made.cells
    weights, columns = rng.gamma(1, 5, len(cells)), rng.normal(size=(len(cells), 2))
    n_periods, n_areas = made.shape
    slope = np.kron(np.polyfit(np.arange(n_periods), np.eye(n_periods), 1)[0], np.eye(n_areas))
    picks = np.eye(n_areas, n_periods * n_areas), np.eye(n_periods * n_areas)[::n_areas], slope

    def dense(values):
        return sum(made.parts(values))[np.ix_(cells, cells)]

    for values in INSIDE, (0.4, 0, 0, 0, 0.5), (0, 0.5, 0.3, 0.2, 0):
        values = np.array(values[: n_variance_params(interaction)])
        smoother, prior = field.smoother(values, weights), dense(values)
        precision = np.linalg.inv(prior + np.diag(1 / weights))
        posterior = prior - prior @ precision @ prior
        assert_allclose(smoother.log_det, np.log(weights).sum() - np.linalg.slogdet(precision)[1])
        assert_allclose(smoother.solve(columns), posterior @ columns, atol=1e-10)
        assert_allclose(smoother.diagonal(), posterior.diagonal(), atol=1e-10)

        steps = 1e-6 * np.eye(len(values))
        derivatives = np.array([dense(values + step) - dense(values - step) for step in steps]) / 2e-6
        assert_allclose(field.covariance_derivatives(values, columns), derivatives @ columns, atol=1e-6)
        assert_allclose(smoother.log_det_gradient(), np.tensordot(derivatives, precision), 1e-6, 1e-6)

        parts = list(zip(picks, made.parts(values), strict=True))
        cross = np.vstack([pick @ part for pick, part in parts])[:, cells]
        variances = np.concatenate([np.diag(pick @ part @ pick.T) for pick, part in parts])
        assert_allclose(smoother.effects_solve(columns), cross @ precision @ (columns / weights[:, None]), atol=1e-10)
        assert_allclose(smoother.effects_variances(), variances - np.diag(cross @ precision @ cross.T), atol=1e-10)


@pytest.mark.parametrize("interaction", ["temporal", "both"])
def test_the_draws_have_the_covariance_of_the_field(interaction):
    made = small_panel(0, interaction, (3, 8), broken=True)
    draws = field_of(made).draw(np.random.default_rng(0), np.array(INSIDE), 30_000)
    assert_allclose(np.cov(draws), sum(made.parts(INSIDE))[np.ix_(made.cells, made.cells)], atol=0.04)
