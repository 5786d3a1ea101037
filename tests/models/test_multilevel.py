"""MultilevelMeta against dense algebra, brute force, and the one-level model."""

import io

import numpy as np
import pandas as pd
import pytest
from multilevel_cases import SHAPES, case
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats
from statsmodels.tools.numdiff import approx_fprime

import smrhet
from smrhet import MultilevelMeta, RandomEffectsMeta, compare, datasets, effects, lr_test
from smrhet.base.results import fit_of
from smrhet.numerics.multilevel import general

shapes = pytest.mark.parametrize("shape", SHAPES)
SCHOOLS = datasets.load_school_calendars()


def schools(random="district/school", formula="yi ~ 1", data=SCHOOLS, **options):
    options = options if "covariance" in options else {"variance": "vi", **options}
    return MultilevelMeta.from_formula(formula, data, random=random, **options)


def notes(res):
    return " ".join(res.summary().notes)


@pytest.fixture(params=["dense blocks", "Woodbury"])
def either_algebra(request, monkeypatch):
    monkeypatch.setattr(general, "_COST_OF_OUTER_TERMS", 1e30 if request.param == "dense blocks" else -1e30)


@shapes
def test_the_likelihood_and_its_derivatives_are_the_dense_ones(shape, either_algebra):
    made = case(shape, 1)
    model, layout = made.model(), made.model()._family.layout
    params = np.concatenate(
        [[0.1, 0.2], np.linspace(0.1, 0.4, layout.n_variances), np.linspace(-0.3, 0.4, len(layout.pairs))]
    )
    dense = stats.multivariate_normal.logpdf(made.data.y, made.design @ params[:2], made.covariance(params[2:]))
    assert_allclose(model.loglike(params), dense, 1e-12)
    assert_allclose(model.score(params), approx_fprime(params, model.loglike, 1e-6, centered=True), 1e-5, 1e-7)
    assert_allclose(model.hessian(params), approx_fprime(params, model.score, 1e-6, centered=True), 1e-5, 1e-6)


@shapes
def test_the_results_follow_from_the_dense_covariance(shape, either_algebra):
    made = case(shape, 2)
    res, x, y, v = made.model().fit(), made.design, made.data.y.to_numpy(), made.sampling
    covariance = made.covariance(res.params[2:])
    w = np.linalg.inv(covariance)
    cov = np.linalg.inv(x.T @ w @ x)
    p, first = w - w @ x @ cov @ x.T @ w, made.parts(made.matrices(res.params[2:]))[0]
    assert_allclose(res.llf_restricted, made.height(covariance, True), 1e-10)
    assert_allclose(res.fe_params, cov @ x.T @ w @ y, 1e-9)
    assert_allclose(res.cov_params().iloc[:2, :2], cov, 1e-9)
    plug_in = fit_of(res).plug_in_posterior()
    assert_allclose([plug_in.mean(), plug_in.sd() ** 2], [y - v @ p @ y, np.diag(v - v @ p @ v)], 1e-8)
    own = next(iter(res.random_effects.values()))
    keys = made.data[own.index.names].astype({"outcome": str} if own.index.nlevels > 1 else {})
    assert_allclose(own[keys.set_index(own.index.names).index], first @ p @ y, 1e-8, 1e-12)
    assert_allclose(res.get_prediction().se_mean ** 2, np.diag(x @ cov @ x.T), 1e-9)
    width = res.get_prediction(made.data).summary_frame().eval("pi_upper - mean") / stats.norm.ppf(0.975)
    assert_allclose(width**2, np.diag(covariance - v + x @ cov @ x.T), 1e-9)


