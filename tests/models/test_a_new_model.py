"""The recipe of docs/architecture.md: a new model brings a likelihood, and the core does the rest.

The model is one that the package lacks. The studies differ by an added variance, and their stated sampling variances
are too small by a common factor::

    y_i ~ N(x_i b, tau2 + (1 + excess) v_i)

It has no optimiser, profile search or averaging of its own. All three are checked against grids.
"""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import smrhet
from smrhet.base import kinds
from smrhet.base.model import Model, model_around
from smrhet.base.predictions import PredictionMixin
from smrhet.base.results import Results, results_of
from smrhet.base.true_values import TrueValuesMixin
from smrhet.data import intake
from smrhet.families.effects import Effects
from smrhet.inference.homogeneity import test_homogeneity as chi_square
from smrhet.inference.variance_fit import VarianceFit
from smrhet.numerics.core import parameters
from smrhet.numerics.core.likelihood import Evaluation, Likelihood
from smrhet.numerics.posterior.skewed import Cumulants
from smrhet.report import sections
from smrhet.report.summary import Block
from smrhet.storage import schema


class InflatedLikelihood(Likelihood):
    def __init__(self, y, x, v):
        self.y = y
        self.x = x
        self.v = v
        self.n_rows = len(y)
        self.parameters = [
            parameters.variance("tau2", scan=(v.min() / 4, np.ptp(y) ** 2)),
            parameters.variance("excess", scan=(0.1, np.ptp(y) ** 2 / v.min())),
        ]

    def at(self, theta, warm_start=None, tolerance=None):
        derivatives = np.array([np.ones(self.n_rows), self.v])  # of each row's variance
        weights = 1 / (self.v + theta @ derivatives)
        coef_cov = np.linalg.inv(self.x.T * weights @ self.x)
        coef = coef_cov @ (self.x.T @ (weights * self.y))
        squares = (self.y - self.x @ coef) ** 2
        loglike = (np.log(weights / (2 * np.pi)) - weights * squares).sum() / 2
        score = derivatives @ (weights**2 * squares - weights) / 2
        information = derivatives * weights**2 @ derivatives.T / 2
        return Evaluation(theta, loglike, score, information, coef, coef_cov)

    def _given_coefficients(self, theta):
        """The share of the way from a row to its fitted mean that its true value lies, and its variance."""
        tau2, excess = theta
        shrinkage = 1 - tau2 / (tau2 + (1 + excess) * self.v)
        return shrinkage, tau2 * shrinkage

    def true_values(self, theta):
        point = self.at(theta)
        shrinkage, variances = self._given_coefficients(theta)
        of_mean = (self.x @ point.coef_cov * self.x).sum(axis=1)
        return Cumulants.normal(self.y + shrinkage * (self.x @ point.coef - self.y), variances + shrinkage**2 * of_mean)

    def draw_true_values(self, theta, rng, count):
        point = self.at(theta)
        shrinkage, variances = self._given_coefficients(theta)
        means = rng.multivariate_normal(point.coef, point.coef_cov, count) @ self.x.T
        return rng.normal(self.y + shrinkage * (means - self.y), np.sqrt(variances))


@dataclass(frozen=True, kw_only=True, eq=False)
class InflatedFit(VarianceFit):
    @classmethod
    def likelihood_of(cls, family, method, response=None):
        return InflatedLikelihood(family.rows.endog if response is None else response, family.rows.exog, family.known)

    def homogeneity(self):
        return chi_square("Q", self.family.sample())

    def weights(self):
        return 1 / (self.value("tau2") + (1 + self.value("excess")) * self.family.known)

    def draw(self, rng, count):
        return rng.normal(self.fitted(), self.weights() ** -0.5, (count, self.rows.nobs))


class InflatedResults(TrueValuesMixin, PredictionMixin, Results):
    _title = "Inflated variances"

    def _sections(self, significance):
        fit = self._fit
        rows = zip(fit.names, fit.params, fit.se, *fit.limits(significance).T, strict=True)
        variances = Block.of(sections.interval_header("Heterogeneity", significance), list(rows)[fit.n_coef :])
        return sections.Sections(tables=[sections.coefficient_block(fit, significance), variances])


class Inflated(Model):
    _family_class = Effects

    @classmethod
    def from_formula(cls, formula, data, subset=None, *, variance):
        return model_around(
            cls, cls._checked(intake.from_formula(formula, data, subset, {"variance": variance}, "drop"))
        )

    def fit(self, cov_type="nonrobust", fixed=None):
        return results_of(self, InflatedFit.estimate(self._family, "ml", fixed=fixed).with_cov_type(cov_type))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(kinds.KINDS, "Inflated", kinds.Kind(Inflated, Effects, InflatedFit, InflatedResults))
    monkeypatch.setitem(schema.MODELS, "Inflated", schema.MODELS["SmoothNPMixture"]._replace(fit=()))


