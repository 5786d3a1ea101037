"""Autoregressive and heterogeneous structures, random slopes, fixed parameters and no random term."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.regression.linear_model import GLS
from statsmodels.tools.numdiff import approx_fprime
from structure_cases import FIXED, repeated

import smrhet
from smrhet import MultilevelMeta, RandomEffectsMeta, datasets, effects, lr_test
from smrhet.base.results import fit_of
from smrhet.models.multilevel import fit as multilevel_fit
from smrhet.numerics.core.profile import Profile
from smrhet.numerics.multilevel import general

SCHOOLS = datasets.load_school_calendars()


def schools(random, **options):
    return MultilevelMeta.from_formula("yi ~ 1", SCHOOLS, variance="vi", random=random, **options)


def positions(res, fixed):
    return {res.params.index.get_loc(name) - 2: value for name, value in fixed.items()}


@pytest.mark.parametrize(
    "shape", ["ar1 and labs", "heterogeneous-ar1", "heterogeneous-exchangeable", "two slopes", "slope alone"]
)
@pytest.mark.parametrize("cost_of_outer_terms", [1e30, -1e30])
def test_the_likelihood_and_its_derivatives_are_the_dense_ones(shape, cost_of_outer_terms, monkeypatch):
    monkeypatch.setattr(general, "_COST_OF_OUTER_TERMS", cost_of_outer_terms)
    made = repeated(shape, 1, studies=6)
    model = made.model()
    params = np.linspace(0.1, 0.4, 2 + len(made.bounds))
    dense = stats.multivariate_normal.logpdf(made.data.y, made.design @ params[:2], made.covariance(params[2:]))
    assert_allclose(model.loglike(params), dense, 1e-12)
    direction = np.cos(np.arange(len(params)))
    for function, derivative in (model.loglike, model.score), (model.score, model.hessian):
        difference = (function(params + 1e-6 * direction) - function(params - 1e-6 * direction)) / 2e-6
        assert_allclose(derivative(params) @ direction, difference, 1e-5, 1e-6)


@pytest.mark.parametrize(
    ("shape", "fixed"), [("ar1", {}), ("heterogeneous-ar1", FIXED["heterogeneous-ar1"]), ("slope", FIXED["slope"])]
)
def test_the_results_follow_from_the_dense_covariance(shape, fixed):
    made = repeated(shape, 2)
    res = made.model().fit(fixed=fixed)
    own = res.params.to_numpy()[2:]
    held = positions(res, fixed)
    assert made.brute_force(True, np.random.default_rng(0), 1, held) < res.llf_restricted + 1e-6
    assert res.params[list(fixed)].tolist() == list(fixed.values()) and res.n_params == len(res.params) - len(fixed)

    x = made.design
    covariance = made.covariance(own)
    w = np.linalg.inv(covariance)
    cov = np.linalg.inv(x.T @ w @ x)
    p = w - w @ x @ cov @ x.T @ w
    assert_allclose(res.llf_restricted, made.loglike_at(covariance, True), 1e-10)
    assert_allclose(fit_of(res).plug_in_posterior().mean(), made.data.y - made.sampling @ p @ made.data.y, 1e-8)
    width = res.get_prediction(made.data).summary_frame().eval("pi_upper - mean") / stats.norm.ppf(0.975)
    assert_allclose(width**2, np.diag(covariance - made.sampling + x @ cov @ x.T), 1e-9)
    assert_allclose(res.correlations, made.correlations(own), 1e-9)
    first_study = made.within(own) @ made.loadings.T @ ((made.data.study == 0) * (p @ made.data.y))
    assert_allclose(next(iter(res.random_effects.values()))[0], first_study, 1e-8, 1e-12)

    free = [a for a in range(len(own)) if a not in held]
    steps = 1e-6 * np.eye(len(own))[free]
    p_d = [p @ (made.covariance(own + step) - made.covariance(own - step)) / 2e-6 for step in steps]
    information = np.einsum("aij,bji->ab", p_d, p_d) / 2
    assert_allclose(res.bse.to_numpy()[2:][free] ** 2, np.linalg.inv(information).diagonal(), 1e-5)


@pytest.mark.parametrize(
    ("shape", "name"), [("heterogeneous-ar1", "rho[time | study]"), ("two slopes", "rho[Intercept, time | study]")]
)
def test_at_a_limit_the_profile_has_fallen_by_the_critical_value(shape, name):
    made = repeated(shape, 4, studies=14)
    res = made.model().fit(fixed=FIXED[shape])
    limit = fit_of(res).profile(name).interval(0.5)[0]
    held = positions(res, FIXED[shape] | {name: limit})
    fall = res.llf_restricted - made.brute_force(True, np.random.default_rng(0), 2, held)
    assert 2 * fall == pytest.approx(stats.chi2.isf(0.5, 1), abs=2e-3)


def test_the_coordinates_around_held_correlations_have_the_right_derivatives():
    res = repeated("unstructured", 1).model().fit(fixed=FIXED["unstructured"])
    fit = fit_of(res)
    coordinates = fit.likelihood.coordinates(fit.theta, fit.held)
    assert_allclose(coordinates.theta(coordinates.start), fit.theta, atol=1e-6)
    psi = coordinates.start + 0.1
    score = np.cos(np.arange(len(fit.theta)))
    assert_allclose(fit.layout.params(coordinates.theta(psi))[list(fit.held)], list(fit.held.values()), atol=1e-12)
    second = approx_fprime(psi, lambda at: score @ coordinates.jacobian(at), 1e-5, centered=True)
    assert_allclose(coordinates.jacobian(psi), approx_fprime(psi, coordinates.theta, 1e-6, centered=True), atol=1e-6)
    assert_allclose(coordinates.curvature(psi, score), -second, atol=1e-5)

    values = np.where(fit.layout.is_variance, 1.0, 0.9 * np.sign(score))
    values[list(fit.held)] = list(fit.held.values())
    theta = fit.posterior_likelihood.theta_from_prior(values)
    assert_allclose(fit.layout.params(theta)[list(fit.held)], list(fit.held.values()), atol=1e-12)
    assert np.linalg.eigvalsh(fit.layout.structures[0].matrix(theta))[0] > 0


@pytest.mark.parametrize(("shape", "column", "unit"), [("ar1", "time", 0.02), ("slope", "x", 1e4)])
def test_the_units_of_time_and_of_a_slope_do_not_matter(shape, column, unit):
    made = repeated(shape, 3, truth=[0.3] * (2 + (shape == "slope")))
    other_data = made.data.assign(**{column: made.data[column] * unit}, y=made.data.y * 1e-9)
    res = made.model("y ~ 1").fit(cov_type="integrated")
    other = made.model("y ~ 1", other_data, covariance=made.sampling * 1e-18).fit(cov_type="integrated")
    assert_allclose([other.params.iloc[0] * 1e9, other.tau2 * 1e18], [res.params.iloc[0], res.tau2], 1e-5)
    assert_allclose(other.correlations, res.correlations, 1e-4)
    assert_allclose(other.bse.iloc[0] * 1e9, res.bse.iloc[0], 0.02)


def test_labels_are_steps_in_their_own_order():
    made = repeated("ar1 in steps", 1, studies=6)
    steps = made.data.time.rank(method="dense").astype(int) - 1
    words = ["before", "during", "after", "late"]
    dense = stats.multivariate_normal.logpdf(made.data.y, cov=made.covariance([0.3, -0.5]))
    for labels in pd.Categorical.from_codes(steps, words), np.array(["day 2", "day 9", "day 10", "day 30"])[steps]:
        model = made.model(data=made.data.assign(time=labels), random="time | study")
        assert model.loglike([0, 0, 0.3, -0.5]) == pytest.approx(dense)
    with pytest.raises(ValueError, match="needs the order in time"):
        made.model(data=made.data.assign(time=np.array(words)[steps]))


def test_without_a_random_term_it_is_generalised_least_squares():
    made = repeated("none", 1)
    peer = GLS(made.data.y, made.design, made.sampling).fit(cov_type="fixed scale")
    for model in made.model(), MultilevelMeta(made.data.y, made.design, covariance=made.sampling, random=None):
        res = model.fit()
        assert_allclose([res.params, res.bse], [peer.params, peer.bse])
    assert "too narrow if there is heterogeneity" in " ".join(res.summary().notes)
    assert_allclose(res.posterior()["mean"], peer.fittedvalues)
    with pytest.raises(ValueError, match="no random term"):
        res.leave_one_out()


def test_a_fixed_variance_holds_in_refits_tests_and_the_posterior():
    res = schools("row").fit(fixed={"tau2[row]": 0.05})
    plain = RandomEffectsMeta.from_formula("yi ~ 1", SCHOOLS, variance="vi").fit(tau2=0.05)
    assert_allclose([*res.params, res.bse.iloc[0], res.aic], [*plain.params, plain.bse.iloc[0], plain.aic])
    assert_allclose(res.posterior(), plain.posterior(), atol=1e-6)
    assert (res.leave_one_out("district")["tau2[row]"] == 0.05).all()
    assert res.conf_int().iloc[1].tolist() == [0.05, 0.05] and "fixed the variance" in res.report().methods


def test_a_fixed_correlation_holds_where_the_variances_are_estimated_at_0():
    made = repeated("exchangeable", 1)
    res = made.model("I(y / 100) ~ 1").fit(fixed={"rho[time | study]": 0.7})
    assert res.variances.iloc[0] == 0 and res.params.iloc[-1] == 0.7
    assert_allclose(fit_of(res).weighted_posterior().variance_params[:, 1], 0.7)


def test_nested_models_are_recognised_and_others_refused():
    made = repeated("ar1 in steps", 5)
    steps = made.model().fit("ml")
    heterogeneous = made.model(structure="heterogeneous-ar1").fit("ml")
    half = made.model().fit("ml", fixed={"rho[time | study]": 0.5})
    intercept = made.model(random="study", structure="diagonal").fit("ml")
    for small, large, df in (steps, heterogeneous, 3), (half, steps, 1):
        assert lr_test(small, large).pvalue == pytest.approx(stats.chi2.sf(2 * (large.llf - small.llf), df))
    slope = made.model(random="1 + x | study", structure="unstructured").fit("ml")
    none = made.model(random=None, structure="diagonal").fit()
    for small, large in (intercept, steps), (intercept, slope), (none, half):
        assert "mixture" in lr_test(small, large).name
    for small, large in (made.model(structure="exchangeable").fit("ml"), heterogeneous), (half, slope):
        with pytest.raises(ValueError, match="random effects or sampling errors"):
            lr_test(small, large)


def test_an_exchangeable_term_of_many_labels_is_the_three_level_model():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"study": np.arange(600) // 3, "id": np.arange(600)})
    data["y"] = rng.normal(size=600) + rng.normal(size=200)[data.study]
    levels = MultilevelMeta.from_formula("y ~ 1", data, variance=0.5, random="study/id").fit()
    res = MultilevelMeta.from_formula("y ~ 1", data, variance=0.5, random="id | study", structure="exchangeable").fit()
    assert_allclose(res.params, [levels.params.iloc[0], levels.tau2, levels.variances["study"] / levels.tau2], 1e-5)
    draws = fit_of(res).draw(rng, 100).reshape(-1, 3)
    assert_allclose(np.cov(draws.T), levels.variances.iloc[0] + np.eye(3) * (0.5 + levels.variances.iloc[1]), 0.06)


@pytest.mark.parametrize("shape", ["ar1", "slope"])
def test_a_saved_fit_keeps_its_times_slopes_and_fixed_values(shape):
    made = repeated(shape, 5, studies=6)
    res = made.model().fit(fixed=FIXED[shape], cov_type="cluster")
    for remove_data in False, True:
        file = io.BytesIO()
        res.save(file, remove_data=remove_data)
        twin = smrhet.load(io.BytesIO(file.getvalue()))
        assert_allclose([twin.tau2, *twin.correlations.iloc[0]], [res.tau2, *res.correlations.iloc[0]])
        assert_allclose(twin.conf_int(), res.conf_int())
        assert_allclose(twin.get_prediction(made.data).summary_frame(), res.get_prediction().summary_frame())
    assert fit_of(twin).family.random[0].loadings is None


RING = {f"rho[{pair} | study]": 0.1 for pair in ("0.0, 0.5", "0.5, 2.0", "2.0, 3.5", "0.0, 3.5")}
IMPOSSIBLE = {"rho[0.0, 0.5 | study]": 0.9, "rho[0.5, 2.0 | study]": 0.9, "rho[0.0, 2.0 | study]": -0.9}


@pytest.mark.parametrize(
    ("options", "fixed", "message"),
    [
        ({"random": "study", "structure": "ar1"}, None, "is for a term with outcomes or times"),
        ({"random": "1 + x | study", "structure": "exchangeable"}, None, "slopes are 'unstructured' or 'diagonal'"),
        ({"random": "1 + word | study"}, None, r"needs numbers.*'word \| study'"),
        ({"random": "1 + one | study"}, None, "constant, or collinear"),
        ({"random": "1 + far | study"}, None, "Centre it"),
        ({"random": "1 + log(v) | study"}, None, "must be a column of numbers"),
        ({"random": "1 + x || study"}, None, "structure='diagonal'"),
        ({"random": "date | study", "structure": "ar1"}, None, "dates or durations"),
        ({"random": "seconds | study", "structure": "ar1"}, None, "in a unit that is nearer"),
        ({}, {"tau2": 1}, r"fixed names 'tau2'.*tau2\[0.0 \| study\]"),
        ({}, {"tau2[0.0 | study]": -1}, "must not be negative"),
        ({"structure": "exchangeable"}, {"rho[time | study]": -0.5}, "between -0.333"),
        ({}, [0.1], "must be a dict"),
        ({}, RING, "in a ring"),
        ({}, IMPOSSIBLE, "impossible together"),
    ],
)
def test_bad_input_is_named(options, fixed, message):
    made = repeated("unstructured", 1, studies=6)
    seconds = made.data.time * 86400
    data = made.data.assign(word="a", one=1, far=made.data.x + 1e5, seconds=seconds, date=pd.to_datetime(seconds))
    with pytest.raises(ValueError, match=message):
        made.model(data=data, **options).fit(fixed=fixed)


def test_the_covariance_of_repeated_measures():
    data = pd.DataFrame({"v": [4, 1, 9, 1, 1], "study": list("abaab"), "time": [0, 0, 2.5, 1, np.nan]})
    matrix = effects.covariance("v", "study", rho=0.6, time="time", data=data).toarray()
    assert_allclose(matrix[0], [4, 0, 6 * 0.6**2.5, 2 * 0.6, 0])
    assert np.isnan(matrix[4, 4]) and matrix[1, 1] == 1
    with pytest.raises(ValueError, match="time must differ within a cluster"):
        effects.covariance([1, 1], ["a", "a"], rho=0.5, time=[2, 2])
    with pytest.raises(ValueError, match="whole numbers apart"):
        effects.covariance("v", "study", rho=-0.5, time="time", data=data)


def test_a_shared_control_group_gives_the_covariance_of_differences_of_means():
    n1 = np.array([10, 40, 25])
    n0 = np.array([20, 20, 30])
    contrasts = np.array([[1, 0, 0, -1, 0], [0, 1, 0, -1, 0], [0, 0, 1, 0, -1]])
    exact = contrasts @ np.diag(9 / np.array([*n1, 20, 30])) @ contrasts.T
    assert_allclose(effects.shared_control_covariance(exact.diagonal(), list("aab"), n1=n1, n0=n0).toarray(), exact)
    with pytest.raises(ValueError, match="n0 must be the same"):
        effects.shared_control_covariance(exact.diagonal(), list("aaa"), n1=n1, n0=n0)


@pytest.mark.parametrize("shape", ["ar1", "slope"])
def test_draws_and_deleted_residuals_have_the_dense_covariance(shape):
    made = repeated(shape, 6, studies=6)
    res = made.model().fit(fixed=FIXED[shape])
    covariance = made.covariance(res.params[2:])
    draws = fit_of(res).draw(np.random.default_rng(0), 20_000)
    assert_allclose(np.cov(draws.T), covariance, atol=0.04 * covariance.max())

    left_out = (made.data.lab == 0).to_numpy()
    refit = made.model(subset=~left_out).fit(fixed=FIXED[shape])
    weights = left_out / covariance.diagonal()
    x = weights @ made.design
    variance = weights @ made.covariance(refit.params[2:]) @ weights + x @ refit.cov_params().iloc[:2, :2] @ x
    expected = (weights @ made.data.y - x @ refit.fe_params) / np.sqrt(variance)
    assert_allclose(res.get_influence("lab").summary_frame().iloc[0, 0], expected, 1e-5)


def test_a_summary_leaves_out_profiles_that_are_too_many(monkeypatch):
    monkeypatch.setattr(multilevel_fit, "_MOST_PROFILED", 0)
    res = repeated("ar1", 1, studies=6).model().fit(cov_type="cluster")
    shown = res.summary()
    assert shown.tables[1].rows[0][3:5] == ["-", "-"] and "conf_int() and report() compute" in " ".join(shown.notes)
    assert np.isfinite(res.conf_int()).all(axis=None)


@pytest.mark.parametrize(("most_profiled", "at_95_percent"), [(0, []), (10, ["variance"])])
def test_the_notes_on_long_data_compute_no_needless_profile(most_profiled, at_95_percent, monkeypatch):
    monkeypatch.setattr(multilevel_fit, "_MOST_PROFILED", most_profiled)
    kinds = []
    interval = Profile.interval

    def recorded(profile, significance):
        if significance == 0.05:
            kinds.append(profile.parameter.kind)
        return interval(profile, significance)

    monkeypatch.setattr(Profile, "interval", recorded)
    res = repeated("exchangeable", 1, studies=120).model().fit()
    res.summary(alpha=0.1)
    assert res.nobs > 300 and kinds == at_95_percent
