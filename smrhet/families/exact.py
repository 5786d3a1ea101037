"""Counts with log-normal risks, and the list of all families that have an exact likelihood.

Row ``i`` has ``y_i ~ Poisson(e_i exp(eta_i))``, where ``e_i`` is its expected count and its log risk ``eta_i`` is
normal with the variance ``tau2``.
"""

from typing import ClassVar, TypeAlias

from ..numerics.exact import marginals
from ..numerics.marginals import Marginal
from ..numerics.tails import CountTails, PoissonNormalTails
from .counts import Counts
from .mixins import ExactMixin
from .proportions import Proportions
from .tables import ExactTables


class LogNormalRisksMixin(ExactMixin):
    """For `Counts` whose risks are log-normal, in the place of gamma."""

    marginal_class: ClassVar[type[Marginal]] = marginals.PoissonRisk
    tails_class: ClassVar[type[CountTails]] = PoissonNormalTails
    ends = "no cases"

    @property
    def is_sparse(self) -> bool:
        """False, because `Counts.notes` gives a warning of its own about few cases."""
        return False


class LogNormalCounts(LogNormalRisksMixin, Counts):
    """Independent counts with log-normal risks."""


ExactFamily: TypeAlias = LogNormalCounts | Proportions | ExactTables
"""Any family of independent rows with `ExactMixin`."""
