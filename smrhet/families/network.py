"""Effect estimates of pairs of treatments, from studies that together form a network.

The rows are the pairs. Their design, ``rows.exog``, is that of the formula, and holds only the moderators. The model's
coefficients are the treatments against the reference, and then the moderators' slopes. A pair's mean is::

    d[treatment] - d[versus] + (1 if versus is the reference, -1 if treatment is, else 0) * moderators @ slopes
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..data import size
from ..data.network import LabelledPairs
from ..data.rows import Rows
from ..data.treatments import name_of
from ..numerics.network import studies
from ..numerics.network.likelihood import Contrasts
from ..numerics.network.rotation import Rotation
from ..numerics.network.studies import Pairs
from ..numerics.normal.regression import dependent_columns
from ..numerics.normal.sample import Sample
from ..numerics.stacks import Array, quiet
from ..support import options
from . import measures
from .effects import Effects

CODES = ("study", "treatment", "versus")
"""The per-row arguments that the rows hold as codes, in the order of `Pairs`."""


@dataclass(frozen=True)
class NetworkEffects(Effects):
    """Checked pairs. ``rows.nobs`` counts their independent contrasts."""

    treatments: list[str]
    reference: str
    studies: pd.Index | None
    """The label of each code of a study; None once the data are removed."""
    moderator_means: Array
    """Over the studies, for each moderator's column."""

    @classmethod
    def of(
        cls, rows: Rows, study_labels: pd.Index, treatments: list[str], reference: object, measure: str | None
    ) -> Self:
        """Check new rows, whose `CODES` are positions among ``study_labels`` and ``treatments``."""
        given = rows.table.columns
        effects = Effects.checked(rows.with_columns(**{k: v for k, v in given.items() if k not in CODES}), measure)

        # Rows that were left out may have taken a study or a treatment with them.
        used_studies, study = np.unique(given["study"].astype(int), return_inverse=True)
        used, ends = np.unique(np.append(given["treatment"], given["versus"]).astype(int), return_inverse=True)
        pairs = Pairs(study, *np.split(ends, 2))
        labelled = LabelledPairs(pairs, study_labels[used_studies], [treatments[code] for code in used])
        stacks = _checked_stacks(labelled, effects)

        codes = {name: values.astype(float) for name, values in zip(CODES, pairs, strict=True)}
        n_contrasts = sum(len(stack.studies) * (stack.n_arms - 1) for stack in stacks)
        rows = replace(effects.rows.with_columns(variance=effects.known, **codes), nobs=n_contrasts)
        first_pairs = np.unique(study, return_index=True)[1]
        family = cls(
            rows,
            labelled.treatments,
            _reference(reference, labelled.treatments, has_moderators=bool(rows.slope_names)),
            labelled.studies,
            rows.exog[first_pairs][:, rows.slope_columns].mean(axis=0),
            effect_measure=effects.effect_measure,
        )
        family.check_design()
        return family

    @quiet
    def check_design(self) -> None:
        """Require that the slopes can be told from the treatments. A connected network identifies those."""
        names = self.coefficient_names
        size.check_size(len(self.rows.index), len(names))
        if not self.rows.slope_names:
            return
        x = self.contrasts.x
        # Rows of zeros change nothing, and let the test run where there are fewer contrasts than coefficients.
        dependent = dependent_columns(np.pad(x, [(0, max(len(names) - len(x), 0)), (0, 0)]).T[None])[0]
        if dependent.any():
            raise ValueError(
                f"The moderator {names[dependent.argmax()]!r} cannot be told apart from the treatments. Its slope is "
                f"that of the effects against the reference, {self.reference!r}, so it must vary between studies that "
                "have the reference and that estimate the same effect. Remove it, or choose another reference."
            )

    @classmethod
    def around(cls, rows: Rows, **own: Any) -> Self:
        """A file may be damaged, so the codes are checked before they index anything."""
        fields = own["treatments"], own["reference"], own["studies"], own["moderator_means"]
        family = cls(rows, *fields, effect_measure=measures.check_name(own["effect_measure"]))
        if family.reference not in family.treatments or family.moderator_means.shape != (len(rows.slope_names),):
            raise ValueError("the network does not match its description")
        if rows.stored:
            counts = len(family.study_labels), len(family.treatments), len(family.treatments)
            for name, count in zip(CODES, counts, strict=True):
                if not np.isin(rows.table.columns[name], np.arange(count)).all():
                    raise ValueError("the pairs do not match the studies and the treatments")
            labelled = LabelledPairs(family.pairs, family.study_labels, family.treatments)
            labelled.check_size()
            labelled.check_whole_studies()
        return family

    def without_data(self) -> Self:
        return replace(super().without_data(), studies=None)

    @property
    def study_labels(self) -> pd.Index:
        if self.studies is None:
            raise options.UnavailableError("This needs the data, which remove_data() has removed.")
        return self.studies.view()

    @property
    def reference_code(self) -> int:
        return self.treatments.index(self.reference)

    def code_of(self, label: object, role: str) -> int:
        """Find the treatment that the user gave as the argument ``role``."""
        return self.treatments.index(_known_treatment(label, self.treatments, role))

    @property
    def coefficient_names(self) -> list[str]:
        return [name for name in self.treatments if name != self.reference] + self.rows.slope_names

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(*(self.rows.table.columns[name].astype(int) for name in CODES))

    @cached_property
    def rotation(self) -> Rotation:
        return Rotation(studies.stacks(self.pairs), self.known)

    def design_at(self, treatment: Array, versus: Array, moderators: Array) -> Array:
        """Return what multiplies each coefficient, for pairs of these codes with (pairs, moderators) values."""
        unit = np.eye(len(self.treatments))
        signs = unit[treatment] - unit[versus]
        against_reference = -signs[:, [self.reference_code]]
        return np.hstack([np.delete(signs, self.reference_code, axis=1), against_reference * moderators])

    @cached_property
    def pair_design(self) -> Array:
        """`design_at` the fitted pairs."""
        return self.design_at(self.pairs.treatment, self.pairs.versus, self.rows.exog[:, self.rows.slope_columns])

    @cached_property
    def contrasts(self) -> Contrasts:
        from_pairs = self.rotation.from_pairs
        return Contrasts(from_pairs @ self.rows.endog, from_pairs @ self.pair_design, self.rotation.variances)

    def coefficient_label(self, position: int, name: str) -> str:
        """A treatment's coefficient is against the reference, and holds where the moderators are 0."""
        if position >= len(self.treatments) - 1:
            return name
        label = f"{name} against {self.reference}"
        moderators = self.rows.slope_names
        if not moderators:
            return label
        return f"{label},\nwhere {moderators[0] if len(moderators) == 1 else 'every moderator'} is 0"

    def independence_notes(self) -> list[str]:
        """None, as the rows of a study are not taken as independent."""
        return []

    def sample(self) -> Sample:
        return self.contrasts.sample()

    def prior_scale(self, among: Array | slice = slice(None)) -> float:
        """Return twice the spread of the contrasts about the network's fit, as for independent effects."""
        y, x, variances = self.contrasts
        residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
        return 2 * float(np.sqrt(residuals @ residuals / max(len(y) - x.shape[1], 1) + np.median(variances)))