@pytest.mark.parametrize(
    ("random", "correlated_errors"),
    [
        (["study/row", "species", "tree"], False),
        (["study/row", "species", "tree"], True),
        (["study", "species", "lab"], False),
    ],
)
def test_a_hundred_species_have_the_dense_information_and_predictions(random, correlated_errors, monkeypatch):
    """So many effects take the sparse products, which the small cases never reach."""
    monkeypatch.setattr(general, "_COST_OF_OUTER_TERMS", -1e30)
    rng = np.random.default_rng(0)
    n = 240
    study = np.sort(rng.integers(110, size=n))
    species = np.where(rng.uniform(size=n) < 0.7, study, rng.integers(110, size=n))
    data = pd.DataFrame({"study": study, "species": species, "tree": species, "lab": rng.integers(4, size=n)})
    places = rng.uniform(size=110)
    tree = np.exp(-3 * np.abs(places[:, None] - places))
    v = effects.covariance(rng.uniform(0.05, 0.3, n), study, rho=0.5 * correlated_errors).toarray()
    correlation = {"tree": pd.DataFrame(tree)} if "tree" in random else None
    y = rng.normal(size=n)
    model = MultilevelMeta(y, covariance=v, random=random, groups=data, correlation=correlation)

    same = {name: np.equal.outer(codes.to_numpy(), codes.to_numpy()) for name, codes in data.items()}
    same |= {"row": np.eye(n), "tree": tree[np.ix_(species, species)]}
    d = np.array([same[name] for term in random for name in term.split("/")], float)
    theta = np.linspace(0.1, 0.4, len(d))
    covariance = v + np.tensordot(theta, d, 1)
    s = np.linalg.inv(covariance)
    p = s - np.outer(s.sum(axis=0), s.sum(axis=0)) / s.sum()
    p_d = p @ d

    problem = model._family.problem
    point = problem.regression(restricted=True).at(theta)
    assert_allclose(point.factor.log_det, np.linalg.slogdet(covariance)[1], 1e-11)
    assert_allclose(point.score, (p_d @ (p @ y) @ y - np.einsum("aii->a", p_d)) / 2, 1e-9)
    assert_allclose(point.information, np.einsum("aij,bji->ab", p_d, p_d) / 2, 1e-9)
    assert_allclose(problem.true_values(theta), [y - v @ p @ y, np.diag(v - v @ p @ v)], 1e-9)
    of_species = [name for term in random for name in term.split("/")].index("species")
    with_rows = theta[of_species] * np.equal.outer(np.unique(species), species)
    expected = [with_rows @ p @ y, theta[of_species] - np.diag(with_rows @ p @ with_rows.T)]
    assert_allclose(problem.effects(theta, of_species), expected, 1e-9)


@shapes
def test_no_start_of_a_brute_force_search_does_better(shape):
    for seed, restricted in (3, True), (5, False):
        made = case(shape, seed, studies=6, outcomes=2, hard=True)
        res = made.model().fit("reml" if restricted else "ml")
        height = res.llf_restricted if restricted else res.llf
        assert res.converged and np.isfinite(res.bse[:2]).all()
        assert made.brute_force(restricted, np.random.default_rng(0), 3) < height + 1e-6


@pytest.mark.parametrize("shape", ["three levels", "crossed", "exchangeable", "unstructured"])
def test_at_its_limits_the_profile_has_fallen_by_the_critical_value(shape):
    made = case(shape, 4, studies=20, outcomes=2)
    res = made.model().fit()
    own, count = res.params[2:].to_numpy(), len(res.variances)
    bounds = [(0, None)] * count + [(-1, 1)] * (len(own) - count)
    for a, limits in enumerate(res.conf_int()[2:].to_numpy()):
        for limit in limits:
            found = optimize.minimize(
                lambda rest, a=a, limit=limit: -made.height(made.covariance(np.insert(rest, a, limit)), True),
                np.delete(own * 0.9 + 0.01, a),
                bounds=bounds[:a] + bounds[a + 1 :],
            )
            fall = 2 * (res.llf_restricted + found.fun)
            assert fall < 3.8415 if limit in bounds[a] else fall == pytest.approx(3.8415, abs=2e-3)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_one_level_a_row_is_the_ordinary_model(method):
    for seed in range(15):
        data = case("two levels", seed, studies=4, hard=True).data
        ours = MultilevelMeta.from_formula("y ~ x", data, variance="v", random="row").fit(method)
        plain = RandomEffectsMeta.from_formula("y ~ x", data, variance="v").fit(method)
        assert_allclose([*ours.params, *ours.bse, *ours.i2], [*plain.params, *plain.bse, plain.i2], 1e-6, 1e-12)
        assert_allclose([ours.llf, ours.llf_restricted, ours.bic], [plain.llf, plain.llf_restricted, plain.bic], 1e-8)


