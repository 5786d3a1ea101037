"""The posterior density of one parameter at a time, on a grid, for plots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import interpolate, ndimage, special, stats

from ..numerics.core import parameters
from ..numerics.core.prior import LOG_WEIGHT_SD
from ..numerics.stacks import Array, quiet
from ..support.text import listing
from .fit import Fit
from .independent import IndependentRowsMixin
from .variance_fit import VarianceFit
from .whole_posterior import WeightedValues, variance_posteriors

MIXTURE_MEAN = "mean"
"""The name of the mean of a mixture, which is not among its ``params``."""
_CELLS = 400
_KNOTS = 60
"""The marginal likelihood of a lone variance is computed at this many points, and interpolated between them."""
_LEFT_OUT = 0.002
"""The probability beyond each end of the grid. With few rows the tails are so long that they would fill the plot."""


class Density(NamedTuple):
    """The posterior of one parameter. A variance is shown as its root."""

    name: str
    grid: Array
    posterior: Array
    quantiles: Array
    """The lower limit, the median and the upper limit."""
    prior: Array | None = None
    """None for a flat prior, and for one that has no simple form."""
    is_coefficient: bool = False


def _coefficient_names(fit: Fit) -> list[str]:
    """The names of the coefficients of `Fit.weighted_posterior`. A mixture has its mean in the intercept's place."""
    names = fit.names[: fit.n_coef]
    return [MIXTURE_MEAN, *names] if fit.rows.own_constant else names


def _probabilities(significance: float) -> list[float]:
    """Those of the grid's start, the lower limit, the median, the upper limit and the grid's end."""
    left_out = min(_LEFT_OUT, significance / 4)
    return [left_out, significance / 2, 0.5, 1 - significance / 2, 1 - left_out]


