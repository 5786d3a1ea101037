"""The normal model of effects that depend on each other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ...base.kinds import Kind, register
from ...base.model import Model, check_params, model_around
from ...base.results import results_of
from ...data import columns, intake, random_terms, sampling_covariance
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...data.rows import Rows
from ...families.clustered import ClusteredEffects
from ...families.effects import Effects
from ...inference import robust
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...support import options
from .fit import METHODS, MultilevelFit
from .results import MultilevelMetaResults

Matrix: TypeAlias = ArrayLike | pd.DataFrame | sparse.sparray | sparse.spmatrix


def _aligned_groups(groups: Frame, others: list[Any]) -> pd.DataFrame:
    """``groups`` on the rows' index: that of the first pandas object among the ``others``, or else its own."""
    frame = columns.as_frame(groups, "groups")
    labelled = [part for part in others if isinstance(part, pd.Series | pd.DataFrame)]
    if not labelled:
        return frame
    index = labelled[0].index
    parts = groups.values() if isinstance(groups, Mapping) else [groups]
    if any(isinstance(part, pd.Series | pd.DataFrame) for part in parts):
        return columns.align(frame, index, "groups")
    return frame.iloc[columns.align(np.arange(len(frame)), index, "groups")].set_axis(index)


def _family(
    read: Callable[[dict[str, Any]], Rows],
    precision: dict[str, Any],
    random: str | Sequence[str],
    groups: pd.DataFrame,
    structure: str,
    correlation: Mapping[str, pd.DataFrame] | None,
    measure: str | None,
) -> ClusteredEffects:
    """``read`` turns the per-row arguments into rows."""
    given = [name for name, values in precision.items() if values is not None]
    if len(given) != 1:
        raise ValueError(f"Give exactly one of variance, se and covariance; got {' and '.join(given) or 'none'}.")
    wanted = random_terms.parse(random, groups)
    labels = random_terms.grouping_columns(wanted, groups)
    whole = sampling_covariance.read(precision["covariance"], groups) if given == ["covariance"] else None
    per_row = precision | ({"covariance": whole.positions} if whole else {})
    rows = read(per_row | {"random": labels})
    parts = [part.rename(name) for name, part in zip(labels, rows.table.labels["random"], strict=True)]
    rows, covariance = replace(rows, stored=replace(rows.table, labels={})), None
    sources = {name: source for name, source in rows.spec.sources.items() if name in ("variance", "se")}
    if whole:
        kept = rows.table.columns["covariance"].astype(int)
        covariance = whole.of_rows(kept)
        columns.reject(~(covariance.diagonal() > 0), "covariance must have a positive diagonal", rows.index)
        rows, sources = rows.with_columns(variance=covariance.diagonal()), {"variance": None}
    effects = Effects.checked(replace(rows, spec=replace(rows.spec, sources=sources)), measure)
    doubt = random_terms.doubt_about_slopes(wanted, parts, groups, rows.spec.exog_names)
    try:
        family = ClusteredEffects.of(effects, random_terms.build(wanted, parts, correlation), structure, covariance)
    except ValueError as error:
        if doubt is None:
            raise
        raise ValueError(f"{doubt} {error}") from None
    if doubt is not None:
        options.warn(doubt)
    return family


