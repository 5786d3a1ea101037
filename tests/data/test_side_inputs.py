"""Covariances and neighbours reach the right rows, in every form and after any sorting; or the user is told."""

from types import SimpleNamespace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from smrhet import MultilevelMeta, SpatialPoisson, effects
from smrhet.data import sampling_covariance
from smrhet.data.neighbours import graph, outlines

STUDIES = pd.DataFrame({"study": np.repeat(list("ABCDE"), 2), "outcome": ["pain", "mood"] * 5})
STUDIES = STUDIES.assign(v=np.linspace(0.01, 0.2, 10), y=np.sin(np.arange(10)))
COVARIANCE = effects.covariance("v", "study", rho=0.5, data=STUDIES)


def loglike(data, covariance):
    model = MultilevelMeta.from_formula("y ~ 1", data, covariance=covariance, random="study/row")
    return model.loglike([0.1, 0.2, 0.3])


def test_a_covariance_follows_its_rows():
    right = loglike(STUDIES, COVARIANCE.toarray())
    by_outcome = STUDIES.sort_values("outcome")
    assert_allclose(loglike(by_outcome, COVARIANCE), right)
    assert_allclose(loglike(STUDIES.set_axis(list("abcdefghij")), COVARIANCE), right)
    assert_allclose(loglike(STUDIES[3:][::-1], COVARIANCE), loglike(STUDIES[3:], COVARIANCE.toarray()[3:, 3:]))
    made_after = effects.covariance("v", "study", rho=0.5, data=by_outcome)
    assert_allclose(loglike(by_outcome.reset_index(drop=True), made_after), right)
    assert_allclose(loglike(STUDIES, made_after), right)
    arrays = MultilevelMeta(by_outcome.y, covariance=COVARIANCE, random="study/row", groups=STUDIES)
    assert_allclose(arrays.loglike([0.1, 0.2, 0.3]), right)


@pytest.mark.parametrize("form", [lambda m: m, lambda m: m.toarray(), lambda m: pd.DataFrame(m.toarray())])
def test_a_covariance_that_lost_its_rows_is_refused(form):
    with pytest.raises(ValueError, match="another order than the data, as their column 'v'"):
        loglike(STUDIES.sort_values(["study", "outcome"], ignore_index=True), form(COVARIANCE))
    with pytest.raises(ValueError, match="another order|length"):
        loglike(STUDIES[2:].reset_index(drop=True), form(COVARIANCE))


def test_a_covariance_past_the_limit_is_refused_unless_it_is_cut(monkeypatch):
    monkeypatch.setattr(sampling_covariance, "MOST_CELLS", 70)
    dense = 0.01 + np.eye(10)
    with pytest.raises(ValueError, match="too large"):
        loglike(STUDIES, dense)
    assert_allclose(loglike(STUDIES.assign(y=STUDIES.y[:8]), dense), loglike(STUDIES[:8], dense[:8, :8]))


CELL = np.arange(36)
X = CELL % 6
Y = CELL // 6
AREAS = pd.DataFrame({"y": 10 + CELL * 7 % 11, "e": 15.0})
SHAPES = geopandas.GeoDataFrame(AREAS, geometry=shapely.box(X, Y, X + 1, Y + 1))
TOUCH = (np.maximum(abs(X[:, None] - X), abs(Y[:, None] - Y)) == 1) * 1
PAIRS = pd.DataFrame(np.argwhere(np.triu(TOUCH)))
SHUFFLE = np.random.default_rng(0).permutation(36)


def neighbours(data, adjacency, subset=None):
    """The matrix that the model works with, in the order of the data."""
    pairs = SpatialPoisson.from_formula("y ~ 1", data, subset, expected="e", adjacency=adjacency)._family.pairs
    found = np.zeros((len(data), len(data)), int)
    found[pairs[:, 0], pairs[:, 1]] = 1
    return found + found.T


def reordered(order):
    return TOUCH[np.ix_(order, order)]


def like_libpysal(matrix, labels=CELL):
    """Every area lists all the others, most with the weight 0."""
    weights = dict(zip(labels.tolist(), matrix.tolist(), strict=True))
    return SimpleNamespace(neighbors=dict.fromkeys(weights, labels.tolist()), weights=weights)


FRAME = pd.DataFrame(TOUCH)


@pytest.mark.parametrize(
    "adjacency",
    [
        FRAME.to_dict(),
        FRAME.to_dict("list"),
        FRAME.to_dict("series"),
        FRAME.stack(),
        FRAME.iloc[:, ::-1],
        like_libpysal(TOUCH),
        sparse.dok_array(TOUCH),
        sparse.dok_matrix(TOUCH),
        geopandas.GeoSeries(shapely.box(X * 0.1 - 0.05, Y * 0.1 - 0.05, X * 0.1 + 0.05, Y * 0.1 + 0.05)),
        SHAPES.buffer(-1e-6, join_style="mitre"),
    ],
)
def test_weights_of_0_and_gaps_of_rounding(adjacency):
    assert_array_equal(neighbours(AREAS, adjacency), TOUCH)


def test_a_graph_numbered_by_position():
    made_after = like_libpysal(reordered(SHUFFLE))
    for adjacency in made_after, like_libpysal(TOUCH), TOUCH, reordered(SHUFFLE):  # the data's outlines decide
        assert_array_equal(neighbours(SHAPES.iloc[SHUFFLE], adjacency), reordered(SHUFFLE))
    data = AREAS.iloc[SHUFFLE]
    with pytest.warns(UserWarning, match="use_index=True.*reset_index"):
        neighbours(data, made_after)
    assert_array_equal(neighbours(data.reset_index(drop=True), made_after), reordered(SHUFFLE))
    assert_array_equal(neighbours(data, like_libpysal(reordered(SHUFFLE), SHUFFLE)), reordered(SHUFFLE))
    with pytest.raises(ValueError, match="use_index=True"):
        neighbours(AREAS[6:], like_libpysal(reordered(CELL[6:]), CELL[:30]))
    with pytest.warns(UserWarning, match="hardly nearer"):
        neighbours(SHAPES.iloc[SHUFFLE].reset_index(drop=True), TOUCH)


