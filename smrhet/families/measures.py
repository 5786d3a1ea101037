"""Effect measures: what the effects are, and how to get from the scale of the fit to the natural one.

A ratio is fitted as its logarithm, a proportion as its log odds, and so on. The *natural scale* is the one on which
the measure is reported: the ratio, or the proportion.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..data import columns, factors, misnamed
from ..data.rows import Rows
from ..numerics.stacks import Array, quiet
from ..support import options


class Transformation(NamedTuple):
    """A rising function that makes a measure's sampling distribution closer to normal."""

    apply: Callable[[Array], Array]
    """From the natural scale to that of the fit."""
    invert: Callable[[Array], Array]


def _arcsine(proportion: Array) -> Array:
    return np.arcsin(np.sqrt(proportion))


def _inverse_arcsine(angle: Array) -> Array:
    # A confidence limit can pass 0 or pi / 2, where the sine would turn back. Its proportion is then 0 or 1.
    return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2


def _log_alpha(alpha: Array) -> Array:
    return -np.log1p(-alpha)


def _inverse_log_alpha(effect: Array) -> Array:
    return -np.expm1(-effect)


LOG = Transformation(np.log, np.exp)


class Measure(NamedTuple):
    """One value of ``measure=``."""

    natural_name: str
    """Such as ``"risk ratio"``."""
    fitted_name: str
    """Such as ``"log risk ratio"``."""
    transformation: Transformation | None
    """None if the measure is fitted as it is."""
    has_null: bool
    """Whether 0, on the scale of the fit, means no effect."""
    lowest: float = -np.inf
    highest: float = np.inf
    """The range of one study's effect, on the scale of the fit."""

    @property
    def is_ratio(self) -> bool:
        return self.transformation is LOG and self.has_null


def _ratio(name: str) -> Measure:
    return Measure(name, f"log {name}", LOG, has_null=True)


def _plain(name: str, *, has_null: bool = True) -> Measure:
    return Measure(name, name, None, has_null)


MEASURES = {
    "risk-ratio": _ratio("risk ratio"),
    "odds-ratio": _ratio("odds ratio"),
    "rate-ratio": _ratio("rate ratio"),
    "hazard-ratio": _ratio("hazard ratio"),
    "ratio-of-means": _ratio("ratio of means"),
    "log-smr": _ratio("SMR"),
    "log-rate": Measure("rate", "log rate", LOG, has_null=False),
    "log-proportion": Measure("proportion", "log proportion", LOG, has_null=False, highest=0.0),
    "logit-proportion": Measure("proportion", "log odds", Transformation(special.logit, special.expit), has_null=False),
    "arcsine-proportion": Measure(
        "proportion",
        "arcsine of the root proportion",
        Transformation(_arcsine, _inverse_arcsine),
        has_null=False,
        lowest=0.0,
        highest=1.6,  # pi / 2, rounded up as a table may have it
    ),
    "fisher-z": Measure("correlation", "Fisher's z", Transformation(np.arctanh, np.tanh), has_null=True),
    "log-alpha": Measure(
        "Cronbach's alpha", "-log(1 - alpha)", Transformation(_log_alpha, _inverse_log_alpha), has_null=False
    ),
    "mean-difference": _plain("mean difference"),
    "standardized-mean-difference": _plain("standardised mean difference"),
    "standardized-mean-change": _plain("standardised mean change"),
    "risk-difference": _plain("risk difference"),
    "rate-difference": _plain("rate difference"),
    "correlation": _plain("correlation")._replace(lowest=-1.0, highest=1.0),
    "partial-correlation": _plain("partial correlation"),
    "proportion": _plain("proportion", has_null=False)._replace(lowest=0.0, highest=100.0),  # also as percentages
    "mean": _plain("mean", has_null=False),
}

_ABBREVIATIONS = {
    "rr": "risk-ratio",
    "or": "odds-ratio",
    "irr": "rate-ratio",
    "hr": "hazard-ratio",
    "rom": "ratio-of-means",
    "md": "mean-difference",
    "smd": "standardized-mean-difference",
    "rd": "risk-difference",
    "plo": "logit-proportion",
    "pas": "arcsine-proportion",
    "zcor": "fisher-z",
}
"""Those of metafor and meta, which are too short for the nearest spelling to be a good guess."""

