"""What a network meta-analysis says in its report."""

import numpy as np

from ...inference import contrasts
from ...numerics.variance.estimators import EFFECTS
from ...report import phrases
from ...report.paragraph import Account, measure_clause, moderator_clause, name_of
from ...report.scale import Scale
from ...support.text import counted
from . import evidence, summary
from .fit import NetworkFit

_MOST_TREATMENTS = 12
"""More than these belong in a table."""


def _model(fit: NetworkFit) -> list[str]:
    """The sentences that name the model, its assumptions and its estimator."""
    kind = "common-effect" if fit.variance_is_fixed else "random-effects"
    sentences = [
        f"We did a {kind} network meta-analysis (Salanti et al. 2008){measure_clause(fit)}{moderator_clause(fit)}.",
        "It assumed that direct and indirect evidence are consistent.",
    ]
    if summary.n_multi_arm(fit):
        sentences.append("It allowed for the correlation of the effects from one multi-arm study.")
    if fit.n_moderators:
        sentences.append(f"Each slope was shared by all treatments against {fit.family.reference}.")
    if not fit.variance_is_fixed:
        estimator = "the generalised DerSimonian-Laird method" if fit.method == "dl" else EFFECTS[fit.method].label
        sentences.append(f"All comparisons shared one heterogeneity variance, which was estimated by {estimator}.")
    return sentences


def _variance_methods(fit: NetworkFit) -> list[str]:
    """The sentences that say how the heterogeneity and the inconsistency were assessed."""
    sentences = []
    if not fit.variance_is_fixed:
        method = "by the Q-profile method (Viechtbauer 2007)" if fit.method == "dl" else "from the profile likelihood"
        sentences += [
            f"The intervals of tau² and I² are {method}.",
            "Prediction intervals (PI) average over the posterior of the parameters.",
        ]
    if evidence.inconsistency(fit).df:
        sentences.append("Inconsistency was tested by the design-by-treatment interaction (Higgins et al. 2012).")
    return sentences


def effects_sentence(fit: NetworkFit, scale: Scale, significance: float) -> list[str]:
    """The treatments against the reference, unless they are too many for a sentence."""
    if len(fit.family.treatments) - 1 > _MOST_TREATMENTS:
        return []
    names, values, predicted = summary.against_reference(fit, scale, significance)
    items = [
        phrases.estimate(row[0], row[1:], significance, predicted=None if predicted is None else predicted[j])
        for j, row in enumerate(values)
    ]
    listed = phrases.series([f"{item} for {name}" for item, name in zip(items, names, strict=True)])
    where = " and at the mean of the moderators" if fit.n_moderators else ""
    return [f"Against {fit.family.reference}{where}, the {name_of(scale)} was {listed}."]


def _estimates(fit: NetworkFit, units: str, significance: float) -> list[str]:
    """The size of the network, the treatments' effects, and the slopes."""
    family = fit.family
    size = f"The network had {len(family.treatments)} treatments. The number of {units} was {len(family.study_labels)}"
    if summary.n_multi_arm(fit):
        size += f", of which {summary.n_multi_arm(fit)} had more than two arms"
    if fit.rows.spec.n_dropped:
        dropped = counted(fit.rows.spec.n_dropped, "pair of arms was", "pairs of arms were")
        size += f"; {dropped} left out for missing values"
    sentences = [f"{size}.", *effects_sentence(fit, Scale.of(family, None), significance)]
    if fit.n_moderators:
        limits = fit.wald_limits(significance)
        pvalues = contrasts.pvalues(fit)
        slopes = [
            f"{phrases.estimate(fit.params[j], limits[j], significance, pvalues[j])} for {fit.names[j]}"
            for j in range(fit.n_coef - fit.n_moderators, fit.n_coef)
        ]
        sentences.append(f"On the scale of the {family.value_name}, the slope was {phrases.series(slopes)}.")
    return sentences


def _heterogeneity(fit: NetworkFit, significance: float) -> list[str]:
    """The sentences on ``tau2``, I2 and the inconsistency."""
    sentences = []
    if not fit.variance_is_fixed:
        limits = fit.limits(significance)[fit.tau2_position]
        i2 = fit.i2_at(np.append(fit.tau2, limits))
        sentences.append(
            f"The {'residual ' if fit.n_moderators else ''}variance of the true {fit.family.value_name} (tau²) was "
            f"{phrases.estimate(fit.tau2, limits, significance)}, and I² was "
            f"{phrases.estimate(i2[0], i2[1:], significance, write=phrases.percent)}."
        )
    test = evidence.inconsistency(fit)
    if test.df:
        sentences.append(f"The test of inconsistency gave {phrases.outcome_of(test)}.")
    elif len(fit.family.treatments) > 2:
        sentences.append("Inconsistency could not be tested, as no loop was formed by different designs.")
    return sentences


def describe(fit: NetworkFit, units: str, significance: float) -> Account:
    """The network, its effects against the reference, its heterogeneity and its inconsistency."""
    return Account(
        _model(fit),
        _heterogeneity(fit, significance),
        _variance_methods(fit),
        centre=None,
        uses_priors=not fit.variance_is_fixed,
        estimates=_estimates(fit, units, significance),
    )