def studies(seed, size=25, hard=False):
    """``hard`` data have very uneven variances and outliers, which can give the likelihood several modes."""
    rng = np.random.default_rng(seed)
    v = np.exp(rng.normal(-3, 3 if hard else 1.5, size))
    noise = rng.standard_t(2, size) if hard else rng.normal(size=size)
    return pd.DataFrame({"y": 0.3 + noise * np.sqrt(0.05 + 2 * v), "v": v})


def on_a_grid(data, tau2, excess):
    """With nothing of the package: the log-likelihood at the best mean, that mean, and its precision."""
    variances = np.asarray(tau2)[..., None] + (1 + np.asarray(excess)[..., None]) * data.v.to_numpy()
    precision = (1 / variances).sum(axis=-1)
    mean = (data.y.to_numpy() / variances).sum(axis=-1) / precision
    return stats.norm.logpdf(data.y, mean[..., None], np.sqrt(variances)).sum(axis=-1), mean, precision


def model(data):
    return Inflated.from_formula("y ~ 1", data, variance="v")


def test_no_point_of_a_fine_grid_beats_the_maximum():
    values = np.append(0, np.geomspace(1e-5, 1e4, 120))
    n_with_several_modes = 0
    for seed in range(30):
        data = studies(seed, size=5 + seed % 6, hard=True)
        res = model(data).fit()
        assert res.converged
        assert res.llf == pytest.approx(on_a_grid(data, res.params["tau2"], res.params["excess"])[0])
        assert on_a_grid(data, values[:, None], values)[0].max() < res.llf + 1e-8
        n_with_several_modes += len(res._fit.maximum.modes) > 1
    assert n_with_several_modes >= 2


def test_the_profile_has_fallen_by_the_critical_value_at_each_limit():
    data = studies(3, size=80)
    res = model(data).fit()
    limits = res.conf_int()
    assert limits.loc["tau2", 0] > 0
    for name in "tau2", "excess":
        for limit in limits.loc[name][limits.loc[name] > 0]:

            def loss(other, name=name, limit=limit):
                return -on_a_grid(data, *((limit, other) if name == "tau2" else (other, limit)))[0]

            best = optimize.minimize_scalar(loss, bounds=(0, 20), options={"xatol": 1e-9})
            assert 2 * (res.llf + min(best.fun, loss(0.0))) == pytest.approx(stats.chi2.isf(0.05, 1), abs=1e-4)


def test_the_posterior_is_that_of_a_grid():
    data = studies(1)
    res = model(data).fit()
    roots = (np.arange(150) + 0.5) / 150 * 4
    tau2, excess = np.meshgrid((roots / 3) ** 2, roots**2, indexing="ij")
    loglike, mean, precision = on_a_grid(data, tau2, excess)
    weights = special.softmax(loglike - np.log(precision) / 2 - (tau2 + excess) / 2)  # half-normal priors of scale 1
    overall = np.sum(weights * mean)
    sd = np.sqrt(np.sum(weights * (1 / precision + (mean - overall) ** 2)))

    table = res.posterior_params(prior_scale=1)
    assert_allclose(table.loc["Intercept", ["mean", "sd"]], [overall, sd], 0.01)
    assert_allclose(table["mean"][1:], [np.sum(weights * tau2), np.sum(weights * excess)], 0.03)

    kept = tau2[..., None] / (tau2[..., None] + (1 + excess[..., None]) * data.v.to_numpy())
    true_means = np.tensordot(weights, kept * data.y.to_numpy() + (1 - kept) * mean[..., None])
    assert_allclose(res.posterior(prior_scale=1, mean="integrated")["mean"], true_means, atol=0.01)
    assert_allclose(res.sample_posterior(4000, prior_scale=1, rng=0).mean(), true_means, atol=0.02)


def test_without_the_excess_it_is_the_usual_model():
    data = studies(2)
    res = model(data).fit(fixed={"excess": 0.0})
    peer = smrhet.RandomEffectsMeta(data.y, variance=data.v).fit("ml")
    assert_allclose(res.params[:2], peer.params, 1e-5)
    assert_allclose(res.conf_int().loc["tau2"], peer.conf_int_tau2(method="profile"), 1e-5)
    assert_allclose(smrhet.compare([res, peer]).delta_aic, 0, atol=1e-8)
    assert_allclose(res.get_prediction().summary_frame(), peer.get_prediction().summary_frame(), 1e-5)
    assert_allclose(res.bootstrap(3, rng=1).params.iloc[:, :2], peer.bootstrap(3, rng=1).params, 1e-4, 1e-7)


def test_it_gets_a_summary_integrated_errors_and_saving():
    res = model(studies(4, size=8)).fit()
    assert "cov_type='integrated'" in str(res.summary())
    integrated = model(studies(4, size=8)).fit("integrated")
    assert integrated.bse.iloc[0] > 1.1 * res.bse.iloc[0]
    file = io.BytesIO()
    integrated.save(file)
    assert str(smrhet.load(io.BytesIO(file.getvalue())).summary()) == str(integrated.summary())