def test_the_importance_sampler_agrees_with_the_one_level_quadrature(bcg):
    ours = MultilevelMeta.from_formula("effect ~ 1", bcg, variance="variance", random="row").fit()
    plain = RandomEffectsMeta.from_formula("effect ~ 1", bcg, variance="variance").fit()
    assert_allclose(ours.posterior(threshold=-0.5), plain.posterior(threshold=-0.5, method="integrated"), atol=0.01)
    frames = (res.get_prediction(method="integrated").summary_frame() for res in (ours, plain))
    assert_allclose(*frames, atol=0.02)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
@pytest.mark.parametrize("shape", ["three levels", "crossed", "unstructured"])
def test_units_do_not_matter(shape, scale, shift):
    made = case(shape, 7, outcomes=2)
    options = made.options | {"covariance": made.sampling * scale**2, "variance": None}
    moved = made._replace(options=options, data=made.data.assign(y=made.data.y * scale + shift, x=made.data.x + 2000))
    res, other = made.model().fit(), moved.model().fit()
    assert_allclose(other.variances / scale**2, res.variances, 1e-5, 1e-9)
    assert_allclose([other.params["x"] / scale, other.bse["x"] / scale], [res.params["x"], res.bse["x"]], 1e-5)


def test_boundaries_are_ordinary_results():
    res = schools(["district", "year", "district/school"]).fit()
    assert res.variances["year"] == 0 and "boundary, 0: tau2[year]" in notes(res)
    assert (res.cluster_effects("year").eval("upper - lower") > 0.05).all()
    study, outcome = np.divmod(np.arange(16), 2)
    data = pd.DataFrame({"study": study, "outcome": outcome, "y": (study - 3.5) * np.where(outcome, 1, -2)})
    res = MultilevelMeta.from_formula("y ~ 1", data, variance=0.1, random="outcome | study").fit()
    assert res.correlations.iloc[0, 1] == -1 and res.bse.iloc[0] > 0 and "boundary: rho" in notes(res)
    res = MultilevelMeta.from_formula("I(y / 100) ~ 1", data, variance=0.1, random="outcome | study").fit()
    assert np.isnan(res.correlations.iloc[0, 1]) and res.conf_int().iloc[-1].tolist() == [-1, 1]
    assert "Not defined" in notes(res)


def test_outcomes_that_never_meet_have_no_correlation():
    data = case("unstructured", 1, studies=30).data.query("outcome != 2 * (study % 2)")
    res = MultilevelMeta.from_formula("y ~ 1", data, variance="v", random="outcome | study").fit()
    assert np.isnan(res.correlations.loc["0", "2"]) and res.n_params == len(res.params) - 1
    assert "no cluster has both outcomes: rho[0, 2 | study]" in notes(res)


def test_leaving_a_cluster_out_is_a_refit():
    made = case("correlated errors", 3)
    table = made.model().fit().leave_one_out("lab/study")
    for lab, study in table.index[[0, -1]]:
        res = MultilevelMeta.from_formula("y ~ x", made.data, made.data.study != study, **made.options).fit()
        assert_allclose(table.loc[lab, study], [*res.params, *res.bse[:2]], 1e-6, 1e-10)
    with pytest.warns(UserWarning, match="cannot be fitted without 11"):
        assert schools(formula="yi ~ I(district == 11)").fit().leave_one_out().loc[11].isna().all()


