"""What a Poisson heterogeneity model says in its report."""

from ...report import phrases
from ...report.paragraph import Account, moderator_clause
from .fit import PoissonFit

_ESTIMATORS = {
    "ml": "maximum likelihood",
    "unweighted": "the unweighted moment method (Böhning et al. 2004)",
    "marshall": "Marshall's moment method (Marshall 1991)",
    "bautista": "Bautista's moment method (Böhning et al. 2004)",
    "linear": "a moment method with weights of our own (Böhning et al. 2004)",
    "dl": "the DerSimonian-Laird method for counts (Böhning et al. 2004)",
    "mo": "the iterative moment method (Clayton and Kaldor 1987)",
    "pm": "the Paule-Mandel method (Paule and Mandel 1982)",
    "pml": "pseudo-maximum likelihood (Böhning et al. 2004)",
    "unbiased": "the unbiased moment method (Kettermann 2004)",
    "corrected": "the bias-corrected moment method (Kettermann 2004)",
    "blue": "the best linear unbiased method (Kettermann 2004)",
}
_WEIGHTS_OF_THE_MEAN = {
    "pooled": "by their {}s",
    "simple": "equally",
    "weighted": "by their inverse variances",
}


def _model(fit: PoissonFit, units: str) -> list[str]:
    covariates = moderator_clause(fit)
    quantity = fit.family.value_name
    size = "expected count" if fit.family.denominator == "expected cases" else "denominator"
    if fit.is_common:
        model = [f"We fitted a Poisson model without heterogeneity{covariates}."]
    else:
        model = [
            f"We fitted a Poisson-gamma model (Clayton and Kaldor 1987){covariates}, in which each count is Poisson "
            f"about its {size} times a true {quantity} that varies between {units}.",
            f"The variance of the true {quantity}s, tau², was estimated by {_ESTIMATORS.get(fit.method, fit.label)}.",
        ]
    if fit.known_mean is not None:
        model.append(f"The mean {quantity} was taken as known to be {fit.known_mean:g}.")
    elif fit.method != "ml" and not fit.rows.spec.suppressed:
        model.append(f"For the mean, the {units} were weighted {_WEIGHTS_OF_THE_MEAN[str(fit.mean)].format(size)}.")
    return model


def describe(fit: PoissonFit, units: str, significance: float) -> Account:
    """The model, its estimator, and the heterogeneity."""
    account = Account(_model(fit, units), [], [], "common" if fit.is_common else "mean")
    quantity = fit.family.value_name
    if fit.known_mean is not None:
        account.centre = None
        account.errors = []
    elif fit.rows.intercept_only and fit.cov_type == "nonrobust":
        account.errors = [f"The confidence interval (CI) of the mean is Wald's, on the scale of the {quantity} itself."]
    if fit.variance_is_fixed:
        return account
    residual = "" if fit.rows.intercept_only else "residual "
    tau2 = phrases.estimate(fit.heterogeneity_variance, fit.tau2_limits(significance), significance)
    alpha = phrases.estimate(fit.variance, fit.limits(significance)[fit.variance_position], significance)
    account.variance_methods.append("The intervals of the variances are from the Poisson-gamma profile likelihood.")
    account.heterogeneity.append(
        f"The {residual}variance of the true {quantity}s was tau² = {tau2}, and their squared coefficient of variation "
        f"was alpha = {alpha}."
    )
    if fit.rows.intercept_only and not fit.rows.spec.suppressed:
        account.heterogeneity.append(
            f"Heterogeneity made up {phrases.percent(fit.psh())} of the variance of the raw {quantity}s."
        )
    return account
