"""The model of 2x2 tables."""

from typing import Self

from ...base.kinds import Kind, register
from ...base.likelihood import OneVarianceLikelihoodMixin
from ...base.model import Model, model_around
from ...base.results import results_of
from ...data import intake
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...families.tables import ExactTables, Tables, kind_for
from ...inference import exact_fit
from ...numerics.solvers.roots import MAXITER
from ...support import options
from .fit import LABELS, PooledFit, TableFit
from .results import TableMetaResults


class TableMeta(OneVarianceLikelihoodMixin, Model[Tables]):
    """Meta-analysis of 2x2 tables from their counts. No correction of zeros enters an estimate.

    Parameters
    ----------
    endog
        The events of group 1, such as the treated. Effects are of group 1 against group 0.
    exog
        The design, with its own constant. Without it, an intercept.
    n1, events0, n0
        The size of group 1, and the events and the size of group 0. For a rate ratio, sizes are person-time.
    measure
        ``"odds-ratio"``, ``"rate-ratio"``, ``"risk-ratio"`` or ``"risk-difference"``. Ratios are fitted as
        logarithms.
    missing
        ``"raise"`` or ``"drop"``.

    Examples
    --------
    >>> from smrhet import TableMeta, datasets
    >>> trials = datasets.load_catheter_infections()
    >>> model = TableMeta.from_formula("events1 ~ 1", trials, n1="n1", events0="events0", n0="n0")
    >>> round(model.fit().tau2, 3)
    0.693
    """

    _family: Tables
    _family_class = Tables

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        n1: Values,
        events0: Values,
        n0: Values,
        measure: str = "odds-ratio",
        missing: str = "raise",
    ) -> None:
        rows = intake.from_arrays(endog, exog, {"n1": n1, "events0": events0, "n0": n0}, missing)
        self._attach(kind_for(measure).checked(rows))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        n1: PerRow,
        events0: PerRow,
        n0: PerRow,
        measure: str = "odds-ratio",
        missing: str = "drop",
    ) -> Self:
        """Build the model from a formula such as ``"events1 ~ year"``, as `RandomEffectsMeta.from_formula` does.

        ``n1``, ``events0`` and ``n0`` are column names, or the values.
        """
        rows = intake.from_formula(formula, data, subset, {"n1": n1, "events0": events0, "n0": n0}, missing)
        return model_around(cls, kind_for(measure).checked(rows))

    @property
    def measure(self) -> str:
        return self._family.effect_measure

    @options.strict_keywords
    def fit(
        self, method: str | None = None, *, cov_type: str = "nonrobust", maxiter: int = MAXITER
    ) -> TableMetaResults:
        """Estimate the effect.

        Parameters
        ----------
        method
            ``"ml"``, the conditional likelihood with normal heterogeneity, is the default for odds and rate
            ratios. ``"homogeneous"`` fixes its ``tau2`` at 0. ``"mh"`` (Mantel-Haenszel) suits every measure, and
            is the default for the others; ``"peto"`` is for odds ratios. These two take no moderators.
        cov_type
            For ``"ml"``, ``"integrated"`` gives standard errors that allow for the doubt about ``tau2``. Use it
            with few studies.
        maxiter
            The iteration limit.
        """
        family = self._family
        default = "ml" if isinstance(family, ExactTables) else "mh"
        method = options.choice("method", default if method is None else method, (*exact_fit.METHODS, *LABELS))
        if method in exact_fit.METHODS:
            return results_of(self, TableFit.estimate(family.exact(), method, maxiter).with_cov_type(cov_type))
        if method not in family.poolers:
            raise ValueError(f"Method {method!r} is for measure='odds-ratio', not {self.measure!r}.")
        return results_of(self, PooledFit.estimate(family, method).with_cov_type(cov_type))


register(Kind(TableMeta, Tables, TableFit, TableMetaResults))