@pytest.mark.parametrize("shape", ["phylogeny", "unstructured"])
def test_the_bootstrap_draws_have_the_fitted_covariance(shape):
    made = case(shape, 1, studies=5, outcomes=2)
    res = made.model().fit()
    covariance, draws = made.covariance(res.params[2:]), fit_of(res).draw(np.random.default_rng(0), 40_000)
    assert_allclose(np.cov(draws.T), covariance, atol=0.03 * covariance.max())
    assert res.bootstrap(3, rng=1).params.columns.tolist() == res.params.index.tolist()


def test_nested_models_are_recognised_and_others_refused():
    one, two, three = RandomEffectsMeta.from_formula("yi ~ 1", SCHOOLS, variance="vi"), schools("district"), schools()
    table = compare({"one": one.fit(), "two": two.fit(), "three": three.fit()})
    for name, small in ("one", one), ("two", two):
        gain = 2 * (table.llf["three"] - table.llf[name])
        assert lr_test(small.fit(), three.fit()).pvalue == pytest.approx(stats.chi2.sf(gain, 1) / 2)
    assert lr_test(three.fit(), schools(formula="yi ~ year").fit()).name == "Likelihood ratio"
    made = case("unstructured", 1, outcomes=2)
    fits = {
        s: made._replace(options=made.options | {"structure": s}).model().fit() for s in ("diagonal", "exchangeable")
    }
    assert {lr_test(small, made.model().fit()).name for small in fits.values()} == {"Likelihood ratio"}
    other_errors = schools(formula="yi ~ year", covariance=effects.covariance(SCHOOLS.vi, SCHOOLS.district, rho=0.5))
    sloped = RandomEffectsMeta.from_formula("yi ~ year + I(year ** 2)", SCHOOLS, variance="vi")
    for small, large in (one, schools("district", "yi ~ year")), (three, other_errors), (two, sloped):
        with pytest.raises(ValueError, match="random effects or sampling errors"):
            lr_test(small.fit(), large.fit())
    assert 0 < lr_test(one.fit(), three.fit(), n_boot=9, rng=0).pvalue <= 0.2


def test_a_covariance_is_aligned_and_cut_with_the_rows():
    v = effects.covariance(SCHOOLS.vi, SCHOOLS.district, rho=0.4)
    gaps, kept = SCHOOLS.assign(yi=SCHOOLS.yi.mask(SCHOOLS.index == 5)), np.delete(np.arange(4, 56), 1)
    wanted = schools(data=SCHOOLS.iloc[kept], covariance=v[kept][:, kept]).fit().params
    shuffled = pd.DataFrame(v.toarray()).sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=1)
    unknown = effects.covariance(SCHOOLS.vi.mask(SCHOOLS.index == 5), SCHOOLS.district, rho=0.4)
    for data, given in (gaps, v), (gaps, shuffled), (gaps, sparse.coo_matrix(v)), (SCHOOLS, unknown):
        assert_allclose(schools(data=data, covariance=given, subset=SCHOOLS.district != 11).fit().params, wanted)
    part = SCHOOLS.iloc[kept]
    for groups in part[::-1], {name: part[name].to_numpy() for name in part}:
        model = MultilevelMeta(part.yi, covariance=v[kept][:, kept], random="district/school", groups=groups)
        assert_allclose(model.fit().params, wanted)


def broken(row, column, value):
    v = np.diag(SCHOOLS.vi)
    v[row, column] = value
    return v


