"""Any covariance of the multilevel model, for terms that may be crossed, correlated or multivariate.

The covariance of the rows is linear in the variances and covariances ``theta`` of the random terms:

    Sigma = (sampling covariance) + sum_a theta[a] D[a].

It is split as ``Sigma = A + Z G Z'``.

- ``A`` holds the sampling covariance and the *inner* terms, whose clusters are small. It is block diagonal.
- The *outer* terms are crossed or have large clusters, and would make those blocks large. ``Z`` gives each row its
  outer random effects, and ``G`` is their covariance. `woodbury` adds them to ``W = inv(A)``.

Which terms are outer changes only the speed.

A `Curved` term is not linear in its parameters. It is always inner, and its ``D[a]`` are the derivatives of its cells.

A block-diagonal matrix is held as its *cells*: the flat array of the entries in its blocks, laid out by a `Blocks`. If
one of two such matrices is symmetric, the trace of their product is the dot product of their cells.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..blocks import linked, same_code
from ..stacks import Array
from .algebra import BlockAlgebra, Inverse, KnownInverse, is_sparse
from .curved import CurvedCells
from .layout import Layout
from .nested import NestedCells, nested_covariance
from .structures import Curved
from .terms import Term
from .woodbury import OuterTerms, Woodbury

MOST_CELLS = 4 * 10**7
"""The most cells in all the dense blocks together. One matrix of so many takes 320 MB."""
_COST_OF_CELL = 100
"""Inverting a block of size ``s`` is taken to cost ``s^3``, and handling each of its ``s^2`` cells this much."""
_COST_OF_OUTER_TERMS = 3e6
"""The fixed cost of the sparse algebra that any outer term brings, in the same units."""


def dependent_sets(sampling: sparse.csr_array, terms: Sequence[Term]) -> Array:
    """Return a code for each row, which is equal for rows that these errors and terms link, directly or not."""
    entries = sampling.tocoo()
    links = [(entries.row, entries.col)] + [same_code(term.links) for term in terms]
    return linked(sampling.shape[0], links)


class _Plan(NamedTuple):
    """One division of the terms into inner and outer."""

    offsets: dict[int, int]
    """For each outer term, by its position among the terms: where its effects begin among all the outer effects."""
    inner_blocks: Array
    """For each row, its block of ``A``."""
    outer_blocks: Array
    """For each outer effect, its block of ``T``."""

    @property
    def block_sizes(self) -> Array:
        return np.append(np.bincount(self.inner_blocks), np.bincount(self.outer_blocks)).astype(float)

    @property
    def cost(self) -> float:
        """A rough count of the operations in one evaluation of the likelihood."""
        sizes = self.block_sizes
        of_blocks = (sizes**2 * (sizes + _COST_OF_CELL)).sum()
        return float(of_blocks + (_COST_OF_OUTER_TERMS if self.offsets else 0))


def _have_same_design(first: Term, second: Term) -> bool:
    return first.loadings is None and second.loadings is None and np.array_equal(first.effects, second.effects)


def _outer_effects(terms: Sequence[Term], outer: list[int], set_of_row: Array) -> tuple[dict[int, int], Array]:
    """Return the ``offsets`` and the ``outer_blocks`` of a `_Plan`. ``set_of_row`` is `dependent_sets` of all terms."""
    offsets: dict[int, int] = {}
    outer_blocks = np.zeros(0, int)
    for j in outer:
        term = terms[j]
        # Terms that group the rows alike, such as a phylogeny and its species, share their columns of Z.
        alike = [k for k in offsets if _have_same_design(terms[k], term)]
        if alike:
            offsets[j] = offsets[alike[0]]
            continue
        offsets[j] = len(outer_blocks)
        set_of_cluster = np.zeros(term.n_clusters, int)
        set_of_cluster[term.clusters] = set_of_row
        outer_blocks = np.append(outer_blocks, set_of_cluster[term.used_effects[0]])
    return offsets, outer_blocks


def _cheapest_plan(sampling: sparse.csr_array, terms: Sequence[Term], layout: Layout) -> _Plan:
    """Make none, one, two and so on of the terms outer, those that link the most pairs of rows first; take the best."""
    set_of_row = dependent_sets(sampling, terms)
    n_pairs = np.array([(np.bincount(term.links) ** 2.0).sum() for term in terms])
    ranked = np.argsort(-n_pairs, kind="stable").tolist()
    ranked = [j for j in ranked if not isinstance(layout.structures[j], Curved)]

    no_blocks = np.zeros(0, int)
    best = _Plan({}, set_of_row, no_blocks)
    for n_outer in range(1, len(ranked) + 1):
        offsets, outer_blocks = _outer_effects(terms, ranked[:n_outer], set_of_row)
        if _Plan(offsets, no_blocks, outer_blocks).cost >= best.cost:
            break  # the outer terms alone cost too much, and more of them cost more
        inner_terms = [term for j, term in enumerate(terms) if j not in offsets]
        plan = _Plan(offsets, dependent_sets(sampling, inner_terms), outer_blocks)
        if plan.cost < best.cost:
            best = plan
    sizes = best.block_sizes
    if sizes @ sizes > MOST_CELLS:
        raise ValueError(
            f"The model is too large: its terms and sampling errors tie up to {sizes.max():.0f} effects together, "
            f"and the squares of such counts may add up to {MOST_CELLS:.0e}."
        )
    return best


class GeneralCovariance:
    """What does not depend on ``theta``.

    Vectors are the rows of a (c, n) array. Their entries stand in ``order``, in which each block of ``A`` is a run.
    ``is_outer`` marks the entries of ``theta`` that belong to outer terms.
    """

    def __init__(self, sampling: sparse.csr_array, terms: Sequence[Term], layout: Layout) -> None:
        plan = _cheapest_plan(sampling, terms, layout)
        term_of_parameter = [layout.term_of(a) for a in range(layout.size)]
        self.is_outer = np.isin(term_of_parameter, list(plan.offsets))
        self.inner_blocks = BlockAlgebra(plan.inner_blocks)
        self.order = self.inner_blocks.order
        self.sampling_cells = self.inner_blocks.gather(sampling[self.order][:, self.order])

        # The D[a] of the inner parameters. For a linear term, each is its covariance at a theta with a single 1.
        rows = self.order[self.inner_blocks.rows]
        columns = self.order[self.inner_blocks.columns]
        self._inner = np.flatnonzero(~self.is_outer)
        self.d_cells = np.zeros((len(self._inner), self.inner_blocks.n_cells))
        for k, a in enumerate(self._inner):
            j = term_of_parameter[a]
            if not layout.is_curved[a]:
                self.d_cells[k] = terms[j].cells(layout.structures[j], np.eye(layout.size)[a], rows, columns)
        self.curved = [
            CurvedCells(term, structure, rows, columns)
            for term, structure in zip(terms, layout.structures, strict=True)
            if isinstance(structure, Curved)
        ]

        # Without the outer terms the others are often nested. Their recursion then gives W faster than an inversion.
        self.outer = None
        self._nested = None
        if plan.offsets:
            self.outer = OuterTerms(terms, layout, plan.offsets, plan.outer_blocks, self.inner_blocks)
            nested = nested_covariance(sampling, [term for j, term in enumerate(terms) if j not in plan.offsets])
            self._nested = None if nested is None else NestedCells(nested, rows, columns)

    @cached_property
    def _stacked_d(self) -> sparse.csr_array:
        """The ``D[a]`` of the inner parameters, one below the other."""
        blocks = self.inner_blocks
        parameters, cells = self.d_cells.nonzero()
        n_stacked = len(self.d_cells) * blocks.n_rows
        row_starts = np.searchsorted(parameters * blocks.n_rows + blocks.rows[cells], np.arange(n_stacked + 1))
        entries = self.d_cells[parameters, cells]
        return sparse.csr_array((entries, blocks.columns[cells], row_starts), (n_stacked, blocks.n_rows))

    def inner_inverse(self, theta: Array) -> Inverse:
        """Return ``W`` at ``theta``."""
        inner_theta = theta[self._inner]
        if self._nested is not None:
            return KnownInverse(self.inner_blocks, *self._nested.invert(inner_theta))
        a_cells = self.sampling_cells + inner_theta @ self.d_cells
        for cells in self.curved:
            a_cells += cells.values(theta)
        return self.inner_blocks.inverse(a_cells)

    def tangent(self, theta: Array) -> Self:
        """Return a copy that has the ``D[a]`` of the curved terms at ``theta``. They are 0 in the original."""
        if not self.curved:
            return self
        tangent = copy(self)
        vars(tangent).pop("_stacked_d", None)
        tangent.d_cells = self.d_cells.copy()
        for cells in self.curved:
            tangent.d_cells[np.searchsorted(self._inner, cells.structure.positions)] = cells.derivatives(theta)
        return tangent

    def spread(self, vectors: Array) -> Array:
        """Return the (len(theta), c, n) products of each ``D[a]`` with the vectors."""
        products = np.empty((len(self.is_outer), *vectors.shape))
        columns = np.ascontiguousarray(vectors.T)
        products[self._inner] = (self._stacked_d @ columns).reshape(-1, *columns.shape).swapaxes(1, 2)
        if self.outer is not None:
            products[self.is_outer] = [each.T for each in self.outer.spread(columns)]
        return products

    def factor(self, theta: Array) -> "GeneralFactor":
        return GeneralFactor(self, theta)


class GeneralFactor:
    """The covariance ``Sigma`` at one ``theta``. ``log_det`` is the logarithm of its determinant."""

    def __init__(self, covariance: GeneralCovariance, theta: Array) -> None:
        self._covariance = covariance
        self._theta = theta
        self._w = covariance.inner_inverse(theta)
        self.log_det = self._w.log_det
        self._woodbury = None
        if covariance.outer is not None:
            self._woodbury = Woodbury(covariance.outer, self._w, theta[covariance.is_outer])
            self.log_det += self._woodbury.log_det

    def solve(self, vectors: Array) -> Array:
        """Return ``inv(Sigma) y`` for each vector ``y``."""
        solved = self._w.times(vectors.T)
        if self._woodbury is not None:
            solved -= self._woodbury.correction(solved)
        return solved.T

    def quadratic(self, columns: sparse.csr_array) -> Array:
        """Return ``c' inv(Sigma) c`` for each column ``c``."""
        if not is_sparse(columns.nnz, columns.shape[0] * columns.shape[1]):
            vectors = columns.toarray().T
            return np.einsum("ij,ij->i", vectors, self.solve(vectors))
        weighted = self._covariance.inner_blocks.matrix(self._w.cells) @ columns
        forms = (columns * weighted).sum(axis=0)
        if self._woodbury is not None:
            forms -= self._woodbury.quadratic(weighted)
        return forms

    @cached_property
    def tangent(self) -> GeneralCovariance:
        """The covariance with the ``D[a]`` at this ``theta``."""
        return self._covariance.tangent(self._theta)

    def inverse_cells(self) -> Array:
        """Return the entries of ``inv(Sigma)`` that lie in the blocks of ``A``."""
        if self._woodbury is None:
            return self._w.cells
        return self._w.cells - self._woodbury.correction_cells()

    def traces(self) -> tuple[Array, Array]:
        """Return the traces of ``inv(Sigma) D[a]``, and the matrix of those of ``inv(Sigma) D[a] inv(Sigma) D[b]``."""
        blocks = self._covariance.inner_blocks
        d_cells = self.tangent.d_cells
        # Without outer terms inv(Sigma) is W, and these are the answer.
        w_d = blocks.product(self._w.cells, d_cells)
        first = d_cells @ self._w.cells
        second = blocks.traces(w_d, w_d)
        if self._woodbury is None:
            return first, second

        first, second = self._woodbury.traces(w_d, first, second)
        inner_then_outer = np.argsort(self._covariance.is_outer, kind="stable")
        to_theta_order = np.argsort(inner_then_outer)
        return first[to_theta_order], second[to_theta_order][:, to_theta_order]
