"""The three ways to fit a mixture: a given number of components, a chosen one, and the NPMLE.

The functions here check the user's options, run the search of `numerics/mixture/`, and record what it found as a
`MixtureFit`. ``size`` is the number of components, and ``most`` the largest that a choice may try. ``variance`` is that
within a component, and is None if it is to be estimated. The NPMLE, or nonparametric maximum likelihood estimate, is
the best mixture of any size at a fixed variance. ``tick`` moves a progress bar.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ...data.design import check_estimable
from ...families.conjugate import ConjugateFamily
from ...inference.fit import parameter_names, penalty
from ...numerics.mixture import inference, npmle, selection
from ...numerics.mixture.parameters import Mixture, indices, param_positions
from ...numerics.mixture.problem import Problem
from ...numerics.mixture.search import MixtureSearch
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, Tick, no_tick, quiet
from ...support import options
from ...support.text import counted
from .fit import MixtureFit, problem_of
from .summary import DIVERGES

MOST_COMPONENTS = 20
"""The most that a user may ask for. Each size is searched in turn, so the time grows quickly."""
DEFAULT_COMPONENTS = 10
"""The most that a choice tries, unless ``max_components`` says otherwise."""


def _begin_search(
    family: ConjugateFamily, variance: float | None, maxiter: int, tick: Tick
) -> tuple[Problem, MixtureSearch]:
    """Check ``variance`` and ``maxiter``, and fit one component. A free variance is searched beside one fixed at 0."""
    if variance is not None:
        name = family.marginal_class.variance_name
        variance = options.number(name, variance, 0, family.problem_class.largest_variance)
    problem = problem_of(family)
    return problem, problem.search(variance or 0.0, options.whole("maxiter", maxiter), tick)


def _check_components(name: str, count: int) -> int:
    """Return the value of the option ``name``, if it is a number of components within the limit."""
    if options.whole(name, count) > MOST_COMPONENTS:
        raise ValueError(
            f"{name}={count} is past the limit of {MOST_COMPONENTS} components; fit_npmle() finds as many "
            "as the data support."
        )
    return int(count)


def fit(
    family: ConjugateFamily,
    size: int | None,
    variance: float | None,
    criterion: str | None,
    most: int | None,
    maxiter: int,
    tick: Tick = no_tick,
) -> MixtureFit:
    """Fit ``size`` components or, if that is None, the number that is best by the criterion."""
    if size is None:
        most = DEFAULT_COMPONENTS if most is None else most
        return _fit_chosen_size(family, variance, criterion or "bic", most, maxiter, tick)
    if criterion is not None or most is not None:
        raise ValueError("Give n_components, or else criterion and max_components to choose it; not both.")
    return _fit_size(family, size, variance, maxiter, tick)


@quiet
def _fit_size(family: ConjugateFamily, size: int, variance: float | None, maxiter: int, tick: Tick) -> MixtureFit:
    """Fit a given number of components, and warn if the data support fewer."""
    if options.whole("n_components", size) > family.rows.nobs:
        raise ValueError(f"n_components={size} asks for more components than the {family.rows.nobs} rows.")
    size = _check_components("n_components", size)
    if variance is None or size > 1:
        check_estimable(family.rows)
    problem, search = _begin_search(family, variance, maxiter, tick)
    mix = search.best(size, free=variance is None)
    if mix.size < size:
        options.warn(
            f"The data support only {counted(mix.size, 'distinct component')}, not {size}: the fit repeats one, "
            "and its locations and proportions have no standard errors."
        )
    return _record(family, problem, mix, "ml", size=size, free=variance is None)


class _Choice(NamedTuple):
    """The outcome of a choice by a criterion."""

    problem: Problem
    best: selection.Candidate
    finite: list[selection.Candidate]
    """The models tried whose likelihood has a maximum."""
    n_skipped: int
    """The number of the others."""
    complete: bool
    """Whether it ended because no larger model could win."""


@quiet
def _choose(
    family: ConjugateFamily, variance: float | None, criterion: str, most: int, maxiter: int, tick: Tick
) -> _Choice:
    """Fit the models on offer, and choose the best by the criterion among those whose slopes are finite."""
    problem, search = _begin_search(family, variance, maxiter, tick)
    per_parameter = penalty(criterion, family.rows.nobs)
    tried, complete = selection.candidates(search, per_parameter, most, with_free_variance=variance is None)
    finite = [model for model in tried if model.size == 1 or not inference.diverges(problem, model.mix, model.free)]
    best = min(finite, key=lambda model: model.criterion(per_parameter))
    return _Choice(problem, best, finite, len(tried) - len(finite), complete)


@quiet
def _fit_chosen_size(
    family: ConjugateFamily, variance: float | None, criterion: str, most: int, maxiter: int, tick: Tick
) -> MixtureFit:
    """Record the best model by the criterion, with the list of those that were tried."""
    criterion = options.choice("criterion", criterion, ("bic", "aic"))
    most = _check_components("max_components", most)
    check_estimable(family.rows)
    problem, best, finite, n_skipped, complete = _choose(family, variance, criterion, most, maxiter, tick)
    if not complete and best.size == most:
        options.warn(
            f"The best fit has the most components that were tried, {most}; raise max_components, or use fit_npmle()."
        )
    tried: list[list[str | int | float]] = []
    for model in finite:
        kind = selection.kind_of(model.size, has_variance=model.free or bool(variance))
        tried.append([kind, model.size, model.n_params, model.mix.llf])
    chosen = _record(family, problem, best.mix, "ml", size=best.size, free=best.free)
    return replace(chosen, criterion=criterion, tried=tried, complete=complete, skipped=n_skipped)


def selection_table(chosen: MixtureFit, tick: Tick = no_tick) -> pd.DataFrame | None:
    """Tabulate the models that a choice tried, with each criterion's distance from its own best model.

    A search ends when no larger model can win by its criterion. One may still win by the other criterion, if that has
    the smaller penalty, so its best value takes a search of its own. Without the data that distance is NaN.
    """
    table = chosen.selection()
    if table is None or chosen.criterion is None:
        return None
    other = "aic" if chosen.criterion == "bic" else "bic"
    nobs = chosen.rows.nobs
    ended_early = chosen.complete and table.n_params.max() < nobs
    if not ended_early or penalty(other, nobs) >= penalty(chosen.criterion, nobs):
        return table
    best = np.nan
    if chosen.rows.stored:
        variance = chosen.variance if chosen.variance_was_given else None
        most = max(DEFAULT_COMPONENTS, int(table.n_components.max()))
        winner = _choose(chosen.family, variance, other, most, MAXITER, tick).best
        best = min(winner.criterion(penalty(other, nobs)), table[other].min())
    table[f"delta_{other}"] = table[other] - best
    return table


@quiet
def fit_npmle(family: ConjugateFamily, variance: float, maxiter: int, tick: Tick = no_tick) -> MixtureFit:
    """Fit the NPMLE at a fixed variance."""
    name = family.marginal_class.variance_name
    if variance is None:
        raise ValueError(f"fit_npmle needs a fixed {name}: were it free, the maximum would be at 0.")
    check_estimable(family.rows)
    problem, search = _begin_search(family, variance, maxiter, tick)
    needed = search.support_needed()
    if needed > npmle.LARGEST_SUPPORT:
        raise ValueError(
            f"The rows are so precise that the NPMLE would need about {needed} support points, past the limit "
            f"of {npmle.LARGEST_SUPPORT}. Smooth it with a positive {name}."
        )
    mix = search.nonparametric()
    return _record(family, problem, mix, "npmle", size=mix.size, free=False)


def with_cov_type(fit: MixtureFit, cov_type: str | None, tick: Tick = no_tick) -> MixtureFit:
    """Return the fit with the slopes' errors that ``cov_type`` asks for. The default is ``"integrated"``."""
    if cov_type is not None and options.choice("cov_type", cov_type, ("integrated", "nonrobust")) == "nonrobust":
        return fit
    return fit.with_guarded_slopes(tick)


