"""What effects and counts have beyond other rows: moment estimators, and a likelihood in closed form."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from ..numerics.mixture.problem import Problem
from ..numerics.normal.sample import Sample
from ..numerics.variance.estimators import Estimator
from ..support.options import choice
from .family import Family


class ConjugateFamily(Family):
    problem_class: ClassVar[type[Problem]]
    """How the mixture engine takes these rows."""
    estimators: ClassVar[Mapping[str, Estimator]]
    homogeneity_statistic: ClassVar[str]

    @abstractmethod
    def sample(self) -> Sample:
        """The rows as estimates with variances ``v + t``."""

    @classmethod
    def estimator(cls, method: object) -> Estimator:
        return cls.estimators[choice("method", method, cls.estimators)]

    def method_names(self) -> list[str]:
        """Each method that needs no further input, by its first name."""
        return [name for name, estimator in self.estimators.items() if name == estimator.name]
