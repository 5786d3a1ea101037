"""With -n, the main process reads this file before it starts the workers. So it imports no large library."""

import gc
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
# The workers inherit this. They fill the cores already, so threads of their own would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collectstart():
    """Importing the libraries makes many objects and little garbage."""
    gc.disable()


def pytest_collection_finish():
    """The libraries and the collected tests stay to the end, so the garbage collector need not keep scanning them."""
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()


@pytest.fixture
def bcg():
    from smrhet import datasets, effects

    return effects.log_risk_ratio("vaccine_cases", "vaccine_n", "control_cases", "control_n", data=datasets.load_bcg())


@pytest.fixture
def berlin():
    from smrhet import datasets

    return datasets.load_berlin_hepatitis()


@pytest.fixture
def sids():
    from smrhet import datasets

    return datasets.load_nc_sids().eval("share = nonwhite_births / births")
