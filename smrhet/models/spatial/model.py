"""Poisson counts whose log risks are alike in neighbouring areas."""

from __future__ import annotations

from typing import Self

from ...base.choices import Missing
from ...base.kinds import Kind, register
from ...base.likelihood import CountsPredictMixin
from ...base.model import Model, model_around
from ...data import intake
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...data.neighbours import Adjacency
from ...data.places import LABELLED
from ...families.mapped import MappedCounts
from ...numerics.spatial.panel import Interaction
from ...numerics.stacks import Array
from ...support import options
from .fit import SpatialFit
from .fitting import FittingMixin, SpatialStructure
from .results import SpatialPoissonResults


class SpatialPoisson(FittingMixin[SpatialPoissonResults], CountsPredictMixin, Model[MappedCounts]):  # type: ignore[override]
    """Disease mapping in which neighbouring areas are alike: the BYM2, ICAR and Leroux models, also over time.

    Area ``i`` has ``y_i`` cases where ``e_i`` are expected, and may have covariates ``x_i``. The areas' own effects
    ``u`` are normal, and correlated between neighbours::

        y_i ~ Poisson(e_i exp(x_i b + u_i)),    u ~ N(0, tau2 C)

    The ``structure`` decides how ``C`` depends on the neighbours and on the spatial share ``s``. With ``s = 0`` the
    areas are independent, and with ``s = 1`` all their variation is spatial. The results' ``params`` are ``b``,
    ``tau2`` and ``spatial_share``. Use `from_formula` if the data are in a table.

    With ``area`` and ``time``, a row is an area in a period, and its effect has three parts (Knorr-Held 2000)::

        u = u_area + u_time + u_interaction

    ``u_area`` is as above. ``u_time`` is the trend that all areas share: a random walk that sums to 0, with the typical
    variance ``tau2_time``. ``u_interaction`` is each area's departure from that trend, with the variance
    ``tau2_interaction``. These two variances, and any ``persistence``, follow in ``params``.

    Parameters
    ----------
    endog : array_like
        The observed counts. An area whose count is missing stays on the map, and gets a posterior. The index of a
        Series labels the areas.
    exog : array_like or DataFrame, optional
        The covariates, with one row an area. No constant is added, so include a column of ones. By default the model
        has an intercept alone.
    expected : array_like, optional
        The expected counts, population or person-time, and not their logarithms. By default it is 1 in every row.
    adjacency : GeoDataFrame, DataFrame, dict, matrix, graph or path
        Which areas are neighbours. Labels are those of ``area`` or the index. A weight of 0 means no neighbour, and any
        other counts as 1.

        - A GeoDataFrame: the areas whose outlines touch.
        - A frame with two columns, or a list of pairs: each pair of labels.
        - A dict, or a libpysal graph: each label, and those listed for it.
        - A square matrix, or the path of a GeoDa ``.gal`` or INLA ``.graph`` file. Unless it has labels, it must be in
          the order of the data.
    area : array_like, optional
        Each row's area, as it is labelled in ``adjacency``. Rows of one area, such as those of its years or its age
        groups, share its effect. By default each row is an area of its own, and the index labels it.
    time : array_like, optional
        Each row's period: years or other evenly spaced numbers, dates, labels such as ``"2019/20"`` and ``"2019Q3"``,
        or an ordered Categorical. Rows may come in any order and may be absent, and a period without rows still counts
        as a step. A row without a count in a later period gets a forecast as its posterior.
    interaction : {"independent", "none", "temporal", "spatial", "both"}, default "independent"
        With ``time``, how the areas depart from the common trend.

        - ``"none"``: they do not.
        - ``"independent"``: afresh in every area and period.
        - ``"temporal"``: for a while. Departures ``k`` periods apart have the correlation ``persistence**k``.
        - ``"spatial"``: together with their neighbours, by ``R`` below, and afresh in every period.
        - ``"both"``: together with their neighbours, and for a while.
    suppressed : tuple of int, optional
        The least and the greatest count that the publisher hid, such as ``(1, 9)``. A missing count is then taken to
        lie in that range, unless its ``expected`` is missing too. So leave that out of the rows to be forecast.
    structure : {"bym2", "icar", "leroux"}, default "bym2"
        The model of the areas' effects. ``Q`` has each area's number of neighbours on its diagonal, and -1 for each
        pair of neighbours. ``R`` is its pseudo-inverse, scaled so that the variances have a geometric mean of 1.

        - ``"bym2"``: the model of Besag, York and Mollié, in the form of Riebler et al. (2016).
          ``C = s R + (1 - s) I``.
        - ``"icar"``: the intrinsic conditional autoregression, which is the same with ``s`` fixed at 1.
        - ``"leroux"``: the model of Leroux, Lei and Breslow. ``C`` is the inverse of ``s Q + (1 - s) I``.
    missing : {"raise", "drop"}, default "raise"
        Whether to refuse rows that lack a covariate or an expected count, or to leave them off the map.

    See Also
    --------
    SpatialBinomial : The same for proportions.
    PoissonLogNormal : The same with independent areas.
    PoissonHeterogeneityResults.test_spatial : Tests whether neighbours are alike.

    References
    ----------
    Besag, J., York, J. and Mollié, A. (1991). Bayesian image restoration, with two applications in spatial statistics.
    Annals of the Institute of Statistical Mathematics 43, 1-20.

    Knorr-Held, L. (2000). Bayesian modelling of inseparable space-time variation in disease risk. Statistics in
    Medicine 19, 2555-2567.

    Leroux, B. G., Lei, X. and Breslow, N. (2000). Estimation of disease rates in small areas: a new mixed model for
    spatial dependence. In Statistical Models in Epidemiology, the Environment, and Clinical Trials, 179-191. Springer.

    Riebler, A., Sørbye, S. H., Simpson, D. and Rue, H. (2016). An intuitive Bayesian spatial model for disease mapping
    that accounts for scaling. Statistical Methods in Medical Research 25, 1145-1165.

    Examples
    --------
    Lip cancer in Scotland, and outdoor work:

    >>> from smrhet import SpatialPoisson, datasets
    >>> districts = datasets.load_scotland()
    >>> pairs = datasets.load_scotland_neighbours()
    >>> res = SpatialPoisson.from_formula("observed ~ outdoor", districts, expected="expected", adjacency=pairs).fit()
    >>> round(res.tau2, 2), res.spatial_share
    (0.25, 1.0)

    ``res.posterior()`` gives each district's smoothed risk, and ``res.plot_map(shapes)`` maps them.
    """

    _family: MappedCounts
    _family_class = MappedCounts

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        expected: Values | None = None,
        adjacency: Adjacency,
        area: Values | None = None,
        time: Values | None = None,
        interaction: Interaction = "independent",
        suppressed: tuple[int, int] | None = None,
        structure: SpatialStructure = "bym2",
        missing: Missing = "raise",
    ) -> None:
        per_row = {"expected": expected, "area": area, "time": time}
        rows = intake.from_arrays(endog, exog, per_row, missing, LABELLED, keep_unseen=True, suppressed=suppressed)
        self._attach(MappedCounts.of(rows, adjacency, structure, interaction))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        expected: PerRow | None = None,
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
            The column of counts, and the covariates, in patsy's notation, such as ``"observed ~ deprivation"``. An
            area whose count is missing stays on the map, and gets a posterior.
        data : DataFrame or mapping
            The table. Without ``area``, its index labels the areas.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index. The others leave the map.
        expected : str or array_like, optional
            The expected counts, population or person-time: the name of a column, or the values. By default it is 1.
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
            to lie in that range, unless its ``expected`` is missing too.
        structure : {"bym2", "icar", "leroux"}, default "bym2"
            The model of the areas' effects: Besag-York-Mollié, the intrinsic conditional autoregression, or Leroux's.
            `SpatialPoisson` defines them.
        missing : {"drop", "raise"}, default "drop"
            Whether to leave rows that lack a covariate or an expected count off the map, or to refuse them.

        Returns
        -------
        Self
            The model. Call its `fit` for the estimates.
        """
        per_row = {"expected": expected, "area": area, "time": time}
        rows = intake.from_formula(
            formula, data, subset, per_row, missing, LABELLED, keep_unseen=True, suppressed=suppressed
        )
        return model_around(cls, MappedCounts.of(rows, adjacency, structure, interaction))

    @property
    def expected(self) -> Array:
        """The expected counts of the fitted rows."""
        return self._family.known


register(Kind(SpatialPoisson, MappedCounts, SpatialFit, SpatialPoissonResults))