def _reported_cov(problem: Problem, mix: Mixture, distinct_cov: Array, size: int, is_npmle: bool) -> Array:
    """Return the covariance of ``params`` for ``size`` components, with NaN wherever an error has no meaning.

    A risk of 0 has none. Nor has any location or proportion if a component is repeated, or if their number is itself
    estimated, as in the NPMLE. ``distinct_cov`` is the covariance of the parameters of ``mix``, which has no repeats.
    """
    at = param_positions(problem.n_slopes, size)
    if mix.size == size and not is_npmle:
        cov = distinct_cov.copy()
        meaningless = indices(at.locations)[problem.has_zero_risk(mix)]
    else:
        distinct_at = param_positions(problem.n_slopes, mix.size)
        source = np.append(indices(distinct_at.slopes), distinct_at.variance)
        target = np.append(indices(at.slopes), at.variance)
        cov = np.zeros((at.length, at.length))
        cov[np.ix_(target, target)] = distinct_cov[np.ix_(source, source)]
        meaningless = np.append(indices(at.locations), indices(at.proportions))
    cov[meaningless, :] = np.nan
    cov[:, meaningless] = np.nan
    return cov


def _record(
    family: ConjugateFamily, problem: Problem, mix: Mixture, method: Literal["ml", "npmle"], *, size: int, free: bool
) -> MixtureFit:
    """Record ``mix`` as a fit of ``size`` components, whose variance was ``free`` or fixed."""
    params = problem.to_params(mix.padded(size))
    distinct = problem.to_params(mix)
    distinct_cov = inference.covariance(problem, mix, free)
    moments = problem.moments(distinct)
    diverges = mix.size > 1 and inference.diverges(problem, mix, free)
    if diverges:
        options.warn(DIVERGES)

    own_names = [f"location[{j}]" for j in range(size)]
    own_names += [f"proportion[{j}]" for j in range(size - 1)]
    own_names.append(family.marginal_class.variance_name)
    return MixtureFit(
        family=family,
        method=method,
        names=parameter_names(family.rows.slope_names, own_names),
        params=params,
        cov=_reported_cov(problem, mix, distinct_cov, size, is_npmle=method == "npmle"),
        n_coef=problem.n_slopes,
        fixed=[] if free else [param_positions(problem.n_slopes, size).variance],
        converged=mix.converged and not diverges,
        distinct=distinct,
        distinct_cov=distinct_cov,
        moments=moments.values,
        moment_gradients=moments.gradients,
        diverges=diverges,
    )
