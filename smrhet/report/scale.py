"""The scale on which summaries and plots show true values.

Without ``transform`` it is the natural one: risks, proportions, and effects through the inverse of their measure. A
``transform`` that takes that step itself, such as ``np.exp``, replaces it, so that the step is not taken twice. One
that only changes the units of a risk, rate or proportion, such as ``100 * x``, comes after it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ..families import measures
from ..families.family import Family
from ..numerics import links
from ..numerics.stacks import Array, quiet
from ..support import options
from ..support.text import capitalized

Transform: TypeAlias = Callable[[Array], Array]

_PROBE = np.array([0.1, 0.25, 0.4, 0.7, 0.9])
"""A transform is recognised by its values here. These points are valid on every scale.

Throughout, ``probed`` is what the user's transform makes of them.
"""
_AGREEMENT = 1e-7
"""Two ways to write one function agree to this share of its value."""
_ROUNDING = 1e-9
"""A difference below this share of the values is the rounding of a transform."""
_NO_SHIFT = 1e-12
"""A shift below this share of the factor is the rounding of their own computation."""


def _agree(values: Array, others: Array) -> bool:
    """Compare two sets of probed values, allowing for the rounding of another way to write the same function."""
    return bool(np.allclose(values, others, rtol=_AGREEMENT, atol=_ROUNDING / 10))


def _shift_and_factor(probed: Array, basis: Array) -> tuple[float, float] | None:
    """Find the ``a`` and ``b`` for which ``probed = a + b basis``, if there are any."""
    factor = (probed[-1] - probed[0]) / (basis[-1] - basis[0])
    shift = probed[0] - factor * basis[0]
    return (shift, factor) if _agree(probed, shift + factor * basis) else None


def _of_linear_predictor(probed: Array, link: links.Link) -> Transform | None:
    """Rewrite a transform ``a + b exp(x)`` or ``a + b expit(x)`` as a function of risks or proportions.

    Such a transform is meant for log risks or log odds, which the family has already turned back.
    """
    for inverse in np.exp, special.expit:
        shift, factor = _shift_and_factor(probed, inverse(_PROBE)) or (0.0, 0.0)
        if factor:
            # Rounding must not move a risk of 0 off 0.
            shift = 0.0 if abs(shift) < _NO_SHIFT * abs(factor) else shift
            return lambda values: shift + factor * inverse(link.apply(values))
    return None


def _rescales(probed: Array) -> bool:
    """Tell whether a transform is such as ``100 * x`` or ``1 - x``, which make no sense for logarithms or log odds."""
    shift, factor = _shift_and_factor(probed, _PROBE) or (0.0, 0.0)
    # A factor below 10 does make sense there: it changes the sign, or the base of the logarithm.
    return bool(abs(factor) > 9.99 or abs(shift) > _ROUNDING)


def _exponentiates(transform: Transform) -> bool:
    """Tell whether a transform calls NumPy's ``exp`` or SciPy's ``expit`` anywhere."""
    called = set()

    class Watched(np.ndarray):
        """NumPy tells an array of each elementwise function that is applied to it."""

        def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> Array:
            called.add(ufunc)
            plain = (np.asarray(value) for value in inputs)
            return np.asarray(getattr(ufunc, method)(*plain)).view(Watched)

    with suppress(Exception):  # it may take only single numbers
        transform(_PROBE.copy().view(Watched))
    return bool(called & {np.exp, special.expit})


def _warn_if_it_undoes_another_measure(probed: Array, measure: measures.Measure) -> None:
    """Warn of ``exp`` or ``expit`` where the effects are not the logarithms or log odds that it would turn back."""
    is_exp = _agree(probed, np.exp(_PROBE))
    gives_odds = is_exp and measure is measures.MEASURES["logit-proportion"]
    if not gives_odds and (is_exp or _agree(probed, special.expit(_PROBE))):
        options.warn(
            f"transform={'np.exp' if is_exp else 'expit'} does not suit these effects: measure says that each is the "
            f"{measure.fitted_name}. Leave transform out to show the {measure.natural_name}."
        )


class Scale(NamedTuple):
    """How true values are shown."""

    change: Transform
    """From true values, as the fit has them, to those shown."""
    label: str
    exponential: bool
    """Whether what is shown is ``exp`` of the linear predictor, so that ``exp`` of a slope is a ratio."""
    log: bool
    """Whether a logarithmic axis suits it."""
    null: float | None
    """The shown value that means no effect."""

    @classmethod
    @quiet
    def of(cls, family: Family, transform: Transform | None) -> "Scale":
        """Choose the scale for the user's ``transform``, and warn if that seems written for other values."""
        if transform is None:
            return cls._natural(family)
        if not callable(transform):
            raise ValueError(f"transform must be a function, such as np.exp; got {transform!r}.")
        change: Transform = np.vectorize(transform, otypes=[float])
        probed = change(_PROBE)
        measure = family.measure
        undone = (family.transformation or family.link).invert
        if _agree(probed, undone(_PROBE)):
            return cls._natural(family)
        if measure and measure.transformation and _rescales(probed):
            if not measure.is_ratio:
                return cls._rescaled(family, change)
            options.warn(
                f"transform is given the {measure.fitted_name}, not the {measure.natural_name}. If it was written for "
                f"the {measure.natural_name}, put np.exp(x) in the place of x."
            )
        elif measure:
            _warn_if_it_undoes_another_measure(probed, measure)
        if family.link is not links.IDENTITY:
            of_linear_predictor = _of_linear_predictor(probed, family.link)
            if of_linear_predictor is None and _exponentiates(transform):
                options.warn(
                    f"transform uses exp or expit, but it is given each {family.value_name} itself, not the "
                    f"{family.linear_name}. If it was written for the {family.linear_name}, leave that step out."
                )
            change = of_linear_predictor or change
        return cls._transformed(family, change, probed)

    @classmethod
    def _natural(cls, family: Family) -> "Scale":
        """Show risks and proportions as they are, and effects through the inverse of their measure."""
        measure = family.measure
        if measure is None or measure.transformation is None:
            label = capitalized(family.value_name)
            null = _null(family, np.asarray)
            return cls(np.asarray, label, family.link is links.LOG, family.log_axis, null)
        change = measure.transformation.invert
        is_log = measure.transformation is measures.LOG
        return cls(change, capitalized(measure.natural_name), is_log, is_log, _null(family, change))

    @classmethod
    def _rescaled(cls, family: Family, rescale: Transform) -> "Scale":
        """Show the natural scale in other units, such as percentages."""
        natural = cls._natural(family)

        def change(values: Array) -> Array:
            return rescale(natural.change(values))

        keeps_zero = rescale(np.zeros(1))[0] == 0
        log = bool(natural.log and keeps_zero)
        return cls(change, f"{natural.label}, transformed", exponential=False, log=log, null=_null(family, change))

    @classmethod
    def _transformed(cls, family: Family, change: Transform, probed: Array) -> "Scale":
        """Show any other scale. It gets a name of its own where that is known."""
        is_exp = _agree(probed, np.exp(_PROBE))
        if is_exp and family.value_name in ("proportion", "log odds") and family.link is not links.LOG:
            return cls(change, "Odds", exponential=True, log=True, null=None)
        if family.link is links.IDENTITY and _agree(probed, special.expit(_PROBE)):
            return cls(change, "Proportion", exponential=False, log=False, null=None)
        null = _null(family, change)
        if family.link is links.IDENTITY and (is_exp or _agree(probed, np.exp(-_PROBE))):
            return cls(change, "Ratio", exponential=is_exp, log=True, null=null)
        label = capitalized(family.value_name)
        if not _agree(probed, _PROBE):
            label += ", transformed"
        stays_positive = change(np.array([family.null]))[0] > 0
        return cls(change, label, exponential=False, log=bool(family.log_axis and stays_positive), null=null)

    @quiet
    def apply(self, before: Array) -> Array:
        """Transform (n, 3 or more) estimates, lower limits, upper limits and other values. The limits stay in order."""
        after = np.array(self.change(before))
        known = ~np.isnan(before + after)
        steps = np.diff(after[known][np.argsort(before[known])])
        # A flat stretch of a transform may wobble in its last digits.
        rounding = _ROUNDING * np.abs(after[np.isfinite(after)]).max(initial=0)
        if (steps < -rounding).any():
            if (steps > rounding).any():
                raise ValueError("transform must either rise or fall over the values shown; this one does both.")
            after[:, [1, 2]] = after[:, [2, 1]]
        return after


def _null(family: Family, change: Transform) -> float | None:
    """Find the value of no effect after ``change``, if these rows have one."""
    if not family.null_applies:
        return None
    null = float(change(np.array([family.null]))[0])
    return null if np.isfinite(null) else None
