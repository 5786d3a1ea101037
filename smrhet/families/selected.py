"""Effect estimates whose chance of publication is a step function of their one-sided p-values."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Literal, Self, TypeAlias, get_args

import numpy as np

from ..data.rows import Rows
from ..numerics.selection.law import Studies
from ..support import options
from . import measures
from .effects import Effects

Alternative: TypeAlias = Literal["greater", "less"]

MOST_STEPS = 20
"""Each range needs several studies of its own, and each weight costs a profile."""


def _checked_steps(steps: object) -> list[float]:
    """Read the user's steps as rising p-values. A step at 1, with which metafor's lists end, cuts nothing."""
    given = list(steps) if isinstance(steps, Iterable) else [steps]
    values = [float(step) if isinstance(step, Real) else np.nan for step in given]
    if not all(0 < step <= 1 for step in values):
        raise ValueError(f"steps must be one-sided p-values between 0 and 1, such as [0.025, 0.5]; got {steps!r}.")
    cuts = sorted(step for step in values if step < 1)
    if not 0 < len(cuts) <= MOST_STEPS:
        raise ValueError(f"steps must hold from 1 to {MOST_STEPS} p-values below 1; got {len(cuts)}.")
    for step, following in pairwise(cuts):
        # The names of the weights show six digits, and must differ.
        if f"{step:g}" == f"{following:g}":
            raise ValueError(f"steps holds {step:g} twice.")
    return cuts


def _checked_alternative(alternative: object) -> Alternative:
    if isinstance(alternative, str) and alternative.lower().startswith("two"):
        raise ValueError(
            "alternative must be 'greater' or 'less', as the steps cut one-sided p-values. To let significant results "
            "of either sign be favoured, give each tail its own range: steps=[0.025, 0.975]."
        )
    return options.choice("alternative", alternative, get_args(Alternative))


@dataclass(frozen=True)
class SelectedEffects(Effects):
    """Independent effects, with the steps that cut their p-values into ranges."""

    steps: list[float] = field(default_factory=list, kw_only=True)
    alternative: Alternative = field(default="greater", kw_only=True)
    """Whether positive or negative effects have the small p-values."""

    @classmethod
    def around(cls, rows: Rows, **own: object) -> Self:
        return cls(
            rows,
            effect_measure=measures.check_name(own["effect_measure"]),
            steps=_checked_steps(own["steps"]),
            alternative=_checked_alternative(own["alternative"]),
        )

    @classmethod
    def checked(
        cls, rows: Rows, measure: str | None = None, steps: object = (0.025,), alternative: object = "greater"
    ) -> Self:
        """Check the effects as `Effects` does, and that they have p-values."""
        plain = Effects.checked(rows, measure)
        if plain.measure and not plain.measure.has_null:
            raise ValueError(
                f"A selection model needs each study's test of no effect, and measure={plain.effect_measure!r} has no "
                "value that means no effect. If the studies tested a value, subtract it from the effects, and leave "
                "measure out."
            )
        return cls.around(plain.rows, effect_measure=plain.effect_measure, steps=steps, alternative=alternative)

    @cached_property
    def studies(self) -> Studies:
        return Studies(self.rows.endog, self.known, np.array(self.steps), 1 if self.alternative == "greater" else -1)

    @property
    def range_names(self) -> list[str]:
        """Such as ``"p <= 0.025"``, ``"0.025 < p <= 0.5"`` and ``"p > 0.5"``."""
        between = [f"{low:g} < p <= {high:g}" for low, high in pairwise(self.steps)]
        return [f"p <= {self.steps[0]:g}", *between, f"p > {self.steps[-1]:g}"]

    @property
    def weight_names(self) -> list[str]:
        """The names of the log weights in ``params``. The first range has none, as its weight is 1."""
        return [f"log_weight[{name}]" for name in self.range_names[1:]]

    @property
    def favoured(self) -> str:
        """The effects that have small p-values, in words."""
        side = "above" if self.alternative == "greater" else "below"
        return f"ratios {side} 1" if self.measure and self.measure.is_ratio else f"effects {side} 0"

    def direction_advice(self) -> str:
        """A sentence on ``alternative`` if more studies are significant against it than for it; otherwise no text."""
        pvalues = self.studies.pvalues
        tail = 0.025  # of the usual two-sided test
        n_for = int(np.sum(pvalues <= tail))
        n_against = int(np.sum(pvalues >= 1 - tail))
        if n_against <= n_for:
            return ""
        other = "less" if self.alternative == "greater" else "greater"
        return (
            f"alternative={self.alternative!r} takes {self.favoured} as the favoured ones, but more studies are "
            f"significant in the other direction ({n_against} against {n_for}). If authors hoped for those results, "
            f"use alternative={other!r}."
        )

    def check_ranges(self) -> None:
        """Raise an error if a range holds no study, so that the weights have no finite estimates."""
        counts = self.studies.counts
        if counts.all():
            return
        empty = " or ".join(name for name, count in zip(self.range_names, counts, strict=True) if not count)
        outcome = "its weight would be estimated as 0" if counts[0] else "the other weights would be infinite"
        # Each range that holds a study keeps its upper end, and so takes in the empty ranges below it.
        kept = [self.steps[j] for j in np.flatnonzero(counts)[:-1]]
        remedy = f"Join ranges with steps={kept}, or assume" if kept else "With all studies in one range, only assume"
        example = [1] + [0.5] * len(self.steps)
        raise ValueError(
            f"No study has a one-sided p-value in the range {empty}, so {outcome}. The ranges hold "
            f"{', '.join(map(str, counts))} studies. {remedy} the weights, as in fit(selection_weights={example}). "
            f"{self.direction_advice()}".strip()
        )
