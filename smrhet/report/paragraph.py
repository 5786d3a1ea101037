"""The paragraphs of methods and results that describe a fit in a paper.

A model says what is its own in an `Account`. `write` adds what every model says: the rows, the errors of the
coefficients, the estimates, the test of homogeneity, the prediction interval and the version.
"""

from __future__ import annotations

import sys
import textwrap
from dataclasses import dataclass, field

import numpy as np

from ..inference import contrasts, robust
from ..inference.fit import Fit
from ..inference.markup import paragraphs_as_html
from ..numerics.links import IDENTITY
from ..numerics.stacks import Array, quiet
from ..support.notes import PredictionNote, without
from ..support.text import counted, format_level
from . import author_notes, moderator_sentences, phrases, priors, references, wording
from .moderator_sentences import Levels, has_intercept
from .scale import Scale, Transform
from .sections import average_row, prediction_method, prediction_row
from .summary import WIDTH
from .units import Units

_PROPER_NAMES = ("SMR", "Fisher", "Cronbach")
"""The beginnings of the measures' names that keep their capital inside a sentence."""
_WALD = "Confidence intervals (CI) and tests of the coefficients are Wald's, from the normal distribution"
_KNAPP_HARTUNG = (
    "Confidence intervals (CI) and tests of the coefficients use the Knapp-Hartung adjustment (Knapp and Hartung 2003)"
)


@dataclass(frozen=True, repr=False)
class Report:
    """A fit in the words of a paper. It prints as text, and shows as HTML in Jupyter.

    Attributes
    ----------
    methods : str
        The paragraph of methods, on one line: the model, the estimator, the intervals and the version.
    results : str
        The paragraph of results, on one line.
    references : list of str
        The sources that the methods cite.
    notes : list of str
        The summary's notes on this fit, and what the fit cannot know, such as a continuity correction. They are for the
        author, who should act on them before publishing.
    """

    methods: str
    results: str
    references: list[str]
    notes: list[str]

    def _parts(self) -> list[tuple[str, list[str]]]:
        parts = [
            ("Methods", [self.methods]),
            ("Results", [self.results]),
            ("References", self.references),
            ("Notes for the author", self.notes),
        ]
        return [(heading, paragraphs) for heading, paragraphs in parts if paragraphs]

    def as_text(self) -> str:
        """Plain text of at most 80 columns.

        Returns
        -------
        str
            The four parts under their headings. To paste into a manuscript, take `methods` and `results`, which have
            no line breaks.
        """
        blocks = []
        for heading, paragraphs in self._parts():
            bullet = "" if heading in ("Methods", "Results") else "* "
            wrapper = textwrap.TextWrapper(WIDTH, bullet, " " * len(bullet), break_on_hyphens=False)
            blocks.append("\n".join([heading, "-" * len(heading), *map(wrapper.fill, paragraphs)]))
        return "\n\n".join(blocks)

    def as_html(self) -> str:
        """The same as HTML.

        Returns
        -------
        str
            A fragment, in which your labels stay text.
        """
        return "\n".join(
            f"<p><strong>{heading}</strong></p>{paragraphs_as_html(paragraphs)}"
            for heading, paragraphs in self._parts()
        )

    _repr_html_ = as_html
    __repr__ = as_text


@dataclass
class Account:
    """What a model says in its report. All but the first three fields have defaults that suit most models."""

    model: list[str]
    """The sentences of methods that name the model and its estimator."""
    heterogeneity: list[str]
    """The sentences of results about the variance of the true values."""
    variance_methods: list[str]
    """The sentences of methods that say how the intervals of those were found."""
    centre: str | None = "pooled"
    """The adjective of the overall value, such as ``"median"``; None if the fit has no such value to report."""
    errors: list[str] | None = None
    """The sentences on the coefficients' intervals, if the usual one for the ``cov_type`` does not hold."""
    new_units: str | None = None
    """What the prediction interval is for, in the plural, if that is not simply more rows."""
    estimates: list[str] = field(default_factory=list)
    """The sentences that give the estimates, if the usual ones do not hold."""
    origin: str = ""
    """The clusters that the rows come from, such as ``"17 studies"``."""
    extent: str = ""
    """What the rows cover, such as ``"88 counties over 21 periods"``, if that is to be said before their number."""
    ranged_over: str = ""
    """What the smoothed values range over, such as ``"counties and periods"``, if not simply the rows."""
    priors: list[str] | None = None
    """The priors but that of the coefficients, if `priors.of_heterogeneity` does not know them."""
    uses_priors: bool = False
    """Whether the model's own sentences hold an integrated interval, so that the methods must state the priors."""


def _version_sentence() -> str:
    # The package's root holds the version, and importing it from here would be circular.
    return f"The analysis used smrhet {sys.modules['smrhet'].__version__} for Python."


