"""What a common rate difference says in its report."""

from ...numerics.tables.rate_difference import METHODS
from ...report import phrases
from ...report.paragraph import Account
from .fit import RateDifferenceFit


def describe(fit: RateDifferenceFit, significance: float) -> Account:
    """The estimator, its interval, and the difference."""
    family = fit.family
    method = METHODS[fit.method]
    unexposed, exposed = family.levels
    data = f"The number of strata analysed was {fit.rows.nobs // 2}, with {fit.rows.endog.sum():g} events"
    if family.n_left_out:
        data += f"; {family.n_left_out} more lacked one of the groups"
    subject = f"The rate at {family.exposure} = {exposed} minus that at {unexposed}"
    unit = f"per {family.per:g} of person-time"
    model = "We took the difference between two Poisson rates to be the same in all strata"
    if fit.given is not None:
        estimate = f"{subject} was fixed at {fit.given:g} {unit}."
        return Account([f"{model}, and fixed it."], [], [], errors=[], estimates=[f"{data}.", estimate])
    estimator = f"{method.label} (Sato 1992)"
    if fit.method == "mh":
        estimator = "the Mantel-Haenszel method (Greenland and Robins 1985; Sato 1992)"
    interval = "Wald" if fit.special_limits(significance) is None else method.interval
    difference = phrases.estimate(fit.params[0], fit.limits(significance)[0], significance)
    return Account(
        [f"{model}, and estimated it by {estimator}."],
        [],
        [],
        errors=[f"The confidence interval (CI) is the {interval} interval."],
        estimates=[f"{data}.", f"{subject} was {difference} {unit}."],
    )
