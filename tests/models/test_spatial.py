"""SpatialPoisson against dense algebra, brute force and sampling; the forms of adjacency; Moran's test."""

import io
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special, stats
from spatial_cases import covariance, large_map, loglike_and_score, small_map
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import smrhet
from smrhet import PoissonHeterogeneity, PoissonLogNormal, PoissonMixture, SpatialPoisson, compare, datasets, lr_test
from smrhet.base.results import fit_of
from smrhet.numerics.spatial.graph import Graph

structures = pytest.mark.parametrize("structure", ["bym2", "leroux"])
DISTRICTS, PAIRS = datasets.load_scotland(), datasets.load_scotland_neighbours()


def scotland(adjacency=PAIRS, data=DISTRICTS, formula="observed ~ outdoor", **options):
    return SpatialPoisson.from_formula(formula, data, expected="expected", adjacency=adjacency, **options)


@cache
def scotland_fit():
    return scotland().fit()


def independent(kind, data=DISTRICTS):
    return kind.from_formula("observed ~ outdoor", data, expected="expected")


@pytest.mark.parametrize("shape", ["map", "star", "scattered"])
def test_the_fronts_factor_solve_and_invert(shape):
    rng, size = np.random.default_rng(0), 500
    pairs = {
        "map": large_map(size)[1].to_numpy(),
        "star": np.column_stack([np.zeros(size - 1, int), np.arange(1, size)]),
        "scattered": np.unique(np.sort(rng.permuted(np.tile(np.arange(size), (200, 1)), axis=1)[:, :2]), axis=0),
    }[shape]
    graph = Graph(size, pairs)
    diagonal, b = graph.degrees + rng.uniform(0.01, 2, size), rng.normal(size=(size, 2))
    matrix, factor = np.diag(diagonal) - 0.9 * graph.adjacency.toarray(), graph.fronts.factor(diagonal, 0.9)
    assert_allclose(factor.log_det, np.linalg.slogdet(matrix)[1])
    assert_allclose(matrix @ factor.solve(b), b, atol=1e-10)
    assert_allclose(factor.inverse_diagonal(), np.linalg.inv(matrix).diagonal())


@structures
def test_the_likelihood_and_its_derivatives_are_the_dense_ones(structure):
    made = small_map(0, structure=structure, broken=True)
    model, inside = made.model(), np.array([0.1, 0.3, 0.4, 0.6])
    for theta in (0.4, 0.6), (0.4, 0), (0, 0.5), (1e-9, 0.5), (3, 1 if structure == "bym2" else 0.999):
        assert_allclose(model.loglike([0.1, 0.3, *theta]), made.laplace([0.1, 0.3, *theta]), 1e-9)
    assert_allclose(model.score(inside), approx_fprime(inside, made.laplace, 1e-5, centered=True), 1e-5, 1e-7)
    assert_allclose(model.hessian(inside), approx_hess3(inside, made.laplace, 1e-4), 2e-3, 1e-3)
    edge = np.array([0.1, 0.3, 0.4, 0.0])
    assert_allclose(model.score(edge), approx_fprime(edge, made.laplace, 1e-7), 1e-3, 1e-4)


@pytest.mark.parametrize("structure", ["bym2", "icar", "leroux"])
@pytest.mark.parametrize(("tau2", "cases"), [(0, 30), (1, 2), (0.1, 3000)])
def test_no_start_of_a_brute_force_search_does_better(structure, tau2, cases):
    made = small_map(1, 18, structure, tau2, cases=cases, broken=True, spread=1.5)
    model = made.model()
    res = model.fit(cov_type="nonrobust")
    assert res.converged and (res.bse[:2] > 0).all()
    assert res.llf == pytest.approx(made.laplace(res.params.to_numpy()), abs=1e-6)
    assert made.brute_force(loglike_and_score(model), np.random.default_rng(0), 3, with_score=True) < res.llf + 1e-6


