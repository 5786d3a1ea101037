"""The base of all models."""

import copy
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


class Model(LikelihoodModel, Generic[FamilyT]):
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
    _param_names: list[str] | None

    @classmethod
    def _checked(cls, rows: Rows, **own: Any) -> FamilyT:
        """``own`` holds the further arguments of the family's ``checked``."""
        return cls._family_class.checked(replace(rows, own_constant=True) if cls._own_constant else rows, **own)

    def _attach(self, family: FamilyT) -> Self:
        table, self._family, self._param_names = family.rows.stored, family, None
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
        info, index = rows.spec.coding and rows.spec.coding.labels_only().info, rows.stored and rows.index
        parameters = list(self._param_names or self.exog_names)
        names = {"xnames": self.exog_names, "param_names": parameters, "cov_names": parameters}
        return SimpleNamespace(ynames=self.endog_names, row_labels=index, design_info=info, model_spec=info, **names)

    def loglikeobs(self, params: ArrayLike) -> Array:
        """The log-likelihood of each row, in a model whose rows are independent."""
        raise ValueError("The rows depend on each other, so the log-likelihood has no term for each; use loglike.")

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood, with all constants."""
        return float(self.loglikeobs(params).sum())

    def information(self, params: ArrayLike) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)

    def _with_parameters(self, names: list[str]) -> Self:
        """statsmodels asks the model for its results' labels, so a fit with other parameters needs a copy."""
        if self._param_names not in (None, names):
            return copy.copy(self)._with_parameters(names)
        self._param_names = names
        return self

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin.__dict__ = self.__dict__ | {"_param_names": None}
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy.copy(self)  # the rows never change

    def __getstate__(self) -> dict[str, Any]:
        return {"version": schema.VERSION, **records.write_family(kind_of(self).name, self._family)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind = kind_of(self)
        rows = migrations.current_rows(kind.name, state, state.get("version", 1))
        self._attach(records.read_family(kind.name, rows, self._family_class))


def model_for(model: Model, names: list[str]) -> Model:
    """The model that results with these parameters hold."""
    return model._with_parameters(names)


def model_around(kind: type[Model], family: Family) -> Any:
    """A model of rows that are already checked."""
    return kind.__new__(kind)._attach(family)
