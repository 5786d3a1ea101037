"""The studies of a network, in stacks of those that have the same number of arms.

In shapes, a stack has ``S`` studies, each with ``m`` arms and ``q = m (m - 1) / 2`` pairs. The arms of a study are in
the order of their treatments' codes, so that nothing depends on the order of the data.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ..stacks import Array


class Pairs(NamedTuple):
    """The codes of each pair's study and of its two treatments. Its effect is of ``treatment`` against ``versus``."""

    study: Array
    treatment: Array
    versus: Array

    def take(self, rows: Array) -> "Pairs":
        return Pairs(self.study[rows], self.treatment[rows], self.versus[rows])

    @property
    def low(self) -> Array:
        """The lower code of each pair's treatments."""
        return np.minimum(self.treatment, self.versus)

    @property
    def high(self) -> Array:
        return np.maximum(self.treatment, self.versus)

    @property
    def sign(self) -> Array:
        """What turns each effect into that of `low` against `high`."""
        return np.where(self.treatment < self.versus, 1.0, -1.0)

    def arms(self) -> tuple[Array, Array]:
        """Return the study and the treatment of every arm, sorted by both."""
        n_codes = self.high.max() + 1
        keys = np.union1d(self.study * n_codes + self.treatment, self.study * n_codes + self.versus)
        return np.divmod(keys, n_codes)

    def comparisons(self) -> tuple[Array, Array, Array]:
        """Return the lower and the higher treatment of each comparison that was made, and each pair's comparison."""
        n_codes = self.high.max() + 1
        keys, of_pair = np.unique(self.low * n_codes + self.high, return_inverse=True)
        low, high = np.divmod(keys, n_codes)
        return low, high, of_pair

    def parts(self, n_treatments: int) -> Array:
        """Number each treatment by the connected part of the network that holds it."""
        graph = sparse.csr_array((np.ones(len(self.study)), (self.treatment, self.versus)), (n_treatments,) * 2)
        return csgraph.connected_components(graph, directed=False)[1]


class Stack(NamedTuple):
    """The studies that have ``m`` arms."""

    studies: Array
    """(S,) Their codes."""
    treatments: Array
    """(S, m) Those of their arms."""
    rows: Array
    """(S, q) The positions of their pairs in the data, in the order of `ends`."""
    signs: Array
    """(S, q) What turns each pair's effect into that of its earlier arm against its later one."""

    @property
    def n_arms(self) -> int:
        return self.treatments.shape[1]

    @property
    def ends(self) -> tuple[Array, Array]:
        """(q,) each. The earlier and the later arm of each pair."""
        earlier, later = np.triu_indices(self.n_arms, 1)
        return earlier, later

    def square(self, values: Array, *, signed: bool = False) -> Array:
        """Arrange the (S, q) values of the pairs as (S, m, m). ``signed`` values change sign with the direction."""
        earlier, later = self.ends
        out = np.zeros((len(values), self.n_arms, self.n_arms))
        out[:, earlier, later] = values
        out[:, later, earlier] = -values if signed else values
        return out

    def contrast_covariance(self, variances: Array) -> Array:
        """Return the (S, m - 1, m - 1) sampling covariance of `basis` times the arms, from the pairs' (S, q) variances.

        If ``C`` is the covariance of the arms, a pair has the variance ``V[j, k] = C[j, j] + C[k, k] - 2 C[j, k]``.
        The rows of a contrast matrix ``H`` add up to 0, so the first two terms drop out of ``H V H'``. That leaves
        ``H C H' = -H V H' / 2``.
        """
        contrasts = basis(self.n_arms)
        return -contrasts @ self.square(variances) @ contrasts.T / 2

    def loop_gaps(self, effects: Array) -> Array:
        """Return (S, q) by how much each of the (S, q) effects differs from what the study's other pairs imply.

        For three arms that is ``AB + BC - AC``, but for its sign. For more, it is the mean over every third arm.
        """
        earlier, later = self.ends
        arms = self.square(effects, signed=True).mean(axis=2)
        return (effects - arms[:, earlier] + arms[:, later]) * self.n_arms / (self.n_arms - 2)

    def arm_variances(self, variances: Array) -> Array:
        """Return the (S, m) variances of independent arms whose sums are nearest to the pairs' (S, q) variances.

        The pairs of arm ``j`` add up to ``(m - 2) s[j] + sum(s)``, and all pairs to ``(m - 1) sum(s)``.
        """
        of_all_arms = variances.sum(axis=1, keepdims=True) / (self.n_arms - 1)
        return (self.square(variances).sum(axis=2) - of_all_arms) / (self.n_arms - 2)


def basis(n_arms: int) -> Array:
    """Return (m - 1, m) orthogonal contrasts of the arms. Each has the length of a pair's, which is ``sqrt(2)``."""
    return np.sqrt(2) * linalg.helmert(n_arms)


def stacks(pairs: Pairs) -> list[Stack]:
    """Group the studies by their number of arms. Each study must have every pair of its arms exactly once."""
    arm_studies, arm_treatments = pairs.arms()
    arms_in_study = np.bincount(arm_studies)
    order = np.lexsort((pairs.high, pairs.low, pairs.study))
    signs = pairs.sign
    found = []
    for n_arms in np.unique(arms_in_study[arm_studies]):
        studies = np.flatnonzero(arms_in_study == n_arms)
        treatments = arm_treatments[arms_in_study[arm_studies] == n_arms].reshape(len(studies), -1)
        rows = order[arms_in_study[pairs.study[order]] == n_arms].reshape(len(studies), -1)
        found.append(Stack(studies, treatments, rows, signs[rows]))
    return found