def test_at_its_limits_the_profile_has_fallen_by_the_critical_value():
    res = scotland_fit()
    bounds, limits = [(None, None), (None, None), (1e-3, None), (0, 1)], res.conf_int().to_numpy()
    assert limits[3, 1] == res.spatial_share == 1
    for a, limit in (2, limits[2, 0]), (2, limits[2, 1]), (3, limits[3, 0]):
        held = [*bounds[:a], (limit, limit), *bounds[a + 1 :]]
        found = optimize.minimize(
            lambda p: -res.model.loglike(p), res.params, jac=lambda p: -res.model.score(p), bounds=held
        )
        assert 2 * (res.llf + found.fun) == pytest.approx(3.8415, abs=0.01)


def test_the_posterior_is_that_of_importance_sampling():
    made, rng = small_map(3, 12, cases=6, broken=True), np.random.default_rng(0)
    seen, size = made.data.y.notna().to_numpy(), 300_000
    y, expected = made.data.y[seen].to_numpy(), made.data.e[seen].to_numpy()
    tau, share, (spatial, own) = (
        np.abs(rng.normal(size=(size, 1))),
        rng.uniform(size=(size, 1)),
        rng.normal(size=(2, size, 12)),
    )
    values, axes = np.linalg.eigh(covariance(12, made.pairs, "bym2", 1, 1))
    field = tau * (share**0.5 * spatial @ (axes * values.clip(0) ** 0.5).T + (1 - share) ** 0.5 * own)
    # Under its flat prior, the level's exponential has a gamma posterior, and integrates out.
    total = np.exp(field[:, seen]) @ expected
    weights = special.softmax(field[:, seen] @ y - y.sum() * np.log(total))
    picks = rng.choice(size, 50_000, p=weights)
    risks = np.exp(field[picks]) * rng.gamma(y.sum(), 1 / total[picks])[:, None]
    table = made.model("y ~ 1").fit().posterior(threshold=1)
    assert 1 / (weights @ weights) > 2000
    assert_allclose(table[["lower", "upper"]].T, np.quantile(risks, [0.025, 0.975], axis=0), 0.08)
    assert_allclose(table.prob_above, (risks > 1).mean(axis=0), atol=0.03)
    assert_allclose(table.sd[seen], risks.std(axis=0)[seen], 0.1)


def test_the_summary_gives_the_error_of_the_likelihood():
    made = small_map(1, 56, tau2=0.5, cases=0.3)
    res = made.model().fit()
    error = made.exact(res.params.to_numpy(), np.random.default_rng(0)) - res.llf
    assert fit_of(res).laplace.error == pytest.approx(error, rel=0.15) and error < -0.5
    assert "too high" in " ".join(res.summary().notes)


@structures
def test_the_summary_owns_up_to_the_narrow_intercept_of_leroux_alone(structure):
    notes = " ".join(small_map(1, 30, structure).model().fit().summary().notes)
    assert ("the intercept's cover too little" in notes) == (structure == "leroux")


@structures
def test_the_draws_have_the_covariance_of_the_field(structure):
    made = small_map(0, 12, structure, broken=True)
    draws = fit_of(made.model().fit()).family.areas.field.draw(np.random.default_rng(0), np.array([0.5, 0.8]), 50_000)
    wanted = covariance(12, made.pairs, structure, 0.5, 0.8)
    assert_allclose(np.cov(draws), wanted, atol=0.02 * wanted.max())


def test_without_heterogeneity_it_is_poisson_regression():
    data = DISTRICTS.assign(observed=np.round(2 * DISTRICTS.expected))
    res = scotland(data=data).fit(cov_type="nonrobust")
    plain = independent(PoissonHeterogeneity, data).fit("homogeneous")
    assert res.tau2 == 0 and np.isnan(res.spatial_share) and "boundary, 0" in str(res.summary())
    assert_allclose([*res.params[:2], *res.bse[:2], res.llf], [*plain.params[:2], *plain.bse[:2], plain.llf], 1e-3)
    assert (res.posterior().eval("upper - lower") > 0.1).all()


