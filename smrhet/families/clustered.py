"""Effect estimates that depend on each other, through random terms and perhaps through their sampling errors."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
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
from ..numerics.multilevel.general import MOST_CELLS
from ..numerics.multilevel.layout import Layout
from ..numerics.multilevel.problem import Problem
from ..numerics.multilevel.structures import CURVED, STRUCTURES, Form, Structure
from ..numerics.stacks import Array
from ..support import options
from ..support.text import listing
from . import measures
from .effects import Effects

MOST_PARAMETERS = 80
"""Variances and correlations: those of 12 unstructured outcomes."""
_FAR_FROM_ZERO = 3
"""If the mean of a slope's column is so many standard deviations from 0, the intercept lies well outside the data."""


def _parameter_labels(term: RandomTerm, structure: Structure) -> list[str]:
    """What stands between the brackets in the name of each of a term's variances, and then of its correlations."""
    has_own_variances = term.slopes or len(structure.variances) > 1
    variances = [f"{level} | {term.group}" for level in term.levels] if has_own_variances else [term.name]
    if structure.form.name != "unstructured":
        return variances + [term.name] * len(structure.correlations)
    return variances + [f"{first}, {second} | {term.group}" for first, second in combinations(term.levels, 2)]


def _uncentred_slopes(term: RandomTerm) -> list[str]:
    """The columns of a term's slopes whose values lie far from 0, where its intercept is."""
    if not term.slopes or not term.has_intercept or term.loadings is None:
        return []
    values = term.loadings[:, 1:]
    is_far = np.abs(values.mean(axis=0)) > _FAR_FROM_ZERO * values.std(axis=0)
    return [name for name, far in zip(term.slopes, is_far, strict=True) if far]


def _slope_notes(term: RandomTerm, moderators: Array) -> list[str]:
    """The usual mistakes with random slopes. ``moderators`` is the design of the mean."""
    if not term.slopes or term.loadings is None:
        return []
    notes = [
        f"{name} lies far from 0, so the variance of the intercept in {term.name} and its correlation are "
        "extrapolations, and the integrated intervals are too wide. Centre it: subtract a typical value."
        for name in _uncentred_slopes(term)
    ]
    basis = np.linalg.qr(moderators)[0]
    for name, values in zip(term.slopes, term.loadings.T[-len(term.slopes) :], strict=True):
        unexplained = values - basis @ (values @ basis)
        if np.linalg.norm(unexplained) > 1e-6 * np.linalg.norm(values):  # more than rounding
            notes.append(f"The slopes of {name} are taken to average 0. Add it to the formula to estimate that.")
        if (pd.Series(values).groupby(term.codes().clusters).nunique() == 1).all():
            notes.append(
                f"{name} is constant within each {term.group}, so no cluster has a slope of its own. The term only "
                f"lets the heterogeneity change with {name}."
            )
    return notes


