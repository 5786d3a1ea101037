"""What each kind of row refuses, and what it lets pass."""

import cases
import numpy as np
import pytest
from cases import COUNT_MODELS, build, fit, frame, of_counts, of_effects, same, spoiled
from numpy.testing import assert_allclose

from smrhet import PoissonHeterogeneity, compare


@of_effects
@pytest.mark.parametrize(
    ("value", "cause"), [(-1, "positive"), (0, "positive"), (np.inf, "finite"), (1e-20, "practically zero")]
)
def test_bad_variance(kind, value, cause):
    with pytest.raises(ValueError, match=f"variance .'w'.*{cause}.*'row 2'"):
        build(kind, spoiled(w=value))


@of_effects
def test_variance_or_se(kind):
    for given_, cause in ({"se": "w"}, "both"), ({"variance": None}, "neither"):
        with pytest.raises(ValueError, match=f"exactly one.*{cause}"):
            build(kind, **given_)
    same(fit(kind, variance=None, se=frame().w ** 0.5), fit(kind))


@of_counts
@pytest.mark.parametrize(
    ("cell", "cause"),
    [({"y": -1}, "negative"), ({"w": -1}, "negative"), ({"w": 0}, "cases where"), ({"y": np.inf}, "finite")],
)
def test_bad_count(kind, cell, cause):
    with pytest.raises(ValueError, match=f"{cause}.*'row 2'"):
        build(kind, spoiled(**cell))


@pytest.mark.parametrize("kind", COUNT_MODELS)
def test_a_row_with_nothing_expected_changes_nothing(kind):
    res = fit(kind, spoiled(y=0, w=0))
    same(res, fit(kind, frame().drop("row 2")))
    assert compare([res, fit(kind, frame().drop("row 2"))]).delta_bic.max() < 1e-8
    assert res.posterior()["mean"]["row 2"] == pytest.approx(res.predict(which="risk")["row 2"])
    if kind is PoissonHeterogeneity:
        assert_allclose(
            res.model.compare_estimators().tau2, build(kind, frame().drop("row 2")).compare_estimators().tau2
        )


@of_counts
def test_fractional_and_absent_cases(kind):
    with pytest.warns(UserWarning, match="non-integer.*'row 2'") as caught:
        assert fit(kind, spoiled(y=4.5)).converged
    assert caught[0].filename == cases.__file__
    with pytest.raises(ValueError, match="no cases"):
        build(kind, frame().assign(y=0))


@pytest.mark.parametrize("kind", COUNT_MODELS)
@pytest.mark.parametrize("level", ["a", "b"])
def test_a_level_without_cases(kind, level):
    data = frame().assign(y=lambda d: d.y * (d.g != level))
    with pytest.raises(ValueError, match=f"no cases in level '{level}' of 'g'"):
        build(kind, data, "y ~ x + g")