def test_areas_without_counts_stay_on_the_map_and_out_of_the_likelihood():
    data = DISTRICTS.assign(observed=DISTRICTS.observed.mask(DISTRICTS.index.isin(["moray", "glasgow"])))
    data.loc["glasgow", "expected"] = np.nan
    res, plain = scotland(data=data).fit(), independent(PoissonLogNormal, data).fit()
    table = res.posterior()
    assert res.nobs == 54 and table.loc["moray", "mean"] > 1 > table.loc["glasgow", "mean"]
    assert compare([plain, res]).aic.idxmin() == 1 and lr_test(plain, res).pvalue < 0.001
    arrays = SpatialPoisson(data.observed, res.model.exog, expected=data.expected, adjacency=PAIRS)
    assert_allclose(arrays.fit().params, res.params)
    assert res.bootstrap(2, rng=0).n_failed == 0 and res.resid_pearson.isna().sum() == 2
    for remove_data in False, True:
        res.save(file := io.BytesIO(), remove_data=remove_data)
        assert str(smrhet.load(io.BytesIO(file.getvalue())).summary()) == str(res.summary())


def test_nested_models_are_recognised_and_others_refused():
    res, normal = scotland_fit(), independent(PoissonLogNormal).fit()
    unlinked = optimize.minimize(
        lambda params: -res.model.loglike([*params, 0]), normal.params, bounds=[(-9, 9), (0, 9), (0.1, 9)]
    )
    test = lr_test(normal, res)
    assert test.statistic == pytest.approx(2 * (res.llf + unlinked.fun), abs=1e-4)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    assert lr_test(independent(PoissonHeterogeneity).fit("homogeneous"), res).df == 2
    assert lr_test(scotland(formula="observed ~ 1").fit(), res).name == "Likelihood ratio"
    icar = scotland(structure="icar").fit()
    assert lr_test(icar, res).pvalue > 0.49
    for small, large in (
        (independent(PoissonHeterogeneity).fit(), res),
        (normal, icar),
        (icar, scotland(PAIRS[1:]).fit()),
    ):
        with pytest.raises(ValueError, match="not nested"):
            lr_test(small, large)


def test_every_form_of_adjacency_gives_the_same_graph():
    first, second = (DISTRICTS.index.get_indexer(PAIRS[name]) for name in PAIRS)
    matrix = sparse.coo_array((np.full(len(first), 0.25), (first, second)), (56, 56))
    lists = PAIRS.groupby("area").neighbour.agg(list)
    untidy = pd.concat([PAIRS, PAIRS[:9].set_axis(PAIRS.columns[::-1], axis=1), PAIRS.assign(area=PAIRS.neighbour)])
    labelled = pd.DataFrame(matrix.toarray(), DISTRICTS.index, DISTRICTS.index).iloc[::-1]
    forms = (
        matrix,
        matrix.toarray(),
        labelled,
        lists,
        lists.to_dict(),
        SimpleNamespace(neighbors=lists.to_dict()),
        untidy,
    )
    for adjacency in *forms, PAIRS.to_numpy().tolist(), PAIRS.assign(weight=1.0):
        assert {*map(frozenset, scotland(adjacency)._family.pairs)} == {
            *map(frozenset, zip(first, second, strict=True))
        }
    subsets = (scotland(adjacency, subset=DISTRICTS.outdoor > 0) for adjacency in (matrix, PAIRS))
    assert_allclose(*(model.fit(cov_type="nonrobust").llf for model in subsets))
    assert_allclose(scotland(data=DISTRICTS[::-1]).fit(cov_type="nonrobust").params, scotland_fit().params, 1e-4)


