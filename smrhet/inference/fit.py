"""What a model's estimator found, and what every model must be able to say about it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..data.rows import Rows
from ..families.family import Family
from ..numerics.links import Link
from ..numerics.posterior.distributions import Distributions
from ..numerics.posterior.weighted import NewRows, TrueValues, WeightedPosterior
from ..numerics.sandwich import Clusters
from ..numerics.stacks import Array, Number
from ..support import options
from .hypothesis import Df, HypothesisTest, critical_value, standard_errors, usable_cov


class Replicates(NamedTuple):
    """Fits to a stack of responses."""

    params: Array
    llf: Array
    converged: Array
    derived: dict[str, Array]
    """Statistics of the parameters, by the name that users see."""


Draw: TypeAlias = Callable[[np.random.Generator, int], Array]
"""Draws (B, k) responses."""
Refit: TypeAlias = Callable[[Array], Replicates]
NewRow: TypeAlias = Callable[[float], tuple[Array, Array]]
"""The prediction limits of true values, given a significance level."""


class Nesting(NamedTuple):
    """What decides, besides the covariates, whether one model lies within another."""

    components: float = 1
    variance: float | None = 0.0
    """Its fixed value; None if it is estimated."""
    known: float | None = None
    """A fixed mean or difference."""
    chosen: bool = False
    """Whether the data chose the components and the variance."""
    regular: bool = True
    """False where a coefficient's gain in likelihood need not be chi-square."""
    dependent: bool = False
    """Whether the rows are; `Fit.boundary_at` then says which models lie within."""
    selected: bool = False
    """Whether the likelihood allows for the selection of rows by their p-values."""


def parameter_names(coefficients: list[str], own: list[str]) -> list[str]:
    """The coefficients' names, then the model's own, which give way to a regressor of the same name."""
    out = list(coefficients)
    for name in own:
        while name in out:
            name += "_"
        out.append(name)
    return out


def penalty(criterion: str, nobs: int) -> float:
    """What one parameter costs in ``"aic"`` or ``"bic"``."""
    return 2.0 if criterion == "aic" else float(np.log(nobs))


def information_criterion(criterion: str, llf: Number, n_params: Number, nobs: int) -> Any:
    """AIC or BIC. The result is a number, an array or a Series, as the arguments are."""
    return penalty(criterion, nobs) * n_params - 2 * llf


def explain_gaps(limits: Array) -> None:
    """Warn of confidence limits that are NaN."""
    if np.isnan(limits).any():
        options.warn("A confidence limit is too extreme to compute with these data, and is NaN.")


def _no_true_values() -> options.UnavailableError:
    return options.UnavailableError("The rows of this model have no true values of their own.")


