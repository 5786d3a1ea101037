"""Work in other processes gives the serial numbers."""

import io

import cases
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import smrhet
from smrhet import PoissonHeterogeneity, SmoothNPMixture, batch, simulation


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


def test_without_a_standard_error_stream(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    assert len(cases.fit(PoissonHeterogeneity).bootstrap(20, rng=1).params) == 20


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_multiprocessing_back_end():
    y = np.random.default_rng(0).normal(size=(30000, 5))
    with joblib.parallel_config("multiprocessing"):
        assert_array_equal(batch.meta(y, np.ones_like(y), n_jobs=2).tau2, batch.meta(y, np.ones_like(y)).tau2)


@pytest.mark.parametrize(
    ("setting", "is_terminal", "wanted"),
    [("auto", True, True), ("auto", False, False), (False, True, False), (True, False, True)],
)
def test_one_setting_and_the_kind_of_output_decide_on_every_bar(setting, is_terminal, wanted, monkeypatch):
    res = smrhet.MultilevelMeta.from_formula("y ~ 1", cases.frame(), variance="w", random="row").fit()
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    shown = []
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("tqdm.tqdm.update", lambda bar: shown.append(not bar.disable))
    monkeypatch.setattr("smrhet.support.parallel._bars_shown", "auto")  # so that it is put back afterwards
    smrhet.show_progress(setting)
    res.conf_int()
    assert set(shown) == {wanted}
