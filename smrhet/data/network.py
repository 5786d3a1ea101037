"""Checks that the pairs of a network are those of whole studies, and that the studies connect all treatments."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ..numerics.network.studies import Pairs, Stack
from ..numerics.stacks import Array, quiet
from ..support.text import listing, named

MOST_TREATMENTS = 300
"""The posterior holds a covariance matrix of all treatments at each of some hundreds of values of ``tau2``."""

_HARMLESS_GAP = 0.1
_LARGEST_GAP = 0.5
"""In standard errors. Effects of a study that disagree by less than the first are accepted whatever their digits, as
they may be logarithms of rounded ratios. Those that disagree by more than the second are refused whatever they are."""
_VARIANCE_ROUNDING = 0.1
"""As a share of a study's largest variance. Rounding a standard error to two digits changes its square by up to 10%."""
_SINGULAR = 1e-10
"""A covariance whose eigenvalues have a smaller ratio is singular, but for rounding."""
_FLOAT_ERROR = 1e-9
"""Values that differ by less than this share are equal, but for the arithmetic of floats."""
_MOST_PARTS_LISTED = 10


def _last_digit(values: Array) -> Array:
    """Return, for each row of ``values``, the unit of the last digit that any has: from 1 to 0.0001, or else 0."""
    units = np.zeros(len(values))
    for decimals in range(4, -1, -1):
        is_rounded = np.isclose(values, values.round(decimals), rtol=_FLOAT_ERROR, atol=0).all(axis=1)
        units[is_rounded] = 10.0**-decimals
    return units


def _are_of_independent_arms(stack: Stack, variances: Array) -> Array:
    """Tell for each study whether its pairs' variances are sums of two arms' variances, none of which is negative."""
    earlier, later = stack.ends
    arms = stack.arm_variances(variances)
    misfit = np.abs(variances - arms[:, earlier] - arms[:, later]).max(axis=1)
    return np.maximum(misfit, -arms.min(axis=1)) <= _VARIANCE_ROUNDING * variances.max(axis=1)


@quiet
def _are_of_standardized_differences(stack: Stack, effects: Array, variances: Array) -> bool:
    """Tell whether one study's variances are ``1 / n1 + 1 / n0 + effect^2 / (2 N)``, for arms that add up to ``N``.

    The last term comes from the standard deviation that the arms share, and belongs to no arm. ``N`` is not given, so
    it is sought on a grid. It is at least the sum over the arms of the largest inverse variance of each.
    """
    least_size = stack.square(1 / variances[None]).max(axis=2).sum()
    sizes = least_size * np.geomspace(1, 100, 200)
    rest = variances - effects**2 / (2 * sizes[:, None])
    arms = stack.arm_variances(rest)
    sizes_add_up = (arms > 0).all(axis=1) & np.isclose((1 / arms).sum(axis=1), sizes, rtol=2 * _VARIANCE_ROUNDING)
    return bool((sizes_add_up & _are_of_independent_arms(stack, rest)).any())


