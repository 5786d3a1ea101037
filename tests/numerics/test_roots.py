import numpy as np
import pytest

from smrhet import RandomEffectsMeta, batch
from smrhet.numerics.solvers.roots import interpolated_root

GRID = np.linspace(0, 2, 41)


def read_root(values):
    return interpolated_root(GRID.tolist(), values.tolist(), int((values > 0).sum()) - 1)


@pytest.mark.parametrize("root", [0.01, 0.5, 0.777, 1.99])
def test_the_root_of_a_smooth_function_is_read_from_its_grid(root):
    assert read_root(np.log((3 + root) / (3 + GRID))) == pytest.approx(root, abs=1e-10)


@pytest.mark.parametrize(
    "values",
    [
        np.where(GRID < 0.79, 0.777 - GRID, 3 * (0.777 - GRID)),
        (0.777 - GRID) ** 3,
        np.where(GRID < 0.777, 1.0, -1.0),
        np.where(GRID < 0.82, 0.777 - GRID, np.nan),
    ],
    ids=["a jump beside it", "a flat root", "a step", "a gap beside it"],
)
def test_no_root_is_read_from_a_function_that_is_not_smooth(values):
    assert read_root(values) is None


@pytest.mark.parametrize(("n_studies", "spread"), [(3, 1), (20, 0.5), (20, 3)])
def test_a_single_fit_agrees_with_a_stack_whose_roots_are_searched(n_studies, spread):
    rng = np.random.default_rng(0)
    v = rng.lognormal(-2, spread, (40, n_studies))
    y = rng.normal(0, np.sqrt(v + rng.exponential(0.2, (40, 1))))
    singles = [RandomEffectsMeta(effects, variance=known).fit().tau2 for effects, known in zip(y, v, strict=True)]
    np.testing.assert_allclose(singles, batch.meta(y, v).tau2, rtol=1e-8, atol=1e-10)
