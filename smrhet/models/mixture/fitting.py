"""The three ways to fit a mixture: a given number of components, a chosen one, and the NPMLE."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.design import check_estimable
from ...families.conjugate import ConjugateFamily
from ...inference.fit import parameter_names, penalty
from ...numerics.mixture import inference, npmle, selection
from ...numerics.mixture.ladder import Ladder
from ...numerics.mixture.likelihood import Mixture
from ...numerics.mixture.problem import Problem, padded
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Tick, no_tick, quiet
from ...support import options
from ...support.text import counted
from .fit import MixtureFit, problem_of
from .summary import DIVERGES

MOST_COMPONENTS = 20
DEFAULT_COMPONENTS = 10
"""The most that a choice tries, unless ``max_components`` says otherwise."""


def _start(family: ConjugateFamily, variance: float | None, maxiter: int, tick: Tick) -> tuple[Problem, Ladder]:
    if variance is not None:
        name, largest = family.marginal_class.variance_name, family.problem_class.largest_variance
        variance = options.number(name, variance, 0, largest)
    problem = problem_of(family)
    return problem, problem.ladder(variance or 0.0, options.whole("maxiter", maxiter), tick)


def _check_components(name: str, count: int) -> int:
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
    if size is None:
        return _choose(
            family, variance, criterion or "bic", DEFAULT_COMPONENTS if most is None else most, maxiter, tick
        )
    if criterion is not None or most is not None:
        raise ValueError("Give n_components, or else criterion and max_components to choose it; not both.")
    return _fit_size(family, size, variance, maxiter, tick)


@quiet
def _fit_size(family: ConjugateFamily, size: int, variance: float | None, maxiter: int, tick: Tick) -> MixtureFit:
    if options.whole("n_components", size) > family.rows.nobs:
        raise ValueError(f"n_components={size} asks for more components than the {family.rows.nobs} rows.")
    size = _check_components("n_components", size)
    if variance is None or size > 1:
        check_estimable(family.rows)
    problem, ladder = _start(family, variance, maxiter, tick)
    mix = ladder.best(size, variance is None)
    if mix.size < size:
        options.warn(
            f"The data support only {counted(mix.size, 'distinct component')}, not {size}: the fit repeats one, "
            "and its locations and proportions have no standard errors."
        )
    return _record(family, problem, mix, "ml", size=size, free=variance is None)


class _Search(NamedTuple):
    problem: Problem
    best: selection.Candidate
    finite: list[selection.Candidate]
    """The models tried whose likelihood has a maximum."""
    n_skipped: int
    """The number of the others."""
    complete: bool
    """Whether it ended because no larger model could win."""


@quiet
def _search(
    family: ConjugateFamily, variance: float | None, criterion: str, most: int, maxiter: int, tick: Tick
) -> _Search:
    problem, ladder = _start(family, variance, maxiter, tick)
    cost = penalty(criterion, family.rows.nobs)
    tried, complete = selection.candidates(ladder, cost, (False, True) if variance is None else (False,), most)
    finite = [c for c in tried if c.size == 1 or not inference.diverges(problem, c.mix, c.free)]
    return _Search(problem, min(finite, key=lambda c: c.score(cost)), finite, len(tried) - len(finite), complete)


@quiet
def _choose(
    family: ConjugateFamily, variance: float | None, criterion: str, most: int, maxiter: int, tick: Tick
) -> MixtureFit:
    criterion, most = options.choice("criterion", criterion, ("bic", "aic")), _check_components("max_components", most)
    check_estimable(family.rows)
    problem, best, finite, n_skipped, complete = _search(family, variance, criterion, most, maxiter, tick)
    if not complete and best.size == most:
        options.warn(
            f"The best fit has the most components that were tried, {most}; raise max_components, or use fit_npmle()."
        )
    return replace(
        _record(family, problem, best.mix, "ml", size=best.size, free=best.free),
        criterion=criterion,
        tried=[[selection.kind_of(c.size, c.free or bool(variance)), c.size, c.n_params, c.mix.llf] for c in finite],
        complete=complete,
        skipped=n_skipped,
    )


def selection_table(chosen: MixtureFit, tick: Tick = no_tick) -> pd.DataFrame | None:
    """The models that a choice tried, with each criterion's distance from its own best model.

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
        winner = _search(chosen.family, variance, other, most, MAXITER, tick).best
        best = min(winner.score(penalty(other, nobs)), table[other].min())
    table[f"delta_{other}"] = table[other] - best
    return table


@quiet
def fit_npmle(family: ConjugateFamily, variance: float, maxiter: int, tick: Tick = no_tick) -> MixtureFit:
    name = family.marginal_class.variance_name
    if variance is None:
        raise ValueError(f"fit_npmle needs a fixed {name}: were it free, the maximum would be at 0.")
    check_estimable(family.rows)
    problem, ladder = _start(family, variance, maxiter, tick)
    if (needed := ladder.support_needed()) > npmle.LARGEST_SUPPORT:
        raise ValueError(
            f"The rows are so precise that the NPMLE would need about {needed} support points, past the limit "
            f"of {npmle.LARGEST_SUPPORT}. Smooth it with a positive {name}."
        )
    mix = ladder.nonparametric()
    return _record(family, problem, mix, "npmle", size=mix.size, free=False)


def with_cov_type(fit: MixtureFit, cov_type: str | None, tick: Tick = no_tick) -> MixtureFit:
    if cov_type is not None and options.choice("cov_type", cov_type, ("integrated", "nonrobust")) == "nonrobust":
        return fit
    return fit.with_guarded_slopes(tick)


def _record(
    family: ConjugateFamily, problem: Problem, mix: Mixture, method: str, *, size: int, free: bool
) -> MixtureFit:
    p, params, distinct = len(mix.slopes), problem.to_params(padded(mix, size)), problem.to_params(mix)
    distinct_cov = inference.covariance(problem, mix, free)
    cov, shared = np.zeros((len(params), len(params))), [*range(p), -1]
    if mix.size == size and method == "ml":
        cov[:] = distinct_cov
        meaningless = p + np.flatnonzero(problem.at_zero(mix))
    else:
        cov[np.ix_(shared, shared)] = distinct_cov[np.ix_(shared, shared)]
        meaningless = np.arange(p, len(params) - 1)
    cov[meaningless] = cov[:, meaningless] = np.nan
    own = [f"location[{j}]" for j in range(size)] + [f"proportion[{j}]" for j in range(size - 1)]
    moments, diverges = problem.moments(distinct), mix.size > 1 and inference.diverges(problem, mix, free)
    if diverges:
        options.warn(DIVERGES)
    return MixtureFit(
        family=family,
        method=method,
        names=parameter_names(family.rows.slope_names, [*own, family.marginal_class.variance_name]),
        params=params,
        cov=cov,
        n_coef=p,
        fixed=[] if free else [len(params) - 1],
        converged=mix.converged and not diverges,
        distinct=distinct,
        distinct_cov=distinct_cov,
        moments=moments.values,
        moment_gradients=moments.gradients,
        diverges=diverges,
    )
