"""The default priors of the integrated posterior, in the words of a paper."""

from ..inference.fit import Fit
from ..inference.one_variance import OneVarianceFit
from ..inference.variance_fit import VarianceFit
from ..numerics.core.prior import LOG_WEIGHT_SD
from ..numerics.multilevel.structures import AUTOREGRESSIVE, Curved, Structure, Unstructured
from . import phrases

_ROOTS = {"tau2": "tau", "alpha": "the coefficient of variation"}
"""The name of the root of a model's only variance."""


def half_normal(scale: float, subject: str) -> str:
    """Such as ``half-normal with scale 1 on tau``."""
    return f"half-normal with scale {phrases.significant(scale)} on {subject}"


def root_of(variance: str) -> str:
    """Name the standard deviation that belongs to the parameter ``variance``."""
    name, _, owner = variance.partition("[")
    root = _ROOTS.get(name, f"the square root of {name}")
    return f"{root} for {owner.removesuffix(']').replace(' | ', ' across ')}" if owner else root


def _of_correlations(structure: Structure, n_free: int) -> str:
    """The prior of one random term's correlations, as `MultilevelLikelihood.theta_from_prior` defines it."""
    uniform = f"uniform from {structure.lowest_correlation:.3g} to 1".replace("-", "\N{MINUS SIGN}")
    if isinstance(structure, Curved) and structure.is_continuous:
        gap = f"{structure.typical_gap:g}, the median gap between a cluster's neighbouring times"
        return f"{uniform} on the correlation across a time of {gap}"
    if structure.form.name in AUTOREGRESSIVE:
        return f"{uniform} on the correlation across one step"
    if isinstance(structure, Unstructured) and structure.size > 2:
        if n_free < len(structure.correlations):
            return f"{uniform} on a partial correlation for each pair of random effects whose correlation was estimated"
        return f"{uniform} on the partial correlation of each pair of random effects, given those listed before both"
    return f"{uniform} on the correlation"


def _of_all_correlations(fit: VarianceFit) -> list[str]:
    """The priors of the correlations that the posterior averages over. Those of several terms are named."""
    priors = {}
    for structure in fit.family.structures:
        names = [fit.variance_names[position] for position in structure.correlations if position not in fit.held]
        if names:
            priors[", ".join(names)] = _of_correlations(structure, len(names))
    if len(priors) > 1:
        return [f"{prior} ({names})" for names, prior in priors.items()]
    return list(priors.values())


def _of_several_parameters(fit: VarianceFit) -> list[str]:
    """The priors of the variance parameters that the posterior averages over."""
    free = [each for position, each in enumerate(fit.posterior_likelihood.parameters) if position not in fit.held]
    scales = {each.name: fit.prior_scale_of(each.name) for each in free if each.kind == "variance"}
    priors = [half_normal(scale, root_of(name)) for name, scale in scales.items()]
    if len(set(scales.values())) == 1:
        subject = "tau" if len(scales) == 1 else "the square root of each variance"
        priors = [half_normal(max(scales.values()), subject)]
    priors += [f"uniform on the {each.name.replace('_', ' ')}" for each in free if each.kind == "share"]
    priors += _of_all_correlations(fit)
    if any(each.kind == "log_weight" for each in free):
        priors.append(f"normal with mean 0 and standard deviation {LOG_WEIGHT_SD:g} on the logarithm of each weight")
    return priors


def of_heterogeneity(fit: Fit) -> list[str]:
    """Name the prior of each estimated parameter that is no coefficient."""
    if isinstance(fit, VarianceFit):
        return _of_several_parameters(fit)
    if isinstance(fit, OneVarianceFit) and not fit.variance_is_fixed:
        return [half_normal(fit.family.prior_scale_at(fit.variance), root_of(fit.names[fit.variance_position]))]
    return []


def sentence(priors: list[str]) -> str:
    """State these ``priors`` after that of the coefficients."""
    if not priors:
        return "The prior was flat on the coefficients."
    return f"The priors were {phrases.series(['flat on the coefficients', *priors])}."
