"""The names that earlier releases wrote into pickles, or showed in their manual.

A pickle names the module of each class or function in it, so such a name must import for good. Those of
models (``smrhet.models.*.model``) and of results (``smrhet.base.results.restore``) are still real. The others
have moved or changed, and lead here to what does their work today.
"""

import sys
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import special

from .effects import of_correlations, of_counts, of_means, of_rates
from .inference import bootstrap, hypothesis, independent, influence, prediction
from .inference.one_variance import OneVarianceFit
from .models.spatial import fit as spatial_fit
from .numerics import links
from .numerics.core.averaging import NormalNewRows
from .numerics.marginals import Marginal
from .numerics.mixture import averaging as mixture_averaging
from .numerics.mixture.laplace import MixtureNode
from .numerics.multilevel import layout, terms
from .numerics.posterior import independent_rows
from .numerics.posterior.variance_grid import Weighted
from .numerics.posterior.weighted import NewRows
from .numerics.stacks import Array
from .report import subgroups, summary
from .simulation import count_studies, sparse_strata

# An integrated prediction holds the nodes of the posterior, and a function that turns them into limits.


class _Components(MixtureNode):
    """A node of a mixture, whose ``mode`` had another name."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, mode=state["values"])


class _Draws(NamedTuple):
    """The nodes of a multilevel or a spatial model."""

    weights: Array
    theta: Array
    coef: Array
    cov: Array

    def new_limits(self, x: Array, incidence: Array, significance: float) -> Array:
        variances = self.theta[:, : incidence.shape[1]]
        new_rows = NewRows(NormalNewRows(self.weights, self.coef, self.cov, variances), self.coef.size)
        return new_rows.limits(np.hstack([x, incidence]), significance)


def _limits_on_a_map(draws: _Draws, x: Array, significance: float) -> Array:
    return np.exp(draws.new_limits(x, np.ones((len(x), 1)), significance))


def _limits_of_independent_rows(
    nodes: list[Weighted], kind: type[Marginal], link: links.Link, x: Array, significance: float
) -> Array:
    weights = special.softmax([each.log_mass for each in nodes])
    return link.invert(independent_rows.new_rows(nodes, weights, kind).limits(x, significance))


def _limits_of_a_fit(fit: OneVarianceFit, x: Array, nodes: list[Weighted], significance: float) -> Array:
    x = fit.rows.mean_columns(x)
    return _limits_of_independent_rows(nodes, fit.marginal_class, fit.family.link, x, significance)


_normal_draws = ModuleType("smrhet.numerics.posterior.normal_draws")
sys.modules.update(
    {
        "smrhet.base.bootstrap": bootstrap,
        "smrhet.base.hypothesis": hypothesis,
        "smrhet.base.prediction": prediction,
        "smrhet.base.summary": summary,
        "smrhet.models.meta.diagnostics": subgroups,
        "smrhet.models.one_variance": influence,
        _normal_draws.__name__: _normal_draws,
    }
)
vars(_normal_draws).update(Draws=_Draws)
vars(independent).update(_new_limits=_limits_of_independent_rows)
vars(links).update(_logistic_slope=links.LOGIT.derivative)
vars(mixture_averaging).update(_Components=_Components)
vars(prediction).update(_integrated_limits=_limits_of_a_fit)
vars(spatial_fit).update(_new_limits=_limits_on_a_map)
vars(terms).update(Layout=layout.Layout)

# Public functions, which a pickle names too if it holds one.
for _old, _new, _names in [
    (of_means, of_correlations, ["correlation", "fisher_z", "log_alpha", "partial_correlation"]),
    (of_counts, of_rates, ["log_rate", "log_rate_ratio", "log_smr", "rate_difference"]),
    (count_studies, sparse_strata, ["sato1992"]),
]:
    vars(_old).update({name: getattr(_new, name) for name in _names})