def _middles(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def _of_coefficient(fit: Fit, name: str, significance: float, prior_scale: float | None, progress: bool) -> Density:
    """The density is the slope of the distribution function across each cell."""
    position = _coefficient_names(fit).index(name)
    mixture = fit.weighted_posterior(prior_scale, progress).coefficients()
    start, *quantiles, end = (mixture.quantile(q)[position] for q in _probabilities(significance))
    edges = np.linspace(start, end, _CELLS + 1)
    below = mixture.below(edges, np.full(len(edges), position))
    return Density(name, _middles(edges), np.diff(below) / np.diff(edges), np.array(quantiles), is_coefficient=True)


def _smoothed(parameter: WeightedValues, edges: Array, bandwidth: float) -> Array:
    """The density in each cell, under a normal kernel that is reflected at the ends, where the range may end too."""
    order = np.argsort(parameter.values)
    weights = parameter.weights[order]
    below = np.interp(edges, parameter.values[order], np.cumsum(weights) - weights / 2, left=0, right=1)
    width = edges[1] - edges[0]
    return ndimage.gaussian_filter1d(np.diff(below) / width, max(bandwidth / width, 2), mode="reflect")


def _bandwidth(fit: Fit, parameter: WeightedValues) -> float:
    """Silverman's rule for draws. The values of a single variance are a fine grid, and need no smoothing."""
    if not isinstance(fit, VarianceFit):
        return 0.0
    lower, upper = parameter.quantiles([0.25, 0.75])
    effective_size = 1 / (parameter.weights @ parameter.weights)
    return float(0.9 * (upper - lower) / 1.34 * effective_size**-0.2)


def _default_prior_scale(fit: Fit, name: str) -> float | None:
    """The scale of the half-normal prior on a variance's root; None if a mixture's variance has a floor under it."""
    if isinstance(fit, VarianceFit):
        return fit.prior_scale_of(name)
    assert isinstance(fit, IndependentRowsMixin)
    has_floor = fit.variance_is_fixed and fit.variance > 0
    return None if has_floor else fit.family.prior_scale_at(fit.variance)


def _is_sampled_alone(fit: VarianceFit) -> bool:
    """Whether the posterior has one parameter besides the coefficients, and a likelihood that is cheap to sample."""
    n_free = sum(not fit.is_fixed(name) for name in fit.variance_names)
    return n_free == 1 and fit.posterior_likelihood.effort.nodes == "sampling"


def _of_only_variance(fit: VarianceFit, name: str, roots: Array, prior: Array) -> Array:
    """The posterior of a lone variance's root, but for a constant: its ``prior`` times the marginal likelihood.

    That is smooth, where a density that is estimated from draws has bumps.
    """
    likelihood = fit.posterior_likelihood
    params = likelihood.params(fit.theta)
    position = [each.name for each in likelihood.parameters].index(fit.parameter(name).name)
    knots = np.linspace(roots[0], roots[-1], _KNOTS)
    log_marginals = []
    for root in knots:
        theta = likelihood.theta(parameters.with_held(params, {position: root**2}))
        log_marginals.append(likelihood.conditional(theta).log_marginal)
    return prior * special.softmax(interpolate.CubicSpline(knots, log_marginals)(roots))


def _of_variance_parameter(
    fit: Fit, name: str, parameter: WeightedValues, significance: float, prior_scale: float | None
) -> Density:
    """The density of a variance's root, or of a share, a correlation or a log weight."""
    kind = fit.parameter(name).kind if isinstance(fit, VarianceFit) else "variance"
    if kind == "variance":
        parameter = parameter._replace(values=np.sqrt(parameter.values))
    start, *quantiles, end = parameter.quantiles(_probabilities(significance))
    # An end of the range is shown if the posterior comes within a quarter of its own width of it.
    reach = (end - start) / 4
    if kind in ("variance", "share") and start < reach:
        start = 0.0
    if kind in ("share", "correlation") and end > 1 - reach:
        end = 1.0
    edges = np.linspace(start, end, _CELLS + 1)
    grid = _middles(edges)
    posterior = _smoothed(parameter, edges, _bandwidth(fit, parameter))

    if kind == "log_weight":
        return Density(name, grid, posterior, np.array(quantiles), stats.norm.pdf(grid, scale=LOG_WEIGHT_SD))
    if kind != "variance":
        return Density(name, grid, posterior, np.array(quantiles), np.ones(_CELLS) if kind == "share" else None)
    default_scale = _default_prior_scale(fit, name)
    prior = None if default_scale is None else stats.halfnorm.pdf(grid, scale=prior_scale or default_scale)
    if prior is not None and isinstance(fit, VarianceFit) and _is_sampled_alone(fit):
        exact = _of_only_variance(fit, name, grid, prior)
        posterior = exact * (posterior.sum() / exact.sum())  # the grid holds the same probability
    root_name = name.replace("tau2", "tau", 1) if name.startswith("tau2") else f"sqrt({name})"
    return Density(root_name, grid, posterior, np.array(quantiles), prior)


def _checked_names(fit: Fit, params: str | Sequence[str], known: list[str], free: list[str]) -> list[str]:
    """The user's ``params``, if each of them has a posterior."""
    names = list(params) if isinstance(params, list | tuple) else [params]
    choices = f"These have a posterior to draw: {listing(free, len(free))}."
    if not names:
        raise ValueError(f"params is empty. {choices}")
    for name in names:
        if not isinstance(name, str) or name not in [*known, *fit.names]:
            raise ValueError(f"params takes names, and {name!r} is not a parameter of this fit. {choices}")
        if name not in known:
            raise ValueError(
                f"The posterior averages over the number of components, so {name!r} has none of its own. {choices}"
            )
        if name not in free:
            raise ValueError(f"{name!r} is fixed in this fit, so its posterior is a single value. {choices}")
    return [str(name) for name in names]


@quiet
def of_params(
    fit: Fit,
    params: str | Sequence[str] | None,
    significance: float,
    prior_scale: float | None,
    progress: bool,
) -> list[Density]:
    """The densities of the user's ``params``: by default the slopes, or else the mean, and the variance parameters."""
    coefficients = _coefficient_names(fit)
    _, cov = fit.weighted_posterior(prior_scale, progress).coefficient_moments()
    is_held = np.isin(coefficients, [fit.names[position] for position in fit.fixed]) | (cov.diagonal() == 0)
    free_coefficients = [name for name, held in zip(coefficients, is_held, strict=True) if not held]
    # The fine posterior of the variances can be slow, so it is found only if it is wanted.
    only_coefficients = isinstance(params, str) and params in free_coefficients
    variances = {} if only_coefficients else variance_posteriors(fit, prior_scale, progress)
    free_variances = [name for name, parameter in variances.items() if np.ptp(parameter.values) > 0]
    if not (free_coefficients or free_variances):
        raise ValueError("Every parameter of this fit is fixed, so there is no posterior to draw.")

    if params is None:
        slopes = [name for name in free_coefficients if name not in ("Intercept", "const", MIXTURE_MEAN)]
        params = (slopes or free_coefficients) + free_variances
    return [
        _of_variance_parameter(fit, name, variances[name], significance, prior_scale)
        if name in variances
        else _of_coefficient(fit, name, significance, prior_scale, progress)
        for name in _checked_names(fit, params, [*coefficients, *variances], free_coefficients + free_variances)
    ]
