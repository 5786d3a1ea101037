"""The members of results whose rows have true values of their own. Each hands the fit to a function."""

from collections.abc import Callable

import pandas as pd

from ..data.columns import PerRow
from ..inference import posterior
from ..inference.fit import LatentFit
from ..numerics.stacks import Array
from ..report import fit_plots, forest_plot
from ..report.drawing.style import Axes, Figure
from ..support import options


class TrueValuesMixin:
    _fit: LatentFit

    @property
    def heterogeneity_variance(self) -> float:
        """The variance of the true effects or risks. For a mixture, between plus within components."""
        return self._fit.heterogeneity_variance

    @options.strict_keywords
    def posterior(self, alpha: float = 0.05, *, threshold: float | None = None) -> pd.DataFrame:
        """The best estimate of each row's true effect or risk.

        Returns a frame on the data's index with ``raw``, ``mean``, ``sd``, ``lower`` and ``upper``, and with
        a ``threshold`` the probability ``prob_above`` of exceeding it. The fitted variance counts as known.
        """
        threshold = None if threshold is None else options.number("threshold", threshold)
        return posterior.posterior(self._fit, options.level(alpha), threshold)

    @options.strict_keywords
    def plot_forest(
        self,
        *,
        transform: Callable[[Array], Array] | None = None,
        order: PerRow | None = None,
        by: PerRow | None = None,
        alpha: float = 0.05,
        xlim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Each row with its interval and weight, the pooled diamond and the prediction interval.

        With covariates each row's fitted value replaces the diamond. Past 150 rows it is a caterpillar plot.

        Parameters
        ----------
        transform
            A rising function to apply to all values. ``np.exp`` gives a ratio axis.
        order
            ``"estimate"``, ``"weight"``, a column name, or the values to sort by.
        by
            Subgroups: a column name, or a label for each row.
        xlim
            The ends of the axis, after the transform. An interval that is cut gets an arrow.
        """
        look = forest_plot.ForestOptions(
            level=options.level(alpha), transform=transform, xlim=xlim, xlabel=xlabel, ax=ax
        )
        return forest_plot.plot(self._fit.family, forest_plot.latent_lines(self._fit, order, by, look.level), look)

    @options.strict_keywords
    def plot_shrinkage(self, *, ax: Axes | None = None) -> Figure:
        """Raw against posterior estimates."""
        return fit_plots.shrinkage(self._fit, ax)
