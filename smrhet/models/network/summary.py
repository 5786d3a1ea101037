"""What a network meta-analysis says in its summary."""

import numpy as np
from scipy import special

from ...inference.hypothesis import HypothesisTest, joint_test, wald_statistic
from ...numerics.stacks import Array, quiet
from ...numerics.variance.estimators import EFFECTS
from ...report import sections
from ...report.scale import Scale
from ...report.summary import Block, Cell
from ...support.text import counted, format_level, format_percent
from . import comparisons, evidence
from .fit import NetworkFit

_MOST_NAMED = 15
"""More comparisons than these would fill the summary."""
_LARGEST_SIZE = 0.075
"""A 5% test that rejects a true hypothesis more often than this gets a note."""
_FEW_DF = 20
"""With fewer degrees of freedom, ``tau2`` is too vague to be taken as known."""


def of_moderators(fit: NetworkFit) -> HypothesisTest:
    """The joint Wald test of the slopes."""
    if not fit.n_moderators:
        raise ValueError("The model has no moderators to test.")
    slopes = slice(fit.n_coef - fit.n_moderators, fit.n_coef)
    return joint_test("Wald", *wald_statistic(fit.params[slopes], fit.cov[slopes, slopes]), None)


def n_multi_arm(fit: NetworkFit) -> int:
    return int((np.bincount(fit.family.rotation.study) > 1).sum())


def _network_facts(fit: NetworkFit) -> list[tuple[str, str]]:
    """Count the studies, the treatments and the comparisons."""
    family = fit.family
    studies = f"{len(family.study_labels)}"
    if n_multi_arm(fit):
        studies += (
            f", of which {n_multi_arm(fit)} with more than two arms. Their {len(family.rows.index)} pairs hold "
            f"{fit.rows.nobs} independent contrasts, which count as the rows"
        )
    count = len(family.treatments)
    n_compared = len(evidence.compared(fit)[0])
    return [
        ("Studies", studies),
        ("Treatments", f"{count}, with {n_compared} of {count * (count - 1) // 2} comparisons made directly"),
        ("Reference", family.reference),
    ]


def _test_facts(fit: NetworkFit) -> list[tuple[str, str]]:
    """The tests of homogeneity, of inconsistency and of the moderators."""
    test = evidence.inconsistency(fit)
    facts = [
        sections.homogeneity_fact(fit),
        ("Inconsistency", str(test) if test.df else "cannot be tested, as no loop is formed by different designs"),
    ]
    if fit.n_moderators:
        facts.append(("Moderators", str(of_moderators(fit))))
    return facts


@quiet
def _heterogeneity_block(fit: NetworkFit, significance: float) -> Block:
    """``tau2``, its root and I2, with their limits."""
    position = fit.tau2_position
    name = fit.names[position]
    rows: list[list[Cell]] = [[name, fit.tau2]]
    if not fit.variance_is_fixed:
        limits = fit.limits(significance)[position]
        i2, *i2_limits = map(format_percent, fit.i2_at(np.append(fit.tau2, limits)))
        rows = [
            [name, fit.tau2, fit.se[position], *limits],
            ["tau", np.sqrt(fit.tau2), "", *np.sqrt(limits)],
            ["I2", i2, "", *i2_limits],
        ]
    return Block.of(sections.interval_header("Heterogeneity", significance), rows)


def against_reference(fit: NetworkFit, scale: Scale, significance: float) -> tuple[list[str], Array, Array | None]:
    """Return the other treatments, their (n, 3) effects with limits, and any (n, 2) prediction limits, on ``scale``."""
    effects = comparisons.effects_at(fit)
    pairs = comparisons.against(fit, fit.family.reference_code)
    names = [fit.family.treatments[code] for code in pairs[0]]
    values = effects.with_limits(*pairs, significance)
    if fit.variance_is_fixed or fit.rows.stored is None:
        return names, scale.apply(values), None
    predicted = comparisons.prediction_limits(fit, effects, *pairs, significance, "integrated")
    return names, scale.apply(values), scale.apply(np.column_stack([values[:, 0], *predicted]))[:, 1:]


def treatment_block(fit: NetworkFit, scale: Scale, significance: float) -> Block:
    """The treatments against the reference, with the range of their true effects in a new study."""
    names, values, predicted = against_reference(fit, scale, significance)
    title = f"{scale.label} against {fit.family.reference}"
    if fit.n_moderators:
        title += ", at the moderators' mean"
    level = format_level(significance)
    header = [title, "estimate", f"lower {level}", f"upper {level}", "PI lower", "PI upper"]
    numbers = values if predicted is None else np.hstack([values, predicted])
    return Block.of(header, ([name, *row] for name, row in zip(names, numbers, strict=True)))


