"""Effect estimates that depend on each other, through random terms and perhaps through their sampling errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..data import columns, random_terms, sampling_covariance
from ..data.design import check_estimable
from ..data.random_terms import RandomTerm
from ..data.rows import Rows
from ..numerics.multilevel.problem import Problem
from ..numerics.multilevel.terms import STRUCTURES, Layout
from ..numerics.stacks import Array
from ..support import options
from ..support.text import listing
from . import measures
from .effects import Effects

MOST_PARAMETERS = 80
"""Variances and correlations: those of 12 unstructured outcomes."""


def _count_parameters(terms: list[RandomTerm], structure: str) -> int:
    sizes = np.array([term.size for term in terms])
    counts = {"unstructured": sizes * (sizes + 1) // 2, "diagonal": sizes, "exchangeable": np.minimum(sizes, 2)}
    return int(counts[structure].sum())


@dataclass(frozen=True)
class ClusteredEffects(Effects):
    random: list[RandomTerm]
    structure: str
    sampling: sparse.csr_array | None
    """The covariance of the sampling errors, if one was given."""

    @classmethod
    def of(
        cls, effects: Effects, random: list[RandomTerm], structure: str, covariance: sparse.csr_array | None
    ) -> Self:
        rows = effects.rows
        structure = options.choice("structure", structure, STRUCTURES)
        widest = max(random, key=lambda term: term.size)
        if _count_parameters(random, structure) > MOST_PARAMETERS or widest.size > 200:
            raise ValueError(
                f"The random terms have too many variances and correlations: {widest.name!r} has {widest.size} "
                f"outcomes, and the limit is {MOST_PARAMETERS} parameters and 200 outcomes. Is it an identifier? "
                "Write 'study/row' for that, or use structure='exchangeable'."
            )
        check_estimable(rows)
        family = cls(rows, random, structure, None, effect_measure=effects.effect_measure)
        if covariance is not None:
            family = replace(family, sampling=sampling_covariance.checked(covariance, rows.index, family.cluster_of))
            sampling_covariance.check_clusters(covariance, {term.group: term.codes().clusters for term in random})
        family.check_identified()
        return family

    def cluster_of(self, row: int) -> str:
        term = self.random[0]
        return f"{term.group} {self.cluster_labels(0).tolist()[term.codes().clusters[row]]!r}"

    def check_identified(self) -> None:
        confounded = self.problem.identification.confounded
        # A term with outcomes has several parameters, but the user knows it by one name.
        names = list(dict.fromkeys(repr(self.random[self.layout.term_of(a)].name) for a in confounded))
        if len(names) > 1:
            also = "" if self.rows.intercept_only else " or from the moderators"
            raise ValueError(
                f"The random terms {' and '.join(names)} cannot be told apart{also}, as when they group the rows "
                "alike. Remove one."
            )
        if names and self.rows.intercept_only:
            raise ValueError(
                f"The variances and correlations of the random term {names[0]} cannot be told apart in these data. "
                "Use a simpler structure, such as structure='diagonal'."
            )
        if names:
            raise ValueError(
                f"The random term {names[0]} cannot be told apart from the moderators, which already give each of its "
                "clusters an effect. Remove the term, or those moderators."
            )

    @classmethod
    def around(cls, rows: Rows, **own: Any) -> Any:
        random = [RandomTerm(**term) for term in own["saved_random"]]
        saved = own["saved_sampling"]
        sampling = None if saved is None else sparse.csr_array(tuple(saved), (len(rows.index),) * 2)
        if sampling is not None:
            sampling.check_format()
        for term in random if rows.stored else []:
            codes = term.codes()
            inside = (codes.clusters >= 0) & (codes.clusters < rows.nobs) & np.isin(codes.outcomes, range(term.size))
            if inside.shape != (rows.nobs,) or not inside.all():
                raise ValueError("a random term does not match the rows")
        structure = options.choice("structure", own["structure"], STRUCTURES)
        return cls(rows, random, structure, sampling, effect_measure=measures.check_name(own["effect_measure"]))

    @property
    def saved_random(self) -> list[dict[str, Any]]:
        return [dict(vars(term)) for term in self.random]

    @property
    def saved_sampling(self) -> list[Array] | None:
        return None if self.sampling is None else [self.sampling.data, self.sampling.indices, self.sampling.indptr]

    def without_data(self) -> Self:
        return replace(super().without_data(), random=[term.without_data() for term in self.random], sampling=None)

    @cached_property
    def layout(self) -> Layout:
        return Layout([term.size for term in self.random], self.structure)

    @cached_property
    def problem(self) -> Problem:
        sampling = sparse.diags_array(self.known, format="csr") if self.sampling is None else self.sampling
        return Problem(self.rows.endog, self.rows.exog, sampling, [term.codes() for term in self.random], self.layout)

    @cached_property
    def parameter_names(self) -> list[str]:
        """The names in ``params`` of the variances and the correlations, such as ``"tau2[study]"``."""
        return [f"{'tau2' if a < self.layout.n_variances else 'rho'}[{name}]" for a, name in enumerate(self.own_names)]

    @cached_property
    def own_names(self) -> list[str]:
        """Of the variances and the correlations."""
        names = [""] * self.layout.size
        for term, entries in zip(self.random, self.layout.entries, strict=True):
            shared = term.outcome is None or self.structure == "exchangeable"
            for cell in [*((i,) for i in range(term.size)), *combinations(range(term.size), 2)]:
                if (a := entries[cell[0], cell[-1]]) >= 0:
                    names[a] = term.name if shared else f"{', '.join(term.levels[i] for i in cell)} | {term.group}"
        return names

    def cluster_labels(self, j: int) -> pd.Index:
        labels = self.random[j].labels
        if labels is None:
            raise options.UnavailableError("This needs the data, which remove_data() has removed.")
        return labels.view()

    def term_position(self, name: object) -> int | None:
        """By the term's name or its groups'."""
        named = (j for j, term in enumerate(self.random) if isinstance(name, str) and name in (term.name, term.group))
        return next(named, None)

    def term_named(self, name: str) -> int:
        if (j := self.term_position(name)) is None:
            raise ValueError(f"Unknown term {name!r}. {options.nearest(name, [term.name for term in self.random])}")
        return j

    def _outcome_codes(self, term: RandomTerm, frame: pd.DataFrame | None) -> Array:
        if frame is None or columns.find(frame, term.outcome) is None:
            raise ValueError(f"A prediction interval depends on the outcome: the new data need {term.outcome!r}.")
        labels = columns.labels(columns.column(frame, term.outcome, "outcome"))
        known = random_terms.level_positions(term.levels, labels.categories.tolist())
        if len(unknown := labels.categories[np.intersect1d((known < 0).nonzero()[0], labels.codes)]):
            raise ValueError(f"{term.outcome!r} has levels that were not fitted: {listing(unknown, len(unknown))}.")
        return np.append(known, -1)[labels.codes]

    def incidence(self, count: int, frame: pd.DataFrame | None, *, fitted: bool) -> Array:
        """(count, variances) 1 where a variance is part of a row's; NaN for a new row whose outcome is missing."""
        unit = np.eye(self.layout.n_variances)
        out = np.zeros((count, self.layout.n_variances))
        for term, entries in zip(self.random, self.layout.entries, strict=True):
            if len(set(entries.diagonal())) == 1:
                out += unit[entries[0, 0]]
            else:
                codes = term.codes().outcomes if fitted else self._outcome_codes(term, frame)
                out += np.where(codes[:, None] < 0, np.nan, unit[entries.diagonal()[codes]])
        return out

    def notes(self) -> list[str]:
        terms = self.problem.terms
        notes = super().notes()
        if not any(np.bincount(term.effects).max() == 1 for term in terms):
            names = [term.name for term in self.random]
            advice = repr([*names, "row"] if self.random[0].outcome or len(names) > 1 else f"{names[0]}/row")
            notes.append(
                "No term gives each row an effect of its own, so this model takes the true effects within a cluster as "
                f"equal, but for the moderators. That is rarely so: add a term for the rows, as in random={advice}."
            )
        entries = self.problem.sampling.tocoo()
        if not np.any([term.links[entries.row] == term.links[entries.col] for term in terms], axis=0).all():
            notes.append(
                "covariance links rows that share no cluster. Check that it is in the order of the data's rows."
            )
        return notes
