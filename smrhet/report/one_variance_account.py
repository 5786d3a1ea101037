"""What the models with one variance say in their reports."""

from __future__ import annotations

import numpy as np

from ..inference.one_variance import OneVarianceFit
from . import phrases, wording
from .paragraph import Account, moderator_clause
from .sections import tau2_and_i2

_I2_METHOD = "I² is the share of the variability that is heterogeneity (Higgins and Thompson 2002)."


def normal_heterogeneity(fit: OneVarianceFit, model: list[str], centre: str, significance: float) -> Account:
    """The account of a ``model`` whose true values are normal, with the variance ``tau2``, on the scale of the fit."""
    residual = "" if fit.rows.intercept_only else "residual "
    if fit.variance_is_fixed:
        if not fit.df_resid:
            return Account(model, [], [], centre)
        return Account(
            model, [f"The {residual}heterogeneity was I² = {phrases.percent(fit.i2)}."], [_I2_METHOD], centre
        )
    tau2, i2 = tau2_and_i2(fit, significance)
    fitted_scale = wording.fitted_scale(fit.family)
    result = (
        f"The {residual}variance of the true {fitted_scale} was tau² = "
        f"{phrases.estimate(tau2[0], tau2[1:], significance)}, and I² was "
        f"{phrases.estimate(i2[0], i2[1:], significance, np.nan, phrases.percent)}."
    )
    if fit.interval_name == "Q-profile":
        method = "The intervals of tau² and I² are by the Q-profile method (Viechtbauer 2007)."
    else:
        method = "The intervals of tau² and I² are from the profile likelihood."
    return Account(model, [result], [_I2_METHOD, method], centre)


def plain(fit: OneVarianceFit, title: str, significance: float) -> Account:
    """For a model that has nothing of its own to say."""
    name = fit.names[fit.variance_position]
    model = [f"We fitted the model '{title}'{moderator_clause(fit)} (estimator: {fit.label})."]
    if fit.variance_is_fixed:
        return Account([*model, f"The variance {name} was fixed at {fit.variance:g}."], [], [], "overall")
    variance = phrases.estimate(fit.variance, fit.limits(significance)[fit.variance_position], significance)
    method = f"The variance {name} has a {fit.interval_name} interval."
    return Account(model, [f"The variance {name} was {variance}."], [method], "overall")


def exact(fit: OneVarianceFit, law: str, source: str, units: str, significance: float) -> Account:
    """For counts that have this ``law`` given their true values. ``source`` is the reference for the random effects."""
    covariates = moderator_clause(fit)
    if fit.is_common:
        model = [f"We fitted a {law} model without heterogeneity{covariates}, by maximum likelihood."]
        return normal_heterogeneity(fit, model, "common", significance)
    model = [
        f"We fitted a {law} random-effects model ({source}){covariates}, in which the true "
        f"{wording.fitted_scale(fit.family)} varies normally between {units}.",
        "It was fitted by maximum likelihood, with numerical integration and no continuity correction.",
    ]
    return normal_heterogeneity(fit, model, "median", significance)