def _single_study_notes(fit: NetworkFit) -> list[str]:
    """Name the comparisons that only one study made. Those that no other study informs either come first."""
    family = fit.family
    treatment, versus, n_studies = evidence.compared(fit)
    is_single = n_studies == 1
    study = np.empty(len(n_studies), int)
    study[family.pairs.comparisons()[2]] = family.pairs.study

    is_alone = np.zeros(len(n_studies), bool)
    for code in np.unique(study[is_single]):
        own = is_single & (study == code)
        parts = family.pairs.take(family.pairs.study != code).parts(len(family.treatments))
        is_alone[own] = parts[treatment[own]] != parts[versus[own]]

    notes = []
    for marked, text in [
        (is_alone, "Resting on one study, with no indirect evidence to check it"),
        (is_single & ~is_alone, "Compared directly in only one study"),
    ]:
        shown = np.flatnonzero(marked)[:_MOST_NAMED]
        names = [f"{family.treatments[treatment[i]]} vs {family.treatments[versus[i]]}" for i in shown]
        if marked.sum() > len(shown):
            names.append(f"and {marked.sum() - len(shown)} more")
        if names:
            notes.append(f"{text}: {'; '.join(names)}.")
    return notes


def rough_size(df_between: int, df_within: int) -> float:
    """Return about how often the 5% test of inconsistency rejects a consistent network with much heterogeneity.

    There, ``tau2`` is the mean square within designs. So Q between designs, over its degrees of freedom, follows F.
    """
    return float(special.fdtrc(df_between, df_within, special.chdtri(df_between, 0.05) / df_between))


def _where_to_look(fit: NetworkFit) -> str:
    """Say how to find the comparisons that disagree, in sentences that follow another."""
    if fit.n_moderators:
        return ""
    if not fit.tau2:
        return " direct_and_indirect() may show where."
    return (
        " direct_and_indirect() may not show where, since inconsistency inflates the tau2 that its tests use. "
        "fit('homogeneous').direct_and_indirect() is more sensitive, but takes any heterogeneity for inconsistency."
    )


def _consistency_notes(fit: NetworkFit) -> list[str]:
    """Say what the test of inconsistency found, and where it cannot be trusted."""
    test = evidence.inconsistency(fit)
    if not test.df:
        untested = "The indirect comparisons assume that the studies are alike in all that changes the effects."
        return [f"{untested} These data cannot check that."] if len(fit.family.treatments) > 2 else []
    notes = []
    if test.pvalue < 0.05:
        notes.append(f"The designs seem to disagree, whereas the model assumes that they agree.{_where_to_look(fit)}")
    df_within = fit.df_resid - test.df
    if fit.variance_is_fixed or not df_within:
        cause = "This model has no heterogeneity" if fit.variance_is_fixed else "No design is repeated"
        notes.append(f"{cause}, so the test of inconsistency takes any heterogeneity for inconsistency.")
    elif rough_size(test.df, df_within) > _LARGEST_SIZE:
        notes.append(
            f"The test of inconsistency takes tau2 from within the designs, on only {counted(df_within, 'degree')} of "
            "freedom, so its p-value is too small. With much heterogeneity, it would be below 0.05 in about "
            f"{rough_size(test.df, df_within):.0%} of consistent networks like this."
        )
    return notes


def _prediction_note(fit: NetworkFit) -> str:
    """Say which prediction interval is shown, and which members give another by default."""
    others = "get_prediction() takes" if fit.cov_type == "integrated" else "contrasts() and get_prediction() take"
    return (
        "PI is the prediction interval of the true effect in a new study, integrated over tau2, as in report() and "
        f"plot_forest(). By default {others} tau2 as known, which gives other limits; pass method='integrated' "
        "for these."
    )


def _variance_notes(fit: NetworkFit) -> list[str]:
    """Say what is unusual about ``tau2``, and what takes it as known."""
    name = fit.names[fit.tau2_position]
    if fit.variance_is_fixed:
        return sections.fixed_variance_notes(fit, name, ignores_heterogeneity=True)
    notes = []
    if fit.tau2 == 0:
        notes.append(f"{name} is estimated at its boundary, 0. The upper limit shows how large it may still be.")
    notes.append(_prediction_note(fit))
    if fit.cov_type != "integrated" and (fit.df_resid < _FEW_DF or fit.tau2 < 2 * fit.se[fit.tau2_position]):
        notes.append(
            f"{name} is imprecisely estimated. So the default intervals of contrasts(), ranking() and "
            "get_prediction() can be too narrow. Fit with cov_type='integrated', and give get_prediction "
            "method='integrated'."
        )
    return notes


def describe(fit: NetworkFit, significance: float) -> sections.Sections:
    """The facts, tables and notes of a network."""
    intervals = sections.wald_intervals(fit)
    if not fit.variance_is_fixed:
        intervals += f"; {'Q-profile' if fit.method == 'dl' else 'profile likelihood'} for tau2"
    facts = [
        *_network_facts(fit),
        ("Estimator", f"{EFFECTS[fit.method].label} ({fit.method})"),
        ("Intervals", intervals),
        *_test_facts(fit),
    ]

    tables = [sections.coefficient_block(fit, significance), _heterogeneity_block(fit, significance)]
    if fit.family.transformation or fit.n_moderators or not fit.variance_is_fixed:
        tables.append(treatment_block(fit, Scale.of(fit.family, None), significance))

    notes = _variance_notes(fit) + _consistency_notes(fit) + _single_study_notes(fit)
    if fit.n_moderators:
        notes.append(
            "The treatments' coefficients hold where every moderator is 0. A slope changes all effects against "
            f"{fit.family.reference} alike, and none between two other treatments."
        )
    notes.append(
        "Do not read a ranking without its uncertainty: a treatment can come first on little evidence. ranking() "
        "gives each rank with its interval, and contrasts() the size of each difference."
    )
    return sections.Sections(facts, tables, notes)
