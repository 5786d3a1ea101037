"""The base of all models."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from ..numerics.regression import Design, dependent_columns
from ..numerics.stacks import Array, quiet
from ..support import columns
from ..support.options import UnavailableError
from .intake import Spec, Table

_LARGEST_COVARIATE = 1e50


class BaseModel(LikelihoodModel):
    """A `LikelihoodModel` that owns its data intake.

    statsmodels' constructor is not run: it matches per-row arguments by position, keeps references to the
    user's arrays, and costs more than a small fit.
    """

    _variance_name: ClassVar[str]
    _discrete: ClassVar[bool]
    """Whether the likelihood is one of counts."""

    def _open(self, spec: Spec, table: Table) -> Self:
        """Take in new data."""
        columns.reject(~np.isfinite(table.endog), f"{spec.describe('endog')} must be finite", table.index, table.endog)
        return self._attach(spec, self._validate(spec, table))

    def _validate(self, spec: Spec, table: Table) -> Table:
        """Check what the model needs of its data, and set ``spec.nobs``."""
        raise NotImplementedError

    def _attach(self, spec: Spec, table: Table | None) -> Self:
        self._spec, self._kept_table = spec, table
        self.endog = self.exog = None
        if table is not None:
            self.endog, self.exog = table.endog, table.exog
            for values in (table.endog, table.exog, *table.columns.values()):
                values.flags.writeable = False
        return self

    @classmethod
    def _around(cls, spec: Spec, table: Table | None) -> Self:
        """A model on data that were checked before."""
        return cls.__new__(cls)._attach(spec, table)

    @classmethod
    def _given(cls, **per_row: Any) -> Mapping[str, Any]:
        return {name: values for name, values in per_row.items() if values is not None}

    @property
    def _table(self) -> Table:
        if self._kept_table is None:
            raise UnavailableError("This needs the data, which remove_data() has removed.")
        return self._kept_table

    @property
    def _design(self) -> Design:
        """(1, p, k) The columns of the mean."""
        x = self._mean_columns(self._spec, self._table)[0]
        return None if self._spec.extra["intercept_only"] else np.ascontiguousarray(x.T)[None]

    def _mean_columns(self, spec: Spec, table: Table) -> tuple[Array, list[str]]:
        return table.exog, spec.exog_names

    @quiet
    def _check_design(self, spec: Spec, table: Table, informative: Array | None = None) -> None:
        spec.nobs = len(table.endog) if informative is None else int(informative.sum())
        spec.extra |= {"intercept_only": True, "has_constant": True, "constant": spec.exog_names[0]}
        if table.exog.shape[1] == 1 and (table.exog == 1).all():
            return
        ones = (table.exog == 1).all(axis=0)
        spec.extra["constant"] = spec.exog_names[ones.argmax()] if ones.any() else None
        for name, values in zip(spec.exog_names, table.exog.T, strict=True):
            bad = ~(np.abs(values) <= _LARGEST_COVARIATE)
            columns.reject(bad, f"The covariate {name!r} must be finite and below 1e50", table.index, values)
            if 0 < np.abs(values).max() < 1 / _LARGEST_COVARIATE:
                raise ValueError(f"The covariate {name!r} is too small to compute with; rescale it.")
        x, names = self._mean_columns(spec, table)
        x = (x if informative is None else x[informative]).T
        self._check_rows(spec.nobs, len(x), len(x))
        dependent = dependent_columns(x[None])[0]
        if dependent.any():
            raise ValueError(
                f"The design is collinear: {names[dependent.argmax()]!r} is constant or a linear combination of "
                "the columns before it. Remove it, or centre it if it is a power of a large number."
            )
        spec.extra["intercept_only"] = len(x) == 1 and bool((x == 1).all())
        spec.extra["has_constant"] = bool(
            ones.any() or dependent_columns(np.vstack([x, np.ones(spec.nobs)])[None])[0, -1]
        )

    @staticmethod
    def _check_rows(rows: int, coefficients: int, needed: int) -> None:
        if rows < needed:
            raise ValueError(
                f"Too few rows: {rows} for {coefficients} coefficient{'s' * (coefficients != 1)}, where at "
                f"least {needed} are needed" + (" to estimate heterogeneity." if needed > coefficients else ".")
            )

    def _check_estimable(self) -> None:
        """Raise unless there are more rows than coefficients."""
        p = self._mean_columns(self._spec, self._table)[0].shape[1]
        self._check_rows(self.nobs, p, p + 1)

    def _parameter_names(self, names: list[str], own: list[str]) -> list[str]:
        """The coefficients' names, then the model's own, which give way to a regressor of the same name."""
        out = list(names)
        for name in own:
            while name in out:
                name += "_"
            out.append(name)
        return out

    def _check_params(self, params: Any, size: int) -> Array:
        values = np.asarray(params, float)
        if values.shape != (size,):
            raise ValueError(f"params must have {size} entries; got shape {values.shape}.")
        return values

    @property
    def endog_names(self) -> str:
        return self._spec.endog_name

    @property
    def exog_names(self) -> list[str]:
        return list(self._spec.exog_names)

    @property
    def formula(self) -> str | None:
        return self._spec.formula

    @property
    def nobs(self) -> int:
        return self._spec.nobs

    @property
    def k_constant(self) -> int:
        return int(self._spec.extra["has_constant"])

    @property
    def data(self) -> SimpleNamespace:
        """The labels that statsmodels' own tools look for."""
        info = getattr(self._spec.live_coding(), "info", None)
        index: pd.Index | None = getattr(self._kept_table, "index", None)
        names = dict.fromkeys(("xnames", "param_names", "cov_names"), self.exog_names)
        return SimpleNamespace(ynames=self.endog_names, row_labels=index, design_info=info, model_spec=info, **names)

    def loglikeobs(self, params: Any) -> Array:
        """The log-likelihood of each row, with all constants."""
        raise NotImplementedError

    def loglike(self, params: Any) -> float:
        """The log-likelihood, with all constants."""
        return float(self.loglikeobs(params).sum())

    def information(self, params: Any) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)

    def __getstate__(self) -> dict[str, Any]:
        return {"spec": self._spec.to_plain(), "table": self._kept_table and self._kept_table.to_plain()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._attach(Spec(**state["spec"]), state["table"] and Table(**state["table"]))
