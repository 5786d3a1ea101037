"""What a report says of moderators: the estimate at each level of a factor, and the coefficients."""

from typing import NamedTuple

import numpy as np

from ..data import factors
from ..data.coding import MainFactor
from ..inference import contrasts, robust
from ..inference.fit import Fit
from ..numerics.stacks import Array
from . import phrases, wording
from .scale import Scale

_MOST_ITEMS = 12
"""More levels or coefficients than these belong in a table."""


class Levels(NamedTuple):
    """The levels of one factor."""

    names: list[str]
    """Such as ``"design parallel"``."""
    designs: Array
    """(levels, p) The row of the design at each, with the other moderators at their mean."""
    sizes: Array
    """The number of informative rows at each."""
    columns: range
    """The positions of the factor's coefficients."""
    is_alone: bool
    """Whether the model has no other moderator."""


def has_intercept(fit: Fit) -> bool:
    return fit.rows.constant is not None or fit.rows.own_constant


def _main_factors(fit: Fit) -> list[MainFactor]:
    coding = fit.rows.spec.coding
    return [] if coding is None else coding.labels_only().main_factors()


def _in_interactions(fit: Fit) -> set[str]:
    """The code of each factor or number that takes part in an interaction."""
    coding = fit.rows.spec.coding
    terms = [] if coding is None else coding.labels_only().info.terms
    return {factor.code for term in terms if len(term.factors) > 1 for factor in term.factors}


def _plain_name(factor: MainFactor) -> str:
    """Such as ``year`` for ``C(year)``."""
    return factors.as_label(factor.name) or factor.name


def moderator_names(fit: Fit) -> list[str]:
    """The terms of the formula, or else the columns of the design, but the intercept."""
    spec = fit.rows.spec
    if not spec.formula:
        return list(fit.rows.slope_names)
    plain = {factor.name: _plain_name(factor) for factor in _main_factors(fit)}
    return [plain.get(name, name) for name in spec.terms if name != "Intercept"]


def _levels(fit: Fit, factor: MainFactor) -> Levels:
    """The designs are those of ``marginal_means``. They are found without the formula, so no saved code is run."""
    exog = fit.rows.exog
    designs = np.tile(exog[fit.overall_rows].mean(axis=0), (len(factor.levels), 1))
    designs[:, factor.columns] = factor.contrast
    coded = exog[fit.family.informative, factor.columns]
    sizes = np.array([(coded == row).all(axis=1).sum() for row in factor.contrast])
    names = [f"{_plain_name(factor)} {level}" for level in factor.levels]
    return Levels(names, designs, sizes, range(exog.shape[1])[factor.columns], len(moderator_names(fit)) == 1)


def levels_to_report(fit: Fit, may_average: bool) -> list[Levels]:
    """Find the factors whose levels each have one estimate, which they have not in an interaction.

    ``may_average`` says whether an average over the other moderators has a meaning.
    """
    interacting = _in_interactions(fit)
    suited = [each for each in _main_factors(fit) if each.name not in interacting and len(each.levels) <= _MOST_ITEMS]
    found = [_levels(fit, factor) for factor in suited]
    return [each for each in found if may_average or (each.is_alone and not fit.rows.own_constant)]


def levels_sentence(fit: Fit, levels: Levels, subject: str, scale: Scale, significance: float) -> str:
    """The ``subject``, such as ``"pooled risk ratio"``, at each level."""
    means = fit.overall.mean_band(levels.designs, significance)
    means[robust.rests_on_one_cluster(fit, levels.designs), 1:] = np.nan
    items = [
        f"{phrases.estimate(row[0], row[1:], significance)} for {name} (k = {size})"
        for row, name, size in zip(scale.apply(means), levels.names, levels.sizes, strict=True)
    ]
    opening = "The" if levels.is_alone else f"At the mean of the other {wording.moderator(fit.family)}s, the"
    return f"{opening} {subject} was {phrases.series(items)}."


