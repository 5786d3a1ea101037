"""Two abilities that some families have. Each is a flat mixin, which a family lists before its base class."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ..data.rows import Rows
from ..numerics.exact.laws import Law
from ..numerics.exact.marginals import ExactNormal
from ..numerics.exact.quadrature import integrate
from ..numerics.links import Link
from ..numerics.marginals import Marginal
from ..numerics.mixture.problem import Problem
from ..numerics.normal.sample import Sample
from ..numerics.stacks import Array, quiet
from ..numerics.suppressed.marginals import Suppressed
from ..numerics.variance.estimators import Estimator
from ..support.options import choice

FEW_CASES = 5
"""With fewer cases than this in a typical row, Pearson's statistic is not close to chi-square (the usual rule)."""
_LARGEST_EXPONENT = 700
"""The exponential of a little more than this overflows."""


class ConjugateMixin:
    """For a `Family` whose likelihood has a closed form, and so has moment estimators and mixtures too."""

    problem_class: ClassVar[type[Problem]]
    """The form in which the mixture kernels take these rows."""
    estimators: ClassVar[Mapping[str, Estimator]]
    """The estimators of the heterogeneity variance, under each name that ``method=`` accepts."""
    homogeneity_statistic: ClassVar[str]
    """The name of the statistic that tests for heterogeneity, such as ``"Cochran's Q"``."""

    @abstractmethod
    def sample(self) -> Sample:
        """Return the rows as estimates whose variance is a known ``v`` plus the heterogeneity variance ``t``."""

    @classmethod
    def estimator(cls, method: object) -> Estimator:
        """Return the estimator that the user's ``method`` names, or raise a ValueError that lists them."""
        return cls.estimators[choice("method", method, cls.estimators)]

    def method_names(self) -> list[str]:
        """List the methods that need no further input, each once, under its main name."""
        return [name for name, estimator in self.estimators.items() if name == estimator.name]


class ExactMixin:
    """For a `Family` of counts whose true values are normal on the scale of the linear predictor.

    Given its true value, a row's count follows a *law*: Poisson, binomial or hypergeometric. The likelihood is that
    law integrated over the normal distribution. It is *exact* in that the count is never taken as normal.
    """

    rows: Rows
    link: ClassVar[Link]
    ends: ClassVar[str]
    """What it means, in the words of a message, that a count is the least or the most that it could be."""

    if TYPE_CHECKING:

        @property
        def marginal(self) -> Marginal:
            """The family supplies it, from its ``marginal_class``."""

    @property
    def law(self) -> Law:
        """The distribution of each row's count, given its true value."""
        marginal = self.marginal
        assert isinstance(marginal, ExactNormal | Suppressed)
        return marginal.law

    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        """Draw each row's linear predictor from the normal distribution, and then its count from the law."""
        linear = rng.normal(self.link.apply(values), variance**0.5)
        return self.law.draw(rng, linear)

    def deviation(self, linear: Array, variance: Array, uncertainty: Array) -> tuple[Array, Array]:
        """Take one Newton step from the prediction towards each row, which needs no correction of zeros."""
        score, information = self.marginal.mean_terms(linear, variance)
        # A hidden count has a score, but it is not the deviation of a count.
        return np.where(np.isnan(self.rows.endog), np.nan, score / information), 1 / information + uncertainty

    def at_ends(self) -> tuple[Array, Array]:
        """Mark the rows whose count is the least that the law allows, and those whose count is the most."""
        least, most = self.law.support()
        marginal = self.marginal
        counts = marginal.stand_ins() if isinstance(marginal, Suppressed) else marginal.y
        return counts <= least, counts >= most

    @property
    def is_sparse(self) -> bool:
        if self.rows.spec.suppressed:  # the test of homogeneity is then not Pearson's
            return False
        least, most = self.law.support()
        to_nearer_end = np.minimum(self.rows.endog - least, most - self.rows.endog)
        return bool(np.median(to_nearer_end[least < most]) < FEW_CASES)


@quiet
def mean_count(law: Law, linear: Array) -> Array:
    """Compute the mean count of each row under ``law``, at known values of the linear predictor."""
    # The score of any count is that count less the mean. The least count serves, as it is always finite.
    least = law.support()[0]
    score = integrate(law, least, np.clip(linear, -_LARGEST_EXPONENT, _LARGEST_EXPONENT), 0.0).first
    return least - score