@dataclass(frozen=True)
class ClusteredEffects(Effects):
    """Effects with their random terms, of which there may be none."""

    random: list[RandomTerm]
    structure: str
    """The form of the covariance in the terms that have outcomes."""
    sampling: sparse.csr_array | None
    """The covariance of the sampling errors, if one was given."""

    @classmethod
    def of(
        cls, effects: Effects, random: list[RandomTerm], structure: str, covariance: sparse.csr_array | None
    ) -> Self:
        """Join the parts, and check that the data can estimate the model."""
        rows = effects.rows
        family = cls(rows, random, structure, None, effect_measure=effects.effect_measure)
        family.check_structure()
        check_estimable(rows)
        if covariance is not None:
            family = replace(family, sampling=sampling_covariance.checked(covariance, rows.index, family.cluster_of))
            sampling_covariance.check_clusters(covariance, {term.group: term.codes().clusters for term in random})
        family.check_identified()
        return family

    def cluster_of(self, row: int) -> str:
        """Name a row's cluster in the first term, for a message."""
        if not self.random:
            return "one of its blocks"
        term = self.random[0]
        return f"{term.group} {self.cluster_labels(0).tolist()[term.codes().clusters[row]]!r}"

    def check_structure(self) -> None:
        """Refuse a structure that no term can take, and one with too many parameters or cells."""
        has_slopes = any(term.slopes for term in self.random)
        needs_outcomes = self.structure in CURVED or (self.structure == "exchangeable" and has_slopes)
        if needs_outcomes and not any(term.outcome for term in self.random):
            raise ValueError(
                f"structure={self.structure!r} is for a term with outcomes or times, such as random='time | study'."
                + (" Random slopes are 'unstructured' or 'diagonal'." if has_slopes else "")
            )
        forms = [self._form(term) for term in self.random]
        if sum(form.n_variances + form.n_correlations for form in forms) > MOST_PARAMETERS:
            widest = max(self.random, key=lambda term: term.size)
            raise ValueError(
                f"The random terms have too many variances and correlations: {widest.name!r} has {widest.size} "
                f"outcomes, and the limit is {MOST_PARAMETERS} parameters. Is it an identifier? Write 'study/row' for "
                "that, or use structure='exchangeable'."
            )
        for term in self.random:
            if term.size == 1:
                continue
            codes = term.codes()
            sizes = np.bincount(codes.used_effects[0] * (codes.correlation is None))
            if sizes @ sizes > MOST_CELLS:
                raise ValueError(
                    f"The random term {term.name!r} is too large: it ties up to {sizes.max()} effects together, and "
                    f"the squares of such counts may add up to {MOST_CELLS:.0e}. If each row has its own outcome, "
                    f"write '{term.group}/row', which has no such limit."
                )

    def check_identified(self) -> None:
        """Refuse random terms whose parameters the design cannot tell apart."""
        confounded = self.problem.identification.confounded
        # A term with outcomes has several parameters, but the user knows it by one name.
        terms = [self.random[j] for j in dict.fromkeys(map(self.layout.term_of, confounded))]
        names = [repr(term.name) for term in terms]
        if len(names) > 1:
            also = "" if self.rows.intercept_only else " or from the moderators"
            raise ValueError(
                f"The random terms {' and '.join(names)} cannot be told apart{also}, as when they group the rows "
                "alike. Remove one."
            )
        if not names:
            return
        uncentred = _uncentred_slopes(terms[0])
        if uncentred:
            raise ValueError(
                f"The intercept and the slope of the random term {names[0]} cannot be told apart, as {uncentred[0]!r} "
                "lies far from 0. Centre it: subtract a typical value."
            )
        if self.rows.intercept_only or self._is_confounded_without_moderators():
            raise ValueError(
                f"The variances and correlations of the random term {names[0]} cannot be told apart in these data. "
                "Use a simpler structure, such as structure='diagonal'."
            )
        raise ValueError(
            f"The random term {names[0]} cannot be told apart from the moderators, which already give each of its "
            "clusters an effect. Remove the term, or those moderators."
        )

    def _is_confounded_without_moderators(self) -> bool:
        return bool(len(replace(self.problem, x=np.ones((self.rows.nobs, 1))).identification.confounded))

    # Saving.

    @classmethod
    def around(cls, rows: Rows, **own: Any) -> Self:
        """Rebuild the family from its saved keys."""
        random = [RandomTerm(**term) for term in own["saved_random"]]
        for term in random if rows.stored else []:
            term.check_shapes(rows.nobs)
        sampling = None
        if own["saved_sampling"] is not None:
            sampling = sparse.csr_array(tuple(own["saved_sampling"]), (len(rows.index),) * 2)
            sampling.check_format()
        structure = options.choice("structure", own["structure"], STRUCTURES)
        return cls(rows, random, structure, sampling, effect_measure=measures.check_name(own["effect_measure"]))

    @property
    def saved_random(self) -> list[dict[str, object]]:
        return [dict(vars(term)) for term in self.random]

    @property
    def saved_sampling(self) -> list[Array] | None:
        return None if self.sampling is None else [self.sampling.data, self.sampling.indices, self.sampling.indptr]

    def __setstate__(self, state: dict[str, object]) -> None:
        """A pickled prediction holds this family. What an earlier release had cached in it is computed afresh."""
        vars(self).update({field.name: state[field.name] for field in fields(self) if field.name in state})

    def without_data(self) -> Self:
        return replace(super().without_data(), random=[term.without_data() for term in self.random], sampling=None)

    # The model as the kernels take it.

    def _form(self, term: RandomTerm) -> Form:
        """The structure that a term takes. Slopes are unstructured, unless the structure is diagonal."""
        if term.outcome is None:
            return Form("diagonal" if self.structure == "diagonal" else "unstructured", term.size)
        if self.structure not in CURVED:
            return Form(self.structure, term.size)
        # The typical error and the gaps only scale theta, which is never needed without the data.
        typical_sd = float(np.sqrt(np.median(self.known))) if self.rows.stored else 1.0
        return Form(self.structure, term.size, term.times, term.gaps() if term.is_continuous else None, typical_sd)

    @cached_property
    def layout(self) -> Layout:
        return Layout([self._form(term) for term in self.random])

    @property
    def parts(self) -> list[tuple[RandomTerm, Structure]]:
        return list(zip(self.random, self.layout.structures, strict=True))

    @cached_property
    def problem(self) -> Problem:
        sampling = sparse.diags_array(self.known, format="csr") if self.sampling is None else self.sampling
        return Problem(self.rows.endog, self.rows.exog, sampling, [term.codes() for term in self.random], self.layout)

    # Names.

    @cached_property
    def own_names(self) -> list[str]:
        """What each variance and each correlation belongs to, such as ``"study"``."""
        names = [""] * self.layout.size
        for term, structure in self.parts:
            for position, label in zip(structure.positions, _parameter_labels(term, structure), strict=True):
                names[position] = label
        return names

    @cached_property
    def parameter_names(self) -> list[str]:
        """The names in ``params`` of the variances and the correlations, such as ``"tau2[study]"``."""
        return [f"{'tau2' if a < self.layout.n_variances else 'rho'}[{name}]" for a, name in enumerate(self.own_names)]

    def cluster_labels(self, j: int) -> pd.Index:
        """The labels of the clusters of term ``j``."""
        labels = self.random[j].labels
        if labels is None:
            raise options.UnavailableError("This needs the data, which remove_data() has removed.")
        return labels.view()

    def term_position(self, name: object) -> int | None:
        """The number of the term with this name, or else of the first whose groups have it; None if there is none."""
        for names in [term.name for term in self.random], [term.group for term in self.random]:
            if isinstance(name, str) and name in names:
                return names.index(name)
        return None

    def term_named(self, name: str | None) -> int:
        """The number of the term that the user named; by default the first."""
        if not self.random:
            raise ValueError("This needs a random term, and the model has none.")
        j = 0 if name is None else self.term_position(name)
        if j is None:
            raise ValueError(f"Unknown term {name!r}. {options.nearest(name, [term.name for term in self.random])}")
        return j

    # The variance of a row's true value is a weighted sum of *components*: all the variances, and then the covariances
    # of the terms with slopes. The weights are the row's *incidence*.

    @cached_property
    def component_positions(self) -> Array:
        """Where the components stand in ``theta``."""
        covariances = [structure.correlations for term, structure in self.parts if term.slopes]
        return np.concatenate([np.arange(self.layout.n_variances), *covariances])

    def components(self, variance_params: Array) -> Array:
        """The components at these variances and correlations. It works without the data."""
        variances = variance_params[: self.layout.n_variances]
        covariances = self.component_positions[len(variances) :]
        return np.append(variances, self.layout.theta(variance_params)[covariances]) if len(covariances) else variances

    def _outcome_codes(self, term: RandomTerm, frame: pd.DataFrame) -> Array:
        """Each new row's position among the term's outcomes; -1 if its outcome is missing."""
        labels = columns.labels(columns.column(frame, term.outcome, "outcome"))
        known = random_terms.level_positions(term.levels, labels.categories.tolist())
        unknown = labels.categories[np.intersect1d(np.flatnonzero(known < 0), labels.codes)]
        if len(unknown):
            raise ValueError(f"{term.outcome!r} has levels that were not fitted: {listing(unknown, len(unknown))}.")
        return np.append(known, -1)[labels.codes]

    def _new_loadings(self, term: RandomTerm, frame: pd.DataFrame) -> Array:
        """The loadings of new rows; NaN for a column that they lack."""
        values = []
        for name in term.slopes or []:
            if columns.find(frame, name) is None:
                values.append(np.full(len(frame), np.nan))
                continue
            values.append(columns.numbers(columns.column(frame, name, "random"), name))
            columns.reject(np.isinf(values[-1]), f"{name} must be finite", frame.index)
        return term.loadings_at(values)

    def check_new_rows(self, frame: pd.DataFrame | None) -> None:
        """Require the columns on which the variance of a new row depends."""
        for term, structure in self.parts:
            outcomes = [term.outcome] if term.outcome and len(structure.variances) > 1 else []
            for name in term.slopes or outcomes:
                if frame is None or columns.find(frame, name) is None:
                    cause = "the random slope" if term.slopes else "the outcome"
                    raise ValueError(f"A prediction interval depends on {cause}: the new data need {name!r}.")

    def _slope_incidence(self, structure: Structure, products: Array) -> Array:
        """(..., the term's parameters) From the (..., size, size) products of loadings. A covariance counts twice."""
        covariances = 2 * products[..., *np.triu_indices(structure.size, 1)][..., : len(structure.correlations)]
        return np.concatenate([np.einsum("...ii->...i", products), covariances], axis=-1)

    @property
    def structures(self) -> Sequence[Structure]:
        return self.layout.structures

    @property
    def variance_names(self) -> list[str]:
        return self.own_names[: self.layout.n_variances]

    def new_row_columns(self, levels: pd.DataFrame) -> Array:
        """Where the variances depend on an outcome that ``levels`` does not name, they are NaN."""
        unnamed = {term.outcome: np.nan for term in self.random if term.outcome and term.outcome not in levels}
        return self.incidence(len(levels), levels.assign(**unnamed), fitted=False)

    def incidence(self, count: int, frame: pd.DataFrame | None, *, fitted: bool) -> Array:
        """(count, components) That of the ``fitted`` rows, or of new ones. It is NaN where they lack a value."""
        new = pd.DataFrame(index=range(count)) if frame is None else frame
        incidence = np.zeros((count, self.layout.size))
        for term, structure in self.parts:
            if term.slopes:
                loadings = term.loadings if fitted and term.loadings is not None else self._new_loadings(term, new)
                products = np.einsum("ki,kj->kij", loadings, loadings)
                incidence[:, structure.positions] = self._slope_incidence(structure, products)
            elif len(structure.variances) == 1:
                incidence[:, structure.variances] = 1
            else:
                codes = term.codes().outcomes if fitted else self._outcome_codes(term, new)
                incidence[:, structure.variances] = np.where(codes[:, None] < 0, np.nan, np.eye(term.size)[codes])
        return incidence[:, self.component_positions]

    @cached_property
    def mean_incidence(self) -> Array:
        """That of a typical row. A term's outcomes count equally, and slopes are averaged over the fitted rows."""
        incidence = np.zeros(self.layout.size)
        for term, structure in self.parts:
            if term.mean_products is not None:
                incidence[structure.positions] = self._slope_incidence(structure, term.mean_products)
            else:
                incidence[structure.variances] = 1 / len(structure.variances)
        return incidence[self.component_positions]

    # Notes.

    def _equal_effects_note(self) -> list[str]:
        """That the model leaves no room for differences between the rows of one cluster."""
        has_row_effects = any(np.bincount(term.effects).max() == 1 for term in self.problem.terms)
        if has_row_effects:
            return []
        names = [term.name for term in self.random]
        is_one_plain_term = len(names) == 1 and not self.random[0].levels
        advice = repr(f"{names[0]}/row" if is_one_plain_term else [*names, "row"])
        slopes = " and its slopes" if any(term.slopes for term in self.random) else ""
        return [
            "No term gives each row an effect of its own, so this model takes the true effects within a cluster as "
            f"equal, but for the moderators{slopes}. That is rarely so: add a term for the rows, as in random={advice}."
        ]

    def independence_notes(self) -> list[str]:
        """None, if a random term or a sampling covariance says how the rows are related."""
        are_joined = self.random or self.sampling is not None
        return [] if are_joined else super().independence_notes()

    def notes(self) -> list[str]:
        """The signs that the random terms or the sampling covariance are not what was meant."""
        notes = super().notes()
        if not self.random:
            return notes
        notes += self._equal_effects_note()
        for term in self.random:
            notes += _slope_notes(term, self.rows.exog)
        entries = self.problem.sampling.tocoo()
        share_a_cluster = [term.links[entries.row] == term.links[entries.col] for term in self.problem.terms]
        if not np.any(share_a_cluster, axis=0).all():
            notes.append(
                "covariance links rows that share no cluster. Check that it is in the order of the data's rows."
            )
        return notes
