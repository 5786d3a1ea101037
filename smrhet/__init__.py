"""How much do true risks or effects differ between areas or studies, and what is the best estimate for each?

The public interface is what ``__all__`` lists, and the members of the objects that those return.
"""

from . import batch, datasets, effects, simulation
from . import old_paths as _old_paths  # noqa: F401
from .base.mixin import MomentEstimatorsMixin
from .base.results import load
from .comparison import compare, lr_test
from .data.reading.table import read_table
from .models.binomial.model import BinomialHeterogeneity
from .models.binomial.results import BinomialHeterogeneityResults
from .models.lognormal.model import PoissonLogNormal
from .models.lognormal.results import PoissonLogNormalResults
from .models.meta.model import RandomEffectsMeta
from .models.meta.results import RandomEffectsMetaResults
from .models.mixture.model import PoissonMixture, SmoothNPMixture
from .models.mixture.results import PoissonMixtureResults, SmoothNPMixtureResults
from .models.multilevel.model import MultilevelMeta
from .models.multilevel.results import MultilevelMetaResults
from .models.poisson.model import PoissonHeterogeneity
from .models.poisson.results import PoissonHeterogeneityResults
from .models.rate_difference.model import CommonRateDifference
from .models.rate_difference.results import CommonRateDifferenceResults
from .models.spatial.model import SpatialPoisson
from .models.spatial.results import SpatialPoissonResults
from .models.tables.model import TableMeta
from .models.tables.results import TableMetaResults
from .rates import (
    binomial_heterogeneity,
    direct_rates,
    expected_counts,
    quadratic_heterogeneity,
    smr,
    standard_population,
)

__version__ = "0.2.1"

__all__ = [
    "BinomialHeterogeneity",
    "BinomialHeterogeneityResults",
    "CommonRateDifference",
    "CommonRateDifferenceResults",
    "MomentEstimatorsMixin",
    "MultilevelMeta",
    "MultilevelMetaResults",
    "PoissonHeterogeneity",
    "PoissonHeterogeneityResults",
    "PoissonLogNormal",
    "PoissonLogNormalResults",
    "PoissonMixture",
    "PoissonMixtureResults",
    "RandomEffectsMeta",
    "RandomEffectsMetaResults",
    "SmoothNPMixture",
    "SmoothNPMixtureResults",
    "SpatialPoisson",
    "SpatialPoissonResults",
    "TableMeta",
    "TableMetaResults",
    "batch",
    "binomial_heterogeneity",
    "compare",
    "datasets",
    "direct_rates",
    "effects",
    "expected_counts",
    "load",
    "lr_test",
    "quadratic_heterogeneity",
    "read_table",
    "simulation",
    "smr",
    "standard_population",
]
