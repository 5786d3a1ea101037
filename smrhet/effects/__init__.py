"""Effect sizes from raw tables.

Give a function ``data=`` and the names of columns, and it returns a copy of ``data`` with ``effect`` and ``variance``
added. Without ``data`` it takes values, and returns those two columns alone. Group 1 is compared with group 0. A
missing input gives a missing row, a group with nobody in it a missing row and a warning, and an impossible input an
error.

``into=`` gives the two columns other names. If ``data`` has them already, a call fills the rows that still lack an
effect, so that one table can hold trials with counts and trials with intervals. It replaces effects only if it has the
inputs for all of them, and then warns; ``replace=True`` or ``replace=False`` says what you want.

Functions of counts add ``correction`` to every cell of the tables chosen by ``correct``:

- ``"zero"``: the tables that have a zero cell (the default, as in metafor);
- ``"all-if-zero"``: all tables, once any has a zero cell (Sidik and Jonkman 2007);
- ``"all"`` or ``"none"``.

With ``drop_double_zero=True``, a table with no events in either group, or only events in both, is missing.

>>> trials = {"a": [4, 6], "n1": [123, 306], "c": [11, 29], "n0": [139, 303]}
>>> log_risk_ratio("a", "n1", "c", "n0", data=trials).round(4)
   a   n1   c   n0  effect  variance
0  4  123  11  139 -0.8893    0.3256
1  6  306  29  303 -1.5854    0.1946
"""

from .cells import split_cells
from .covariances import covariance, shared_control_covariance
from .of_correlations import correlation, fisher_z, log_alpha, partial_correlation
from .of_counts import (
    arcsine_proportion,
    log_odds_ratio,
    log_proportion,
    log_risk_ratio,
    logit_proportion,
    proportion,
    risk_difference,
)
from .of_means import log_ratio_of_means, mean, mean_difference, standardized_mean_change, standardized_mean_difference
from .of_rates import log_rate, log_rate_ratio, log_smr, rate_difference
from .pairs import pairwise
from .reported import from_interval, mean_and_sd

__all__ = [
    "arcsine_proportion",
    "correlation",
    "covariance",
    "fisher_z",
    "from_interval",
    "log_alpha",
    "log_odds_ratio",
    "log_proportion",
    "log_rate",
    "log_rate_ratio",
    "log_ratio_of_means",
    "log_risk_ratio",
    "log_smr",
    "logit_proportion",
    "mean",
    "mean_and_sd",
    "mean_difference",
    "pairwise",
    "partial_correlation",
    "proportion",
    "rate_difference",
    "risk_difference",
    "shared_control_covariance",
    "split_cells",
    "standardized_mean_change",
    "standardized_mean_difference",
]
