"""What a meta-analysis says in its report."""

import numpy as np

from ...report import phrases
from ...report.one_variance_account import normal_heterogeneity
from ...report.paragraph import Account, measure_clause, moderator_clause
from .fit import MetaFit

_ESTIMATORS = {
    "reml": "restricted maximum likelihood (REML; Viechtbauer 2005)",
    "ml": "maximum likelihood (Hardy and Thompson 1996)",
    "dl": "the DerSimonian-Laird method (DerSimonian and Laird 1986)",
    "he": "Hedges' method (Hedges and Olkin 1985)",
    "eb": "the Paule-Mandel method, also known as empirical Bayes (Paule and Mandel 1982)",
    "sj": "the Sidik-Jonkman method (Sidik and Jonkman 2005)",
    "mvvc": "the Sidik-Jonkman method, started from Hedges' estimate (Sidik and Jonkman 2007)",
    "areml": "approximate restricted maximum likelihood (Sidik and Jonkman 2007)",
    "hs": "the Hunter-Schmidt method (Hunter and Schmidt 2004)",
}


def describe(fit: MetaFit, units: str, significance: float) -> Account:
    """The model, its estimator, and the heterogeneity."""
    kind = "common-effect" if fit.is_common else "random-effects"
    analysis = "meta-analysis" if fit.rows.intercept_only else "meta-regression"
    model = [f"We did a {kind} {analysis}{measure_clause(fit)}{moderator_clause(fit)}, using inverse-variance weights."]
    if not fit.variance_is_fixed:
        estimator = _ESTIMATORS.get(fit.method, fit.label)
        model.append(f"The variance between {units}, tau², was estimated by {estimator}.")
    elif not fit.is_common:
        model.append(f"The variance between {units}, tau², was fixed at {fit.variance:g}.")
    account = normal_heterogeneity(fit, model, "pooled", significance)
    if not fit.rows.intercept_only and not fit.variance_is_fixed:
        r2 = fit.r2()
        if not np.isnan(r2):
            account.heterogeneity.append(f"The moderators accounted for {phrases.percent(r2)} of tau² (R²).")
    return account
