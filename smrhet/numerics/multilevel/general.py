"""Any covariance of the multilevel model, for terms that may be crossed, correlated or multivariate.

The covariance of the rows is linear in the variances and covariances ``theta`` of the random terms:

    Sigma = (sampling covariance) + sum_a theta[a] D[a].

It is split as ``Sigma = A + Z G Z'``.

- ``A`` holds the sampling covariance and the *inner* terms, whose clusters are small. It is block diagonal.
- The *outer* terms are crossed or have large clusters, and would make those blocks large. ``Z`` is the sparse matrix
  that gives each row its outer random effects, and ``G = sum_a theta[a] E[a]`` is their covariance. So an outer
  parameter has ``D[a] = Z E[a] Z'``.

With ``W = inv(A)``, ``B = W Z``, ``M = Z'B``, ``T = inv(I + M G)`` and ``K = G T``, Woodbury's identity and the matrix
determinant lemma give

    inv(Sigma) = W - B K B',        log det Sigma = log det A + log det(I + M G).

This form never inverts ``G``, which is singular where a variance is 0 (see Henderson and Searle 1981, SIAM Review 23,
53-60). ``M``, ``G``, ``T`` and ``K`` are block diagonal too, with a block for each set of outer effects that the rows
connect. Which terms are outer changes only the speed.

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

from ..blocks import Blocks, linked, same_code
from ..stacks import Array
from .curved import CurvedCells
from .layout import Layout
from .structures import Curved
from .terms import Term

MOST_CELLS = 4 * 10**7
"""The most cells in all the dense blocks together. One matrix of so many takes 320 MB."""
_COST_OF_CELL = 100
"""Inverting a block of size ``s`` is taken to cost ``s^3``, and handling each of its ``s^2`` cells this much."""
_COST_OF_OUTER_TERMS = 3e6
"""The fixed cost of the sparse algebra that any outer term brings, in the same units."""
_COLUMNS_AT_ONCE = 1000
"""So many sparse columns are made dense at a time, which bounds the memory."""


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


def _plan(sampling: sparse.csr_array, terms: Sequence[Term], outer: list[int], set_of_row: Array) -> _Plan:
    """Return the plan with these ``outer`` terms. ``set_of_row`` is the result of `dependent_sets` for all terms."""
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

    inner_terms = [term for j, term in enumerate(terms) if j not in outer]
    inner_blocks = dependent_sets(sampling, inner_terms) if outer else set_of_row
    return _Plan(offsets, inner_blocks, outer_blocks)


def _cheapest_plan(sampling: sparse.csr_array, terms: Sequence[Term], layout: Layout) -> _Plan:
    """Make none, one, two and so on of the terms outer, those that link the most pairs of rows first; take the best."""
    set_of_row = dependent_sets(sampling, terms)
    n_pairs = np.array([(np.bincount(term.links) ** 2.0).sum() for term in terms])
    ranked = np.argsort(-n_pairs, kind="stable").tolist()
    ranked = [j for j in ranked if not isinstance(layout.structures[j], Curved)]
    plans = (_plan(sampling, terms, ranked[:n_outer], set_of_row) for n_outer in range(len(ranked) + 1))
    best = min(plans, key=lambda plan: plan.cost)
    sizes = best.block_sizes
    if sizes @ sizes > MOST_CELLS:
        raise ValueError(
            f"The model is too large: its terms and sampling errors tie up to {sizes.max():.0f} effects together, "
            f"and the squares of such counts may add up to {MOST_CELLS:.0e}."
        )
    return best


class _OuterTerms:
    """The matrix ``Z``, with its rows in ``row_order``, and the ``E[a]`` of the outer parameters."""

    def __init__(self, terms: Sequence[Term], layout: Layout, plan: _Plan, row_order: Array) -> None:
        self.blocks = Blocks(plan.outer_blocks)

        # For each term, the matrix of 0 and 1 that takes its effects to their columns of Z, which stand block by block.
        permutation = sparse.eye_array(len(self.blocks.order), format="csr")[:, self.blocks.order]
        to_columns = {}
        for j, offset in plan.offsets.items():
            n_effects = len(terms[j].used_effects[0])
            to_columns[j] = permutation[offset : offset + n_effects]

        # Terms that share their columns count once in Z.
        term_at_offset = {offset: j for j, offset in plan.offsets.items()}
        z = sum(terms[j].members() @ to_columns[j] for j in term_at_offset.values())
        self.z = sparse.csr_array(z)[row_order]

        self.e_matrices = []
        for a in range(layout.size):
            j = layout.term_of(a)
            if j in plan.offsets:
                among_own_effects = terms[j].of_effects(layout.structures[j], np.eye(layout.size)[a])
                self.e_matrices.append(sparse.csr_array(to_columns[j].T @ among_own_effects @ to_columns[j]))
        self.e_cells = np.array([self.blocks.gather(e) for e in self.e_matrices])


class GeneralCovariance:
    """What does not depend on ``theta``.

    Vectors are the rows of a (c, n) array. Their entries stand in ``order``, in which each block of ``A`` is a run.
    ``is_outer`` marks the entries of ``theta`` that belong to outer terms.
    """

    def __init__(self, sampling: sparse.csr_array, terms: Sequence[Term], layout: Layout) -> None:
        plan = _cheapest_plan(sampling, terms, layout)
        term_of_parameter = [layout.term_of(a) for a in range(layout.size)]
        self.is_outer = np.isin(term_of_parameter, list(plan.offsets))
        self.inner_blocks = Blocks(plan.inner_blocks)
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

        self.outer = _OuterTerms(terms, layout, plan, self.order) if plan.offsets else None

    @cached_property
    def d_matrices(self) -> list[sparse.csr_array]:
        return [self.inner_blocks.matrix(cells) for cells in self.d_cells]

    def tangent(self, theta: Array) -> Self:
        """Return a copy that has the ``D[a]`` of the curved terms at ``theta``. They are 0 in the original."""
        if not self.curved:
            return self
        tangent = copy(self)
        vars(tangent).pop("d_matrices", None)
        tangent.d_cells = self.d_cells.copy()
        for cells in self.curved:
            tangent.d_cells[np.searchsorted(self._inner, cells.structure.positions)] = cells.derivatives(theta)
        return tangent

    def spread(self, vectors: Array) -> Array:
        """Return the (len(theta), c, n) products of each ``D[a]`` with the vectors."""
        products = np.empty((len(self.is_outer), *vectors.shape))
        columns = np.ascontiguousarray(vectors.T)
        for a, d in zip(self._inner, self.d_matrices, strict=True):
            products[a] = (d @ columns).T
        if self.outer is not None:
            z = self.outer.z
            sums = z.T @ columns
            products[self.is_outer] = [(z @ (e @ sums)).T for e in self.outer.e_matrices]
        return products

    def factor(self, theta: Array) -> "GeneralFactor":
        return GeneralFactor(self, theta)


class _Woodbury:
    """The matrices by which the outer terms change ``W`` into ``inv(Sigma)``, at given outer parameters."""

    def __init__(self, outer: _OuterTerms, w: sparse.csr_array, outer_theta: Array) -> None:
        blocks = outer.blocks
        g_cells = outer_theta @ outer.e_cells
        self.outer = outer
        self.b = w @ outer.z
        self.b_transposed = sparse.csr_array(self.b.T)
        self.m_cells = blocks.gather(self.b_transposed @ outer.z)
        self.t_cells, self.log_det = blocks.invert(blocks.identity + blocks.product(self.m_cells, g_cells))
        self.k_cells = blocks.product(g_cells, self.t_cells)
        self.k = blocks.matrix(self.k_cells)

    def times(self, columns: Array) -> Array:
        """Return ``B K B' c`` for each of the dense columns ``c``."""
        return self.b @ (self.k @ (self.b_transposed @ columns))

    def entries(self, rows: Array, columns: Array) -> Array:
        """Return the entries of ``B K B'`` in each row of ``rows`` and the matching one of ``columns``."""
        parts = []
        for start in range(0, len(rows), _COLUMNS_AT_ONCE):
            cut = slice(start, start + _COLUMNS_AT_ONCE)
            parts.append(((self.b[rows[cut]] @ self.k) * self.b[columns[cut]]).sum(axis=1))
        return np.concatenate(parts)

    def quadratic(self, columns: sparse.csr_array) -> Array:
        """Return ``c' B K B' c`` for each of the sparse columns ``c``."""
        blocks = self.outer.blocks
        n_effects = len(blocks.order)
        reduced = self.b_transposed @ columns
        if blocks.n_cells < n_effects**2:
            return (reduced * (self.k @ reduced)).sum(axis=0)

        # K is one dense block, for which dense products are far faster.
        k = self.k_cells.reshape(n_effects, n_effects)
        reduced = sparse.csc_array(reduced)
        forms = []
        for start in range(0, reduced.shape[1], _COLUMNS_AT_ONCE):
            dense = reduced[:, start : start + _COLUMNS_AT_ONCE].toarray()
            forms.append((dense * (k @ dense)).sum(axis=0))
        return np.concatenate(forms)


