"""What the two mixture models share: the likelihood in the user's parameters, and the ways to fit."""

from typing import Any, ClassVar

import numpy as np

from ...base.coefficients import Fit
from ...base.intake import Spec, Table
from ...base.mixin import MomentEstimatorsMixin
from ...base.model import BaseModel
from ...numerics.mixture import inference, npmle, selection
from ...numerics.mixture.ladder import Ladder
from ...numerics.mixture.likelihood import Mixture, expand_one, log_marginal
from ...numerics.mixture.problem import Problem, moments_of, padded, split_params
from ...numerics.stacks import Array, quiet
from ...support import options
from .summary import DIVERGES

MOST_COMPONENTS = 20


def _without_constant(spec: Spec) -> list[int]:
    return [j for j, name in enumerate(spec.exog_names) if name != spec.extra["constant"]]


class MixtureModel(MomentEstimatorsMixin, BaseModel):
    _results_class: ClassVar[Any]

    @property
    def _slope_columns(self) -> list[int]:
        return _without_constant(self._spec)

    def _mean_columns(self, spec: Spec, table: Table) -> tuple[Array, list[str]]:
        slopes = _without_constant(spec)
        x = np.column_stack([np.ones(len(table.exog)), table.exog[:, slopes]])
        return x, ["the locations' constant", *(spec.exog_names[j] for j in slopes)]

    @property
    def _known(self) -> Array:
        return self._table.columns["expected" if self._discrete else "variance"]

    @property
    def _covariates(self) -> Array:
        return self._table.exog.T[self._slope_columns]

    @quiet
    def _problem(self) -> Problem:
        return Problem(self._table.endog, self._known, self._covariates, self._discrete)

    def _split(self, params: Any) -> tuple[Array, Array, Array, float]:
        values, p = np.asarray(params, float), len(self._slope_columns)
        if values.ndim != 1 or len(values) < p + 2 or (len(values) - p) % 2:
            raise ValueError(
                f"params must be {p} slopes, J locations, J - 1 proportions and the variance; got shape {values.shape}."
            )
        return split_params(values, p)

    def _locate(self, params: Any) -> tuple[Problem, Mixture]:
        self._split(params)
        problem = self._problem()
        return problem, problem.from_params(np.asarray(params, float))

    def _component_means(self, params: Any, exog: Array | None = None) -> Array:
        """(J, k) The mean effect or risk of each component at each row."""
        slopes, locations, _, _ = self._split(params)
        shift = (self._table.exog if exog is None else exog)[:, self._slope_columns] @ slopes
        return locations[:, None] * np.exp(shift) if self._discrete else locations[:, None] + shift

    def predict(self, params: Any, exog: Any = None) -> Array:
        """The mean response of the model's own rows; at a new design, the mean effect or risk."""
        mean = self._split(params)[2] @ self._component_means(params, None if exog is None else np.asarray(exog, float))
        return mean * self._known if self._discrete and exog is None else mean

    @quiet
    def loglikeobs(self, params: Any) -> Array:
        """The log-likelihood of each row. The length of ``params`` tells the number of components."""
        problem, mix = self._locate(params)
        out = np.zeros(len(self._known))
        out[self._known > 0] = log_marginal(problem.family, mix)
        return out

    @quiet
    def _derivatives(self, params: Any) -> tuple[Array, Array]:
        problem, mix = self._locate(params)
        expansion = expand_one(problem.family, mix, True)
        return problem.to_user(mix, expansion.gradient, expansion.hessian)

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        return self._derivatives(params)[0]

    def hessian(self, params: Any) -> Array:
        """The Hessian of `loglike`."""
        return self._derivatives(params)[1]

    def _start(self, variance: float | None, maxiter: int) -> tuple[Problem, Ladder]:
        if variance is not None:
            variance = options.number(self._variance_name, variance, 0, 1e6 if self._discrete else 1e60)
        problem = self._problem()
        moment = self._moment_estimate("dl") if self.nobs > len(self._slope_columns) + 1 else 0.0
        return problem, problem.ladder(variance or 0.0, moment, options.whole("maxiter", maxiter))

    def _check_components(self, name: str, count: Any) -> int:
        if options.whole(name, count) > MOST_COMPONENTS:
            raise ValueError(
                f"{name}={count} is past the limit of {MOST_COMPONENTS} components; fit_npmle() finds as many "
                "as the data support."
            )
        return int(count)

    @quiet
    def _fit(
        self, size: int | None, variance: float | None, criterion: str | None, most: int | None, maxiter: int
    ) -> Any:
        if size is None:
            return self._select(variance, criterion or "bic", 10 if most is None else most, maxiter)
        if criterion is not None or most is not None:
            raise ValueError("Give n_components, or else criterion and max_components to choose it; not both.")
        if options.whole("n_components", size) > self.nobs:
            raise ValueError(f"n_components={size} asks for more components than the {self.nobs} rows.")
        size = self._check_components("n_components", size)
        if variance is None or size > 1:
            self._check_estimable()
        problem, ladder = self._start(variance, maxiter)
        mix = ladder.best(size, variance is None)
        if mix.size < size:
            options.warn(
                f"The data support only {mix.size} distinct component{'s' * (mix.size > 1)}, not {size}: the fit "
                "repeats one, and its locations and proportions have no standard errors."
            )
        return self._results(problem, mix, size, variance, "ml", {})

    def _select(self, variance: float | None, criterion: str, most: int, maxiter: int) -> Any:
        criterion = options.choice("criterion", criterion, ("bic", "aic"))
        most = self._check_components("max_components", most)
        self._check_estimable()
        problem, ladder = self._start(variance, maxiter)
        penalty = 2.0 if criterion == "aic" else float(np.log(self.nobs))
        tried, complete = selection.candidates(ladder, penalty, (False, True) if variance is None else (False,), most)
        finite = [c for c in tried if c.size == 1 or not inference.diverges(problem, c.mix, c.free)]
        skipped, tried = len(tried) - len(finite), finite
        best = min(tried, key=lambda c: penalty * c.n_params - 2 * c.mix.llf)
        if not complete and best.size == most:
            options.warn(
                f"The best fit has the most components that were tried, {most}; raise max_components, or use "
                "fit_npmle()."
            )
        rows = [[selection.kind_of(c.size, c.free or bool(variance)), c.size, c.n_params, c.mix.llf] for c in tried]
        extra = {"selection": rows, "criterion": criterion, "complete": complete, "skipped": skipped}
        return self._results(problem, best.mix, best.size, None if best.free else variance or 0.0, "ml", extra)

    @quiet
    def _fit_npmle(self, variance: float, maxiter: int) -> Any:
        if variance is None:
            raise ValueError(f"fit_npmle needs a fixed {self._variance_name}: were it free, the maximum would be at 0.")
        self._check_estimable()
        problem, ladder = self._start(variance, maxiter)
        if (needed := ladder.support_needed()) > npmle.LARGEST_SUPPORT:
            raise ValueError(
                f"The rows are so precise that the NPMLE would need about {needed} support points, past the limit "
                f"of {npmle.LARGEST_SUPPORT}. Smooth it with a positive {self._variance_name}."
            )
        mix = ladder.nonparametric()
        return self._results(problem, mix, mix.size, variance, "npmle", {})

    def _results(
        self, problem: Problem, mix: Mixture, size: int, variance: float | None, method: str, extra: dict[str, Any]
    ) -> Any:
        p, params, distinct = len(mix.slopes), problem.to_params(padded(mix, size)), problem.to_params(mix)
        inner = inference.covariance(problem, mix, variance is None)
        # What the user sees leaves out the standard errors that have no meaning; `inner` serves the rest.
        cov, shared = np.zeros((len(params), len(params))), [*range(p), -1]
        if mix.size == size and method == "ml":
            cov[:] = inner
            meaningless = p + np.flatnonzero(problem.at_zero(mix))
        else:
            cov[np.ix_(shared, shared)] = inner[np.ix_(shared, shared)]
            meaningless = np.arange(p, len(params) - 1)
        cov[meaningless] = cov[:, meaningless] = np.nan
        own = [f"location[{j}]" for j in range(size)] + [f"proportion[{j}]" for j in range(size - 1)]
        names = self._parameter_names(
            [self._spec.exog_names[j] for j in self._slope_columns], [*own, self._variance_name]
        )
        moments, gradients = moments_of(distinct, self._covariates[:, self._known > 0], self._discrete)
        extra |= {"distinct": distinct, "distinct_cov": inner, "moments": moments, "moment_gradients": gradients}
        fixed = [len(params) - 1] * (variance is not None)
        extra["diverges"] = mix.size > 1 and inference.diverges(problem, mix, variance is None)
        if extra["diverges"]:
            options.warn(DIVERGES)
        fit = Fit(
            method, names, params, cov, p, fixed, mix.converged and not extra["diverges"], {"variance": variance}, extra
        )
        return self._results_class(self, fit)._announced()
