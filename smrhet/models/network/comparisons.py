"""The effect of every treatment against every other, and their ranking."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...data import columns
from ...data.columns import Frame
from ...data.treatments import name_of
from ...inference import prediction
from ...inference.hypothesis import critical_value, two_sided
from ...inference.posterior import check_prior_scale
from ...numerics.network import ranking
from ...numerics.posterior.skewed import Cumulants, SkewedMixture
from ...numerics.posterior.weighted import row_blocks
from ...numerics.stacks import Array, quiet
from ...support import options
from .fit import NetworkFit

PredictionMethod: TypeAlias = Literal["t", "plug-in", "integrated"]


class Effects(NamedTuple):
    """Every treatment against the reference, the reference itself included, at some values of the moderators."""

    design: Array
    """(T, p) What multiplies each coefficient."""
    values: Array
    cov: Array

    def between(self, treatment: Array, versus: Array) -> tuple[Array, Array]:
        """Return the effects of some treatments against others, and their standard errors."""
        variances = ranking.difference_variances(self.cov)[treatment, versus]
        return self.values[treatment] - self.values[versus], np.sqrt(variances)

    def with_limits(self, treatment: Array, versus: Array, significance: float) -> Array:
        """Return (n, 3) those effects with their lower and upper confidence limits."""
        return with_limits(*self.between(treatment, versus), significance)


def with_limits(estimates: Array, se: Array, significance: float) -> Array:
    """Return (n, 3) the estimates with their Wald limits."""
    return estimates[:, None] + critical_value(significance) * se[:, None] * [0, -1, 1]


def _moderators_at(fit: NetworkFit, at: Frame | None) -> Array:
    """Read the user's one row of moderators. By default it is their mean over the studies."""
    if at is None:
        return fit.family.moderator_means
    if not fit.n_moderators:
        raise ValueError("at gives values of the moderators, and this model has none.")
    x = prediction.target(fit.rows, at, transform=True).x
    if len(x) != 1 or np.isnan(x).any():
        raise ValueError("at must give exactly one value for each moderator, such as at={'year': 2010}.")
    return x[0, fit.rows.slope_columns]


def effects_at(fit: NetworkFit, at: Frame | None = None) -> Effects:
    """Compute the `Effects` at the user's values of the moderators."""
    family = fit.family
    codes = np.arange(len(family.treatments))
    design = family.design_at(codes, np.full_like(codes, family.reference_code), _moderators_at(fit, at))
    p = fit.n_coef
    return Effects(design, design @ fit.params[:p], design @ fit.cov[:p, :p] @ design.T)


def against(fit: NetworkFit, versus: int) -> tuple[Array, Array]:
    """Return the codes of all treatments but one, and that one's code as often."""
    others = np.delete(np.arange(len(fit.family.treatments)), versus)
    return others, np.full_like(others, versus)


def pair_index(fit: NetworkFit, treatment: Array, versus: Array) -> pd.MultiIndex:
    """Label pairs of codes with the treatments' names."""
    names = np.array(fit.family.treatments, object)
    return pd.MultiIndex.from_arrays([names[treatment], names[versus]], names=["treatment", "versus"])


def _integrated_prediction(
    fit: NetworkFit, effects: Effects, treatment: Array, versus: Array, significance: float, prior_scale: float | None
) -> Array:
    """Return (2, n) limits of a new study's true effect, which is normal at each node of the posterior.

    `NewRows.limits` would give the same, but costs ``T^2`` for each pair, where a difference needs only three entries.
    """
    posterior = fit.weighted_posterior(prior_scale)
    means = posterior.coef_means @ effects.design.T
    variances = ranking.difference_variances(effects.design @ posterior.coef_covs @ effects.design.T)
    limits = np.empty((2, len(treatment)))
    for block in row_blocks(len(treatment), len(posterior.weights)):
        first = treatment[block]
        second = versus[block]
        parts = Cumulants.normal(
            means[:, first] - means[:, second], variances[:, first, second] + posterior.variance_params
        )
        mixture = SkewedMixture(parts._replace(weight=parts.weight * posterior.weights[:, None]))
        limits[:, block] = [mixture.quantile(significance / 2), mixture.quantile(1 - significance / 2)]
    return limits


