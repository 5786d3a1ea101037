"""A profile for each variance, and a forest plot with a line for each cluster."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ...inference.hypothesis import critical_value
from ...numerics.multilevel.terms import lies_within
from ...report import forest_plot
from ...report.drawing import charts, forest, style
from ...report.drawing.style import Axes, Figure
from ...report.scale import Transform
from ...support import options
from ...support.text import format_level
from .clusters import least_squares_weights
from .fit import MultilevelFit


def profiles(fit: MultilevelFit, significance: float, ax: Axes | Sequence[Axes] | None) -> Figure:
    count = fit.layout.n_variances
    if ax is None:
        across = 1 if count < 4 else 2
        down, pyplot = -(-count // across), style.matplotlib("pyplot")
        figure = pyplot.figure(figsize=(7 * across, 3.2 * down), layout="constrained")
        ax = [figure.add_subplot(down, across, a + 1) for a in range(count)]
    if len(axes := np.ravel(np.array(ax, object))) != count:
        raise ValueError(f"ax must hold an Axes for each of the {count} variances; got {len(axes)}.")
    height = f"{'Restricted log' if fit.restricted else 'Log'}-likelihood\nless its maximum"
    for a, (panel, estimate) in enumerate(zip(axes, fit.variances, strict=True)):
        interval, profile = fit.limits(significance)[fit.n_coef + a], fit.profile(fit.variance_names[a])
        reach = 0.25 * (interval[1] - interval[0])
        ends = np.sqrt([max(interval[0] - reach, 0), interval[1] + reach])
        grid = np.union1d(np.linspace(ends[0], ends[1], 40) ** 2, estimate)
        marks = pd.DataFrame({"value": [estimate], "height": [0.0]}, [fit.method])
        labels = fit.names[fit.n_coef + a], height, f"{format_level(significance)} interval"
        heights, cut = profile.loglikes(grid), -(critical_value(significance) ** 2) / 2
        figure = charts.profile(grid, heights, interval, cut, marks, labels, panel)
        panel.set_xlim(grid[0], grid[-1])
    return figure


def cluster_table(
    fit: MultilevelFit, j: int, prediction: str | None, statistics: bool, significance: float
) -> forest.Table:
    """Each cluster's own mean, by generalised least squares, with its interval.

    The rows scatter about that mean by the sampling covariance, and by every term but the cluster's and those above.
    """
    problem, labels, codes = fit.problem, fit.family.cluster_labels(j), fit.problem.terms[j].clusters
    if any(term.size > 1 for term in problem.terms):
        raise ValueError("A cluster's different outcomes have no common mean to draw; use plot_forest(by=...).")
    theta = fit.theta * [not lies_within(codes, term.clusters) for term in problem.terms]
    weights, shares = least_squares_weights(fit, codes, theta), np.bincount(codes, fit.weights())
    estimates, margins = (
        weights.T @ problem.y,
        critical_value(significance) * np.sqrt(problem.variance_of_sums(theta, weights)),
    )
    fitted = weights.T @ fit.fitted() + (np.nan if fit.rows.intercept_only else 0)
    lines = forest.rows(labels, estimates, estimates - margins, estimates + margins, shares / shares.sum(), fitted)
    lines = [line._replace(cells=(str(size),)) for line, size in zip(lines, np.bincount(codes), strict=True)]
    if len(lines) > forest.MOST_ROWS:
        lines.sort(key=lambda line: line.estimate)
    lines += forest_plot.overall(fit, (str(len(codes)),), prediction, significance)
    if statistics and len(labels) <= forest.MOST_ROWS:
        lines.append(forest_plot.heterogeneity(fit))
    return forest.Table(lines, (fit.family.random[j].group, "Effects"), left_out=forest_plot.left_out(fit.rows))


class MultilevelPlotsMixin:
    _fit: MultilevelFit

    @options.strict_keywords
    def plot_profile(self, *, alpha: float = 0.05, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """The profile likelihood of each variance, with its interval. ``ax`` holds an Axes for each."""
        return profiles(self._fit, options.significance(alpha), ax)

    @options.strict_keywords
    def plot_clusters(
        self,
        term: str | None = None,
        *,
        transform: Transform | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        null: float | Literal["auto"] | None = "auto",
        prediction: str | None = "integrated",
        statistics: bool = True,
        favours: tuple[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """A forest plot with a line for each cluster of a ``term``, by default the first: the mean of its rows.

        That mean is by generalised least squares, so it allows for correlated sampling errors. The options are
        those of `plot_forest`.
        """
        fit, look = (
            self._fit,
            forest_plot.ForestOptions(options.significance(alpha), transform, xlim, xlabel, null, favours, ax),
        )
        j = 0 if term is None else fit.family.term_named(term)
        return forest_plot.plot(fit.family, cluster_table(fit, j, prediction, statistics, look.significance), look)
