import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from smrhet import datasets, effects

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def bcg():
    return effects.log_risk_ratio("vaccine_cases", "vaccine_n", "control_cases", "control_n", data=datasets.load_bcg())


@pytest.fixture
def berlin():
    return datasets.load_berlin_hepatitis()


@pytest.fixture
def sids():
    return datasets.load_nc_sids().eval("share = nonwhite_births / births")
