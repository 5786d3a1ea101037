"""The plots of results whose rows have true values of their own."""

from typing import Literal

from ...data.columns import PerRow
from ...inference.fit import Fit
from ...report import bubble_plot, fit_plots, forest_plot
from ...report.drawing.style import Axes, Figure
from ...report.scale import Transform
from ...support import options


class RowPlotsMixin:
    _fit: Fit

    @options.strict_keywords
    def plot_forest(
        self,
        *,
        transform: Transform | None = None,
        order: PerRow | None = None,
        by: PerRow | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        null: float | Literal["auto"] | None = "auto",
        prediction: str | None = "integrated",
        columns: forest_plot.Columns | None = None,
        statistics: bool = True,
        favours: tuple[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Each row with its interval and weight, the pooled diamond and the prediction interval.

        With covariates each row's fitted value replaces the diamond. Past 150 rows it is a caterpillar plot.

        Parameters
        ----------
        transform
            A rising or falling function to show the values through, such as ``lambda x: 1 - np.exp(x)`` for log risk
            ratios. Risks, proportions, and effects with a ``measure`` are on their natural scale without it. It takes
            the place of that step, so nothing is transformed twice; ``lambda x: x`` shows effects as fitted.
        order
            ``"estimate"``, ``"weight"``, a column name, or the values to sort by.
        by
            Subgroups: a column name, or a label for each row. Rows without one come last.
        xlim
            The ends of the axis, on the scale shown. An interval that is cut gets an arrow.
        null
            Where to draw the dashed line, on the scale shown; None for no line. By default it is at no effect.
            The axis at most doubles to reach it, unless ``xlim`` says so.
        prediction
            The ``method`` of the prediction interval, as in ``get_prediction``; None for no interval.
        columns
            More columns: a list of names, or a dict from each heading to a name or to the values. A pair such as
            ``("events1", "n1")`` is shown as events/total, and is added up beside each diamond. Other pairs, such as
            means and deviations, are shown as ``5.1 (1.2)`` and are not added up.
        statistics
            Whether to state the heterogeneity of the whole and of each subgroup, and the test between subgroups.
        favours
            Labels for the left and the right of the dashed line, such as ``("Favours vaccine", "Favours control")``.
        """
        look = forest_plot.ForestOptions(options.significance(alpha), transform, xlim, xlabel, null, favours, ax)
        table = forest_plot.of_rows(self._fit, order, by, columns, prediction, statistics, look.significance)
        return forest_plot.plot(self._fit.family, table, look)

    @options.strict_keywords
    def plot_bubble(
        self,
        moderator: str,
        *,
        transform: Transform | None = None,
        alpha: float = 0.05,
        prediction: str | None = "integrated",
        ax: Axes | None = None,
    ) -> Figure:
        """The rows against a numeric ``moderator``, sized by weight, with the fitted line and its two bands.

        ``moderator`` is a column of the data or of the design; the others are at their mean. The other options are
        those of `plot_forest`.
        """
        return bubble_plot.plot(self._fit, moderator, transform, prediction, options.significance(alpha), ax)

    @options.strict_keywords
    def plot_shrinkage(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Raw against posterior estimates, with integrated intervals for up to 500 rows."""
        return fit_plots.shrinkage(self._fit, options.significance(alpha), ax)
