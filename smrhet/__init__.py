"""Heterogeneity in meta-analysis and disease mapping.

How much do true risks or effects differ between areas or studies, and what is the best estimate for each?

Build a model with ``from_formula``, call its ``fit``, and print the ``summary()`` of the results. Choose the model by
what a row of your data is:

- An effect with its variance: `RandomEffectsMeta`; `MultilevelMeta` if a study gives several; `SmoothNPMixture` if
  the true effects may fall into groups. `effects` computes them from counts, means or published intervals.
- An arm of a trial, or a pair of arms, among many treatments: `NetworkMeta`. `effects.pairwise` makes the pairs.
- A 2x2 table: `TableMeta`.
- Published effects that may have been selected by their p-values: `SelectionMeta`.
- Events out of a number of people: `BinomialHeterogeneity`; `SpatialBinomial` on a map.
- Observed and expected cases: `PoissonHeterogeneity` or `PoissonLogNormal`; `SpatialPoisson` if neighbours are
  alike; `PoissonMixture` if the risks may fall into groups. `expected_counts` computes the expected cases.
- Events and person-time of two groups, in strata: `CommonRateDifference`.

`read_table` reads a spreadsheet or a text file, `compare` and `lr_test` compare fits, and `load` opens a saved one.
`smr` and `direct_rates` need no model. `datasets` has published data, `batch` fits many data sets at once, and
`simulation` measures the estimators.

>>> from smrhet import RandomEffectsMeta, datasets, effects
>>> bcg = datasets.load_bcg()
>>> trials = effects.log_risk_ratio("vaccine_cases", "vaccine_n", "control_cases", "control_n", data=bcg)
>>> res = RandomEffectsMeta.from_formula("effect ~ 1", trials, variance="variance", measure="risk-ratio").fit()
>>> res.params.round(4).to_dict()
{'Intercept': -0.7145, 'tau2': 0.3132}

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
from .models.network.model import NetworkMeta
from .models.network.results import NetworkMetaResults
from .models.poisson.model import PoissonHeterogeneity
from .models.poisson.results import PoissonHeterogeneityResults
from .models.rate_difference.model import CommonRateDifference
from .models.rate_difference.results import CommonRateDifferenceResults
from .models.selection.model import SelectionMeta
from .models.selection.results import SelectionMetaResults
from .models.spatial.binomial import SpatialBinomial
from .models.spatial.model import SpatialPoisson
from .models.spatial.results import SpatialBinomialResults, SpatialPoissonResults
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
from .support.parallel import show_progress

__version__ = "0.3.0"

__all__ = [
    "BinomialHeterogeneity",
    "BinomialHeterogeneityResults",
    "CommonRateDifference",
    "CommonRateDifferenceResults",
    "MomentEstimatorsMixin",
    "MultilevelMeta",
    "MultilevelMetaResults",
    "NetworkMeta",
    "NetworkMetaResults",
    "PoissonHeterogeneity",
    "PoissonHeterogeneityResults",
    "PoissonLogNormal",
    "PoissonLogNormalResults",
    "PoissonMixture",
    "PoissonMixtureResults",
    "RandomEffectsMeta",
    "RandomEffectsMetaResults",
    "SelectionMeta",
    "SelectionMetaResults",
    "SmoothNPMixture",
    "SmoothNPMixtureResults",
    "SpatialBinomial",
    "SpatialBinomialResults",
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
    "show_progress",
    "simulation",
    "smr",
    "standard_population",
]
