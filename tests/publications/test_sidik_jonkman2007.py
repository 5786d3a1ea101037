"""Sidik and Jonkman (2007)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from smrhet import RandomEffectsMeta, simulation

SEVEN = ["dl", "he", "ml", "reml", "eb", "sj", "mvvc"]


@pytest.mark.parametrize(
    ("method", "equation"),
    [("VC", 2), ("MM", 3), ("MV", 4), ("MVvc", 4), ("ML", 5), ("REML", 6), ("AREML", 7), ("EB", 8)],
)
def test_equations(bcg, method, equation):
    y, v, k = bcg.effect.to_numpy(), bcg.variance.to_numpy(), len(bcg)
    t = RandomEffectsMeta(y, variance=v).fit(method).tau2
    start = {"MM": 0, "MV": y.var(), "MVvc": y.var(ddof=1) - v.mean()}.get(method, t)
    w = 1 / (v + start)
    r2 = (y - np.average(y, weights=w)) ** 2
    right = {
        2: y.var(ddof=1) - v.mean(),
        3: (w @ r2 - (k - 1)) / (w.sum() - w @ w / w.sum()),
        4: start * w @ r2 / (k - 1),
        5: np.average(r2 - v, weights=w**2),
        6: np.average(r2 + 1 / w.sum() - v, weights=w**2),
        7: np.average(k / (k - 1) * r2 - v, weights=w**2),
        8: np.average(k / (k - 1) * r2 - v, weights=w),
    }
    assert t == pytest.approx(right[equation], rel=1e-9)


def test_mvvc_falls_back_to_a_start_of_one_hundredth():
    y, v = np.array([0.1, 0.2, 0.15, 0.3]), np.array([0.2, 0.3, 0.1, 0.4])
    w = 1 / (v / 0.01 + 1)
    assert RandomEffectsMeta(y, variance=v).fit("mvvc").tau2 == pytest.approx(
        w @ (y - np.average(y, weights=w)) ** 2 / 3
    )


def test_tables_2_and_3():
    table = simulation.sidik_jonkman2007(k=[10], theta=[0.5], tau2=[0, 0.5], rng=1).set_index(["tau2", "method"])
    assert_allclose(table.bias[0.0][["dl", "he", "ml", "reml", "eb"]], [0.015, 0.040, 0.009, 0.013, 0.017], atol=0.004)
    assert_allclose(table.bias[0.5][SEVEN], [-0.045, 0.032, -0.077, -0.013, 0.007, 0.032, 0.015], atol=0.015)
    assert_allclose(table.mse[0.5][SEVEN], [0.069, 0.117, 0.071, 0.082, 0.091, 0.091, 0.095], rtol=0.1)
    assert_allclose(table.mse, table.bias**2 + table.sd**2)
