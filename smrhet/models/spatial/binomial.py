"""Binomial counts whose log odds are alike in neighbouring areas."""

from __future__ import annotations

from typing import Self

from ...base.choices import Missing
from ...base.kinds import Kind, register
from ...base.likelihood import PredictMixin
from ...base.model import Model, model_around
from ...data import intake
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...data.neighbours import Adjacency
from ...data.places import LABELLED
from ...families.mapped import MappedProportions
from ...numerics.spatial.panel import Interaction
from ...numerics.stacks import Array
from ...support import options
from .fit import SpatialFit
from .fitting import FittingMixin, SpatialStructure
from .results import SpatialBinomialResults


class SpatialBinomial(FittingMixin[SpatialBinomialResults], PredictMixin, Model[MappedProportions]):  # type: ignore[override]
    """Maps of proportions, such as the uptake of screening or vaccination, in which neighbouring areas are alike.

    Row ``i`` has ``y_i`` events in ``n_i`` trials, and may have covariates ``x_i``::

        y_i ~ Binomial(n_i, p_i),    logit p_i = x_i b + u_i

    The effects ``u`` are those of `SpatialPoisson`, which defines them, on a single map and over time. The results'
    ``params`` are on the scale of the log odds. Use `from_formula` if the data are in a table.

    Parameters
    ----------
    endog : array_like
        The number of events. A row whose count is missing stays on the map, and gets a posterior.
    exog : array_like or DataFrame, optional
        The covariates. No constant is added, so include a column of ones. By default the model has an intercept alone.
    trials : array_like
        The number of people or trials in each row.
    adjacency : GeoDataFrame, DataFrame, dict, matrix, graph or path
        Which areas are neighbours, in any of the forms that `SpatialPoisson` lists.
    area : array_like, optional
        Each row's area, so that rows can share one. By default each row is an area, and the index labels it.
    time : array_like, optional
        Each row's period: years, dates, or ordered labels. It needs ``area``.
    interaction : {"independent", "none", "temporal", "spatial", "both"}, default "independent"
        With ``time``, how the areas depart from the common trend.
    suppressed : tuple of int, optional
        The least and the greatest count that the publisher hid. A missing count that has its ``trials`` lies there.
    structure : {"bym2", "icar", "leroux"}, default "bym2"
        The model of the areas' effects.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse rows that lack a covariate or their trials, or to leave them off the map.

    See Also
    --------
    SpatialPoisson : The same for counts of cases, with the definitions of the options.
    BinomialHeterogeneity : The same with independent rows.

    Notes
    -----
    Laplace's approximation underestimates the variances where the rows have only a few trials each, and nothing else
    informs their effects. Add up people with the same area, period and covariates into one row.

    References
    ----------
    Riebler, A., Sørbye, S. H., Simpson, D. and Rue, H. (2016). An intuitive Bayesian spatial model for disease mapping
    that accounts for scaling. Statistical Methods in Medical Research 25, 1145-1165.

    Examples
    --------
    Sudden infant deaths among the births of North Carolina's counties:

    >>> from smrhet import SpatialBinomial, datasets
    >>> counties = datasets.load_nc_sids()
    >>> res = SpatialBinomial(counties.deaths, trials=counties.births, adjacency=datasets.load_nc_counties()).fit()
    >>> round(res.tau2, 2)
    0.27
    """

    _family: MappedProportions
    _family_class = MappedProportions

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        trials: Values,
        adjacency: Adjacency,
        area: Values | None = None,
        time: Values | None = None,
        interaction: Interaction = "independent",
        suppressed: tuple[int, int] | None = None,
        structure: SpatialStructure = "bym2",
        missing: Missing = "raise",
    ) -> None:
        per_row = {"trials": trials, "area": area, "time": time}
        rows = intake.from_arrays(endog, exog, per_row, missing, LABELLED, keep_unseen=True, suppressed=suppressed)
        self._attach(MappedProportions.of(rows, adjacency, structure, interaction))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        trials: PerRow,
        adjacency: Adjacency,
        area: PerRow | None = None,
        time: PerRow | None = None,
        interaction: Interaction = "independent",
        suppressed: tuple[int, int] | None = None,
        structure: SpatialStructure = "bym2",
        missing: Missing = "drop",
    ) -> Self:
        """Build the model from a formula and a table with one row an area, or one for each area and period.

        Parameters
        ----------
        formula : str
            The column of events, and the covariates, in patsy's notation, such as ``"screened ~ deprivation"``. An
            area whose count is missing stays on the map, and gets a posterior.
        data : DataFrame or mapping
            The table. Without ``area``, its index labels the areas.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. The others leave the map.
        trials : str or array_like
            The number of people or trials in each row: the name of a column, or the values.
        adjacency : GeoDataFrame, DataFrame, dict, matrix, graph or path
            Which areas are neighbours: their outlines, pairs of their labels, or another of the forms that
            `SpatialPoisson` lists. Outlines and pairs of codes are safe in any order of the rows.
        area : str or array_like, optional
            Each row's area, so that rows can share one: the name of a column or of a level of the index, or the labels.
        time : str or array_like, optional
            Each row's period, given in the same way: years, dates, or ordered labels. It needs ``area``.
        interaction : {"independent", "none", "temporal", "spatial", "both"}, default "independent"
            With ``time``, how the areas depart from the common trend. `SpatialPoisson` defines the five.
        suppressed : tuple of int, optional
            The least and the greatest count that the publisher hid, such as ``(1, 9)``. A missing count is then taken
            to lie in that range, unless its ``trials`` is missing too.
        structure : {"bym2", "icar", "leroux"}, default "bym2"
            The model of the areas' effects: Besag-York-Mollié, the intrinsic conditional autoregression, or Leroux's.
            `SpatialPoisson` defines them.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave rows that lack a covariate or their trials off the map, or to refuse them.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.
        """
        per_row = {"trials": trials, "area": area, "time": time}
        rows = intake.from_formula(
            formula, data, subset, per_row, missing, LABELLED, keep_unseen=True, suppressed=suppressed
        )
        return model_around(cls, MappedProportions.of(rows, adjacency, structure, interaction))

    @property
    def trials(self) -> Array:
        """The trials of the fitted rows."""
        return self._family.trials


register(Kind(SpatialBinomial, MappedProportions, SpatialFit, SpatialBinomialResults))
