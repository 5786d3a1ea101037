"""The plots of results whose rows have true values of their own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Literal, cast

import numpy as np
import pandas as pd

from ...data.columns import PerRow
from ...inference import moderator_grid, whole_posterior
from ...inference.fit import Fit
from ...inference.moderator_grid import At
from ...inference.one_variance import OneVarianceFit
from ...report import (
    bubble_plot,
    fit_plots,
    forest_groups,
    forest_notes,
    forest_plot,
    forest_rows,
    means_plot,
    posterior_plots,
)
from ...report.drawing.style import Axes, Figure
from ...report.forest_columns import Columns, OwnColumns, count_columns
from ...report.scale import Transform
from ...support import options
from ...support.parallel import Seed
from ..results import Results, fit_of


class RowPlotsMixin:
    _fit: Fit
    _title: ClassVar[str]

    def _pool_groups(self, groups: pd.Categorical, significance: float, statistics: bool) -> forest_groups.Subtotals:
        """Find the diamonds of the subgroups in the forest plot of a model with an intercept alone."""
        return forest_groups.each_on_its_own(self._fit, groups, significance, statistics)

    def _common_fit(self, common: bool | Results) -> Fit | None:
        """Read the option ``common`` of `plot_forest`."""
        fit = self._fit
        if not isinstance(common, bool | np.bool_ | Results):
            raise ValueError(f"common must be True, False, or the results of a common-effect fit; got {common!r}.")
        if not common:
            return None
        if forest_notes.is_common(fit) or not fit.rows.intercept_only:
            raise ValueError(
                "common adds a second diamond to that of a random-effects fit without moderators. Call plot_forest "
                "on such a fit."
            )
        if not isinstance(common, Results):
            fit.check_unclustered("A common-effect diamond")
            if not isinstance(fit, OneVarianceFit):
                raise ValueError(
                    "This model has no common-effect method. Pass the results of one as common, such as those of "
                    "RandomEffectsMeta or PoissonHeterogeneity with fit('homogeneous')."
                )
            common = cast(Results, self).model.fit("homogeneous")
        forest_rows.check_common(fit, fit_of(common))
        return fit_of(common)

    @options.strict_keywords
    def plot_forest(
        self,
        *,
        transform: Transform | None = None,
        order: PerRow | None = None,
        by: PerRow | None = None,
        common: bool | Results = False,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        null: float | Literal["auto"] | None = "auto",
        prediction: Literal["integrated", "plug-in", "t"] | None = "integrated",
        counts: bool | tuple[str, str] | None = None,
        columns: Columns | None = None,
        totals: str | Sequence[str] = (),
        statistics: bool = True,
        favours: tuple[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a forest plot: each row with its interval and weight, the pooled diamond and the prediction interval.

        With moderators there is no pooled value, and each row's fitted value is marked instead. More than 150 rows
        are drawn as a caterpillar plot, which sorts them and has no labels.

        Parameters
        ----------
        transform : callable, optional
            A rising or falling function to show the values through, such as ``lambda x: 1 - np.exp(x)`` for the
            efficacy behind log risk ratios. Risks, proportions, and effects with a ``measure`` are on their natural
            scale without it. It takes the place of that step; ``lambda x: x`` shows effects as they were fitted.
        order : str or array_like, optional
            ``"estimate"``, ``"weight"``, a column name, or the values to sort the rows by. By default the rows keep
            the order of the data.
        by : str or array_like, optional
            Subgroups: a column name, or a label for each row. Rows without a label come last. Each subgroup gets a
            diamond with its share of the weight; see the notes.
        common : bool or results, default False
            True adds the diamonds and the weights of the common-effect model, ``fit("homogeneous")``, to those of a
            random-effects fit. For another method, such as Mantel-Haenszel, pass its results for the same rows.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        xlim : tuple of float, optional
            The ends of the axis, on the scale shown; either may be None. An interval that is cut gets an arrow.
        xlabel : str, optional
            The label of the axis. By default it is the name of the measure.
        null : float, "auto" or None, default "auto"
            Where to draw the dashed line, on the scale shown. ``"auto"`` puts it at no effect, and None omits it.
        prediction : {"integrated", "plug-in", "t"} or None, default "integrated"
            The ``method`` of the prediction interval in `get_prediction`, or None to leave that interval out.
            ``"integrated"`` allows for the uncertainty of the heterogeneity; ``"plug-in"`` is metafor's.
        counts : bool or tuple of str, optional
            Whether to show the events and totals that the model was given. By default they are shown for 2x2 tables
            and proportions, unless ``columns`` holds a pair. For tables, a pair of names such as
            ``("Vaccine", "Control")`` heads the two groups. For counts, True shows the observed and expected cases.
        columns : list of str or dict, optional
            More columns of text: a list of column names, or a dict from each heading to a name or to the values.
            A pair such as ``("events1", "n1")`` is shown as events/total, and is added up beside each diamond. Other
            pairs, such as means and standard deviations, are shown as ``5.1 (1.2)`` and are not added up. Three,
            such as ``("m1", "sd1", "n1")``, are shown as mean (SD), n; ``totals`` adds up their n.
        totals : str or list of str, optional
            The headings of further ``columns`` to add up beside each diamond, such as the numbers of patients.
        statistics : bool, default True
            Whether to state the model, the heterogeneity of the whole and of each subgroup, the test between
            subgroups, and the test of the overall effect. The last is left out if ``null`` moves or omits the line
            of no effect.
        favours : tuple of str, optional
            Labels for the two sides of the dashed line, such as ``("Favours vaccine", "Favours control")``.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.

        Notes
        -----
        A model with one variance is fitted to each subgroup on its own, as `subgroups` does. A multilevel model is
        fitted again with the subgroups as a moderator, so that they share the variances. With moderators, a subgroup
        has a diamond if all its rows have the same fitted value. Mixtures, spatial models and other fits with
        cluster-robust errors pool no subgroups.

        Examples
        --------
        >>> import smrhet
        >>> bcg = smrhet.datasets.load_bcg()
        >>> model = smrhet.TableMeta.from_formula(
        ...     "vaccine_cases ~ 1", bcg, n1="vaccine_n", events0="control_cases", n0="control_n"
        ... )
        >>> figure = model.fit("mh").plot_forest(by="allocation", counts=("Vaccine", "Control"))
        """
        fit = self._fit
        significance = options.significance(alpha)
        contents = forest_rows.Contents(
            title=self._title,
            order=order,
            by=by,
            columns=OwnColumns(fit.rows, columns, totals, count_columns(fit.family, counts, columns)),
            prediction=prediction,
            statistics=statistics,
            significance=significance,
            common=self._common_fit(common),
            pooling=self._pool_groups,
        )
        look = forest_plot.ForestOptions(significance, transform, xlim, xlabel, null, favours, ax)
        return forest_plot.plot(fit.family, forest_rows.table(fit, contents), look)

    @options.strict_keywords
    def plot_bubble(
        self,
        moderator: str,
        *,
        transform: Transform | None = None,
        alpha: float = 0.05,
        prediction: Literal["integrated", "plug-in", "t"] | None = "integrated",
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the rows against a numeric moderator, with the fitted line and its confidence and prediction bands.

        The area of a bubble grows with the row's weight. The other moderators are averaged as in the data.

        Parameters
        ----------
        moderator : str
            The name of a column of the data, or of the design.
        transform : callable, optional
            A rising or falling function to show the values through, such as ``lambda x: 1 - np.exp(x)`` for the
            efficacy behind log risk ratios. Risks, proportions, and effects with a ``measure`` are on their natural
            scale without it. It takes the place of that step; ``lambda x: x`` shows effects as they were fitted.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        prediction : {"integrated", "plug-in", "t"} or None, default "integrated"
            The ``method`` of the prediction interval in `get_prediction`, or None to leave that interval out.
            ``"integrated"`` allows for the uncertainty of the heterogeneity; ``"plug-in"`` is metafor's.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        return bubble_plot.plot(self._fit, moderator, transform, prediction, options.significance(alpha), ax)

    @options.strict_keywords
    def plot_means(
        self,
        by: str | Sequence[str],
        *,
        at: At | None = None,
        transform: Transform | None = None,
        alpha: float = 0.05,
        prediction: Literal["integrated", "plug-in", "t"] | None = "integrated",
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the mean at each level of a moderator over the rows at that level, as an orchard plot.

        The numbers are those of `marginal_means`. A thick line is the confidence interval of a mean, and a thin one
        the prediction interval of a new row. Each bubble is a row's own estimate, and its area grows with its weight.
        The means are adjusted for any other moderators, but the bubbles are not.

        Parameters
        ----------
        by : str or list of str
            A column of the data that the formula uses. A list gives every combination of their levels.
        at : list or dict, optional
            The values of a numeric moderator, or some of the levels of a factor. With several moderators, a dict such
            as ``{"dose": [10, 20]}``. Only the rows with exactly these values are drawn.
        transform : callable, optional
            A rising or falling function to show the values through, such as ``lambda x: 1 - np.exp(x)`` for the
            efficacy behind log risk ratios. Risks, proportions, and effects with a ``measure`` are on their natural
            scale without it. It takes the place of that step; ``lambda x: x`` shows effects as they were fitted.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        prediction : {"integrated", "plug-in", "t"} or None, default "integrated"
            The ``method`` of the prediction interval in `get_prediction`, or None to leave that interval out.
            ``"integrated"`` allows for the uncertainty of the heterogeneity; ``"plug-in"`` is metafor's.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.

        See Also
        --------
        plot_bubble : All rows against a numeric moderator.

        References
        ----------
        Nakagawa, S. et al. (2021). The orchard plot: cultivating a forest plot for use in ecology, evolution, and
        beyond. Research Synthesis Methods 12, 4-12.

        Examples
        --------
        >>> from smrhet import RandomEffectsMeta, datasets
        >>> studies = datasets.load_expectancy()
        >>> res = RandomEffectsMeta.from_formula("yi ~ setting", studies, variance="vi").fit()
        >>> figure = res.plot_means("setting")
        """
        grid = moderator_grid.grid(self._fit.rows, by, at)
        return means_plot.plot(self._fit, grid, transform, prediction, options.significance(alpha), ax)

    @options.strict_keywords
    def plot_shrinkage(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw how far the model moves each row's raw estimate to its posterior mean.

        Up to 40 rows are listed by name; more are drawn as posterior against raw estimates. Up to 500 rows have the
        intervals of ``posterior(method="integrated")``.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        return fit_plots.shrinkage(self._fit, options.significance(alpha), ax)

    @options.strict_keywords
    def plot_posterior(
        self,
        params: str | Sequence[str] | None = None,
        *,
        parameters: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        prior_scale: float | None = None,
        ax: Axes | None = None,
        progress: bool = True,
    ) -> Figure:
        """Draw the posterior density of the mean or of coefficients, and that of ``tau`` with its prior.

        Each panel states the median and the credible interval of `posterior_params`. A variance is shown as its root,
        the standard deviation. The mean of a model without moderators has its natural values on the axis.

        Parameters
        ----------
        params : str or list of str, optional
            Names from ``params``, or ``"mean"`` for the mean of a mixture. By default the plot has the mean, or with
            moderators their coefficients, and then each variance, share and correlation that was not fixed.
        parameters : str or list of str, optional
            The same as ``params``, under the name that ``plot_profile`` uses.
        alpha : float, default 0.05
            One minus the probability of the intervals: 0.05 gives 95% intervals.
        prior_scale : float, optional
            The scale of the half-normal prior on each standard deviation, as in `posterior`.
        ax : matplotlib.axes.Axes, optional
            The axes to draw one parameter on: the one that ``params`` names, or else the first. By default a new figure
            is made, with a panel for each.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.

        Notes
        -----
        Where a posterior follows its prior, the data say little about that parameter. In a model with several variance
        parameters their curves are smoothed, and a small bump in them means nothing. A mixture's ``tau`` is the
        spread within its components, and its mean is taken on the scale of the fit, such as that of log risks.

        Examples
        --------
        >>> from smrhet import RandomEffectsMeta, datasets
        >>> studies = datasets.load_expectancy()
        >>> figure = RandomEffectsMeta(studies.yi, variance=studies.vi).fit().plot_posterior()
        """
        if params is not None and parameters is not None:
            raise ValueError("params and parameters are two names of one argument; give only one.")
        names = params if parameters is None else parameters
        return posterior_plots.of_params(self._fit, names, options.significance(alpha), prior_scale, ax, progress)

    @options.strict_keywords
    def plot_ranks(
        self,
        *,
        top: int | None = None,
        alpha: float = 0.05,
        n_draws: int = 4000,
        prior_scale: float | None = None,
        rng: Seed = None,
        ax: Axes | None = None,
        progress: bool = True,
    ) -> Figure:
        """Draw the rank of each row's true value with its interval, as `ranks` finds them.

        Up to 60 rows are listed by name. The dotted line is the middle rank. On a map over time, a row is an area in
        one period, and is ranked among all areas and periods.

        Parameters
        ----------
        top : int, optional
            Show only so many rows, those with the highest mean ranks. They are still ranked among all the rows.
        alpha : float, default 0.05
            One minus the probability of the intervals: 0.05 gives 95% intervals.
        n_draws : int, default 4000
            The number of joint draws that are ranked.
        prior_scale : float, optional
            The scale of the half-normal prior on each standard deviation, as in `posterior`.
        rng : int or numpy.random.Generator, optional
            A seed. The same one gives the numbers of `ranks`.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made, of a size that suits the plot.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        significance = options.significance(alpha)
        table = whole_posterior.ranks(self._fit, significance, n_draws, prior_scale, rng, progress)
        return posterior_plots.of_ranks(self._fit, table, significance, top, ax)
