"""A new kind of row for a likelihood that the package has: a family, a fit and two short classes get everything else.

The model takes the empirical log odds of each proportion as normal, so `RandomEffectsMeta` can check it.
"""

import io
from dataclasses import dataclass, replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import frame
from numpy.testing import assert_allclose
from scipy import special, stats

import smrhet
from smrhet.base import kinds
from smrhet.base.likelihood import OneVarianceLikelihoodMixin
from smrhet.base.model import Model, model_around
from smrhet.base.one_variance import OneVarianceMixin
from smrhet.base.plots.funnel import FunnelMixin
from smrhet.base.plots.one_variance import OneVariancePlotsMixin
from smrhet.base.plots.rows import RowPlotsMixin
from smrhet.base.predictions import PredictionMixin
from smrhet.base.results import Results, results_of
from smrhet.base.true_values import TrueValuesMixin
from smrhet.data import columns, design, intake
from smrhet.families.family import Family
from smrhet.inference.homogeneity import test_homogeneity as chi_square
from smrhet.inference.one_variance import OneVarianceFit, Refits
from smrhet.numerics.marginals import NormalNormal
from smrhet.numerics.normal import meta
from smrhet.numerics.normal.gaussian import NormalProfile
from smrhet.numerics.normal.sample import Sample
from smrhet.storage import schema


class LogOdds(Family):
    quantity, likelihood_kind, known_column = "log odds", "continuous", "variance"
    marginal_class = NormalNormal

    @classmethod
    def checked(cls, rows):
        events, trials = rows.endog, rows.table.columns["trials"]
        columns.reject((events <= 0) | (events >= trials), "events must lie between 0 and trials", rows.index)
        known = {"variance": 1 / events + 1 / (trials - events)}
        table = replace(rows.table, endog=special.logit(events / trials), columns=known)
        return cls(design.checked(replace(rows, stored=table)))

    def raw(self):
        return self.rows.endog

    def limits(self, level):
        return stats.norm.interval(1 - level, self.raw(), self.known**0.5)

    def draw(self, rng, values, variance):
        return rng.normal(values, np.sqrt(self.known + variance))

    def approximate(self):
        return self.raw(), self.known


@dataclass(frozen=True, kw_only=True, eq=False)
class LogOddsFit(OneVarianceFit):
    def _sample(self):
        rows = self.rows
        return Sample(rows.endog[None], self.family.known[None], rows.design, np.array([rows.nobs]), self.n_coef)

    def homogeneity(self):
        return chi_square("Q", self._sample())

    def profile(self):
        return NormalProfile(self._sample())

    def refit(self, responses, design):
        found = meta.fit_stack(responses, self.family.known[None], design, "ml")
        return Refits(np.column_stack([found.coef, found.tau2]), found.cov, found.tau2, found.scale, found.converged)


class ProportionsResults(
    OneVarianceMixin, TrueValuesMixin, PredictionMixin, RowPlotsMixin, OneVariancePlotsMixin, FunnelMixin, Results
):
    _title = "Proportions"


class Proportions(OneVarianceLikelihoodMixin, Model):
    _family_class = LogOdds

    @classmethod
    def from_formula(cls, formula, data, subset=None, *, trials, missing="drop"):
        return model_around(cls, cls._checked(intake.from_formula(formula, data, subset, {"trials": trials}, missing)))

    def fit(self):
        found = meta.fit_stack(self.endog[None], self._family.known[None], self._family.rows.design, "ml")
        params = np.append(found.coef, found.tau2)
        fit = LogOddsFit(
            family=self._family,
            method="ml",
            names=[*self.exog_names, "tau2"],
            params=params,
            cov=np.diag(np.append(found.cov[0].diagonal(), 1 / self.information(params)[-1, -1])),
            n_coef=len(params) - 1,
            fixed=[],
            converged=bool(found.converged[0]),
        )
        return results_of(self, fit)


@pytest.fixture
def fits(monkeypatch):
    monkeypatch.setitem(kinds.KINDS, "Proportions", kinds.Kind(Proportions, LogOdds, LogOddsFit, ProportionsResults))
    monkeypatch.setitem(schema.MODELS, "Proportions", schema.Own())
    data = frame().assign(n=60)
    logits = smrhet.effects.logit_proportion(data.y, data.n)
    peer = smrhet.RandomEffectsMeta(logits.effect, variance=logits.variance).fit("ml")
    return Proportions.from_formula("y ~ 1", data, trials="n").fit(), peer


def test_it_gets_the_shared_inference(fits):
    res, peer = fits
    assert_allclose(res.posterior()["mean"], peer.posterior()["mean"])
    assert_allclose(res.get_prediction().summary_frame(), peer.get_prediction().summary_frame())
    assert_allclose(res.bootstrap(20, rng=1).params, peer.bootstrap(20, rng=1).params)
    assert_allclose(res.get_influence().summary_frame(), peer.get_influence().summary_frame())
    assert_allclose(res.conf_int().iloc[-1], peer.conf_int_tau2(method="profile"))
    assert_allclose(smrhet.compare([res, peer]).delta_aic, 0, atol=1e-9)


def test_it_gets_checks_a_summary_plots_and_saving(fits):
    res, file = fits[0], io.BytesIO()
    with pytest.raises(ValueError, match="Unknown column 'nn'"):
        Proportions.from_formula("y ~ 1", frame(), trials="nn")
    res.save(file)
    assert f"{res.tau2:.4f}" in str(smrhet.load(io.BytesIO(file.getvalue())).summary())
    for plot in res.plot_forest, res.plot_funnel, res.plot_shrinkage:
        assert plot().axes[0].get_xlabel() == "Log odds"
    assert res.plot_profile().axes[0].get_xlabel() == "tau2"
    plt.close("all")
