"""The paragraphs of methods and results that describe a fit in a paper.

A model says what is its own in an `Account`. `write` adds what every model says: the rows, the errors of the
coefficients, the estimates, the test of homogeneity, the prediction interval and the version.
"""

from __future__ import annotations

import sys
import textwrap
from dataclasses import dataclass, field

import numpy as np

from ..inference import contrasts
from ..inference.fit import Fit
from ..inference.markup import paragraphs_as_html
from ..numerics.links import IDENTITY
from ..numerics.stacks import Array, quiet
from ..support.text import counted, format_level
from . import phrases, references
from .scale import Scale, Transform
from .sections import average_row, prediction_method, prediction_row
from .summary import WIDTH

_MOST_COEFFICIENTS = 12
"""More than these belong in a table."""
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
        The summary's notes on this fit. They are for the author, who should act on them before publishing.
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


def _version_sentence() -> str:
    # The package's root holds the version, and importing it from here would be circular.
    return f"The analysis used smrhet {sys.modules['smrhet'].__version__} for Python."


def moderator_clause(fit: Fit, noun: str = "moderator") -> str:
    """Such as ``", with dose as a moderator"``; empty for a model that has none."""
    spec = fit.rows.spec
    names = [name for name in spec.terms if name != "Intercept"] if spec.formula else fit.rows.slope_names
    if fit.rows.intercept_only or not names:
        return ""
    return f", with {phrases.series(names)} as {f'a {noun}' if len(names) == 1 else f'{noun}s'}"


def measure_clause(fit: Fit) -> str:
    """Such as ``" of the log risk ratio"``; empty if the user has not said what the effects are."""
    return f" of the {fit.family.value_name}" if fit.family.measure else ""


