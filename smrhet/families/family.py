"""What every kind of row must know about itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self, TypeVar

import numpy as np
import pandas as pd

from ..data import neighbours
from ..data.rows import Rows
from ..numerics.links import IDENTITY, Link
from ..numerics.marginals import Marginal
from ..numerics.multilevel.structures import Structure
from ..numerics.stacks import Array
from ..numerics.suppressed.marginals import Suppressed
from ..numerics.tails import NormalTails
from ..support.options import UnavailableError
from ..support.text import capitalized
from . import measures
from .funnel import Funnel
from .measures import Measure, Transformation


@dataclass(frozen=True)
class Family(ABC):
    """Checked rows of one kind. Other code asks the family, and never which kind it is.

    A row has a *true value*, such as an effect or a risk, which is ``link.invert`` of a linear predictor.
    The true values scatter about their mean with the *heterogeneity variance*. In the shapes of arrays, ``k`` is the
    number of rows and ``B`` the number of data sets in a stack.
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
    lowest: ClassVar[float] = -np.inf
    highest: ClassVar[float] = np.inf
    """The range of a true value."""
    null: ClassVar[float] = 0.0
    """The true value that means no effect; NaN if none does."""
    log_axis: ClassVar[bool] = False
    """Whether plots show the true values on a logarithmic axis."""

    @classmethod
    def around(cls, rows: Rows, **own: object) -> Self:
        """Rebuild the family of rows that were checked before they were saved. ``own`` holds its other fields."""
        return cls(rows, **own)

    @classmethod
    @abstractmethod
    def checked(cls, rows: Rows) -> Self:
        """Check new rows and return their family, or raise a ValueError that names what is wrong with them."""

    @abstractmethod
    def raw(self) -> Array:
        """Return each row's own estimate of its true value."""

    @abstractmethod
    def limits(self, significance: float) -> tuple[Array, Array]:
        """Return the lower and the upper confidence limits of `raw`, exact where that is possible."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        """Draw responses of rows whose true values scatter with ``variance`` about the (B, k) ``values``."""

    @abstractmethod
    def approximate(self) -> tuple[Array, Array]:
        """Return a finite estimate of each row's linear predictor, and its variance."""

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
    def linear_name(self) -> str | None:
        """The name of the linear predictor, such as ``"log odds"``, where the family itself knows it."""
        return None

    @property
    def coefficient_title(self) -> str:
        """The heading of the summary's table of coefficients."""
        return capitalized(self.measure.fitted_name if self.measure else self.linear_name or "coefficients")

    def coefficient_label(self, position: int, name: str) -> str:
        """Return what a plot calls the coefficient ``name``, which stands at ``position``."""
        return name

    @property
    def variance_names(self) -> list[str]:
        """The variances that make up the heterogeneity, as a plot names them."""
        return ["tau2"]

    @property
    def structures(self) -> Sequence[Structure]:
        """The covariance structure of each random term, if the user gave any."""
        return ()

    def new_row_columns(self, levels: pd.DataFrame) -> Array:
        """Return the columns that say which variances a new row has, at each of these ``levels`` of the moderators."""
        return np.zeros((len(levels), 0))

    @property
    def known(self) -> Array:
        """What the likelihood of each row takes as known, such as its sampling variance or its expected count."""
        return self.rows.table.columns[self.known_column]

    @property
    def marginal(self) -> Marginal:
        """The likelihood of each row, with its true value integrated out."""
        return self.marginal_class(self.rows.endog, self.known)

    @property
    def hidden(self) -> Array:
        """(k,) True for a row whose count is suppressed."""
        return np.zeros(len(self.rows.endog), bool)

    @property
    def responses(self) -> Array:
        """(k,) The responses as refits take them. There NaN leaves a row out, so a hidden count has a mark instead."""
        return self.rows.endog

    def suppressed_marginal(self, responses: Array) -> Suppressed:
        """Return the likelihood of these `responses`, which may be a stack, if the user gave ``suppressed=``."""
        raise UnavailableError("These rows have no suppressed counts.")

    def check_counts_are_known(self, work: str, instead: str) -> None:  # noqa: B027
        """Refuse some ``work`` that needs every count, if counts may be suppressed. ``instead`` says what to do."""

    @property
    def given(self) -> Array | float:
        """What the likelihood is conditional on; 0 if it is not."""
        return 0.0

    @property
    def labels(self) -> pd.Index:
        """The labels of the entries of `raw`, as plots show them."""
        return self.rows.index

    @property
    def placed_rows(self) -> Rows:
        """The rows, labelled by the area and the period in which they lie on a map."""
        return self.rows

    def neighbouring_rows(self, adjacency: neighbours.Adjacency) -> Array:
        """Return the (m, 2) positions of the rows that the user's ``adjacency`` makes neighbours."""
        return neighbours.read(self.rows, adjacency)

    @property
    def informative(self) -> Array:
        """(k,) False for a row that says nothing about the parameters."""
        return np.ones(len(self.rows.endog), bool)

    @property
    def null_applies(self) -> bool:
        """Whether `null` is a value to compare these rows with."""
        return self.measure.has_null if self.measure else bool(np.isfinite(self.null))

    @property
    def overall_value(self) -> float:
        """The raw value of all the rows together, if they are counts that can be added up."""
        raise UnavailableError("These rows cannot be added up.")

    @property
    def denominator(self) -> Literal["expected cases", "population"] | None:
        """What counts are set against, as far as the data show it; None if the user gave no ``expected``."""
        return None

    @property
    def greatest_counts(self) -> Array:
        """(k,) The number of trials, which a row's count cannot pass. It is infinite where there is none."""
        return self.rows.table.columns.get("trials", np.full(len(self.rows.endog), np.inf))

    @property
    def is_sparse(self) -> bool:
        """Whether the summary should warn that a typical count is close to an end of its range."""
        return False

    def map_classes(self, reference: float, significance: float) -> tuple[Array, Array]:
        """Return each raw value's quintile from 0, and whether it is significantly low (0), high (2) or neither (1).

        A row without a raw value gets -1 in both.
        """
        raw = self.raw()
        known = ~np.isnan(raw)
        # An area with only events has an infinite odds ratio, which has a rank but would spoil a quantile.
        below = pd.Series(raw).rank(method="min").to_numpy() - 1
        quintiles = np.where(known, 5 * below // known.sum(), -1)
        lower, upper = self.limits(significance)
        sides = np.select([~known, upper < reference, lower > reference], [-1, 0, 2], 1)
        return quintiles.astype(int), sides

    def check_comparable(self, name: str, value: float) -> None:
        """Warn if the argument ``name``, a true value to hold the rows against, looks to be in other units."""
        if self.measure:
            measures.check_comparable(self.measure, self.raw(), name, value)

    def at_ends(self) -> tuple[Array, Array]:
        """Mark the rows that have the least response possible, such as no events, and those that have the most."""
        none = np.zeros(len(self.rows.endog), bool)
        return none, none

    def response(self, values: Array) -> Array:
        """Return the mean response of rows with these true values."""
        return values

    def prior_scale(self) -> float:
        """Return the default scale of the half-normal prior on the root of the heterogeneity variance."""
        return 1.0

    def prior_scale_at(self, variance: float) -> float:
        """Return `prior_scale`, raised if the ``variance`` of log risks or log odds is estimated to be above 1.

        A scale of 1 would pull a larger standard deviation down, and make its intervals too narrow. The scale for
        effects follows their spread already.
        """
        if self.likelihood_kind == "continuous":
            return self.prior_scale()
        return max(self.prior_scale(), 2 * variance**0.5 - 1)

    def notes(self) -> list[str]:
        """List what the summary must say about the rows."""
        return []

    def independence_notes(self) -> list[str]:
        """List what the summary must add if the model takes the rows as independent."""
        return []

    def deviation(self, linear: Array, variance: Array, uncertainty: Array) -> tuple[Array, Array]:
        """Return each row's deviation from the prediction ``linear``, and the variance of that deviation.

        ``variance`` is the heterogeneity variance, and ``uncertainty`` is the variance of the prediction itself.
        """
        estimates, sampling = self.approximate()
        return estimates - linear, sampling + variance + uncertainty

    def _informative_estimates(self, linear: Array) -> tuple[Array, Array, Array]:
        """Return `approximate` and ``linear``, for the informative rows alone."""
        used = self.informative
        estimates, sampling = self.approximate()
        return estimates[used], sampling[used], linear[used]

    def tails(self, linear: Array, variance: float) -> tuple[Array, Array]:
        """Return the probabilities of a response at most, and at least, that of each informative row."""
        estimates, sampling, linear = self._informative_estimates(linear)
        return NormalTails(linear, sampling + variance).of(estimates)

    def funnel(self, linear: Array) -> Funnel:
        """Set the estimates against their standard errors, with the limits that `tails` implies.

        With covariates the rows have no common centre, so the funnel shows their residuals.
        """
        self.check_counts_are_known("A funnel of standard errors", "Use kind='control', which draws the ranges.")
        estimates, sampling, linear = self._informative_estimates(linear)
        se = np.sqrt(sampling)
        grid = np.linspace(0, 1.05 * se.max(), 200)  # the lines run a little past the least precise row
        if self.rows.intercept_only:
            centre = float(linear[0])
            name = capitalized(self.value_name) if self.link is IDENTITY else self.coefficient_title
        else:
            centre = 0.0
            name = "Residual"

        def limits(shift: float, variance: float, significance: float) -> tuple[Array, Array]:
            return NormalTails(np.full_like(grid, centre + shift), grid**2 + variance).limits(significance)

        return Funnel(estimates - linear + centre, se, grid, centre, limits, (name, "Standard error"), upright=True)

    def only(self, keep: Array) -> Self:
        """Return the family of the rows that ``keep`` selects. They are not checked again."""
        rows = replace(self.rows, stored=self.rows.table.select(keep), nobs=int(self.informative[keep].sum()))
        return replace(self, rows=rows)

    def without_data(self) -> Self:
        """Return a copy that keeps the description of the rows, but none of their values."""
        return replace(self, rows=replace(self.rows, stored=None))

    def portable(self) -> Self:
        """Return a copy with the numbers alone, to send to another process."""
        return replace(self, rows=self.rows.portable())


FamilyT = TypeVar("FamilyT", bound=Family)
