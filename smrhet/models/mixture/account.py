"""What a mixture says in its report."""

import numpy as np

from ...numerics.links import IDENTITY
from ...report import phrases, priors, wording
from ...report.paragraph import Account, moderator_clause
from ...report.scale import Scale
from ...support.text import counted
from .fit import MixtureFit


def _model(fit: MixtureFit, quantity: str) -> list[str]:
    moderators = moderator_clause(fit)
    name = fit.names[fit.variance_position]
    if fit.is_npmle:
        model = [
            f"We estimated the distribution of the true {quantity} by nonparametric maximum likelihood (Laird 1978)"
            f"{moderators}."
        ]
    else:
        shape = "normal" if fit.family.link is IDENTITY else "gamma"
        if fit.variance_is_fixed and not fit.variance:
            parts = counted(fit.size, "point mass", "point masses")
        else:
            parts = counted(fit.size, f"{shape} component") + (f" that share one {name}" if fit.size > 1 else "")
        model = [
            f"We modelled the true {quantity} as a finite mixture (McLachlan and Peel 2000) of {parts}{moderators}, "
            "and fitted it by maximum likelihood."
        ]
    if fit.variance_is_fixed and fit.variance:
        model.append(f"Within a component, {name} was fixed at {fit.variance:g}.")
    if fit.criterion is not None:
        model.append(f"This model had the lowest {fit.criterion.upper()} of the {len(fit.tried)} that were compared.")
    return model


def _errors(fit: MixtureFit) -> list[str]:
    sentences = []
    if not fit.is_npmle:
        sentences.append(
            "Confidence intervals (CI) of the mean and the total variance are Wald's, by the delta method, and take "
            "this model as given."
        )
    if fit.cov_type == "integrated":
        sentences.append("The slopes have Wald intervals, with errors that are averaged over the number of components.")
    elif fit.n_coef:
        sentences.append("The slopes have Wald intervals, which take the number of components as given.")
    return sentences


def _priors(fit: MixtureFit) -> list[str]:
    """The priors of what the user did not fix, as `MixtureFit.nodes` sets them."""
    found = []
    if not fit.variance_was_given:
        name = fit.names[fit.variance_position]
        has_floor = fit.variance_is_fixed and fit.variance > 0
        root = f"the square root of the excess of {name} over {fit.variance:g}" if has_floor else priors.root_of(name)
        found.append(priors.half_normal(fit.family.prior_scale_at(fit.variance), f"{root} within a component"))
    size_was_given = not fit.is_npmle and fit.criterion is None
    if fit.size > 1 or not size_was_given:
        limit = f" (at most {fit.size})" if size_was_given else ""
        found += [
            f"Poisson with mean 1 on the number of components{limit}",
            "uniform on their shares",
            "normal on their locations about their mean, with twice the spread of the raw estimates",
        ]
    return found


def _where(fit: MixtureFit) -> str:
    return f" where the {wording.moderator(fit.family)}s are 0" if fit.n_coef else ""


def _heterogeneity(fit: MixtureFit, quantity: str, significance: float) -> list[str]:
    where = _where(fit)
    sentences = []
    if fit.size > 1:
        scale = Scale.of(fit.family, None)
        parts = [
            f"{phrases.number(location)} ({phrases.percent(proportion)})"
            for location, proportion in zip(scale.change(fit.locations), fit.proportions, strict=True)
        ]
        name = fit.family.measure.natural_name if fit.family.measure else quantity
        sentences.append(f"The {name} of each component{where}, with its share, was {phrases.series(parts)}.")
    if fit.size == 1 and not fit.variance_is_fixed:
        limits = fit.limits(significance)[fit.variance_position]
        name = fit.names[fit.variance_position]
        variance = phrases.estimate(fit.variance, limits, significance)
        sentences.append(f"The heterogeneity was {name} = {variance}, with an interval from the profile likelihood.")
    elif fit.heterogeneity_variance:
        limits = np.full(2, np.nan) if fit.is_npmle else np.array(fit.moment_interval(1, significance)[1:])
        variance = phrases.estimate(fit.heterogeneity_variance, limits, significance)
        sentences.append(f"The total variance of the true {quantity}{where} was {variance}.")
    return sentences


def describe(fit: MixtureFit, significance: float) -> Account:
    """The mixture, how it was chosen, and its components."""
    quantity = fit.family.value_name
    centre = "pooled" if fit.family.link is IDENTITY else "mean"
    account = Account(_model(fit, quantity), _heterogeneity(fit, quantity, significance), [], centre, _errors(fit))
    account.priors = _priors(fit)
    if fit.is_npmle:
        # The number of support points is itself estimated, so the delta method gives no interval.
        where = _where(fit)
        account.centre = None
        account.estimates = [f"The mean of the true {quantity}{where} was {phrases.number(fit.mixing_mean)}."]
    return account