def _checked_stacks(labelled: LabelledPairs, effects: Effects) -> list[studies.Stack]:
    """Make every check of the studies, and return them in stacks."""
    labelled.check_size()
    labelled.check_whole_studies()
    labelled.check_connected()
    rows = effects.rows
    stacks = studies.stacks(labelled.pairs)
    for stack in stacks:
        if stack.n_arms > 2:
            values = stack.signs * rows.endog[stack.rows], effects.known[stack.rows]
            labelled.check_effects(stack, *values)
            labelled.check_variances(stack, *values)
            labelled.check_moderators(stack, rows.exog, rows.spec.exog_names)
    return stacks


def _known_treatment(label: object, treatments: list[str], role: str) -> str:
    if name_of(label) not in treatments:
        raise ValueError(f"{role}={label!r} is not a treatment of this network. {options.nearest(label, treatments)}")
    return name_of(label)


def _reference(label: object, treatments: list[str], *, has_moderators: bool) -> str:
    """Check the user's reference. By default it is the first treatment."""
    if label is not None:
        return _known_treatment(label, treatments, "reference")
    if has_moderators:
        options.warn(
            f"A moderator changes the effects against the reference, which is taken to be {treatments[0]!r}. The "
            "results depend on that choice, so name the control with reference=."
        )
    return treatments[0]
