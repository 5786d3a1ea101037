"""The base of all models."""

from abc import ABC, abstractmethod
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, ClassVar, Generic, Self

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from ..data.rows import Rows
from ..families.family import Family, FamilyT
from ..numerics.stacks import Array
from ..storage import migrations, records, schema
from .kinds import kind_of


def check_params(params: ArrayLike, size: int) -> Array:
    values = np.asarray(params, float)
    if values.shape != (size,):
        raise ValueError(f"params must have {size} entries; got shape {values.shape}.")
    return values


class Model(LikelihoodModel, ABC, Generic[FamilyT]):
    """A `LikelihoodModel` around a family of checked rows.

    statsmodels' constructor is not run: it matches per-row arguments by position, keeps references to the
    user's arrays, and costs more than a small fit.
    """

    endog: Array | None
    exog: Array | None
    _family: FamilyT
    _family_class: type[FamilyT]
    _own_constant: ClassVar[bool] = False
    """See `Rows.own_constant`."""

    @classmethod
    def _checked(cls, rows: Rows) -> FamilyT:
        return cls._family_class.checked(replace(rows, own_constant=True) if cls._own_constant else rows)

    def _attach(self, family: FamilyT) -> Self:
        table, self._family = family.rows.stored, family
        self.endog, self.exog = (table.endog, table.exog) if table else (None, None)
        return self

    @property
    def endog_names(self) -> str:
        return self._family.rows.spec.endog_name

    @property
    def exog_names(self) -> list[str]:
        return list(self._family.rows.spec.exog_names)

    @property
    def formula(self) -> str | None:
        return self._family.rows.spec.formula

    @property
    def nobs(self) -> int:
        return self._family.rows.nobs

    @property
    def k_constant(self) -> int:
        return int(self._family.rows.has_constant)

    @property
    def data(self) -> SimpleNamespace:
        """The labels that statsmodels' own tools look for."""
        rows = self._family.rows
        info, index = rows.spec.coding and rows.spec.coding.live().info, rows.stored and rows.index
        names = dict.fromkeys(("xnames", "param_names", "cov_names"), self.exog_names)
        return SimpleNamespace(ynames=self.endog_names, row_labels=index, design_info=info, model_spec=info, **names)

    @abstractmethod
    def loglikeobs(self, params: ArrayLike) -> Array:
        """The log-likelihood of each row, with all constants."""

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood, with all constants."""
        return float(self.loglikeobs(params).sum())

    def information(self, params: ArrayLike) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)

    def __getstate__(self) -> dict[str, Any]:
        return {"version": schema.VERSION, **records.write_family(kind_of(self).name, self._family)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind = kind_of(self)
        rows = migrations.current_rows(kind.name, state, state.get("version", 1))
        self._attach(records.read_family(kind.name, rows, self._family_class))


def model_around(kind: type[Model], family: Family) -> Any:
    """A model of rows that are already checked."""
    return kind.__new__(kind)._attach(family)
