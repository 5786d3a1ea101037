"""The plot methods of the results: they gather the numbers, and `plots` draws them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..base.hypothesis import critical_value
from ..base.summary import format_level
from ..numerics import exact, profile
from ..numerics.stacks import Array, quiet
from ..plots import charts, forest, maps
from ..plots.forest import Line
from ..plots.style import Axes, Figure
from ..support import columns, options
from .latent import LatentResults
from .one_variance import OneVarianceResults


def ordering(keys: pd.Series | None, count: int) -> Array:
    """The positions that sort ``keys``; ties keep their order."""
    if keys is None:
        return np.arange(count)
    columns.reject(keys.isna().to_numpy(), "order has missing values", keys.index)
    if keys.dtype != "category" and keys.dtype.kind == "O" and all(map(columns.looks_numeric, keys)):
        keys = pd.Series(columns.numbers(keys, "order"))
    return np.argsort(keys.to_numpy() if keys.dtype.kind in "fiub" else columns.labels(keys).codes, kind="stable")


class RowPlots(LatentResults):
    """The plots of every model whose rows have true values."""

    @property
    def _quantity(self) -> str:
        return "risk" if self.model._discrete else "effect"

    def _sequence(self, order: Any) -> Array:
        return ordering(None if order is None else self.model._table.per_row(order, "order"), len(self._raw()))

    def _groups(self, by: Any) -> pd.Categorical:
        groups = columns.labels(self.model._table.per_row(by, "by")).remove_unused_categories()
        columns.reject(groups.isna(), "by has missing values", self.model._table.index)
        return groups

    def _group_means(self, by: Any, level: float) -> Array | None:
        """(G, 3) Each group's pooled estimate and limits, where the model has them."""
        return None

    def _mean_weights(self) -> Array:
        """(k,) The weight of each row in the mean."""
        return self._precision()

    def _mean_prediction(self, level: float) -> pd.DataFrame:
        which = {"which": "risk"} if self.model._discrete else {}
        return self.get_prediction(**which).summary_frame(level)

    def _own_limits(self, level: float) -> tuple[Array, Array]:
        if self.model._discrete:
            lower, upper = exact.poisson_limits(self.model._table.endog, level)
            return lower / self.model.expected, upper / np.where(self.model.expected > 0, self.model.expected, np.nan)
        margin = critical_value(level) * np.sqrt(self.model.variance)
        return self._raw() - margin, self._raw() + margin

    @quiet
    def _forest_lines(self, order: Any, by: Any, level: float) -> list[Line]:
        raw, weights, mean = self._raw(), self._mean_weights(), self._mean_prediction(level)
        weights = weights / weights.sum()
        pooled = self.model._spec.extra["intercept_only"]
        fitted = np.full(len(raw), np.nan) if pooled else mean["mean"].to_numpy()
        rows = forest.rows(self.model._table.index, raw, *self._own_limits(level), weights, fitted)
        if order is None and len(rows) > forest.MOST_ROWS:
            order = "estimate"
        keyword = isinstance(order, str) and order in ("estimate", "weight")
        sequence = (
            np.argsort(raw if order == "estimate" else -weights, kind="stable") if keyword else self._sequence(order)
        )
        lines = [rows[i] for i in sequence]
        if by is not None:
            groups, lines = self._groups(by), []
            means = self._group_means(by, level) if pooled and len(groups.categories) > 1 else None
            for g, name in enumerate(groups.categories):
                lines += [Line("heading", str(name)), *(rows[i] for i in sequence if groups.codes[i] == g)]
                lines += [] if means is None else [Line("diamond", "Subtotal", *means[g])]
                lines.append(Line("heading", ""))
        if pooled:
            estimate, _, lower, upper, *predicted = mean.iloc[0]
            lines.append(Line("diamond", "Overall", estimate, lower, upper))
            if self.heterogeneity_variance or not self._variance_is_fixed:
                lines.append(Line("prediction", "Prediction interval", np.nan, *predicted))
        return lines

    @options.strict_keywords
    def plot_forest(
        self,
        *,
        transform: Callable[[Array], Array] | None = None,
        order: Any = None,
        by: Any = None,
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
        level, counts = options.level(alpha), self.model._discrete
        if transform is not None and not callable(transform):
            raise ValueError(f"transform must be a function, such as np.exp; got {transform!r}.")
        lines = self._forest_lines(order, by, level)
        with np.errstate(all="ignore"):
            change, probe = np.vectorize(transform or float, otypes=[float]), np.array([0.0, 0.5, 1.0])
            values = np.asarray(change(np.array([[*line[2:5], line.fitted] for line in lines])), float)
            ratios = np.allclose(change(probe), np.exp(probe))
            null = float(change(np.array([float(counts)]))[0])
        if (values[:, 1] > values[:, 2]).any():
            raise ValueError("transform must be a rising function.")
        lines = [
            line._replace(estimate=a, lower=b, upper=c, fitted=d)
            for line, (a, b, c, d) in zip(lines, values, strict=True)
        ]
        log = ratios or counts and not (values < 0).any() and null > 0
        shown = np.isfinite(null) and (not counts or _is_ratio(self.model))
        label = xlabel or ("Ratio" if ratios else self._quantity.capitalize())
        return forest.draw(lines, label=label, level=level, log=log, null=null if shown else None, xlim=xlim, ax=ax)

    @options.strict_keywords
    def plot_shrinkage(self, *, ax: Axes | None = None) -> Figure:
        """Raw against posterior estimates."""
        table = pd.DataFrame({"raw": self._raw(), "mean": self._beliefs().mean()}, self.model._table.index)
        return charts.shrinkage(table, self._quantity, ax)


def _overall_risk(model: Any) -> float:
    return float(model._table.endog.sum() / model.expected.sum())


def _is_ratio(model: Any) -> bool:
    """Whether ``expected`` looks like expected counts, and not like a population."""
    return 0.25 < _overall_risk(model) < 4


def _count_limits(sizes: Array, alpha: float, level: float) -> tuple[Array, Array]:
    """Limits of a count over its mean, interpolated between whole counts (Spiegelhalter 2005)."""
    law = stats.nbinom(1 / alpha, 1 / (1 + alpha * sizes)) if alpha > 1e-10 else stats.poisson(sizes)
    lower, upper = (
        np.maximum((count := law.ppf(q)) + 0.5 - (law.cdf(count) - q) / law.pmf(count), 0) / sizes
        for q in (level / 2, 1 - level / 2)
    )
    return lower, upper


class OneVariancePlots(RowPlots, OneVarianceResults):
    def _profile(self) -> profile.Profile:
        raise NotImplementedError

    def _estimates_to_mark(self) -> pd.Series:
        raise NotImplementedError

    @options.strict_keywords
    def plot_funnel(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Estimates against precision, with limits with and without heterogeneity; with covariates, residuals."""
        level, plain = options.level(alpha), self.model._spec.extra["intercept_only"]
        names = (f"{format_level(level)} limits {word} heterogeneity" for word in ("without", "with"))
        variances = dict(zip(names, [0.0, self._variance], strict=True))
        fitted = self.fittedvalues.to_numpy()
        if not self.model._discrete:
            se, centre = np.sqrt(self.model.variance), fitted[0] if plain else 0.0
            grid = np.linspace(0, 1.05 * se.max(), 100)
            margins = {name: critical_value(level) * np.sqrt(grid**2 + t) for name, t in variances.items()}
            limits = {name: (centre - margin, centre + margin) for name, margin in margins.items()}
            labels = "Effect" if plain else "Residual", "Standard error"
            return charts.funnel((self._raw() - fitted + centre, se), grid, centre, limits, labels, upright=True, ax=ax)
        y, sizes = self.model._table.endog[fitted > 0], fitted[fitted > 0]
        centre = float(np.exp(self._fit.params[0])) if plain else 1.0
        grid = np.geomspace(0.85 * sizes.min(), 1.15 * sizes.max(), 200)
        limits = {
            name: (centre * low, centre * high)
            for name, t in variances.items()
            for low, high in [_count_limits(grid, t, level)]
        }
        labels = "Risk" if plain else "Observed over fitted cases", "Cases expected by the model"
        return charts.funnel((centre * y / sizes, sizes), grid, centre, limits, labels, upright=False, ax=ax)

    @options.strict_keywords
    def plot_profile(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """The profile likelihood of ``tau2``, or for counts of ``alpha``, its interval, and each estimator."""
        level, estimates = options.level(alpha), self._estimates_to_mark().drop("homogeneous")
        with np.errstate(all="ignore"):
            likelihood = self._profile()
            interval, peak = profile.interval(likelihood, level)[0], profile.maximize(likelihood).value
            grid = np.union1d(np.linspace(0, 1, 120) ** 2 * 1.25 * max(interval[1], estimates.max()), peak)
            heights = profile.heights(likelihood, np.concatenate([grid, estimates]))
        heights -= heights.max()
        marks = pd.DataFrame({"value": estimates, "height": heights[len(grid) :]})
        kind = "Restricted log-likelihood" if getattr(likelihood, "restricted", False) else "Log-likelihood"
        labels = self.model._variance_name, f"{kind} less its maximum", f"{format_level(level)} interval"
        return charts.profile(
            grid, heights[: len(grid)], interval, -(critical_value(level) ** 2) / 2, marks, labels, ax
        )


class MixturePlots(RowPlots):
    def _adjusted(self) -> tuple[Array, Array, str]:
        """The raw estimates where the covariates are 0, a grid that spans them, and their name."""
        model, p = self.model, self._fit.n_coef
        shift = self._fit.params[:p] @ model._covariates
        raw = (self._raw() / np.exp(shift) if model._discrete else self._raw() - shift)[model._known > 0]
        span = np.concatenate([raw, self.locations, self._mixing().quantile(0.002), self._mixing().quantile(0.998)])
        margin = 0.05 * (np.ptp(span) or abs(span[0]) or 1.0)
        grid = np.linspace(max(span.min() - margin, 0 if model._discrete else -np.inf), span.max() + margin, 600)
        return (
            raw,
            np.union1d(grid, self.locations),
            self._quantity.capitalize() + " where the covariates are 0" * bool(p),
        )

    @options.strict_keywords
    def plot_mixing(self, *, ax: Axes | None = None) -> Figure:
        """The fitted distribution of the true effects or risks, over a histogram of the raw ones."""
        raw, grid, label = self._adjusted()
        points = self.proportions.groupby(self.locations).sum()
        return charts.mixing(raw, points, (grid, self.mixing_density(grid)) if self._variance else None, label, ax)

    @options.strict_keywords
    def plot_gradient(self, *, ax: Axes | None = None) -> Figure:
        """The gradient function. At the NPMLE it touches 0 at the support points and is never above."""
        _, grid, label = self._adjusted()
        return charts.gradient(grid, self.gradient(grid), self.locations.to_numpy(), label, ax)


class MapPlots(LatentResults):
    @options.strict_keywords
    def plot_map(
        self,
        geometry: Any,
        *,
        classes: str | None = None,
        reference: float | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Figure:
        """Raw and smoothed risks on one colour scale that diverges at 1, or a map of classes.

        Parameters
        ----------
        geometry
            A GeoDataFrame or GeoSeries, joined on the index, or on a column named like the data's index.
        classes
            ``"quintile"`` or ``"significance"`` of the raw ratios, as in `smr`; for a mixture, ``"component"``.
        reference
            The risk that counts as 1. By default 1; but the overall risk if that is outside 1/4 to 4, as it is
            when ``expected`` is a population.
        ax
            Two axes; or one, for the smoothed risks or the classes.
        """
        level, model = options.level(alpha), self.model
        if reference is None:
            reference = 1.0 if _is_ratio(model) else _overall_risk(model)
        reference = options.number("reference", reference, 1e-300)
        against = "" if reference == 1 else f" relative to {reference:.3g}"
        if classes is None:
            panels = {"Raw": self._raw(), "Smoothed": self._beliefs().mean()}
            return maps.ratios(
                geometry, {k: self._by_row(v / reference) for k, v in panels.items()}, f"Risk{against}", ax
            )
        kind = options.choice(
            "classes", classes, ("quintile", "significance", *["component"] * hasattr(self, "classify"))
        )
        if kind == "component":
            names = [f"{j}: risk {risk:.3g}" for j, risk in self.locations.items()]
            return maps.classes(geometry, self.classify(), names, "Most probable component", False, ax)
        quintile, side = exact.map_classes(model._table.endog, reference * model.expected, level)
        if kind == "quintile":
            return maps.classes(
                geometry,
                self._by_row(quintile),
                ["1 (lowest)", "2", "3", "4", "5 (highest)"],
                "Quintile of the raw risk",
                False,
                ax,
            )
        title = f"Exact test of the raw risk{against}, at {level:g}"
        return maps.classes(geometry, self._by_row(side), ["low", "not significant", "high"], title, True, ax)