class MultilevelMeta(Model[ClusteredEffects]):
    """Meta-analysis of effects that depend on each other: ``y ~ N(X b, V + sum_j Z_j G_j Z_j')``.

    Parameters
    ----------
    endog
        The effect estimates.
    exog
        The design, with its own constant. Without it, an intercept.
    variance, se, covariance
        Exactly one: the sampling variances, the standard errors, or the matrix ``V``, dense or sparse. A DataFrame, and
        the matrix of `effects.covariance`, are aligned on their labels. Any other must be in the order of the rows.
    random
        ``"study"`` gives each study an effect, and ``"study/row"`` also each row within it, to any depth. ``row``
        needs no column. A list gives crossed terms. ``"outcome | study"`` gives each study an effect for each outcome.
        What stands before the bar is always a factor, never a slope; write ``"C(dose) | study"`` if it holds numbers.
    groups
        A frame with the columns that ``random`` names.
    structure
        Of the outcomes' covariance: ``"unstructured"``, ``"diagonal"`` or ``"exchangeable"``.
    correlation
        A term's known correlation matrix, such as ``{"species": frame}``, matched by label.
    measure : str, optional
        What the effects are, such as ``"risk-ratio"`` for log risk ratios. Summaries and plots then name it and show
        it on its natural scale. `RandomEffectsMeta` lists the choices.
    missing
        ``"raise"`` or ``"drop"``.

    Examples
    --------
    >>> from smrhet import MultilevelMeta, datasets
    >>> schools = datasets.load_school_calendars()
    >>> res = MultilevelMeta.from_formula("yi ~ 1", schools, variance="vi", random="district/school").fit()
    >>> res.variances.round(4).tolist()
    [0.0651, 0.0327]
    """

    _family: ClusteredEffects
    _family_class = ClusteredEffects

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        variance: Values | None = None,
        se: Values | None = None,
        covariance: Matrix | None = None,
        random: str | Sequence[str],
        groups: Frame,
        structure: str = "unstructured",
        correlation: Mapping[str, pd.DataFrame] | None = None,
        measure: str | None = None,
        missing: str = "raise",
    ) -> None:
        def read(per_row: dict[str, Any]) -> Rows:
            return intake.from_arrays(endog, exog, per_row, missing, ["random"])

        precision = {"variance": variance, "se": se, "covariance": covariance}
        frame = _aligned_groups(groups, [endog, exog, variance, se, covariance])
        self._attach(_family(read, precision, random, frame, structure, correlation, measure))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        variance: PerRow | None = None,
        se: PerRow | None = None,
        covariance: Matrix | None = None,
        random: str | Sequence[str],
        structure: str = "unstructured",
        correlation: Mapping[str, pd.DataFrame] | None = None,
        measure: str | None = None,
        missing: str = "drop",
    ) -> Self:
        """Build the model from a patsy formula, such as ``"yi ~ year"``, and the frame with the columns of ``random``.

        ``variance`` and ``se`` may be column names. ``covariance`` is cut along with the rows that ``subset`` or
        missing values leave out.
        """
        frame, precision = columns.as_frame(data), {"variance": variance, "se": se, "covariance": covariance}

        def read(per_row: dict[str, Any]) -> Rows:
            return intake.from_formula(formula, frame, subset, per_row, missing, ["random"])

        return model_around(cls, _family(read, precision, random, frame, structure, correlation, measure))

    @property
    def measure(self) -> str | None:
        """What the effects are, such as ``"risk-ratio"``; None if that was not given."""
        return self._family.effect_measure

    @property
    def variance(self) -> Array:
        """The sampling variances of the fitted rows."""
        return self._family.known

    @options.strict_keywords
    def fit(
        self,
        method: str = "reml",
        *,
        cov_type: str = "nonrobust",
        groups: PerRow | None = None,
        maxiter: int = MAXITER,
        progress: bool = True,
    ) -> MultilevelMetaResults:
        """Estimate the variances and correlations, then the coefficients by generalised least squares.

        Parameters
        ----------
        method
            ``"reml"`` or ``"ml"``.
        cov_type
            ``"nonrobust"`` for z tests, or ``"cluster"`` for t and F tests that hold with few clusters, and even if
            the random terms or the sampling covariance are wrong.
        groups
            For ``"cluster"``: a term, a column name, or the cluster of each row. By default the outermost term.
        maxiter
            The iteration limit of each start.
        """
        clustered = robust.is_wanted(cov_type, ("nonrobust",), groups)
        fit = MultilevelFit.estimate(self._family, options.choice("method", method, METHODS), maxiter, progress)
        return results_of(self, fit.clustered(groups) if clustered else fit)

    def _split(self, params: ArrayLike) -> list[Array]:
        p = len(self.exog_names)
        return np.split(check_params(params, p + self._family.layout.size), [p])

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """The mean effect at a design matrix, by default the model's own."""
        return (self._family.rows.exog if exog is None else np.asarray(exog, float)) @ self._split(params)[0]

    @quiet
    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood, with all constants."""
        coef, own = self._split(params)
        return float(self._family.problem.given_coefficients(coef, self._family.layout.theta(own)).llf)

    @quiet
    def _derivatives(self, params: ArrayLike) -> tuple[Array, Array]:
        """The score and the Hessian. The chain rule takes them from covariances to correlations."""
        coef, own = self._split(params)
        problem = self._family.problem
        theta = problem.layout.theta(own)
        first, second = problem.layout.derivatives(own)
        in_theta = problem.given_coefficients(coef, theta).derivatives

        solved_design = problem.solve(theta, problem.x.T)
        solved_residuals = problem.solve(theta, (problem.y - problem.x @ coef)[None])
        cross = -solved_design @ problem.spread(solved_residuals)[:, 0].T @ first
        within = np.tensordot(in_theta.score, second, 1) - first.T @ in_theta.observed @ first
        score = np.append(solved_residuals[0] @ problem.x, in_theta.score @ first)
        return score, np.block([[-solved_design @ problem.x, cross], [cross.T, within]])

    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`. Where a correlated outcome's variance is 0, it has none in that variance."""
        return self._derivatives(params)[0]

    def hessian(self, params: ArrayLike) -> Array:
        """The Hessian of `loglike`."""
        return self._derivatives(params)[1]


register(Kind(MultilevelMeta, ClusteredEffects, MultilevelFit, MultilevelMetaResults))
