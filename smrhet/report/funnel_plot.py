"""The two funnels of a fit.

The *funnel of studies* (Light and Pillemer 1984; Sterne and Egger 2001) shows whether small studies differ from large
ones. Its triangle holds the studies that would be expected without heterogeneity, and its contours are those of Peters
et al. (2008). The *control chart* (Spiegelhalter 2005) shows which hospitals or areas `outliers` flags.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..families import measures
from ..families.family import Family
from ..families.funnel import Funnel
from ..families.measures import Measure, Transformation
from ..inference import outliers
from ..inference.fit import Fit
from ..inference.one_variance import OneVarianceFit
from ..numerics import links
from ..numerics.stacks import quiet
from ..support import options
from ..support.text import format_level
from .drawing import funnel as drawing
from .drawing.style import Axes, Figure, label_text

CONTROL_LEVELS = (0.05, 0.002)
"""The usual limits of a control chart, at about two and three standard deviations."""
_CONTOUR_LEVELS = (0.1, 0.05, 0.01)
_MOST_NAMED = 20


@dataclass(frozen=True)
class FunnelOptions:
    """The options that both funnels take."""

    contours: bool | Sequence[float]
    names: int | None
    ax: Axes | None
    filled: int = 0
    """How many of the last rows were not observed but filled in. They are hollow, and never named."""

    def most_named(self, default: int) -> int:
        return default if self.names is None else options.whole("names", self.names, 0)


def _contours(fit: Fit, funnel: Funnel, centre: float, contours: bool | Sequence[float]) -> dict[float, drawing.Limits]:
    """Find where a row is significant on its own. ``centre`` is the funnel's, on the scale of the linear predictor."""
    if isinstance(contours, bool | np.bool_):
        contours = _CONTOUR_LEVELS if contours else ()
    levels = outliers.read_levels(contours)
    if not levels:
        return {}
    if not (fit.rows.intercept_only and fit.family.null_applies):
        raise ValueError("contours are for rows that have a value of no effect, in a model without moderators.")
    null = float(fit.family.link.apply(np.array(fit.family.null)))
    return {significance: funnel.limits(null - centre, 0.0, significance) for significance in levels}


def _axis_measure(fit: Fit, funnel: Funnel) -> Measure | None:
    """With moderators the funnel is of residuals, which have no natural scale."""
    return linear_measure(fit.family) if fit.rows.intercept_only and funnel.upright else None


def linear_measure(family: Family) -> Measure | None:
    """Say how to label an axis of the linear predictor, such as logarithms or log odds, with natural values."""
    if family.link is links.IDENTITY:
        return family.measure
    link = measures.LOG if family.link is links.LOG else Transformation(family.link.apply, family.link.invert)
    return Measure(family.value_name, family.coefficient_title, link, family.null_applies)


@quiet
def of_studies(fit: Fit, alpha: float | Sequence[float], look: FunnelOptions) -> Figure:
    """Draw the estimates against their standard errors, in a triangle for each level of ``alpha``."""
    levels = outliers.read_levels(alpha)
    linear = fit.linear(fit.rows.exog)[0]
    # Counts and proportions override this method with their exact limits. Its normal form is the one wanted here.
    funnel = Family.funnel(fit.family, linear)
    n_observed = len(funnel.sizes) - look.filled
    distances = np.abs(funnel.estimates - funnel.centre) / funnel.sizes
    extreme = np.argsort(-distances[:n_observed], kind="stable")[: look.most_named(0)]
    marks = drawing.Marks(
        limits={f"pseudo {format_level(level)} limits": funnel.limits(0.0, 0.0, level) for level in levels},
        centre_name="pooled estimate" if fit.rows.intercept_only else "fitted value",
        contours=_contours(fit, funnel, linear[0], look.contours),
        flagged=extreme,
        names=[label_text(label) for label in fit.rows.index[fit.family.informative][extreme]],
        filled=look.filled,
    )
    return drawing.funnel(funnel, marks, _axis_measure(fit, funnel), look.ax)


@quiet
def control_chart(fit: OneVarianceFit, null_model: outliers.NullModel, look: FunnelOptions) -> Figure:
    """Draw the rows within the limits of `outliers`, and name those that are outside."""
    funnel = null_model.funnel(fit.family)
    contours = _contours(fit, funnel, null_model.linear[0], look.contours)
    n_observed = len(null_model.linear) - look.filled
    pvalues = outliers.table(fit, null_model, n_observed)["pvalue"][fit.family.informative[:n_observed]]
    innermost = null_model.levels[0]
    flagged = np.argsort(pvalues.to_numpy(), kind="stable")[: (pvalues < innermost).sum()]

    def named_limits(variance: float, levels: list[float]) -> dict[str, drawing.Limits]:
        allowed_for = "with trimmed heterogeneity" if null_model.normal else "with heterogeneity"
        kind = allowed_for if variance else "without heterogeneity"
        return {f"{format_level(level)} limits {kind}": funnel.limits(0.0, variance, level) for level in levels}

    marks = drawing.Marks(
        limits=named_limits(null_model.variance, null_model.levels),
        faint_limits=named_limits(0.0, [innermost]) if null_model.variance else {},
        contours=contours,
        flagged=flagged,
        names=[label_text(label) for label in pvalues.index[flagged[: look.most_named(_MOST_NAMED)]]],
        filled=look.filled,
    )
    return drawing.funnel(funnel, marks, _axis_measure(fit, funnel), look.ax)


def has_standard_errors(family: Family) -> bool:
    """Tell whether the family's own funnel is of standard errors, as it is for effects and tables."""
    return family.link is links.IDENTITY


def of_kind(
    fit: OneVarianceFit,
    kind: str | None,
    reference: float | None,
    heterogeneity: outliers.Heterogeneity | None,
    alpha: float | Sequence[float] | None,
    look: FunnelOptions,
) -> Figure:
    """Draw the funnel that the options of ``plot_funnel`` ask for."""
    sets_limits = reference is not None or heterogeneity is not None
    if kind is None:
        is_review = has_standard_errors(fit.family) and not sets_limits and alpha is None
        kind = "studies" if is_review else "control"
    if options.choice("kind", kind, ("studies", "control")) == "studies":
        if sets_limits:
            raise ValueError("reference and heterogeneity set the limits of kind='control', not of 'studies'.")
        return of_studies(fit, 0.05 if alpha is None else alpha, look)
    levels = CONTROL_LEVELS if alpha is None else alpha
    null_model = outliers.NullModel.of(fit, reference, True if heterogeneity is None else heterogeneity, levels)
    return control_chart(fit, null_model, look)
