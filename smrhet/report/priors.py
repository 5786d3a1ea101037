"""The default priors of the integrated posterior, in the words of a paper."""

from ..inference.fit import Fit
from ..inference.one_variance import OneVarianceFit
from ..inference.variance_fit import VarianceFit
from ..numerics.core.prior import LOG_WEIGHT_SD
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


def _of_several_parameters(fit: VarianceFit) -> list[str]:
    """The priors of the variance parameters that the posterior averages over."""
    free = [each for position, each in enumerate(fit.posterior_likelihood.parameters) if position not in fit.held]
    scales = {each.name: fit.prior_scale_of(each.name) for each in free if each.kind == "variance"}
    priors = [half_normal(scale, root_of(name)) for name, scale in scales.items()]
    if len(set(scales.values())) == 1:
        subject = "tau" if len(scales) == 1 else "the square root of each variance"
        priors = [half_normal(max(scales.values()), subject)]
    priors += [f"uniform on the {each.name.replace('_', ' ')}" for each in free if each.kind == "share"]
    n_correlations = sum(each.kind == "correlation" for each in free)
    if n_correlations == 1:
        priors.append("uniform on the correlation")
    elif n_correlations:
        priors.append("uniform on each correlation (in an unstructured matrix, on each partial correlation)")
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
