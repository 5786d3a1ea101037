"""The five papers' numerical studies, and the same for your own data.

The studies take each design factor as a list, with the paper's design as the default, and return a long
frame: the factors, ``method``, the ``bias``, ``sd`` and ``mse`` of the estimated variance, their Monte Carlo
standard errors ``bias_se``, ``sd_se`` and ``mse_se``, and ``n_failed``. A seed in ``rng`` gives the same
numbers whatever ``n_jobs`` or joblib back end is used.
"""

from .count_studies import bohning2004, kettermann2004
from .effect_studies import bohning2013, sidik_jonkman2007
from .own_data import evaluate
from .plotting import plot
from .sparse_strata import sato1992

__all__ = ["bohning2004", "bohning2013", "evaluate", "kettermann2004", "plot", "sato1992", "sidik_jonkman2007"]
