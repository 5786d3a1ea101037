"""A network's league table, figures and report."""

import csv
import io
from functools import cache
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from network_cases import network, random_network
from numpy.testing import assert_allclose

AWKWARD = {"T001": "<b>50% & more</b>", "T002": "=1+1", "T003": "$x_1$"}


@cache
def fitted():
    pairs, _ = random_network(np.random.default_rng(5), 20, 4)
    return network(pairs.replace(AWKWARD), reference="T000", measure="odds-ratio").fit()


def texts_of(figure):
    found = [text.get_text() for text in figure.axes[0].texts]
    plt.close(figure)
    return found


def test_a_league_table_has_the_row_against_the_column():
    res = fitted()
    ratios = np.exp(res.contrasts().loc[("=1+1", "T000"), ["effect", "lower", "upper"]])
    assert res.league_table().loc["=1+1", "T000"] == "{:.2f} ({:.2f}, {:.2f})".format(*ratios)
    efficacy = res.league_table(order=["=1+1", "T000"], transform=lambda x: 1 - np.exp(x), decimals=3)
    assert efficacy.iloc[0].tolist() == ["", "{0:.3f} ({2:.3f}, {1:.3f})".format(*1 - ratios)]


def test_labels_stay_text_in_a_league_table():
    res = fitted()
    assert "&lt;b&gt;50% &amp; more" in res.league_table(output="html")
    assert r"50\% \& more" in res.league_table(output="latex")
    assert r"\$x\_1\$" in res.league_table(output="latex")
    cells = [cell for row in csv.reader(io.StringIO(res.league_table(output="csv"))) for cell in row]
    assert cells.count("'=1+1") == 2
    assert "=1+1" not in cells


def test_the_forests_and_the_report_show_the_numbers_of_the_tables():
    res = fitted()
    ratios = np.exp(res.contrasts(method="integrated").loc["=1+1", "T000"])
    texts = texts_of(res.plot_forest())
    assert {f"[{ratios.lower:.2f}, {ratios.upper:.2f}]", f"[{ratios.pi_lower:.2f}, {ratios.pi_upper:.2f}]"} <= {*texts}
    assert any(f"= {res.tau2:.3g}; Q" in text for text in texts)
    assert f"CI {ratios.lower:.2f} to {ratios.upper:.2f}; 95% PI {ratios.pi_lower:.2f}" in res.report().results
    row = np.exp(res.direct_and_indirect().loc["=1+1", "T000"])
    texts = texts_of(res.plot_direct_and_indirect(treatment="=1+1"))
    assert f"[{row.indirect_lower:.2f}, {row.indirect_upper:.2f}]" in texts


def outline(text):
    """The corners of a label, which may be turned."""
    turn = text.get_rotation()
    text.set_rotation(0)
    box = text.get_window_extent()
    corners = Affine2D().rotate_deg_around(*box.corners().mean(axis=0), turn).transform(box.corners()[[0, 1, 3, 2, 0]])
    return Path(corners, closed=True)


@pytest.mark.parametrize("count", [4, 12, 30])
def test_the_labels_of_a_network_never_collide(count):
    pairs, truth = random_network(np.random.default_rng(count), 2 * count, count)
    names = {name: f"{'a rather long name ' * (i % 3)}{name}" for i, name in enumerate(truth.index)}
    figure = network(pairs.replace(names)).fit("homogeneous").plot_network()
    ax = figure.axes[0]
    ax.apply_aspect()
    outlines = [outline(text) for text in ax.texts]
    assert len(outlines) == count
    assert not any(first.intersects_path(second) for first, second in combinations(outlines, 2))
    assert all(figure.bbox.contains(*corner) for each in outlines for corner in each.vertices)
    edges, nodes = ax.collections
    studies = pairs.melt("study", ["treatment", "versus"]).groupby("value").study.nunique().rename(names).sort_index()
    assert_allclose(nodes.get_sizes() / nodes.get_sizes().max(), studies / studies.max(), atol=0.1)
    assert len(edges.get_segments()) == len(
        {frozenset(pair) for pair in zip(pairs.treatment, pairs.versus, strict=True)}
    )
    plt.close(figure)


def test_the_density_of_tau_is_the_prior_times_the_restricted_likelihood():
    pairs, _ = random_network(np.random.default_rng(0), 8, 4, tau=0.1, multi_arm=0)
    res = network(pairs).fit()
    tau, density = res.plot_posterior("tau2", prior_scale=0.5).axes[0].lines[0].get_data()
    x = (pd.get_dummies(pd.concat([pairs.treatment, pairs.versus])).to_numpy(float)[:, 1:]).reshape(2, len(pairs), -1)
    x = x[0] - x[1]

    def marginal_likelihood(root):
        weights = 1 / (pairs.variance.to_numpy() + root**2)
        information = x.T * weights @ x
        residuals = pairs.effect - x @ np.linalg.solve(information, x.T * weights @ pairs.effect)
        return np.sqrt(weights.prod() / np.linalg.det(information)) * np.exp(-weights @ residuals**2 / 2)

    wanted = np.exp(-2 * tau**2) * [*map(marginal_likelihood, tau)]
    assert_allclose(density, wanted / (wanted.sum() * (tau[1] - tau[0])), rtol=0.005)
