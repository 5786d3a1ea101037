"""The median risk of a map over time, over the periods that have counts.

The trend sums to 0 over all periods, so the intercept is the level of all of them, forecasts included. The same model
can be written with a trend that sums to 0 over the periods with counts. That moves a constant from the trend to the
intercept, and leaves the posterior of every row as it was, since the intercept has a flat prior.
"""

from dataclasses import replace

import numpy as np

from ...families.mapped import Mapped
from ...inference.variance_fit import VarianceFit
from ...numerics.spatial.laplace import Areas
from ...numerics.spatial.panel import Panel
from ...numerics.spatial.shared import Shared
from ...numerics.stacks import Array, quiet


def periods_with_counts(family: Mapped) -> Array:
    """The numbers of the periods in which some row is informative."""
    assert family.places is not None
    return np.unique(family.places.period_of_row[family.informative])


def has_empty_periods(family: Mapped) -> bool:
    if family.places is None or family.interaction is None:
        return False
    return len(periods_with_counts(family)) < len(family.places.periods)


class _CentredPanel(Panel):
    """A `Panel` with the same steps of the trend, which sums to 0 over some ``periods`` only."""

    def __init__(self, panel: Panel, periods: Array) -> None:
        super().__init__(panel.of_areas, panel.shape[0], panel.interaction, panel.slope_periods)
        self.walk_root = self.walk_root - self.walk_root[periods].mean(axis=0)
        self.walk = self.walk_root @ self.walk_root.T


def _centred(family: Mapped) -> Areas:
    field = family.field
    assert isinstance(field, Shared) and isinstance(field.field, Panel) and family.places is not None
    panel = _CentredPanel(field.field, periods_with_counts(family))
    return replace(family.areas, field=Shared(panel, field.entries, family.places.n_cells))


@quiet
def centred_coefficients(fit: VarianceFit, family: Mapped, linear: Array) -> tuple[Array, Array]:
    """The coefficients under that trend, and their covariance. ``linear`` is the rows' mode, to start from.

    Integrated errors are the posterior mean square error, as in `inference.integrated_errors`.
    """
    centred = _centred(family)
    point = centred.at(fit.theta, linear, joint=True)
    # The estimates lie a little off their joint mode with the field, so only the move of that mode is taken.
    coefficients = fit.params[: fit.n_coef] + point.coef - family.areas.at(fit.theta, linear, joint=True).coef
    if fit.cov_type != "integrated":
        return coefficients, point.coef_cov
    posterior = fit.weighted_posterior()
    error = np.zeros_like(point.coef_cov)
    for weight, variances in zip(posterior.weights, posterior.variance_params, strict=True):
        node = centred.at(np.append(point.coef, variances), linear, joint=True)
        gap = node.coef - coefficients
        error += weight * (node.coef_cov + np.outer(gap, gap))
    return coefficients, error
