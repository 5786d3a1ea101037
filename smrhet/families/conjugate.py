"""The families whose likelihood has a closed form."""

from typing import TypeAlias

from .counts import Counts
from .effects import Effects

ConjugateFamily: TypeAlias = Effects | Counts
"""Any family with `ConjugateMixin`: normal effects with normal true values, or Poisson counts with gamma risks."""