@dataclass(frozen=True)
class LabelledPairs:
    """The pairs of a network, with the labels by which its errors name studies and treatments."""

    pairs: Pairs
    studies: pd.Index
    treatments: list[str]

    def _name_studies(self, codes: Array) -> str:
        labels = self.studies[np.unique(codes)]
        return f"{'Study' if len(labels) == 1 else 'Each of the studies'} {named(labels)}"

    def _name_pair(self, first: int, second: int) -> str:
        return f"{self.treatments[first]!r} and {self.treatments[second]!r}"

    def check_size(self) -> None:
        """Require at most `MOST_TREATMENTS`."""
        if len(self.treatments) > MOST_TREATMENTS:
            raise ValueError(
                f"The network has {len(self.treatments)} treatments, where the limit is {MOST_TREATMENTS}. Is "
                "treatment or versus an identifier? If not, merge treatments that are alike."
            )

    def check_whole_studies(self) -> None:
        """Require each study to have every pair of its arms exactly once."""
        pairs = self.pairs
        with_itself = pairs.treatment == pairs.versus
        if with_itself.any():
            raise ValueError(
                f"{self._name_studies(pairs.study[with_itself])} compares a treatment with itself, such as "
                f"{self.treatments[pairs.treatment[with_itself][0]]!r}. Leave out a study with only one arm. If it has "
                "the treatment twice, merge the two arms, or give them different names."
            )

        _, _, comparison = pairs.comparisons()
        is_repeat = pd.Index(pairs.study * len(comparison) + comparison).duplicated()
        if is_repeat.any():
            first = is_repeat.argmax()
            raise ValueError(
                f"{self._name_studies(pairs.study[is_repeat])} has the same pair of treatments twice, such as "
                f"{self._name_pair(pairs.treatment[first], pairs.versus[first])}. Keep one row for each pair, in "
                "either direction. Merge two arms of one treatment, and give separate trials separate labels."
            )

        arm_studies, arm_treatments = pairs.arms()
        n_arms = np.bincount(arm_studies)
        incomplete = np.flatnonzero(np.bincount(pairs.study) < n_arms * (n_arms - 1) // 2)
        if len(incomplete):
            own = pairs.take(pairs.study == incomplete[0])
            present = set(zip(own.low, own.high, strict=True))
            missing = next(p for p in combinations(arm_treatments[arm_studies == incomplete[0]], 2) if p not in present)
            raise ValueError(
                f"{self._name_studies(incomplete)} has several arms, and a pair of them is missing or incomplete, such "
                f"as {self._name_pair(*missing)}. The variances of all pairs are needed, as they give the covariance. "
                "Compute the pairs from the arms with effects.pairwise. Or add the pair: from A and B against C, the "
                "effect of A against B is their difference, and its variance is the sum of theirs less twice that of "
                "arm C. If these are separate trials, give them separate labels."
            )

    def check_connected(self) -> None:
        """Require a chain of studies between any two treatments."""
        parts = self.pairs.parts(len(self.treatments))
        n_parts = parts.max() + 1
        if n_parts == 1:
            return
        names = np.array(self.treatments, object)
        # The small parts come first, as it is their treatments that the user must look at.
        by_size = np.argsort(np.bincount(parts), kind="stable")[:_MOST_PARTS_LISTED]
        listed = "; ".join(f"({', '.join(map(repr, names[parts == part]))})" for part in by_size)
        more = f"; and {n_parts - len(by_size)} more" if n_parts > len(by_size) else ""
        raise ValueError(
            f"The network is not connected. It has {n_parts} parts that no study links: {listed}{more}. Treatments in "
            "different parts cannot be compared. Fit each part on its own, or check the spelling of the treatments."
        )

    def check_effects(self, stack: Stack, effects: Array, variances: Array) -> None:
        """Require the effects of each multi-arm study to add up. The arguments are (S, q), as `Stack` has them."""
        gaps = np.abs(stack.loop_gaps(effects)).max(axis=1)
        se = np.sqrt(variances.min(axis=1))
        # Each of the three effects in a loop may be off by half of its last digit.
        allowed = np.clip(1.5 * _last_digit(effects), _HARMLESS_GAP * se, _LARGEST_GAP * se)
        bad = gaps > allowed
        if bad.any():
            raise ValueError(
                f"{self._name_studies(stack.studies[bad])} has effects that contradict each other: they are "
                f"inconsistent by {listing((f'{gap:.3g}' for gap in gaps[bad]), bad.sum())}. Within a study, A against "
                "B plus B against C must equal A against C. Check the direction of each pair, and its digits. Or "
                "compute the pairs with effects.pairwise, which gives all arms one correction for zeros and one "
                "standard deviation."
            )

    def check_variances(self, stack: Stack, effects: Array, variances: Array) -> None:
        """Require the variances of each multi-arm study to be those of separate groups of people."""
        good = _are_of_independent_arms(stack, variances)
        for i in np.flatnonzero(~good):
            good[i] = _are_of_standardized_differences(stack, effects[i], variances[i])
        eigenvalues = np.linalg.eigvalsh(stack.contrast_covariance(variances))
        good &= eigenvalues[:, 0] > _SINGULAR * eigenvalues[:, -1]
        if not good.all():
            raise ValueError(
                f"{self._name_studies(stack.studies[~good])} has variances that contradict each other. The variance of "
                "a pair is the sum of those of its two arms, and these are inconsistent with any positive variances of "
                "the arms. Check that none is a standard error, or compute the pairs with effects.pairwise. If the "
                "arms are not separate people, as in a crossover trial, use MultilevelMeta with covariance=."
            )

    def check_moderators(self, stack: Stack, moderators: Array, names: list[str]) -> None:
        """Require the (pairs, moderators) values to be the same in all pairs of a study."""
        values = moderators[stack.rows]
        varies = np.ptp(values, axis=1) > _FLOAT_ERROR * np.abs(values).max(axis=1)
        if varies.any():
            column = varies.any(axis=0).argmax()
            raise ValueError(
                f"{self._name_studies(stack.studies[varies[:, column]])} has different values of the moderator "
                f"{names[column]!r} in its pairs. A moderator describes a whole study. The treatments need no place "
                "in the formula; to tell doses apart, make each a treatment of its own."
            )
