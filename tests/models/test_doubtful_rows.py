"""Missing counts that cannot be small, copied rows, and the label of a trend beyond covariates."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from panel_cases import small_panel

from smrhet import BinomialHeterogeneity, PoissonHeterogeneity, PoissonLogNormal

MADE = small_panel(1, "none", (3, 8), values=(0.02, 0.5, 0.01), cases=400)
DATA = MADE.data


def on_map(data, **options):
    return MADE._replace(data=data).model(**options)


@pytest.mark.parametrize(
    "build",
    [
        lambda data, **options: PoissonHeterogeneity.from_formula("y ~ 1", data, expected="e", **options),
        lambda data, **options: PoissonLogNormal.from_formula("y ~ x", data, expected="e", **options),
        lambda data, **options: BinomialHeterogeneity.from_formula("y ~ 1", data, trials="n", **options),
        on_map,
    ],
)
def test_a_large_row_without_its_count_is_named_once(build):
    row = DATA.e.idxmax()
    data = DATA.assign(y=DATA.y.mask(DATA.index == row), n=np.ceil(10 * DATA.e))
    with pytest.warns(UserWarning, match=f"far larger count in row {row}\\.") as caught:
        build(data, suppressed=(0, 9))
    assert len(caught) == 1


def test_a_covariate_may_explain_the_small_counts():
    data = pd.concat([DATA.assign(young=0), DATA.assign(young=1, y=np.nan)], ignore_index=True)
    assert PoissonHeterogeneity.from_formula("y ~ young", data, expected="e", suppressed=(1, 9)).endog.size == 48


def test_a_forecast_warns_once_unless_its_expected_counts_are_missing():
    data = pd.concat([DATA, DATA[DATA.period == 2].assign(period=3, y=np.nan)], ignore_index=True)
    with pytest.warns(UserWarning, match="missing in the period 3\\. .*leave expected missing") as caught:
        on_map(data, suppressed=(0, 9))
    assert len(caught) == 1
    on_map(data.assign(e=data.e.mask(data.period == 3)), suppressed=(0, 9))


def test_copies_warn_but_strata_and_single_people_do_not():
    twice = pd.concat([DATA, DATA], ignore_index=True)
    with pytest.warns(UserWarning, match="repeat an earlier one exactly.*rows 24, 25"):
        on_map(twice)
    on_map(twice.assign(x=twice.index // 24))
    people = pd.concat([twice.assign(y=0, e=1), twice.assign(y=1, e=1)], ignore_index=True)
    MADE._replace(data=people, binomial=True).model()


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ period"])
def test_the_label_of_the_trend_tells_of_covariates(formula):
    figure = MADE.model(formula).fit(cov_type="nonrobust").plot_trend()
    plt.close(figure)
    assert ("beyond the covariates" in figure.axes[0].get_ylabel()) == (formula != "y ~ 1")
