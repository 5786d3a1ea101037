"""The results of a random-effects meta-analysis."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ...base.bootstrap import Draw, Refit
from ...base.hypothesis import HypothesisTest, critical_value, joint_test, ratio, wald_statistic
from ...base.prediction import standard_errors
from ...base.summary import Block, format_percent
from ...numerics import meta, moments, normal, profile
from ...numerics.posterior import Beliefs
from ...numerics.regression import Design
from ...numerics.stacks import Array, quiet, total
from ...support import options
from ...support.parallel import Seed
from ..latent import EffectResults, draw_effects
from .diagnostics import MetaDiagnostics


def _refit(x: Array, v: Array, design: Design, method: str, tau2: float | None, y: Array) -> dict[str, Array]:
    found = meta.fit_stack(y, v[None], design, method, tau2=tau2)
    resid = y - np.einsum("bp,kp->bk", found.coef, x)
    return {
        "params": np.column_stack([found.coef, found.tau2]),
        "heterogeneity_variance": found.tau2,
        "llf": total(normal.log_density(resid, v + found.tau2[:, None])),
        "converged": found.converged,
    }


class RandomEffectsMetaResults(MetaDiagnostics, EffectResults):
    """A fitted `RandomEffectsMeta`. ``params`` is the coefficients, then ``tau2``."""

    _title = "Random-effects meta-analysis"
    _interval_name = "Q-profile"
    _kept = ("llf", "llf_restricted", "h2", "r2")

    @property
    def cov_type(self) -> str:  # type: ignore[override]
        """``"nonrobust"`` or ``"knapp-hartung"``."""
        return self._fit.options["cov_type"]

    @property
    def _df(self) -> int | None:
        return None if self.cov_type == "nonrobust" else self.df_resid

    @property
    def tau2(self) -> float:
        """The variance of the true effects, beyond what the moderators explain."""
        return self._variance

    def _typical_variance(self) -> float:
        """Higgins and Thompson's (2002) typical sampling variance."""
        sample = self.model._sample()
        return float(sample.df[0] / sample.regress(1 / sample.v).trace()[0])

    @cached_property
    def h2(self) -> float:
        """Total over sampling variability. For a homogeneous fit, ``Q / df``."""
        if not self.df_resid:
            return 1.0
        if self.method == "homogeneous":
            return self.test_homogeneity().statistic / self.df_resid
        return 1 + self.tau2 / self._typical_variance()

    @property
    def i2(self) -> float:
        """The fraction of the total variability that is due to heterogeneity."""
        return 1 - 1 / max(self.h2, 1)

    @cached_property
    @quiet
    def r2(self) -> float:
        """The fraction of ``tau2`` that the moderators explain; for a homogeneous fit, that of ``Q / df``.

        It is 0 without moderators, and NaN where it has no meaning: with no constant or a given ``tau2``.
        """
        if not self.k_constant or self._variance_is_fixed and self.method != "homogeneous":
            return np.nan
        if not self.df_model:
            return 0.0
        plain = replace(self.model._sample(), design=None, p=1)
        if self.method == "homogeneous":
            left, whole = self.h2, moments.chi_square(plain, np.zeros(1))[0] / plain.df[0]
        else:
            left, whole = self.tau2, meta.fit(plain, self.method).tau2[0]
        return float(max(0, 1 - left / whole)) if whole > 0 else 0.0

    def _precision(self) -> Array:
        return 1 / (self.model.variance + self.tau2)

    @property
    def weights(self) -> pd.Series:
        """The studies' inverse-variance weights, which add up to 1."""
        return self._by_row(self._precision() / self._precision().sum(), "weight")

    def _profile(self, restricted: bool | None = None) -> normal.NormalProfile:
        if restricted is None:
            restricted = self.method not in ("ml", "homogeneous")
        return normal.NormalProfile(self.model._sample(), restricted=restricted)

    @cached_property
    @quiet
    def llf_restricted(self) -> float:
        """The restricted log-likelihood at `tau2`, with metafor's constants."""
        return float(self._profile(True).height(np.array([self.tau2]), None)[0])

    @quiet
    def _variance_interval(self, level: float) -> Array:
        sample = self.model._sample()
        targets = special.chdtri(sample.df[0], [level / 2, 1 - level / 2])
        return np.concatenate([moments.solve_chi_square(sample, target).value for target in targets])

    @options.strict_keywords
    def conf_int_tau2(
        self,
        alpha: float = 0.05,
        *,
        method: str = "q-profile",
        n_boot: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> tuple[float, float]:
        """A confidence interval for `tau2`, as ``(lower, upper)``.

        ``method`` is ``"q-profile"`` (Viechtbauer 2007), ``"profile"``, ``"wald"`` or ``"bootstrap"``. The
        profile is of the likelihood for ``"ml"`` and homogeneous fits, and otherwise of the restricted one.
        """
        level = options.level(alpha)
        method = options.choice("method", method, ("q-profile", "profile", "wald", "bootstrap"))
        if method == "bootstrap":
            return self._bootstrap_interval("heterogeneity_variance", level, n_boot, rng, n_jobs)
        if method == "wald":
            return self._wald_interval(self.tau2, self._se[-1], level)
        self.model._check_estimable()
        lower, upper = (
            profile.interval(self._profile(), level)[0] if method == "profile" else self._variance_interval(level)
        )
        return float(lower), float(upper)

    def test_moderators(self) -> HypothesisTest:
        """Test that all coefficients but the intercept are 0; without an intercept, all of them."""
        tested = np.array([name != self.model._spec.extra["constant"] for name in self._fit.names[:-1]])
        if not tested.any():
            raise ValueError("The model has no moderators to test.")
        coef, cov = self._fit.params[:-1][tested], self._fit.cov[:-1, :-1][np.ix_(tested, tested)]
        return joint_test("Wald", *wald_statistic(coef, cov), self._df)

    def _beliefs(self) -> Beliefs:
        """Best linear unbiased predictions, with the uncertainty of the coefficients."""
        x, v = self.model._table.exog, self.model.variance
        known = Beliefs.of_effects(1.0, self._raw(), v, x @ self._fit.params[:-1], self.tau2)
        from_mean = v * self._precision() * standard_errors(x, self._fit.cov[:-1, :-1])
        return replace(known, sds=np.hypot(known.sds, from_mean))

    def _posterior_limits(self, beliefs: Beliefs, level: float) -> tuple[Array, Array]:
        margin = critical_value(level, self._df) * beliefs.sds[0]
        return beliefs.means[0] - margin, beliefs.means[0] + margin

    def _posterior_above(self, beliefs: Beliefs, threshold: float) -> Array:
        if self._df is None:
            return beliefs.above(threshold)
        return special.stdtr(self._df, ratio(beliefs.means[0] - threshold, beliefs.sds[0]))

    def _estimates_to_mark(self) -> pd.Series:
        return self.model.compare_estimators()["tau2"]

    @property
    def _is_maximum(self) -> bool:
        return self.method == "ml" or self._variance_is_fixed

    def _maximized(self) -> Self:
        return self.model.fit("ml")

    def _drawer(self) -> Draw:
        return partial(draw_effects, self.fittedvalues.to_numpy()[None], np.ones(1), 1 / self._precision())

    def _refitter(self, method: str | None = None) -> Refit:
        model, tau2 = self.model, None if method else self._fit.options["tau2"]
        return partial(_refit, model._table.exog, model.variance, model._design, method or self.method, tau2)

    def _describe(self, level: float) -> tuple[list[tuple[str, str]], list[Block], list[str]]:
        moderated, estimated = not self.model._spec.extra["intercept_only"], not self._variance_is_fixed
        intervals = "Wald" if self._df is None else f"Knapp-Hartung (t, {self._df} df)"
        facts = [*self._method_facts(), ("Intervals", intervals + "; Q-profile for the heterogeneity" * estimated)]
        facts.append(("Residual test" if moderated else "Homogeneity", str(self.test_homogeneity())))
        exact = not self._se[:-1].all()
        if moderated and self.df_model and not exact:
            facts.append(("Moderators", str(self.test_moderators())))
        rows: list[list[Any]] = [["tau", self.tau2**0.5, ""], ["I2", format_percent(self.i2), ""], ["H2", self.h2, ""]]
        if estimated:
            limits = self.conf_int(level).iloc[-1].to_numpy()
            h2 = 1 + limits / self._typical_variance()
            for row, more in zip(rows, (limits**0.5, map(format_percent, 1 - 1 / h2), h2), strict=True):
                row.extend(more)
        if moderated and not np.isnan(self.r2):
            rows.append(["R2", format_percent(self.r2)])
        if not moderated and self.method != "homogeneous":
            mean, se = self._fit.params[:1], self._se[:1]
            rows.append(["prediction for a new study", mean[0], "", *np.ravel(self._new_row(mean, se, level))])
        notes = self._variance_notes(level)
        notes += ["The studies fit the model exactly, so the Knapp-Hartung standard errors are 0."] * exact
        return facts, [self._coefficient_block(level), self._variance_block(level, rows)], notes
