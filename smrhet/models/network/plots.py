"""The plots of a network: its graph, its effects against one treatment, and its two kinds of evidence."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np

from ...data.columns import Frame
from ...inference.prediction import METHODS
from ...report import forest_notes, forest_plot, phrases, profile_plot
from ...report.drawing import forest, network
from ...report.drawing.forest import Line, Table
from ...report.drawing.style import Axes, Figure
from ...report.scale import Transform
from ...support import options
from . import comparisons, evidence
from .fit import NetworkFit

_TITLE = "Network meta-analysis"
_KINDS = ("direct", "indirect", "network")
_MOST_COMPARISONS = 40
"""Each takes five lines, so these fill about four pages."""


def _footnotes(fit: NetworkFit) -> tuple[str, ...]:
    """State the estimator, the heterogeneity and the inconsistency."""
    notes = [forest_notes.model(fit, _TITLE)]
    if fit.df_resid:
        notes.append(forest_notes.heterogeneity(fit))
    test = evidence.inconsistency(fit)
    if test.df:
        notes.append(f"Inconsistency: {forest_notes.short(test)}")
    return tuple(notes)


def _forest_table(
    fit: NetworkFit, versus: int, by_estimate: bool, at: Frame | None, prediction: str | None, significance: float
) -> Table:
    """List the other treatments against one, each with its number of direct studies and its prediction interval."""
    family = fit.family
    effects = comparisons.effects_at(fit, at)
    treatment, repeated = comparisons.against(fit, versus)
    if by_estimate:
        treatment = treatment[np.argsort(effects.values[treatment], kind="stable")]
    first, second, n_studies = evidence.compared(fit)
    has_versus = (first == versus) | (second == versus)
    others = (first + second - versus)[has_versus]
    n_direct = np.bincount(others, n_studies[has_versus], minlength=len(family.treatments))

    names = [family.treatments[code] for code in treatment]
    rows = forest.rows(names, *effects.with_limits(treatment, repeated, significance).T)
    lines = [row._replace(cells=(f"{n_direct[code]:.0f}",)) for row, code in zip(rows, treatment, strict=True)]
    footnotes = []
    method = None if prediction is None else options.choice("prediction", prediction, METHODS)
    if method and not fit.variance_is_fixed and len(lines) <= forest.MOST_ROWS:
        limits = comparisons.prediction_limits(fit, effects, treatment, repeated, significance, method)
        below = [Line("prediction", "    prediction", lower=lower, upper=upper) for lower, upper in limits.T]
        lines = [line for both in zip(lines, below, strict=True) for line in both]
        footnotes.append(f"Red lines: the true effect in a new study ({method})")
    if fit.n_moderators:
        footnotes.append("At the moderators' mean" if at is None else "At the chosen values of the moderators")
    return Table(lines, (f"Against {family.treatments[versus]}", "Direct\nstudies"), footnotes=tuple(footnotes))


def _evidence_table(fit: NetworkFit, treatment: Hashable | None, significance: float) -> Table:
    """List the comparisons that have both kinds of evidence."""
    table = evidence.direct_and_indirect(fit, significance).dropna(subset="pvalue")
    if treatment is not None:
        name = fit.family.treatments[fit.family.code_of(treatment, "treatment")]
        table = table[[name in pair for pair in table.index]]
    if table.empty:
        which = "No comparison" if treatment is None else f"No comparison of {treatment!r}"
        raise ValueError(f"{which} has both direct and indirect evidence, as none lies in a loop of the network.")
    footnotes = []
    if len(table) > _MOST_COMPARISONS:
        footnotes.append(f"Shown: the {_MOST_COMPARISONS} of {len(table)} comparisons with the smallest p-values")
        table = table.nsmallest(_MOST_COMPARISONS, "pvalue")

    lines = []
    for (first, second), row in table.iterrows():
        direct, indirect, both = (row[[name, f"{name}_lower", f"{name}_upper"]] for name in _KINDS)
        share = row["direct_share"]
        lines += [
            Line("heading", f"{first} vs {second}", cells=("", phrases.pvalue(row["pvalue"]))),
            Line("row", "    Direct", *direct)._replace(weight=share, cells=(f"{row['k']:.0f}", "")),
            Line("row", "    Indirect", *indirect)._replace(weight=1 - share),
            Line("subtotal", "    Network", *both),
            forest.BLANK,
        ]
    return Table(lines[:-1], ("Comparison", "Studies", "Test of\ndifference"), footnotes=tuple(footnotes))


def _draw(fit: NetworkFit, table: Table, look: forest_plot.ForestOptions, statistics: bool) -> Figure:
    footnotes = table.footnotes + (_footnotes(fit) if statistics else ())
    return forest_plot.plot(fit.family, table._replace(footnotes=footnotes), look)


class NetworkPlotsMixin:
    """Gives the results of a network their plots."""

    _fit: NetworkFit

    @options.strict_keywords
    def plot_network(self, *, ax: Axes | None = None) -> Figure:
        """Draw the network: a node for each treatment, and an edge for each comparison that a study made.

        The area of a node grows with the number of studies that have the treatment, which follows its name. The width
        of an edge grows with the number of studies that made the comparison. The reference is the dark node at the top.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of the size that the labels need.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        family = self._fit.family
        _, arm_treatments = family.pairs.arms()
        graph = network.Graph(family.treatments, np.bincount(arm_treatments), *evidence.compared(self._fit))
        return network.draw(graph, family.reference_code, ax)

    @options.strict_keywords
    def plot_forest(
        self,
        *,
        versus: Hashable | None = None,
        order: Literal["estimate"] | None = None,
        at: Frame | None = None,
        prediction: Literal["integrated", "plug-in", "t"] | None = "integrated",
        transform: Transform | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        statistics: bool = True,
        favours: tuple[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a forest plot of every treatment against the reference, with the prediction intervals.

        Parameters
        ----------
        versus : str, optional
            The treatment against which to show the others. By default it is the reference.
        order : {"estimate"}, optional
            Sorts the treatments by their effects. By default they keep their own order.
        at : dict or DataFrame, optional
            One value for each moderator. By default, their mean over the studies.
        prediction : {"integrated", "plug-in", "t"} or None, default "integrated"
            The ``method`` of the prediction intervals in `contrasts`, or None to leave them out.
        transform : callable, optional
            A function to show the effects through, in the place of the step to the natural scale.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        xlim : tuple of float, optional
            The ends of the axis, on the scale shown; either may be None. An interval that is cut gets an arrow.
        xlabel : str, optional
            The label of the axis. By default it is the name of the measure.
        statistics : bool, default True
            Whether to write the estimator, the heterogeneity and the inconsistency under the plot.
        favours : tuple of str, optional
            What each side of the line of no effect means, such as ``("Favours placebo", "Favours treatment")``.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        fit = self._fit
        look = forest_plot.ForestOptions(options.significance(alpha), transform, xlim, xlabel, "auto", favours, ax)
        code = fit.family.reference_code if versus is None else fit.family.code_of(versus, "versus")
        by_estimate = order is not None and bool(options.choice("order", order, ("estimate",)))
        return _draw(fit, _forest_table(fit, code, by_estimate, at, prediction, look.significance), look, statistics)

    @options.strict_keywords
    def plot_direct_and_indirect(
        self,
        *,
        treatment: Hashable | None = None,
        transform: Transform | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        statistics: bool = True,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the direct, the indirect and the network's estimate of each comparison that has both kinds of evidence.

        The numbers are those of `direct_and_indirect`. Of more than 40 comparisons, those that disagree most are drawn.

        Parameters
        ----------
        treatment : str, optional
            Draw only the comparisons that have this treatment.
        transform : callable, optional
            A function to show the effects through, in the place of the step to the natural scale.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        xlim : tuple of float, optional
            The ends of the axis, on the scale shown; either may be None. An interval that is cut gets an arrow.
        xlabel : str, optional
            The label of the axis. By default it is the name of the measure.
        statistics : bool, default True
            Whether to write the estimator, the heterogeneity and the inconsistency under the plot.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        look = forest_plot.ForestOptions(options.significance(alpha), transform, xlim, xlabel, ax=ax)
        return _draw(self._fit, _evidence_table(self._fit, treatment, look.significance), look, statistics)

    @options.strict_keywords
    def plot_profile(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the profile likelihood of ``tau2`` with its interval, for a fit by ``"reml"`` or ``"ml"``.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives a 95% interval.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        fit = self._fit
        if fit.method not in ("reml", "ml"):
            raise ValueError(f"Method {fit.method!r} maximises no likelihood in tau2. Fit with 'reml' or 'ml'.")
        return profile_plot.plot(fit, None, fit.variance_names, options.significance(alpha), ax)
