"""The base of all models."""

from __future__ import annotations

import copy
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from ..data.rows import Rows
from ..families.family import Family, FamilyT
from ..numerics.stacks import Array
from ..storage import migrations, records, schema
from .kinds import kind_of

ModelT = TypeVar("ModelT", bound="Model")


def check_params(params: ArrayLike, size: int) -> Array:
    """Read the user's parameters as a vector of ``size`` numbers."""
    values = np.asarray(params, float)
    if values.shape != (size,):
        raise ValueError(f"params must have {size} entries; got shape {values.shape}.")
    return values


def split_params(family: Family, params: ArrayLike, n_variances: int) -> tuple[Array, Array]:
    """Check the user's parameters, and split them into the coefficients and the variance parameters."""
    n_coef = len(family.rows.spec.exog_names)
    values = check_params(params, n_coef + n_variances)
    return values[:n_coef], values[n_coef:]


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
    """The names of the parameters of the results that hold this model; None until it is fitted."""

    @classmethod
    def _checked(cls, rows: Rows, **own: Any) -> FamilyT:
        """Check the rows, and build their family. ``own`` holds the further arguments of the family's ``checked``."""
        if cls._own_constant:
            rows = replace(rows, own_constant=True)
        return cls._family_class.checked(rows, **own)

    def _attach(self, family: FamilyT) -> Self:
        """Make this the model of a family of checked rows."""
        self._family = family
        self._param_names = None
        table = family.rows.stored  # None once the data have been removed
        self.endog = table.endog if table else None
        self.exog = table.exog if table else None
        return self

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._family.rows.spec.endog_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of the design matrix."""
        return list(self._family.rows.spec.exog_names)

    @property
    def formula(self) -> str | None:
        """The formula that the model was built from; None if it was built from arrays."""
        return self._family.rows.spec.formula

    @property
    def nobs(self) -> int:
        """The number of rows that carry information."""
        return self._family.rows.nobs

    @property
    def k_constant(self) -> int:
        """The number of constants in the design: 1 or 0."""
        return int(self._family.rows.has_constant)

    @property
    def data(self) -> SimpleNamespace:
        """The labels that statsmodels' own tools, such as ``summary_col``, look for.

        They are ``ynames``, ``xnames``, ``param_names``, ``cov_names``, ``row_labels``, ``design_info`` and
        ``model_spec``. The numbers are in the model's ``endog`` and ``exog``.
        """
        rows = self._family.rows
        design_info = rows.spec.coding.labels_only().info if rows.spec.coding else None
        param_names = list(self._param_names or self.exog_names)
        return SimpleNamespace(
            ynames=self.endog_names,
            xnames=self.exog_names,
            param_names=param_names,
            cov_names=param_names,
            row_labels=rows.index if rows.stored else None,
            design_info=design_info,
            model_spec=design_info,  # its name since statsmodels 0.15
        )

    def initialize(self) -> None:
        """Do nothing: a model is complete when it is built, and its data do not change.

        The method is part of statsmodels' interface. To fit other data, build another model.
        """

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Not offered by this model, whose rows depend on each other; use `loglike`.

        Parameters
        ----------
        params : array_like
            Not used.

        Raises
        ------
        ValueError
            Always, as the log-likelihood is not a sum over the rows.
        """
        raise ValueError("The rows depend on each other, so the log-likelihood has no term for each; use loglike.")

    def loglike(self, params: ArrayLike) -> float:
        """Compute the log-likelihood, with all constants.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of the results' ``params``.

        Returns
        -------
        float
            The log-likelihood. At the ``params`` of a fit, it is that fit's ``llf``.
        """
        return float(self.loglikeobs(params).sum())

    def information(self, params: ArrayLike) -> Array:
        """Compute the observed information, which is minus the Hessian of the log-likelihood.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of the results' ``params``.

        Returns
        -------
        numpy.ndarray
            A matrix with a row and a column for each parameter.
        """
        return -self.hessian(params)

    def _with_parameters(self, names: list[str]) -> Self:
        """Return this model, or a copy of it, labelled with these parameters.

        statsmodels asks the model for the labels of its results. So a second fit with other parameters, such as a
        mixture with more components, needs a model of its own.
        """
        if self._param_names not in (None, names):
            return copy.copy(self)._with_parameters(names)
        self._param_names = names
        return self

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin.__dict__ = self.__dict__ | {"_param_names": None}
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return copy.copy(self)  # the rows never change

    def __getstate__(self) -> dict[str, Any]:
        return {"version": schema.VERSION, **records.write_family(kind_of(self).name, self._family)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind = kind_of(self)
        rows = migrations.current_rows(kind.name, state, state.get("version", 1))
        self._attach(records.read_family(kind.name, rows, self._family_class))


def model_for(model: Model, names: list[str]) -> Model:
    """Return the model that results with these parameters should hold."""
    return model._with_parameters(names)


def model_around(kind: type[ModelT], family: Family) -> ModelT:
    """Build a model of rows that are already checked."""
    return kind.__new__(kind)._attach(family)