def notes(fit: Fit, reported: list[Levels]) -> list[str]:
    """Say which levels the report lacks, and which of its robust intervals rest on too few clusters."""
    found = []
    if len(reported) < len(_main_factors(fit)):
        found.append("The text lacks the estimate at each level of some factors. marginal_means() gives those.")
    if fit.clusters:
        doubtful = []
        for levels in reported:
            few = fit.clusters.df(levels.designs) < robust.FEW_DF
            doubtful += np.array(levels.names)[few | fit.clusters.rests_on_one(levels.designs)].tolist()
        if doubtful:
            found.append(
                f"Too few clusters inform the estimate for {phrases.series(doubtful)} to give it a sound CI. "
                "The text gives none where it rests on one cluster alone."
            )
    return found


def _coefficient_labels(fit: Fit) -> dict[str, str]:
    """Words for the coefficients that have a plain meaning: a slope, or a level against the reference level."""
    coding = fit.rows.spec.coding
    # Beside an interaction, a main effect holds only where the other moderator is 0.
    if coding is None or _in_interactions(fit):
        return {}
    names = fit.rows.spec.exog_names
    labels = {name: f"each unit of {name}" for name in names if name in coding.labels_only().kinds}
    for factor in _main_factors(fit):
        is_reference = ~factor.contrast.any(axis=1)
        if is_reference.sum() == 1 and np.array_equal(factor.contrast[~is_reference], np.eye(len(factor.levels) - 1)):
            reference = factor.levels[is_reference.argmax()]
            others = [level for level in factor.levels if level != reference]
            for name, level in zip(names[factor.columns], others, strict=True):
                labels[name] = f"{_plain_name(factor)} {level} against {reference}"
    return labels


def _subject(fit: Fit, count: int, are_comparisons: bool) -> str:
    """Open the sentence of ``count`` coefficients. ``are_comparisons`` says that each sets two values side by side."""
    fitted_scale = wording.fitted_scale(fit.family)
    verb = " was" if count == 1 else "s were"
    if not fitted_scale.startswith("log "):
        return f"On the scale of the {fitted_scale}, the coefficient{verb}"
    natural = fitted_scale.removeprefix("log ")
    if are_comparisons:
        return f"The {wording.ratio_of(natural)} was"
    # Without an intercept the first coefficients are the groups' own values, and multiply nothing.
    role = "As a factor on the" if has_intercept(fit) else "On the scale of the"
    return f"{role} {natural}, the exponentiated coefficient{verb}"


def coefficient_sentences(fit: Fit, reported: list[Levels], significance: float) -> list[str]:
    """The coefficients but the intercept, and their joint test."""
    positions = [j for j, name in enumerate(fit.names[: fit.n_coef]) if name != fit.rows.constant]
    values: Array = np.column_stack([fit.params, fit.wald_limits(significance)])
    if wording.fitted_scale(fit.family).startswith("log "):
        values = np.exp(values)
    pvalues = contrasts.pvalues(fit)
    untestable = np.flatnonzero(robust.rests_on_one_cluster(fit, np.eye(fit.n_coef)))
    values[untestable, 1:] = np.nan
    pvalues[untestable] = np.nan
    labels = _coefficient_labels(fit)
    items = [
        f"{phrases.estimate(values[j, 0], values[j, 1:], significance, pvalues[j])} for "
        f"{labels.get(fit.names[j], fit.names[j])}"
        for j in positions
    ]
    # The coefficients of a lone factor without an intercept are the estimates at its levels.
    said_already = any(each.is_alone and len(each.columns) == len(each.names) for each in reported)
    sentences = []
    if len(items) <= _MOST_ITEMS and not said_already:
        are_comparisons = all(fit.names[j] in labels for j in positions)
        sentences.append(f"{_subject(fit, len(items), are_comparisons)} {phrases.series(items)}.")
    if len(items) > 1 and (fit.se[positions] > 0).all() and not np.isin(positions, untestable).any():
        test = contrasts.of_moderators(fit)
        if not np.isnan(test.pvalue):
            noun = wording.moderator(fit.family)
            sentences.append(f"The test that the {noun}s' coefficients are all 0 gave {phrases.outcome_of(test)}.")
    return sentences
