"""Work of several blocks, and a Dask cluster to run it on."""

import cases
import joblib
import numpy as np
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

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


def assert_same_numbers(results, serial):
    for ours, wanted in zip(results, serial, strict=True):
        assert_array_equal(ours, wanted)


def assert_dask_gives(serial, *, processes):
    # Over TCP every task and result is pickled, even if the workers are threads of this process.
    layout = {"n_workers": 2, "threads_per_worker": 1, "processes": processes, "protocol": "tcp", "host": "127.0.0.1"}
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(**layout, dashboard_address=None, scheduler_kwargs=no_dashboard) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            results = long_work()
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert sum(executed.values()) > 0
    assert_same_numbers(results, serial)
