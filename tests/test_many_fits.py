"""Batches, the simulation runner, and parallel work."""

import cases
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from smrhet import PoissonHeterogeneity, RandomEffectsMeta, SmoothNPMixture, batch, simulation

MEANS = ["pooled", "simple", "weighted", 3.5]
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


def test_failed_replicates_are_counted():
    table = simulation.bohning2004(expected=[0.1, 0.1], mu=[2], tau2=[0], mean=["pooled"], n_rep=2000, rng=1)
    assert_allclose(table.n_failed, 2000 * np.exp(-0.4), atol=70)  # the chance of no cases at all


def test_evaluate_against_the_exact_distribution():
    res = RandomEffectsMeta(np.linspace(-4, 4, 10), variance=0.01).fit()
    table = simulation.evaluate(res, methods=["REML", "ml"], tau2=[2], n_rep=20_000, rng=1).set_index("method")
    # With equal variances, the estimate plus 0.01 is 2.01 chi-square(9) over 9 or 10.
    assert (np.abs(table.bias - [0, -0.201]) < 3 * table.bias_se).all()
    assert (np.abs(table.sd - 2.01 * np.sqrt(18) / np.array([9, 10])) < 3 * table.sd_se).all()
    assert list(table["rank"]) == [2, 1]


@pytest.mark.parametrize("kind", cases.LATENT_MODELS)
def test_evaluate_is_centred_on_the_fit(kind):
    res = cases.fit(kind, formula="y ~ 1")
    table = simulation.evaluate(res, n_rep=1000, rng=1).set_index("method")
    unbiased = table.loc["dl"]
    assert unbiased.tau2 == res.heterogeneity_variance
    assert abs(unbiased.bias) < 3.5 * unbiased.bias_se


def long_work(**options):
    y, v = np.random.default_rng(0).uniform(0.1, 2, (2, 9000, 20))
    mixture = cases.build(SmoothNPMixture, formula="y ~ 1").fit(n_components=2, tau2=0)
    return [
        simulation.sidik_jonkman2007(k=[50], theta=[0], tau2=[0.1, 1], n_rep=1500, rng=5, **options).to_numpy(),
        cases.fit(PoissonHeterogeneity).bootstrap(1200, rng=5, **options).params.to_numpy(),
        mixture.bootstrap(10, rng=5, **options).params.to_numpy(),
        batch.meta(y, v, **options).tau2,
    ]


@pytest.fixture(scope="module")
def serial():
    return long_work(n_jobs=1, progress=False)


def test_processes_give_the_serial_numbers(serial):
    for ours, wanted in zip(long_work(n_jobs=2), serial, strict=True):
        assert_array_equal(ours, wanted)


def test_a_dask_cluster_gives_the_serial_numbers(serial):
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**layout, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            results = long_work()
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert sum(executed.values()) > 0
    for ours, wanted in zip(results, serial, strict=True):
        assert_array_equal(ours, wanted)