def _errors_sentence(fit: Fit) -> str:
    if fit.clusters:
        return (
            "Confidence intervals (CI) and tests of the coefficients use cluster-robust standard errors over "
            f"{len(fit.clusters.own)} clusters of {fit.clusters.name}, with the CR2 correction and Satterthwaite's "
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
    if fit.variance_is_fixed and fit.nesting.components == 1 and not fit.nesting.chosen:
        return "The prediction interval averages over the posterior of the coefficients, with a flat prior."
    return "The prediction interval averages over the posterior of all parameters, with the software's default priors."


def _has_intercept(fit: Fit) -> bool:
    return fit.rows.constant is not None or fit.rows.own_constant


def name_of(scale: Scale) -> str:
    """The name of what is shown, as it stands inside a sentence."""
    name = scale.label if scale.label.startswith(_PROPER_NAMES) else scale.label[:1].lower() + scale.label[1:]
    return name.replace(", transformed", " (transformed)")


def _rows_sentence(fit: Fit, units: str) -> str:
    sentence = f"The number of {units} analysed was {fit.rows.nobs}"
    if fit.rows.spec.suppressed:
        sentence += f", of which {np.sum(fit.family.hidden & fit.family.informative)} had a suppressed count"
    silent = len(fit.rows.index) - fit.rows.nobs
    if silent:
        sentence += f"; {silent} more carried no information"
    if fit.rows.spec.n_dropped:
        sentence += f"; {counted(fit.rows.spec.n_dropped, 'more was', 'more were')} left out for missing values"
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
    opening = "At the mean of the moderators, the"
    if fit.rows.intercept_only:
        opening = "The"
        lower, upper = fit.mean_limits(significance)
        # Only for effects is the intercept's test one of the overall value against no effect.
        if fit.n_coef and fit.family.link is IDENTITY and fit.family.null_applies:
            p = contrasts.pvalues(fit)[0]
    shown = scale.apply(np.array([[value, lower, upper]]))[0]
    return f"{opening} {centre} {name_of(scale)} was {phrases.estimate(shown[0], shown[1:], significance, p)}."


def _coefficient_labels(fit: Fit) -> dict[str, str]:
    """Words for the coefficients that have a plain meaning: a slope, or a level against the reference level."""
    source = fit.rows.spec.coding
    if source is None:
        return {}
    coding = source.labels_only()
    # Beside an interaction, a main effect holds only where the other moderator is 0.
    if any(len(term.factors) > 1 for term in coding.info.terms):
        return {}
    names = fit.rows.spec.exog_names
    labels = {name: f"each unit of {name}" for name in names if name in coding.kinds}
    for factor in coding.main_factors():
        is_reference = ~factor.contrast.any(axis=1)
        if is_reference.sum() == 1 and np.array_equal(factor.contrast[~is_reference], np.eye(len(factor.levels) - 1)):
            reference = factor.levels[is_reference.argmax()]
            others = [level for level in factor.levels if level != reference]
            for name, level in zip(names[factor.columns], others, strict=True):
                labels[name] = f"{factor.name} {level} against {reference}"
    return labels


def _coefficient_sentences(fit: Fit, significance: float) -> list[str]:
    """The coefficients but the intercept, and their joint test."""
    positions = [j for j, name in enumerate(fit.names[: fit.n_coef]) if name != fit.rows.constant]
    values: Array = np.column_stack([fit.params, fit.wald_limits(significance)])
    pvalues = contrasts.pvalues(fit)
    fitted_scale = fit.family.linear_name or fit.family.value_name
    subject = f"On the scale of the {fitted_scale}, the coefficient"
    if fitted_scale.startswith("log "):
        values = np.exp(values)
        # Without an intercept the first coefficients are the groups' own values, and multiply nothing.
        role = "As a factor on the" if _has_intercept(fit) else "On the scale of the"
        subject = f"{role} {fitted_scale.removeprefix('log ')}, the exponentiated coefficient"
    labels = _coefficient_labels(fit)
    items = [
        f"{phrases.estimate(values[j, 0], values[j, 1:], significance, pvalues[j])} for "
        f"{labels.get(fit.names[j], fit.names[j])}"
        for j in positions
    ]
    sentences = []
    if len(items) <= _MOST_COEFFICIENTS:
        sentences.append(f"{subject}{' was' if len(items) == 1 else 's were'} {phrases.series(items)}.")
    if len(items) > 1 and (fit.se[positions] > 0).all():
        test = contrasts.of_moderators(fit)
        if not np.isnan(test.pvalue):
            sentences.append(f"The test that the moderators' coefficients are all 0 gave {phrases.outcome_of(test)}.")
    return sentences


def _new_row_sentence(fit: Fit, scale: Scale, units: str, significance: float) -> str:
    limits = prediction_row(fit, average_row(fit), significance)[1]
    _, lower, upper = scale.apply(np.array([[np.nan, *limits]]))[0]
    where = "" if fit.rows.intercept_only else ", at the mean of the moderators,"
    return (
        f"The {format_level(significance)} prediction interval for the true {name_of(scale)} in new {units}{where} "
        f"was {phrases.span(lower, upper)}."
    )


def _homogeneity_sentence(fit: Fit) -> list[str]:
    """The test, unless it has no degrees of freedom."""
    test = fit.homogeneity()
    kind = "homogeneity" if fit.rows.intercept_only or not fit.has_true_values else "residual heterogeneity"
    return [f"The test of {kind} gave {phrases.outcome_of(test)}."] if test.df else []


@quiet
def write(
    fit: Fit, own: Account, notes: list[str], units: str, transform: Transform | None, significance: float
) -> Report:
    """The report of a fit, whose rows are called ``units``."""
    errors = [_errors_sentence(fit)] if own.errors is None else own.errors
    methods = [*own.model, *_suppression_sentence(fit), *errors, *own.variance_methods]
    results = [] if fit.converged else ["The fit did not converge, so these estimates are not reliable."]
    new_row = []
    if fit.has_true_values:
        scale = Scale.of(fit.family, transform)
        # Without an intercept the coefficients are the means of groups or outcomes, which are not to be averaged.
        has_overall = _has_intercept(fit)
        results.append(_rows_sentence(fit, units))
        if own.centre and has_overall:
            results.append(_overall_sentence(fit, own.centre, scale, significance))
        if not fit.rows.intercept_only:
            results += _coefficient_sentences(fit, significance)
        if has_overall and fit.shows_new_rows:
            methods.append(_prediction_sentence(fit))
            new_row.append(_new_row_sentence(fit, scale, own.new_units or units, significance))
            # The report has followed the summary's advice on that interval already.
            notes = [note for note in notes if "default prediction interval" not in note]
    elif transform is not None:
        raise ValueError("transform is for models of true effects, risks or proportions.")
    if fit.clusters and not fit.nesting.dependent:
        methods.append(
            f"Only the coefficients' errors allow for the clusters; all else takes the {units} as independent."
        )
    results += [*own.estimates, *own.heterogeneity, *_homogeneity_sentence(fit), *new_row]
    text = " ".join([*methods, _version_sentence()])
    return Report(text, " ".join(results), references.cited_in(text), notes)
