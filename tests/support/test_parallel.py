"""Work in other processes gives the serial numbers."""

import io

import cases
import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from parallel_cases import assert_dask_gives, assert_same_numbers, long_work

import smrhet
from smrhet import PoissonHeterogeneity, batch


@pytest.fixture(scope="module")
def serial():
    return long_work(n_jobs=1, progress=False)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_processes_give_the_serial_numbers(serial):
    """Forked processes need not import the libraries again. tests/benchmarks/cluster.py has joblib's default ones."""
    with joblib.parallel_config("multiprocessing"):
        assert_same_numbers(long_work(n_jobs=2), serial)


def test_a_dask_cluster_gives_the_serial_numbers(serial):
    """Its workers are threads, which start at once. tests/benchmarks/cluster.py gives each a process of its own."""
    assert_dask_gives(serial, processes=False)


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