def moderator_clause(fit: Fit) -> str:
    """Such as ``", with dose as a moderator"``; empty for a model that has none."""
    names = moderator_sentences.moderator_names(fit)
    if fit.rows.intercept_only or not names:
        return ""
    noun = wording.moderator(fit.family)
    return f", with {phrases.series(names)} as {f'a {noun}' if len(names) == 1 else f'{noun}s'}"


def measure_clause(fit: Fit) -> str:
    """Such as ``" of the log risk ratio"``; empty if the user has not said what the effects are."""
    return f" of the {fit.family.value_name}" if fit.family.measure else ""


def _errors_sentence(fit: Fit, units: Units) -> str:
    if fit.clusters:
        return (
            "Confidence intervals (CI) and tests of the coefficients use robust standard errors, clustered in "
            f"{len(fit.clusters.own)} {units.groups(fit.clusters.name)}, with the CR2 correction and Satterthwaite's "
            "degrees of freedom (Pustejovsky and Tipton 2018)."
        )
    if fit.cov_type == "knapp-hartung":
        return f"{_KNAPP_HARTUNG}, with {counted(fit.df_resid, 'degree')} of freedom."
    if fit.cov_type == "knapp-hartung-truncated":
        return (
            f"{_KNAPP_HARTUNG}, truncated so that it never shrinks a standard error, with "
            f"{counted(fit.df_resid, 'degree')} of freedom."
        )
    if fit.cov_type == "integrated":
        return f"{_WALD}, with standard errors that are averaged over the posterior of the heterogeneity."
    return f"{_WALD}."


def _prediction_sentence(fit: Fit) -> str:
    if prediction_method(fit) == "plug-in":
        return "The prediction interval takes the heterogeneity variance as known."
    return "The prediction interval averages over the posterior of the parameters."


def name_of(scale: Scale) -> str:
    """The name of what is shown, as it stands inside a sentence."""
    name = scale.label if scale.label.startswith(_PROPER_NAMES) else scale.label[:1].lower() + scale.label[1:]
    return name.replace(", transformed", " (transformed)")


def _rows_sentence(fit: Fit, own: Account, units: Units) -> str:
    """Count the rows that were used, with their groups, and then the other rows."""
    used = f"{fit.rows.nobs:,}"
    n_hidden = int(np.sum(fit.family.hidden & fit.family.informative)) if fit.rows.spec.suppressed else None
    origin = own.origin or units.origin
    if own.extent:
        hidden = "" if n_hidden is None else f", {n_hidden:,} of them suppressed"
        sentence = f"The analysis covered {own.extent} ({used} {units.rows}{hidden})"
    else:
        hidden = "" if n_hidden is None else f", of which {n_hidden:,} had a suppressed count"
        sentence = f"The number of {units.rows} analysed was {used}{hidden}"
        if origin:
            sentence += f"; they came from {origin}" if hidden else f", from {origin}"

    # After groups have been counted, a bare "more" would be read as more groups.
    more = "more record" if own.extent or origin else "more"
    several = "more records" if own.extent or origin else "more"
    silent = len(fit.rows.index) - fit.rows.nobs
    if silent:
        sentence += f"; {counted(silent, more, several)} carried no information"
    if fit.rows.spec.n_dropped:
        dropped = counted(fit.rows.spec.n_dropped, f"{more} was", f"{several} were")
        sentence += f"; {dropped} left out for missing values"
    return sentence + "."


def _suppression_sentence(fit: Fit) -> list[str]:
    span = fit.rows.spec.suppressed
    if not span:
        return []
    return [f"Suppressed counts were taken as censored: the likelihood of each was summed over the counts {span}."]


def _overall_sentence(fit: Fit, centre: str, scale: Scale, significance: float) -> str:
    """The overall value; with moderators, at their mean."""
    value, lower, upper = fit.mean_band(average_row(fit), significance)[0]
    p = np.nan
    opening = f"At the mean of the {wording.moderator(fit.family)}s, the"
    if fit.rows.intercept_only:
        opening = "The"
        lower, upper = fit.mean_limits(significance)
        # Only for effects is the intercept's test one of the overall value against no effect.
        if fit.n_coef and fit.family.link is IDENTITY and fit.family.null_applies:
            p = contrasts.pvalues(fit)[0]
    shown = scale.apply(np.array([[value, lower, upper]]))[0]
    return f"{opening} {centre} {name_of(scale)} was {phrases.estimate(shown[0], shown[1:], significance, p)}."


def _estimate_sentences(fit: Fit, own: Account, levels: list[Levels], scale: Scale, significance: float) -> list[str]:
    """The value at each level of the factors, or else the overall value; and then the coefficients."""
    subject = f"{own.centre or 'pooled'} {name_of(scale)}"
    sentences = [moderator_sentences.levels_sentence(fit, each, subject, scale, significance) for each in levels]
    if own.centre and has_intercept(fit) and not levels:
        sentences.append(_overall_sentence(fit.overall, own.centre, scale, significance))
    if not fit.rows.intercept_only:
        sentences += moderator_sentences.coefficient_sentences(fit, levels, significance)
    return sentences