def _new_row_limits(new_rows: NewRows, link: Link, x: Array, significance: float) -> tuple[Array, Array]:
    lower, upper = link.invert(new_rows.limits(x, significance))
    return lower, upper


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit(ABC):
    """The estimates of one model on one family of rows.

    A model's subclass adds its settings as fields, and supplies the abstract members. In the shapes of arrays, ``k``
    counts the rows, ``p`` the coefficients, ``P`` all parameters, and ``B`` the data sets of a stack.
    """

    family: Family
    method: str
    names: list[str]
    params: Array
    cov: Array
    n_coef: int
    """How many of the leading parameters are coefficients."""
    fixed: list[int]
    """Positions of the parameters that were given, not estimated."""
    converged: bool
    cov_type: str = "nonrobust"
    clusters: Clusters | None = None
    """What the degrees of freedom of cluster-robust errors are computed from; None for other errors."""

    has_true_values: ClassVar[bool] = True
    """Whether each row has a true value of its own. If not, the members that concern true values are not used."""
    default_posterior: ClassVar[str] = "integrated"
    """The ``method`` of ``posterior()``."""
    offers_integrated_errors: ClassVar[bool] = False
    """Whether the summary holds the errors against those of ``cov_type="integrated"``, by `coefficient_se_at`."""

    @classmethod
    def restored(cls, **saved: Any) -> "Fit":
        """From its saved fields."""
        return cls(**saved)

    @abstractmethod
    def loglikeobs(self) -> Array:
        """Terms that add up to the log-likelihood, with all constants: one a row, if the rows are independent."""

    @abstractmethod
    def fitted(self) -> Array:
        """The mean response of each row."""

    @abstractmethod
    def find_limits(self, significance: float) -> Array:
        """(P, 2) The default interval of each parameter."""

    @abstractmethod
    def homogeneity(self) -> HypothesisTest:
        """The test that the rows differ by no more than chance and the covariates explain."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """(count, k) Responses from the fitted model."""

    @abstractmethod
    def replicates(self, responses: Array) -> Replicates:
        """Fit each of the (B, k) ``responses`` in the same way."""

    @property
    @abstractmethod
    def nesting(self) -> Nesting:
        """The form of the heterogeneity, for likelihood-ratio tests."""

    def counterpart(self, restricted: "Fit") -> "Fit":
        """``restricted`` in the form in which its likelihood is best set against this one."""
        return restricted

    def boundary_at(self, restricted: "Fit") -> bool | None:
        """Whether the heterogeneity of ``restricted`` lies on the boundary of this model's; None if outside it."""
        if restricted.nesting.dependent:
            return None
        return restricted.nesting.variance == 0 and self.nesting.variance is None

    @property
    def has_likelihood(self) -> bool:
        return True

    @property
    def is_maximum(self) -> bool:
        return True

    def at_maximum(self) -> Self:
        """This fit if it maximises the likelihood; otherwise the refit that does, with the same things fixed."""
        return self

    @property
    def rows(self) -> Rows:
        return self.family.rows

    @property
    def df(self) -> int | None:
        """The degrees of freedom of t and F tests; None for normal theory. See also `df_at`."""
        return len(self.clusters.own) - 1 if self.clusters else None

    def df_at(self, contrasts: Array) -> Df:
        """The degrees of freedom of each row of ``contrasts``. They differ only under cluster-robust errors."""
        return self.clusters.df(contrasts[:, : self.n_coef]) if self.clusters else self.df

    @property
    def param_df(self) -> Df:
        return self.df_at(np.eye(len(self.params))) if self.clusters else self.df

    def critical_at(self, x: Array, significance: float) -> Array:
        """(k,) What multiplies the standard error of each row of a design."""
        return critical_value(significance, self.df_at(x)) * np.ones(len(x))

    def check_unclustered(self, work: str) -> None:
        """Refuse some ``work`` that takes the rows as independent, if the errors are cluster-robust."""
        if self.clusters:
            raise ValueError(
                f"{work} would ignore the clusters of cov_type='cluster'. Use a fit without it, or for dependent "
                "effects MultilevelMeta."
            )

    @property
    def se(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    @property
    def testable(self) -> Array:
        """(P,) The parameters for which a Wald test against 0 has a meaning."""
        position = np.arange(len(self.params))
        return (position < self.n_coef) & ~np.isin(position, self.fixed)

    @property
    def n_params(self) -> int:
        return len(self.params) - len(self.fixed)

    @property
    def df_model(self) -> int:
        return self.n_coef - self.rows.has_constant

    @property
    def df_resid(self) -> int:
        return self.rows.nobs - int(self.testable.sum())

    @cached_property
    def llf(self) -> float:
        return float(self.loglikeobs().sum())

    def llf_correction(self, *, maximize: bool) -> float:
        """What to add to an approximate ``llf`` before it is set against an exact one; 0 if it is exact.

        With ``maximize``, the sum is the maximum of the more exact likelihood, and otherwise its value at ``params``.
        """
        return 0.0

    @property
    def replicate_names(self) -> list[str]:
        return self.names

    @property
    def refit_cost(self) -> int:
        """The numbers in one refit, which size the blocks of many."""
        return self.rows.nobs * max(self.n_coef, 1)

    @property
    def tested_names(self) -> list[str]:
        """The names of the coefficients that were estimated."""
        return [name for name, free in zip(self.names[: self.n_coef], self.testable, strict=False) if free]

    @property
    def terms(self) -> dict[str, list[str]]:
        """The names of the coefficients of each term of the formula. Without one, each coefficient is a term."""
        spec = self.rows.spec
        if spec.formula and set(self.tested_names) <= set(spec.exog_names):
            return {term: spec.exog_names[slice(*ends)] for term, ends in spec.terms.items()}
        return {name: [name] for name in self.tested_names}

    def coefficient_columns(self, x: Array) -> Array:
        """What multiplies each coefficient, at rows of the formula's design."""
        return x[:, self.rows.slope_columns] if self.rows.own_constant else x

    def wald_limits(self, significance: float) -> Array:
        """(P, 2) Each estimate, less and plus its critical value times its standard error."""
        margin = critical_value(significance, self.param_df) * self.se
        return np.column_stack([self.params - margin, self.params + margin])

    @cached_property
    def _limits(self) -> dict[float, Array]:
        return {}

    def limits(self, significance: float) -> Array:
        """`find_limits`, computed once for each significance level."""
        if significance not in self._limits:
            self._limits[significance] = self.find_limits(significance)
            explain_gaps(self._limits[significance][np.isfinite(self.se)])
        return self._limits[significance]

    def assumptions(self) -> list[str]:
        """The lines that a plot must add below the model's name, so that its numbers are not misread."""
        return []

    def corrected(self) -> Self:
        """With what an earlier release got wrong put right, for a fit that it saved with its data."""
        return self

    def announce(self) -> None:
        """Warn if the fit did not converge."""
        if not self.converged:
            message = f"The {self.method!r} fit did not converge; its estimates are not reliable."
            options.warn(message, ConvergenceWarning)

    def without_data(self) -> Self:
        return replace(self, family=self.family.without_data())

    def portable(self) -> Self:
        """The numbers alone, to send to another process."""
        return replace(self, family=self.family.portable())

    # The rest concerns the rows' true values.

    @property
    def heterogeneity_variance(self) -> float:
        """The variance of the true values."""
        raise _no_true_values()

    def linear(self, x: Array) -> tuple[Array, Array]:
        """The mean at a (k, p) design, on the scale of the linear predictor, and its standard error."""
        p = self.n_coef
        x = x[:, :p]
        cov, unknown = usable_cov(self.cov, self.clusters, x)
        return x @ self.params[:p], np.where(unknown, np.nan, standard_errors(x, cov))

    @abstractmethod
    def weights(self) -> Array:
        """(k,) The weight of each row in the mean."""

    @property
    def overall_rows(self) -> Array:
        """(k,) Marks the rows that an overall value stands for: all but those of a map's periods without counts."""
        return np.ones(len(self.rows.index), bool)

    @property
    def overall(self) -> "Fit":
        """This fit, with coefficients that give the overall value of `overall_rows`."""
        return self

    def plug_in_posterior(self) -> Distributions:
        """Each row's true value, at the fitted parameters."""
        raise _no_true_values()

    def population_at(self, x: Array) -> Distributions:
        """The true values of new rows at a design, at the fitted parameters."""
        raise _no_true_values()

    def find_posterior(self, prior_scale: float | None, progress: bool) -> WeightedPosterior:
        """The posterior of all parameters. A ``prior_scale`` of None is the family's own."""
        raise _no_true_values()

    @cached_property
    def _posteriors(self) -> dict[float | None, WeightedPosterior]:
        return {}

    def weighted_posterior(self, prior_scale: float | None = None, progress: bool = True) -> WeightedPosterior:
        """`find_posterior`, computed once for each scale."""
        if prior_scale not in self._posteriors:
            self._posteriors[prior_scale] = self.find_posterior(prior_scale, progress)
        return self._posteriors[prior_scale]

    def share_posteriors_of(self, other: "Fit") -> None:
        """Take over what a fit with the same estimates has computed, which differs only in its errors."""
        self._posteriors.update(other.known_posteriors())

    def known_posteriors(self) -> dict[float | None, WeightedPosterior]:
        return dict(self._posteriors)

    def fine_variance_params(self, prior_scale: float | None, progress: bool) -> tuple[Array, Array]:
        """Many values of the variance parameters with their posterior weights, to read quantiles from."""
        return self.weighted_posterior(prior_scale, progress).fine_variance_params()

    def upper_limits_of_variances(self) -> Array | None:
        """The upper 95% limits of the parameters after the coefficients; None if the posterior is found sooner."""
        return self.limits(0.05)[self.n_coef :, 1]

    def coefficient_se_at(self, params: Array) -> Array:
        """The usual errors of the coefficients, if the variances were those of ``params``."""
        raise _no_true_values()

    def posterior_design(self, x: Array) -> Array:
        """Rows of the formula's design, with the columns that `weighted_posterior` takes."""
        return self.rows.mean_columns(x)

    def integrated_rows(self, prior_scale: float | None, progress: bool) -> Iterator[TrueValues]:
        """The true values of the rows, block by block, averaged over the parameters."""
        return self.weighted_posterior(prior_scale, progress).true_values()

    def integrated_new_rows(self, x: Array, prior_scale: float | None) -> NewRow:
        """The same for new rows at a design."""
        new_rows = self.weighted_posterior(prior_scale).new_rows
        return partial(_new_row_limits, new_rows, self.family.link, self.posterior_design(x))

    @property
    def variance_is_fixed(self) -> bool:
        return False

    def true_moments(self) -> tuple[Array, Array]:
        """The mean and the variance of the true values, as residuals take them."""
        raise options.UnavailableError("This model has no Pearson residuals.")

    @property
    def shows_new_rows(self) -> bool:
        """Whether plots and summaries have a prediction interval to show."""
        return bool(self.heterogeneity_variance) or not self.variance_is_fixed

    def row_estimates(self, significance: float) -> tuple[Array, Array, Array]:
        """Each row's own estimate and limits, for a forest plot."""
        return self.family.raw(), *self.family.limits(significance)

    def mean_limits(self, significance: float) -> Array:
        """The interval of the mean true value, for a model with an intercept alone."""
        return self.mean_band(np.ones((1, 1)), significance)[0, 1:]

    def mean_band(self, x: Array, significance: float) -> Array:
        """(k, 3) The mean true value at a design, and its limits."""
        linear, se = self.linear(x)
        margin = self.critical_at(x, significance) * se
        return self.family.link.invert(np.column_stack([linear, linear - margin, linear + margin]))

    def group_means(self, groups: Array, significance: float) -> Array | None:
        """(G, 3) The pooled estimate and limits of the rows with each code, where the model has them."""
        return None
