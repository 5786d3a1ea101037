"""Summaries and plots call a true value what it is, and name the rows of a map over time."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from panel_cases import small_panel

from smrhet import PoissonHeterogeneity, PoissonLogNormal, datasets

AREAS = datasets.load_berlin_hepatitis()
AREAS = AREAS.assign(size=AREAS.expected * 5000, person_years=AREAS.expected, expected_in_population=AREAS.expected)
AREAS = AREAS.assign(expected_in_cohort=AREAS.expected / 6, exposed_people=AREAS.expected)


@pytest.mark.parametrize("kind", [PoissonHeterogeneity, PoissonLogNormal])
@pytest.mark.parametrize(
    ("column", "name"),
    [
        ("expected_in_population", "relative risk"),
        ("expected_in_cohort", "relative risk"),
        ("size", "rate"),
        ("person_years", "rate"),
        ("exposed_people", "rate"),
        (None, "rate"),
    ],
)
def test_counts_have_relative_risks_or_rates(kind, column, name):
    res = kind.from_formula("observed ~ 1", AREAS, expected=column).fit()
    summary = res.summary()
    coefficients, natural, _ = summary.tables
    assert coefficients.header[0] == f"Log {name}"
    assert natural.header[0].startswith(name.capitalize())
    assert "risk" not in str(summary).replace(name, "").replace(name.capitalize(), "")
    assert name in res.report().results
    figure = res.plot_shrinkage()
    assert figure.axes[0].get_xlabel() == name.capitalize()
    plt.close(figure)


def test_the_ranks_of_a_map_over_time_are_named_by_area_and_period():
    case = small_panel(np.random.default_rng(0), "none", shape=(3, 8))
    res = case.model().fit()
    highest = case.data.loc[res.ranks(n_draws=200, rng=0)["rank"].idxmax()]
    figure = res.plot_ranks(top=3, n_draws=200, rng=0)
    assert figure.axes[0].get_yticklabels()[-1].get_text() == f"{highest.area:g}, {highest.period:g}"
    assert figure.axes[0].get_ylabel() == "area, period"
    plt.close(figure)