def _smoothed_sentence(fit: Fit, scale: Scale, units: str) -> list[str]:
    """The range of the column ``mean`` of ``posterior``, for the models of risks and proportions that smooth them."""
    is_homogeneous = fit.variance_is_fixed and not fit.heterogeneity_variance
    if fit.family.link is IDENTITY or is_homogeneous:
        return []
    smoothed = fit.plug_in_posterior().mean()[fit.overall_rows]
    _, lowest, highest = scale.apply(np.array([[np.nan, np.nanmin(smoothed), np.nanmax(smoothed)]]))[0]
    if np.isclose(lowest, highest, atol=0):
        return [f"The smoothed {name_of(scale)} was {phrases.number(lowest)} in all {units}."]
    return [
        f"Across the {units}, the smoothed {name_of(scale)} (its posterior mean at the estimated parameters) ranged "
        f"from {phrases.span(lowest, highest)}."
    ]


def _new_row_sentence(fit: Fit, levels: list[Levels], scale: Scale, units: str, significance: float) -> list[str]:
    """The prediction interval: at each level of a lone factor, as no row lies between its levels.

    A level that rests on one cluster has none, as in ``marginal_means``.
    """

    def span_at(design: Array) -> str:
        limits = prediction_row(fit, design, significance)[1]
        _, lower, upper = scale.apply(np.array([[np.nan, *limits]]))[0]
        return phrases.span(lower, upper)

    subject = f"The {format_level(significance)} prediction interval for the true {name_of(scale)} in new {units}"
    if levels and levels[0].is_alone:
        factor = levels[0]
        sound = np.flatnonzero(~robust.rests_on_one_cluster(fit, factor.designs))
        items = [f"{span_at(factor.designs[[j]])} for {factor.names[j]}" for j in sound]
        return [f"{subject} was {phrases.series(items)}."] if items else []
    where = "" if fit.rows.intercept_only else f", at the mean of the {wording.moderator(fit.family)}s,"
    return [f"{subject}{where} was {span_at(average_row(fit))}."]


def _homogeneity_sentence(fit: Fit) -> list[str]:
    """The test, unless it has no degrees of freedom."""
    test = fit.homogeneity()
    kind = "homogeneity" if fit.rows.intercept_only or not fit.has_true_values else "residual heterogeneity"
    return [f"The test of {kind} gave {phrases.outcome_of(test)}."] if test.df else []


@quiet
def write(
    fit: Fit, own: Account, notes: list[str], units: Units, transform: Transform | None, significance: float
) -> Report:
    """The report of a fit, in which ``units`` names the rows and their groups."""
    errors = [_errors_sentence(fit, units)] if own.errors is None else own.errors
    methods = [*own.model, *_suppression_sentence(fit), *errors, *own.variance_methods]
    results = [] if fit.converged else ["The fit did not converge, so these estimates are not reliable."]
    new_row: list[str] = []
    smoothed = []
    uses_priors = fit.cov_type == "integrated" or own.uses_priors
    notes = [*author_notes.for_report(fit.family, notes), *units.notes]
    if fit.has_true_values:
        scale = Scale.of(fit.family, transform)
        # Without an intercept the coefficients are the means of groups or outcomes, which are not to be averaged.
        has_overall = has_intercept(fit)
        levels = moderator_sentences.levels_to_report(fit, may_average=bool(own.centre) and has_overall)
        notes += moderator_sentences.notes(fit, levels)
        results.append(_rows_sentence(fit, own, units))
        results += _estimate_sentences(fit, own, levels, scale, significance)
        smoothed = _smoothed_sentence(fit, scale, own.ranged_over or units.rows)
        if has_overall and fit.shows_new_rows:
            methods.append(_prediction_sentence(fit))
            uses_priors = uses_priors or prediction_method(fit) == "integrated"
            new_units = own.new_units or units.new
            new_row = _new_row_sentence(fit, levels, scale, new_units, significance)
            # The report has followed the summary's advice on that interval already.
            notes = without(notes, PredictionNote)
    elif transform is not None:
        raise ValueError("transform is for models of true effects, risks or proportions.")
    if uses_priors:
        methods.append(priors.sentence(priors.of_heterogeneity(fit) if own.priors is None else own.priors))
    if fit.clusters and not fit.nesting.dependent:
        methods.append(
            f"Only the coefficients' errors allow for the clusters; all else takes the {units.rows} as independent."
        )
    elif units.origin:
        methods.append(f"All {units.rows} were taken as independent, although they came from {units.origin}.")
    results += [*own.estimates, *own.heterogeneity, *_homogeneity_sentence(fit), *smoothed, *new_row]
    text = " ".join([*methods, _version_sentence()])
    return Report(text, " ".join(results), references.cited_in(text), [str(note) for note in notes])