_RATIO_NAME = re.compile(r"\b(a?rr|aor|a?hr|irr|smr|sir|rom|\w*ratios?|rel(ative)? ?risks?)\b|^or\b|\bor$")
_NATURAL_NAMES = {
    "rate": re.compile(r"\b(rates?|incidence)\b"),
    "proportion": re.compile(r"\b(prop|proportions?|prevalence)\b"),
    "correlation": re.compile(r"^ri?$|\b(corr?|correlations?)\b"),
    "Cronbach's alpha": re.compile(r"\balpha\b"),
}
"""The words by which a column's name says that it is on the natural scale of a measure."""
_TRANSFORMED_NAME = re.compile(r"log|\bln|\b(l|z|yi|te|b|beta|coef|fisher\w*|a(rc)?(sine?|tanh)|trans\w*)\b")


def check_name(measure: object) -> str | None:
    """The key of ``measure`` in `MEASURES`, or None if none was given."""
    if measure is None:
        return None
    if isinstance(measure, str) and measure.lower() in _ABBREVIATIONS:
        raise ValueError(f"Unknown measure {measure!r}. Write it out: measure={_ABBREVIATIONS[measure.lower()]!r}.")
    return options.choice("measure", measure, MEASURES)


def check_effects(measure: Measure, rows: Rows) -> None:
    """Refuse effects that cannot be of this measure, and warn if their name says that they were never transformed."""
    impossible = (rows.endog < measure.lowest) | (rows.endog > measure.highest)
    problem = (
        f"{rows.spec.describe('endog')} cannot be the {measure.fitted_name}, as measure says. Name the measure "
        "whose function in smrhet.effects gave the effects; measure does not transform them"
    )
    columns.reject(impossible, problem, rows.index, rows.endog)
    if _is_named_untransformed(measure, rows):
        options.warn(
            f"{rows.spec.describe('endog')} is taken as the {measure.fitted_name}, but its name and its values suggest "
            f"the {measure.natural_name} itself. If so, the results are wrong, as measure does not transform it: "
            "compute the effects and their variances with smrhet.effects, such as from_interval(..., ratio=True) for "
            "ratios. If not, rename the column."
        )


@quiet
def _is_named_untransformed(measure: Measure, rows: Rows) -> bool:
    """Whether the name of the effects says the natural scale, such as RR, and all their values are possible there."""
    # An expression may transform its column, so only a bare column has a name.
    name = factors.as_label(rows.spec.endog_name) if rows.spec.formula else rows.spec.endog_name
    if measure.transformation is None or name is None:
        return False
    words = misnamed.words(name)
    natural = _RATIO_NAME if measure.is_ratio else _NATURAL_NAMES[measure.natural_name]
    if not natural.search(words) or _TRANSFORMED_NAME.search(words):
        return False
    if np.isnan(measure.transformation.apply(rows.endog)).any():
        return False
    return bool(rows.spec.formula) or misnamed.is_callers_column(name, rows.endog)


def look_untransformed(measure: Measure, effects: Array) -> bool:
    """Whether the effects could all be ratios or proportions, whose logarithms or log odds were not taken."""
    if measure.is_ratio:
        # Ratios are positive and scatter about 1. Log ratios are seldom so.
        return bool(effects.min() > 0 and np.median(effects) > 0.6)
    if measure is MEASURES["logit-proportion"]:
        return bool(effects.min() >= 0 and effects.max() <= 1)
    return False


@quiet
def check_comparable(measure: Measure, effects: Array, name: str, value: float) -> None:
    """Warn if the argument ``name``, which is held against the effects, looks to be on the natural scale."""
    if measure.transformation is None or value == 0:
        return
    transformed = float(measure.transformation.apply(np.array(value)))
    lowest = np.nanmin(effects)
    highest = np.nanmax(effects)
    # A value such as np.log(0.8) has many decimals, while one that was typed has few.
    was_typed = value == round(value, 3)
    fits_only_if_transformed = lowest <= transformed <= highest and not lowest <= value <= highest
    is_null_ratio = measure.is_ratio and value == 1
    if is_null_ratio or (was_typed and fits_only_if_transformed):
        options.warn(
            f"{name}={value:g} is taken on the scale of the fit, the {measure.fitted_name}. If you mean the "
            f"{measure.natural_name} {value:g}, pass {name}={transformed:.6g}."
        )