def test_outlines_that_touch_are_neighbours():
    shapes, counties = datasets.load_nc_counties(), datasets.load_nc_sids()
    res = SpatialPoisson.from_formula("deaths ~ 1", counties, expected="births", adjacency=shapes[::-1]).fit()
    touching = sum(shapes.intersects(shape).sum() - 1 for shape in shapes.geometry) // 2
    assert f"{touching} pairs, 1 part, 0 islands" in str(res.summary())
    with pytest.warns(UserWarning, match="threshold=1 looks mismatched"):
        res.posterior(threshold=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjacency": PAIRS.map(str.upper)}, "It has 'SKYE-LOCHALSH'.* index 'skye-lochalsh'.*letter case"),
        ({"data": DISTRICTS.reset_index()}, "use data.set_index"),
        ({"data": DISTRICTS.reset_index(), "adjacency": {i: [i + 1] for i in range(1, 56)}}, "from 1 to 56"),
        ({"adjacency": PAIRS[:0]}, "use PoissonLogNormal"),
        ({"adjacency": np.eye(56)}, "use PoissonLogNormal"),
        ({"adjacency": np.ones((55, 55))}, "55 rows, but the data have 56"),
        ({"adjacency": -np.ones((56, 56))}, "no negative"),
        ({"adjacency": "map.shp"}, "must be a GeoDataFrame"),
        ({"data": pd.concat([DISTRICTS] * 2)}, "one row an area"),
        ({"data": DISTRICTS.assign(observed=np.nan)}, "missing in every row"),
        ({"structure": "bym"}, "Did you mean 'bym2'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        scotland(**options)


def test_unknown_neighbours_are_counted_and_vast_graphs_refused():
    with pytest.warns(UserWarning, match="2 neighbours that the data lack"):
        scotland(data=DISTRICTS[2:])
    with pytest.raises(ValueError, match="the limit is 100000"):
        SpatialPoisson(np.ones(100_001), adjacency={0: [1]})
    with pytest.raises(ValueError, match="too many distant areas"):
        SpatialPoisson(np.ones(30_000), adjacency=np.random.default_rng(0).integers(0, 30_000, (90_000, 2)))


@pytest.mark.parametrize("kind", [PoissonHeterogeneity, PoissonLogNormal, PoissonMixture])
def test_pearson_residuals_standardise_the_draws_of_each_model(kind):
    res = independent(kind).fit(**{"n_components": 2} if kind is PoissonMixture else {})
    draws = fit_of(res).draw(np.random.default_rng(0), 20_000)
    assert_allclose(res.resid_pearson, (DISTRICTS.observed - draws.mean(axis=0)) / draws.std(axis=0), 0.04, 0.03)


def test_morans_statistic_and_its_exact_pvalue():
    res, chain = PoissonHeterogeneity([1, 4, 9, 12]).fit("homogeneous"), np.eye(4, k=1) + np.eye(4, k=-1)
    z, test = np.array([1, 4, 9, 12]) - 6.5, res.test_spatial(chain, n_perm=9999, rng=0)
    assert test.statistic == pytest.approx(4 * z @ chain @ z / (6 * z @ z))
    assert test.pvalue == pytest.approx(2 / 24, abs=0.01)  # the sorted order and its mirror image


@pytest.mark.parametrize("kind", [PoissonHeterogeneity, PoissonLogNormal, PoissonMixture, SpatialPoisson])
def test_every_count_model_has_weights_and_tests_its_moderators(kind):
    res = scotland_fit() if kind is SpatialPoisson else independent(kind).fit()
    assert res.test_moderators().pvalue == pytest.approx(res.pvalues["outdoor"])
    assert res.weights.sum() == pytest.approx(1) and res.weights["glasgow"] > res.weights["skye-lochalsh"]


def test_i2_of_equal_areas_is_the_share_of_the_true_variance():
    res = PoissonHeterogeneity([3, 21, 5, 30, 2, 9], expected=np.full(6, 8)).fit()
    assert res.i2 == pytest.approx(res.tau2 / (res.tau2 + res.mu / 8))
