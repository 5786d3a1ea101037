"""The model of a rate difference that is common to all strata."""

from collections.abc import Sequence
from typing import Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...base.kinds import Kind, register
from ...base.model import Model, check_params, model_around
from ...base.results import results_of
from ...data import columns, intake
from ...data.columns import Frame, PerRow, Values
from ...families.rate_pairs import RatePairs
from ...numerics.solvers.roots import MAXITER
from ...numerics.stacks import Array, quiet
from ...numerics.tables import rate_difference as kernel
from ...support import options
from .fit import RateDifferenceFit, cell_likelihoods, cell_rates
from .results import CommonRateDifferenceResults


class CommonRateDifference(Model[RatePairs]):
    """Two Poisson rates whose difference is the same in every stratum (Sato 1992).

    Rows of one stratum and group are added up, so the model's rows are the two cells of each stratum.

    Parameters
    ----------
    endog
        The events.
    exog
        The exposure, with two levels. The difference is the higher or later level less the other.
    time
        The person-time.
    strata
        A label for each row, or a frame of several; None for a single stratum.
    per
        The person-time that rates refer to, such as 1000.
    missing
        ``"raise"`` or ``"drop"``.

    Examples
    --------
    >>> from smrhet import CommonRateDifference, datasets
    >>> model = CommonRateDifference.from_formula(
    ...     "deaths ~ high_arsenic", datasets.load_montana_smelter(),
    ...     time="person_years", strata=["age", "period"], per=1000,
    ... )
    >>> model.fit().conf_int().round(2).to_numpy().tolist()
    [[3.2, 9.37]]
    """

    _family_class = RatePairs

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame,
        *,
        time: Values,
        strata: Values | Frame | None,
        per: float = 1,
        missing: str = "raise",
    ) -> None:
        levels = None
        if (
            np.ndim(cast(ArrayLike, exog)) == 1
            and columns.as_series(exog, "exog").infer_objects().dtype.kind not in "fiub"
        ):
            series = columns.as_series(exog, "exog")
            groups = columns.labels(series).remove_unused_categories()
            codes, levels = np.where(groups.codes < 0, np.nan, groups.codes), [*map(str, groups.categories)]
            exog = pd.Series(codes, series.index, name=series.name) if isinstance(exog, pd.Series) else codes
        rows = intake.from_arrays(endog, exog, {"time": time, "strata": strata}, missing, ["strata"])
        self._attach(RatePairs.checked(rows, per, levels))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: intake.Subset = None,
        *,
        time: PerRow,
        strata: PerRow | Sequence[str] | None,
        per: float = 1,
        missing: str = "drop",
    ) -> Self:
        """Build the model from a formula such as ``"deaths ~ exposed"``.

        ``time`` may be a column name, and ``strata`` a column name or a list of them.
        """
        rows = intake.from_formula(formula, data, subset, {"time": time, "strata": strata}, missing, ["strata"])
        return model_around(cls, RatePairs.checked(rows, per))

    @property
    def per(self) -> float:
        """The person-time that rates refer to."""
        return self._family.per

    @options.strict_keywords
    def fit(
        self, method: str = "mh", *, difference: float | None = None, maxiter: int = MAXITER
    ) -> CommonRateDifferenceResults:
        """Estimate the common difference.

        Parameters
        ----------
        method
            ``"mh"`` (Mantel-Haenszel, with the Fieller-like interval), ``"ml"`` (with the score interval),
            ``"wls"`` or ``"wls0"`` (least squares, biased in sparse strata).
        difference
            Fix the difference, as for the restricted fit of `lr_test`.
        maxiter
            The iteration limit.
        """
        return results_of(self, RateDifferenceFit.estimate(self._family, method, difference, maxiter))

    @options.strict_keywords
    def compare_estimators(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Fit by every method: a row each, with ``difference``, ``se``, ``lower``, ``upper`` and ``llf``."""
        fits = [self.fit(method) for method in kernel.METHODS]
        rows = [[fit.params.iloc[0], fit.bse.iloc[0], *fit.conf_int(alpha).iloc[0], fit.llf] for fit in fits]
        return pd.DataFrame(
            rows, pd.Index(list(kernel.METHODS), name="method"), ["difference", "se", "lower", "upper", "llf"]
        )

    def predict(self, params: ArrayLike) -> Array:
        """The expected events of each cell."""
        return self._family.response(cell_rates(self._family, check_params(params, 1)).ravel())

    def loglikeobs(self, params: ArrayLike) -> Array:
        """The log-likelihood of each cell, with the baseline rates maximised out."""
        return cell_likelihoods(self._family, check_params(params, 1))

    @quiet
    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`."""
        return kernel.score(self._family.strata(), check_params(params, 1))

    @quiet
    def hessian(self, params: ArrayLike) -> Array:
        """The Hessian of `loglike`."""
        return kernel.curvature(self._family.strata(), check_params(params, 1))[None]


register(Kind(CommonRateDifference, RatePairs, RateDifferenceFit, CommonRateDifferenceResults))
