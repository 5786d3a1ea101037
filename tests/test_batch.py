"""Many data sets at once give the single fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from smrhet import PoissonHeterogeneity, RandomEffectsMeta, batch

COUNT_METHODS = [
    "homogeneous",
    "unweighted",
    "marshall",
    "bautista",
    "linear",
    "dl",
    "mo",
    "pm",
    "pml",
    "unbiased",
    "blue",
]
MEANS = ["pooled", "simple", "weighted", 3.5]


def ragged(counts, sets=14):
    rng = np.random.default_rng(3)
    known, x = (
        np.exp(rng.normal(0.5, 1, (sets, 12))),
        np.stack([np.ones((sets, 12)), rng.normal(size=(sets, 12))], -1),
    )
    y = (
        rng.poisson(4 * known * rng.gamma(8, 1 / 8, known.shape)) * 1.0
        if counts
        else rng.normal(0, np.sqrt(known + 0.5))
    )
    y[rng.random(y.shape) < 0.1], known[rng.random(y.shape) < 0.05], x[1, 3, 1] = np.nan, np.nan, np.nan
    return y, known, x


def agree(many, singles):
    assert many.converged.all()
    wanted = [[res.tau2, *res.fe_params, *res.bse.iloc[:-1]] for res in singles]
    assert_allclose(np.column_stack([many.tau2, many.params, many.bse]), wanted, 1e-6, 1e-9)


@pytest.mark.parametrize("covariate", [False, True])
@pytest.mark.parametrize("method", ["reml", "ml", "dl", "he", "eb", "sj", "mvvc", "areml", "hs", "fe"])
def test_meta_gives_the_single_fits(method, covariate):
    y, v, x = ragged(False)
    singles = [
        RandomEffectsMeta(y[i], x[i] if covariate else None, variance=v[i], missing="drop") for i in range(len(y))
    ]
    agree(batch.meta(y, v, method, exog=x if covariate else None), [model.fit(method) for model in singles])


@pytest.mark.parametrize(
    ("method", "mean"),
    [("ml", None), ("ml", 3.5), ("corrected", None), *((m, k) for m in COUNT_METHODS for k in MEANS)],
)
def test_poisson_gives_the_single_fits(method, mean):
    y, e, x = ragged(True, 6)
    options = {"mean": mean, "weights": np.arange(1.0, 13) if method == "linear" else None}
    for exog in [None] if mean == 3.5 or method == "corrected" else [None, x]:
        singles = [
            PoissonHeterogeneity(y[i], exog if exog is None else x[i], expected=e[i], missing="drop") for i in range(6)
        ]
        agree(batch.poisson(y, e, method, exog=exog, **options), [model.fit(method, **options) for model in singles])


@pytest.mark.parametrize("fit", [batch.meta, batch.poisson])
def test_a_bad_data_set_leaves_the_others_alone(fit):
    y, known, x = ragged(True)
    clean = fit(y, known, exog=x)
    y[:7], known[:7] = 3, 1
    y[0], y[1, 2:], y[2, 0], known[3, 0], x[4, :, 1], x[5, 0, 1] = np.nan, np.nan, np.inf, -1, 2, np.inf
    x[6, :, 1], y[6, :4] = np.arange(12) < 4, 0
    spoiled, bad = fit(y, known, exog=x), 6 + (fit is batch.poisson)
    assert list(spoiled.converged) == [False] * bad + [True] * (14 - bad)
    assert np.isnan([*spoiled.tau2[:bad], *spoiled.params[:bad].ravel(), *spoiled.bse[:bad].ravel()]).all()
    assert_allclose(spoiled.tau2[7:], clean.tau2[7:], 1e-8)
    assert not fit(np.full((2, 3), np.nan), 1).converged.any()


def test_batch_input():
    y, v, _ = ragged(False)
    labels = {"index": [f"gene{i}" for i in range(14)], "columns": list("abcdefghijkl")}
    turned = pd.DataFrame(v, **labels).iloc[::-1, ::-1]
    assert_array_equal(batch.meta(pd.DataFrame(y, **labels).convert_dtypes(), turned).tau2, batch.meta(y, v).tau2)
    for arguments, cause in [
        ((y[0], v[0]), "a row for each data set"),
        ((y, v.T), "does not match"),
        (([[1, 2], [3]], 1), "NaN"),
    ]:
        with pytest.raises(ValueError, match=cause):
            batch.meta(*arguments)