class GeneralFactor:
    """The covariance ``Sigma`` at one ``theta``. ``log_det`` is the logarithm of its determinant."""

    def __init__(self, covariance: GeneralCovariance, theta: Array) -> None:
        self._covariance = covariance
        self._theta = theta
        a_cells = covariance.sampling_cells + theta[~covariance.is_outer] @ covariance.d_cells
        for cells in covariance.curved:
            a_cells += cells.values(theta)
        self._w_cells, self.log_det = covariance.inner_blocks.invert(a_cells)
        self._w = covariance.inner_blocks.matrix(self._w_cells)
        self._woodbury = None
        if covariance.outer is not None:
            self._woodbury = _Woodbury(covariance.outer, self._w, theta[covariance.is_outer])
            self.log_det += self._woodbury.log_det

    def solve(self, vectors: Array) -> Array:
        """Return ``inv(Sigma) y`` for each vector ``y``."""
        columns = np.ascontiguousarray(vectors.T)
        solved = self._w @ columns
        if self._woodbury is not None:
            solved -= self._woodbury.times(columns)
        return solved.T

    def quadratic(self, columns: sparse.csr_array) -> Array:
        """Return ``c' inv(Sigma) c`` for each column ``c``."""
        forms = (columns * (self._w @ columns)).sum(axis=0)
        if self._woodbury is not None:
            forms -= self._woodbury.quadratic(columns)
        return forms

    @cached_property
    def tangent(self) -> GeneralCovariance:
        """The covariance with the ``D[a]`` at this ``theta``."""
        return self._covariance.tangent(self._theta)

    def inverse_cells(self) -> Array:
        """Return the entries of ``inv(Sigma)`` that lie in the blocks of ``A``."""
        if self._woodbury is None:
            return self._w_cells
        blocks = self._covariance.inner_blocks
        return self._w_cells - self._woodbury.entries(blocks.rows, blocks.columns)

    def traces(self) -> tuple[Array, Array]:
        """Return the traces of ``inv(Sigma) D[a]``, and the matrix of those of ``inv(Sigma) D[a] inv(Sigma) D[b]``."""
        blocks = self._covariance.inner_blocks
        d_cells = self.tangent.d_cells
        # Without outer terms inv(Sigma) is W, and these are the answer.
        w_d = blocks.product(self._w_cells, d_cells)
        first = d_cells @ self._w_cells
        second = blocks.traces(w_d, w_d)
        if self._woodbury is None:
            return first, second
        return self._traces_with_outer_terms(self._woodbury, first, second)

    def _traces_with_outer_terms(self, woodbury: _Woodbury, first: Array, second: Array) -> tuple[Array, Array]:
        """Complete `traces`, given ``tr(W D[a])`` and ``tr(W D[a] W D[b])`` of the inner parameters.

        Each formula follows from ``inv(Sigma) = W - B K B'``, and uses ``N[a] = B' D[a] B``.
        """
        blocks = woodbury.outer.blocks
        e_cells = woodbury.outer.e_cells
        k_cells = woodbury.k_cells
        t_cells = woodbury.t_cells
        d_b = [d @ woodbury.b for d in self.tangent.d_matrices]
        n_of_inner = np.array([blocks.gather(woodbury.b_transposed @ each) for each in d_b])
        n_of_inner = n_of_inner.reshape(-1, blocks.n_cells)  # the cells of each N[a], of which there may be none

        # Inner parameters a and b:
        #     first  = tr(W D[a]) - tr(K N[a]),
        #     second = tr(W D[a] W D[b]) - 2 tr(K B' D[a] W D[b] B) + tr(K N[a] K N[b]).
        inner_first = first - n_of_inner @ k_cells
        cross = np.zeros_like(second)
        for a, of_a in enumerate(d_b):
            left = sparse.csr_array((self._w @ of_a).T)
            cross[a] = [2 * k_cells @ blocks.gather(left @ of_b) for of_b in d_b]
        k_n = blocks.product(k_cells, n_of_inner)
        inner_second = second - cross + blocks.traces(k_n, k_n)

        # Outer parameters a and b, with U = Z' inv(Sigma) Z = T M:
        #     first = tr(U E[a]),    second = tr(U E[a] U E[b]).
        u_cells = blocks.product(t_cells, woodbury.m_cells)
        u_e = blocks.product(u_cells, e_cells)
        outer_first = e_cells @ u_cells
        outer_second = blocks.traces(u_e, u_e)

        # An inner a and an outer b. Since inv(Sigma) Z = B T', second = tr(T N[a] T' E[b]).
        t_n_t = blocks.product(blocks.product(t_cells, n_of_inner), t_cells[blocks.transposed])
        mixed = t_n_t @ e_cells.T

        all_first = np.append(inner_first, outer_first)
        all_second = np.block([[inner_second, mixed], [mixed.T, outer_second]])
        inner_then_outer = np.argsort(self._covariance.is_outer, kind="stable")
        to_theta_order = np.argsort(inner_then_outer)
        return all_first[to_theta_order], all_second[to_theta_order][:, to_theta_order]