@quiet
def prediction_limits(
    fit: NetworkFit,
    effects: Effects,
    treatment: Array,
    versus: Array,
    significance: float,
    method: str,
    prior_scale: float | None = None,
) -> Array:
    """Return the (2, n) limits of the true effect of each pair of treatments in a new study."""
    prior_scale = check_prior_scale(method, prior_scale)
    if method == "integrated" and not fit.variance_is_fixed:
        if fit.rows.stored is None:
            raise options.UnavailableError(
                "An integrated prediction interval needs the data, which remove_data() has removed. Use method='t'."
            )
        return _integrated_prediction(fit, effects, treatment, versus, significance, prior_scale)
    estimates, se = effects.between(treatment, versus)
    df = fit.df_resid if method == "t" and not fit.variance_is_fixed else None
    margin = critical_value(significance, df) * np.sqrt(se**2 + fit.tau2)
    return np.array([estimates - margin, estimates + margin])


def contrasts(
    fit: NetworkFit,
    significance: float,
    at: Frame | None,
    method: str | None,
    prior_scale: float | None,
    natural_scale: bool,
) -> pd.DataFrame:
    """The table that ``results.contrasts`` describes."""
    default = "integrated" if fit.cov_type == "integrated" else "t"
    method = options.choice("method", default if method is None else method, prediction.METHODS)
    effects = effects_at(fit, at)
    count = len(effects.values)

    # A pair in the other direction has the same limits with the other sign, so only half of them are computed.
    first, second = np.triu_indices(count, 1)
    lower, upper = prediction_limits(fit, effects, first, second, significance, method, prior_scale)
    pi_lower = np.zeros((count, count))
    pi_lower[first, second] = lower
    pi_lower[second, first] = -upper

    treatment, versus = np.nonzero(~np.eye(count, dtype=bool))
    estimates, se = effects.between(treatment, versus)
    _, lower, upper = with_limits(estimates, se, significance).T
    table = {"effect": estimates, "se": se, "lower": lower, "upper": upper}
    table |= {"pi_lower": pi_lower[treatment, versus], "pi_upper": -pi_lower[versus, treatment]}
    if natural_scale:
        if fit.family.measure is None:
            raise ValueError("natural_scale needs to know what the effects are: give the model measure=.")
        to_natural = fit.family.transformation.invert if fit.family.transformation else np.asarray
        table = {name: to_natural(values) for name, values in table.items() if name != "se"}
    table["pvalue"] = two_sided(estimates / se)
    return pd.DataFrame(table, pair_index(fit, treatment, versus)).sort_index()


def signed_effects(effects: Effects, better: object) -> Array:
    """Return the effects with the sign that makes a higher one better."""
    is_higher = options.choice("better", better, ("higher", "lower")) == "higher"
    return effects.values if is_higher else -effects.values


@quiet
def ranking_table(fit: NetworkFit, better: object, significance: float, at: Frame | None) -> pd.DataFrame:
    """The table that ``results.ranking`` describes."""
    effects = effects_at(fit, at)
    values = signed_effects(effects, better)
    scores = ranking.p_scores(values, effects.cov)
    # A treatment's rank is 1 more than the number of better ones, and the P-score gives the mean of that number.
    mean_rank = 1 + (len(values) - 1) * (1 - scores)
    lower, upper = ranking.rank_limits(values, effects.cov, significance)
    table = {"p_score": scores, "rank": mean_rank, "lower": lower, "upper": upper}
    frame = pd.DataFrame(table, pd.Index(fit.family.treatments, name="treatment"))
    return frame.iloc[np.argsort(-scores, kind="stable")]


def _codes_in(fit: NetworkFit, frame: pd.DataFrame | None, argument: str) -> Array:
    """Read the column of new data that stands for ``treatment`` or ``versus``. A gap gets the code -1."""
    name = fit.rows.spec.sources[argument] or argument
    if frame is None or columns.find(frame, name) is None:
        raise ValueError(f"A prediction is of one treatment against another, so the new data need the column {name!r}.")
    codes, labels = pd.factorize(columns.column(frame, name, argument))
    known = [fit.family.code_of(label, argument) if name_of(label) else -1 for label in labels]
    return np.array([*known, -1])[codes]


def target(fit: NetworkFit, exog: object, transform: bool) -> prediction.Target:
    """Read the pairs to predict at. None means the fitted ones."""
    if exog is None:
        return prediction.target(fit.rows, None, transform)._replace(x=fit.family.pair_design)
    if not transform:
        raise ValueError("A network predicts from a table of treatments and moderators; leave transform at True.")
    at = prediction.target(fit.rows, exog, transform)
    treatment = _codes_in(fit, at.frame, "treatment")
    versus = _codes_in(fit, at.frame, "versus")
    columns.reject((treatment == versus) & (versus >= 0), "A treatment cannot be compared with itself", at.index)
    x = fit.family.design_at(treatment, versus, at.x[:, fit.rows.slope_columns])
    x[(treatment < 0) | (versus < 0)] = np.nan
    return at._replace(x=x)
