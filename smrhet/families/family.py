"""What every kind of row must know about itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
import pandas as pd

from ..data.rows import Rows
from ..numerics.links import IDENTITY, Link
from ..numerics.marginals import Marginal
from ..numerics.stacks import Array
from ..numerics.tails import NormalTails
from ..support.text import capitalized
from . import measures
from .funnel import Funnel
from .measures import Measure, Transformation


@dataclass(frozen=True)
class Family(ABC):
    """Checked rows of one kind. Other code asks the family, and never which kind it is.

    A row has a *true value*, such as an effect or a risk, which is ``link.invert`` of a linear predictor.
    """

    rows: Rows

    quantity: ClassVar[str]
    """The name of a true value."""
    likelihood_kind: ClassVar[Literal["continuous", "count", "conditional count"]]
    """Only likelihoods of the same kind can be compared."""
    known_column: ClassVar[str]
    """The per-row argument that tells each row's precision."""
    marginal_class: ClassVar[type[Marginal]]
    """The likelihood of a row, where it has a true value of its own."""
    link: ClassVar[Link] = IDENTITY
    linear_name: ClassVar[str | None] = None
    """The name of the linear predictor, such as ``"log risk"``, where the family itself knows it."""
    lowest: ClassVar[float] = -np.inf
    highest: ClassVar[float] = np.inf
    """The range of a true value."""
    null: ClassVar[float] = 0.0
    """The true value that means no effect; NaN if none does."""
    log_axis: ClassVar[bool] = False

    @classmethod
    def around(cls, rows: Rows, **own: Any) -> Any:
        """The family of rows that were checked before they were saved."""
        return cls(rows, **own)

    @classmethod
    @abstractmethod
    def checked(cls, rows: Rows) -> Self:
        """The family of new rows, or a ValueError that names what is wrong with them."""

    @abstractmethod
    def raw(self) -> Array:
        """Each row's own estimate of its true value."""

    @abstractmethod
    def limits(self, significance: float) -> tuple[Array, Array]:
        """The confidence limits of `raw`, exact where that is possible."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        """Responses of rows whose true values scatter about the (B, k) ``values``."""

    @abstractmethod
    def approximate(self) -> tuple[Array, Array]:
        """A finite estimate of each row's linear predictor, and its variance."""

    @property
    def measure(self) -> Measure | None:
        """What the true values are, if they are effects and the user has said so."""
        return None

    @property
    def transformation(self) -> Transformation | None:
        """From the natural scale of the measure to that of the fit; None if there is no measure, or they are one."""
        return self.measure.transformation if self.measure else None

    @property
    def value_name(self) -> str:
        """The name of a true value, on the scale of the fit, as summaries and plots show it."""
        return self.measure.fitted_name if self.measure else self.quantity

    @property
    def coefficient_title(self) -> str:
        return capitalized(self.measure.fitted_name if self.measure else self.linear_name or "coefficients")

    @property
    def known(self) -> Array:
        return self.rows.table.columns[self.known_column]

    @property
    def marginal(self) -> Marginal:
        return self.marginal_class(self.rows.endog, self.known)

    @property
    def given(self) -> Array | float:
        """What the likelihood is conditional on; 0 if it is not."""
        return 0.0

    @property
    def labels(self) -> pd.Index:
        """Of the entries of `raw`."""
        return self.rows.index

    @property
    def informative(self) -> Array:
        """(k,) False for a row that says nothing about the parameters."""
        return np.ones(len(self.rows.endog), bool)

    @property
    def null_applies(self) -> bool:
        """Whether `null` is a value to compare these rows with."""
        return self.measure.has_null if self.measure else bool(np.isfinite(self.null))

    def check_comparable(self, name: str, value: float) -> None:
        """Warn if the argument ``name``, a true value to hold the rows against, looks to be in other units."""
        if self.measure:
            measures.check_comparable(self.measure, self.raw(), name, value)

    def at_ends(self) -> tuple[Array, Array]:
        """Which rows have the least response that they could have, such as no events; and which the most."""
        none = np.zeros(len(self.rows.endog), bool)
        return none, none

    def response(self, values: Array) -> Array:
        """The mean response of rows with these true values."""
        return values

    def prior_scale(self) -> float:
        """The default scale of the half-normal prior on the root of the heterogeneity variance."""
        return 1.0

    def notes(self) -> list[str]:
        """What the summary must say about the rows."""
        return []

    def deviation(self, linear: Array, variance: Array, uncertainty: Array) -> tuple[Array, Array]:
        """Each row's deviation from a prediction whose own variance is ``uncertainty``, and the variance of that."""
        estimates, sampling = self.approximate()
        return estimates - linear, sampling + variance + uncertainty

    def tails(self, linear: Array, variance: float) -> tuple[Array, Array]:
        """For each informative row, the probabilities of a response at most its own, and at least its own."""
        estimates, sampling, linear = (part[self.informative] for part in (*self.approximate(), linear))
        return NormalTails(linear, sampling + variance).of(estimates)

    def funnel(self, linear: Array) -> Funnel:
        """Its limits are those of `tails`. With covariates, it is of the residuals."""
        estimates, sampling, linear = (part[self.informative] for part in (*self.approximate(), linear))
        plain, se = self.rows.intercept_only, np.sqrt(sampling)
        centre = float(linear[0]) if plain else 0.0
        grid = np.linspace(0, 1.05 * se.max(), 200)

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            return NormalTails(0 * grid + centre + shift, grid**2 + variance).limits(significance)

        name = capitalized(self.value_name) if self.link is IDENTITY else self.coefficient_title
        labels = name if plain else "Residual", "Standard error"
        return Funnel(estimates - linear + centre, se, grid, centre, limits, labels, upright=True)

    def only(self, keep: Array) -> Self:
        """Some of the rows, which are not checked again."""
        rows = replace(self.rows, stored=self.rows.table.select(keep), nobs=int(self.informative[keep].sum()))
        return replace(self, rows=rows)

    def without_data(self) -> Self:
        return replace(self, rows=replace(self.rows, stored=None))

    def portable(self) -> Self:
        """The numbers alone, to send to another process."""
        return replace(self, rows=self.rows.portable())


FamilyT = TypeVar("FamilyT", bound=Family)