def test_pairs_numbered_from_the_other_start():
    with_island = pd.concat([AREAS, AREAS[:1]], ignore_index=True)
    with pytest.warns(UserWarning, match="from 1.*pairing it with itself"):
        neighbours(with_island, PAIRS + 1)
    assert_array_equal(neighbours(with_island, np.vstack([PAIRS + 1, [0, 0]]))[1:, 1:], TOUCH)
    with pytest.raises(ValueError, match="from 0"):
        neighbours(AREAS.set_axis(CELL + 1), PAIRS)


def test_areas_without_a_shape_or_a_touch_are_named():
    with pytest.warns(UserWarning, match="no shape.*34, 35"):
        neighbours(AREAS, SHAPES.geometry[:35].mask(CELL[:35] == 34))
    shrunk = SHAPES.set_geometry(SHAPES.buffer(-0.002 * (CELL == 7), join_style="mitre"))
    with pytest.warns(UserWarning, match=r"nearly do: 7\..*buffer\(0.0025\)"):
        neighbours(AREAS, shrunk)
    assert_array_equal(neighbours(AREAS, shrunk.set_geometry(shrunk.buffer(0.0025))), TOUCH)


def test_the_advice_on_codes_works():
    codes = [f"A{i}" for i in CELL]
    shapes = SHAPES[["geometry"]].assign(code=codes)
    data = AREAS.assign(code=codes).iloc[SHUFFLE].reset_index(drop=True)
    with pytest.raises(ValueError, match=r"data.set_index\('code'\)"):
        neighbours(data, shapes)
    assert_array_equal(neighbours(data.set_index("code"), shapes), reordered(SHUFFLE))


def written(path, labels, head="36", gap=" "):
    records = [f"{labels[i]} {row.sum()}{gap}{' '.join(map(str, labels[row > 0]))}" for i, row in enumerate(TOUCH)]
    path.write_text("\n".join([head, *records[::-1]]))
    return path


def test_files_of_neighbours(tmp_path):
    codes = np.array([f"0{1001 + 2 * i}" for i in CELL])
    inla = written(tmp_path / "map.graph", CELL + 1)
    gal = written(tmp_path / "map.gal", codes, "0 36 map FIPS", "\n")
    for data in AREAS, AREAS.set_axis(codes), AREAS.set_axis(CELL + 1):
        assert_array_equal(neighbours(data, str(inla)), TOUCH)
    for data in AREAS.assign(FIPS=codes), AREAS.set_axis(codes), AREAS.set_axis(codes.astype(int)):
        assert_array_equal(neighbours(data.iloc[SHUFFLE], gal), reordered(SHUFFLE))
    with pytest.warns(UserWarning, match="sort_index"):
        assert_array_equal(neighbours(AREAS.iloc[SHUFFLE], inla), reordered(SHUFFLE))
    with pytest.raises(ValueError, match="says 40 areas, but it lists 36"):
        neighbours(AREAS, written(tmp_path / "cut.graph", CELL + 1, "40"))


def test_repeated_outlines_and_dense_graphs(monkeypatch):
    twice = pd.concat([SHAPES, SHAPES], ignore_index=True)
    with pytest.warns(UserWarning, match="repeat the outline"):
        neighbours(twice, twice)
    for module in graph, outlines:
        monkeypatch.setattr(module, "MOST_PAIRS", 300)
    for adjacency in twice, np.ones((72, 72)), sparse.csr_array(np.ones((72, 72))):
        with pytest.raises(ValueError, match=r"over 3e\+02 pairs"):
            neighbours(twice, adjacency)


def test_a_covariance_of_arrays_goes_by_position():
    data = STUDIES.sort_values(["study", "outcome"])
    of_arrays = effects.covariance(data.v.to_numpy(), data.study.to_numpy(), rho=0.5)
    assert_allclose(loglike(data.drop(columns="v"), of_arrays), loglike(STUDIES, COVARIANCE))
    with pytest.warns(UserWarning, match="matched to the data by label"):  # nothing shows whether they were renumbered
        assert_allclose(loglike(data.drop(columns="v"), COVARIANCE), loglike(STUDIES, COVARIANCE))


@pytest.mark.parametrize("indexed", [False, True])
def test_a_file_for_one_year_of_many(tmp_path, indexed):
    year = AREAS.assign(id=CELL + 1).iloc[SHUFFLE]
    data = pd.concat([year.assign(year=1), year.assign(year=2)], ignore_index=True)
    path = written(tmp_path / "map.gal", CELL + 1, "36" if indexed else "0 36 map id")
    data = data.set_index("id") if indexed else data
    assert_array_equal(neighbours(data, path, subset=data.year == 2)[:36, :36], reordered(SHUFFLE))


def test_a_matrix_after_a_sorting_and_a_matrix_of_distances():
    with pytest.warns(UserWarning, match="sorted by a variable"):
        neighbours(AREAS.sort_values("y"), TOUCH)
    with pytest.warns(UserWarning, match="distances"):
        neighbours(AREAS, np.hypot(X[:, None] - X, Y[:, None] - Y))