TREE = pd.DataFrame(np.eye(11), *[SCHOOLS.district.unique()] * 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": broken(4, 5, 0.01)}, "not symmetric in district 12"),
        ({"covariance": broken([4, 5], [5, 4], 1)}, "not positive definite in district 12: see rows 4, 5"),
        ({"covariance": broken(4, 5, np.nan)}, "missing or infinite values in district 12"),
        ({"covariance": broken(4, 4, -1)}, "positive diagonal"),
        ({"covariance": np.eye(55)}, "length 55, but the data have 56 rows"),
        ({"covariance": SCHOOLS.vi}, "one square matrix"),
        ({"covariance": pd.DataFrame(np.eye(56), *[range(1, 57)] * 2)}, "lacks some labels"),
        ({"se": "vi"}, "exactly one of variance, se and covariance; got variance and se"),
        ({"random": "distrct"}, "Did you mean 'district'"),
        ({"random": "a | b | c"}, "Cannot read the random term"),
        ({"random": []}, "random must be text"),
        ({"subset": SCHOOLS.district == 11}, "'district' has one level"),
        ({"random": ["district/school", "row"]}, "'district/school' and 'row' cannot be told apart"),
        ({"formula": "yi ~ C(district)"}, "'district' cannot be told apart from the moderators"),
        ({"formula": "yi ~ 1 + (1 | district)"}, "random="),
        ({"random": "yi | district"}, "Is it an identifier"),
        ({"structure": "UN"}, "unstructured"),
        ({"correlation": {"district": TREE.iloc[1:, 1:]}}, "lacks 11"),
        ({"correlation": {"district": 2 * TREE}}, "1 on its diagonal"),
        ({"correlation": {"district": 1.5 * TREE - 0.5}}, "not positive semidefinite"),
        ({"correlation": {"district": np.eye(11)}}, "must be a DataFrame"),
        ({"correlation": {"species": TREE}}, "not a random term"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        schools(**options)


def test_the_known_mistakes_get_a_note():
    assert "takes the true effects within a cluster as equal" in notes(schools("district").fit())
    assert "as equal" not in notes(schools("~ 1 | district/row").fit())
    misordered = effects.covariance(SCHOOLS.vi.to_numpy(), SCHOOLS.district.to_numpy()[::-1], rho=0.3)
    with pytest.warns(UserWarning, match="hold other rows"):
        assert "share no cluster" in notes(schools(covariance=misordered).fit())


def test_large_clusters_need_no_dense_matrix():
    rng, n = np.random.default_rng(0), 20_000
    data = pd.DataFrame({"country": np.arange(n) % 4, "rater": rng.integers(0, 5, n), "y": rng.normal(size=n)})
    data["y"] += data.country + 0.5 * data.rater
    res = MultilevelMeta.from_formula("y ~ 1", data, variance=0.5, random=["country/row", "rater"]).fit()
    assert_allclose(res.variances, [np.var(range(4), ddof=1), 0.5, np.var(range(5), ddof=1) / 4], rtol=0.08)


@pytest.mark.parametrize("shape", ["phylogeny", "unstructured"])
def test_a_saved_fit_is_whole_and_one_without_data_keeps_no_cluster(shape):
    made = case(shape, 5, outcomes=2)
    res = made.model().fit(**{"cov_type": "cluster"} if shape == "unstructured" else {})
    for remove_data in False, True:
        res.save(file := io.BytesIO(), remove_data=remove_data)
        twin = smrhet.load(io.BytesIO(file.getvalue()))
        assert str(twin.summary()) == str(res.summary()) and twin.i2.equals(res.i2)
        assert_allclose(twin.get_prediction(made.data).summary_frame(), res.get_prediction(made.data).summary_frame())
    family = fit_of(twin).family
    assert family.sampling is None and all(term.labels is term.clusters is None for term in family.random)


def test_the_plots_draw_the_fitted_numbers():
    res = schools().fit()
    for ax, variance, limits in zip(res.plot_profile().axes, res.variances, res.conf_int()[1:].to_numpy(), strict=True):
        grid, heights = ax.lines[0].get_data()
        assert grid[heights.argmax()] == variance
        assert_allclose(np.interp(limits, grid, heights), -1.92, atol=0.05)
    rows = SCHOOLS[SCHOOLS.district == 71]
    weights = 1 / (rows.vi + res.variances.iloc[1])
    mean, margin = np.average(rows.yi, weights=weights), 1.96 / weights.sum() ** 0.5
    texts = {text.get_text() for text in res.plot_clusters().axes[0].texts}
    assert {"71", f"{mean:.2f}", f"[{mean - margin:.2f}, {mean + margin:.2f}]"} <= texts
