"""The random terms of a multilevel model: from their text and the grouping columns to codes.

``"study"`` gives each study a random effect. ``"district/school"`` is two terms: one for districts, and one for the
schools within them. ``"outcome | study"`` gives each study an effect for each outcome. A *cluster* is one level of a
term's grouping, such as one school, and a *code* is a position among the clusters or among the outcomes.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics.multilevel.general import MOST_CELLS
from ..numerics.multilevel.terms import Term
from ..numerics.stacks import Array
from ..support.options import nearest
from ..support.text import listing
from . import columns

ROW = "row"
"""Unless a column has this name, it stands for a label of each row's own."""
_NO_SLOPES = "MultilevelMeta has no random slopes: put the moderator in the formula, and use cov_type='cluster'."
_MOST_OUTCOMES_AS_NUMBERS = 6
"""More distinct numbers than this are unlikely to be a list of time points or doses that studies share."""
_ROUNDING = 1e-6
"""A correlation matrix may miss symmetry, or the 1 on its diagonal, by this much, as one read from a file does."""
_EIGENVALUE_ROUNDING = 1e-10
"""Times the number of rows, this is how far below 0 rounding may take an eigenvalue of a singular matrix."""


class ParsedTerm(NamedTuple):
    """One random term as the user wrote it: the names of its columns."""

    groups: tuple[str, ...]
    """The grouping columns, from the outermost in."""
    outcome: str | None
    is_factor: bool = False
    """Whether the outcome was written as ``C(name)``, which says that its numbers are labels."""


@dataclass(frozen=True)
class RandomTerm:
    """A term's names, and until the data are removed its codes."""

    group: str
    """Such as ``"district/school"``."""
    outcome: str | None
    levels: list[str]
    """The labels of the outcomes; empty if the term has none."""
    labels: pd.Index | None
    """The labels of the clusters."""
    clusters: Array | None
    """Each row's cluster, as a position in ``labels``."""
    outcomes: Array | None
    """Each row's outcome, as a position in ``levels``; 0 if the term has none."""
    correlation: Array | None
    """The known correlation between the clusters, if one was given."""

    @property
    def name(self) -> str:
        return self.group if self.outcome is None else f"{self.outcome} | {self.group}"

    @property
    def size(self) -> int:
        """The number of random effects that each cluster has."""
        return max(len(self.levels), 1)

    def codes(self) -> Term:
        """The term as the kernels take it."""
        assert self.clusters is not None and self.outcomes is not None
        return Term(self.clusters, self.outcomes, self.size, self.correlation)

    def without_data(self) -> "RandomTerm":
        return replace(self, labels=None, clusters=None, outcomes=None, correlation=None)


def _parse_one(text: str, frame: pd.DataFrame) -> list[ParsedTerm]:
    """The terms of one text, such as ``"study/row"`` or lme4's ``"(1 | study)"``. A column's exact name comes first."""
    if columns.find(frame, text) is not None:
        return [ParsedTerm((text,), None)]
    plain = text.strip().removeprefix("~").strip()
    is_bracketed = plain.startswith("(") and plain.endswith(")")
    *before_bar, after_bar = (plain[1:-1] if is_bracketed else plain).split("|")
    outcome = [name.strip() for name in before_bar]
    groups = [name.strip() for name in after_bar.split("/")]
    if len(outcome) == 1 and "+" in outcome[0] and columns.find(frame, outcome[0]) is None:
        raise ValueError(f"The random term {text!r} asks for a random slope. {_NO_SLOPES}")
    is_malformed = len(outcome) > 1 or "" in outcome or "" in groups
    # A plus sign joins terms in lme4. Here it may only be part of a column's name.
    if is_malformed or ("+" in plain and columns.find(frame, groups[-1]) is None):
        raise ValueError(
            f"Cannot read the random term {text!r}. Write 'study', 'study/row' or 'outcome | study', and crossed terms "
            "as a list."
        )
    varying = outcome[0] if outcome and outcome[0] != "1" else None
    factor = re.fullmatch(r"(?:C|factor)\(\s*(.+?)\s*\)", varying or "")
    is_factor = False
    if factor is not None and columns.find(frame, varying) is None:
        varying = factor[1]
        is_factor = True
    return [ParsedTerm(tuple(groups[: depth + 1]), varying, is_factor) for depth in range(len(groups))]


def parse(random: str | Sequence[str], frame: pd.DataFrame) -> list[ParsedTerm]:
    """The terms that ``random`` asks for. Nested terms are spelt out, and a repeated one counts once."""
    texts = [random] if isinstance(random, str) else random
    if not isinstance(texts, list | tuple) or not texts or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"random must be text such as 'study/row', or a list of such; got {type(random).__name__}.")
    return list(dict.fromkeys(wanted for text in texts for wanted in _parse_one(text, frame)))


def grouping_columns(wanted: list[ParsedTerm], frame: pd.DataFrame) -> pd.DataFrame:
    """A frame of the columns that the terms use, each once."""
    names = dict.fromkeys(name for term in wanted for name in (*term.groups, term.outcome) if name is not None)
    parts = {}
    for name in names:
        if name == ROW and columns.find(frame, name) is None:
            parts[name] = np.arange(len(frame))
        else:
            parts[name] = columns.column(frame, name, "random").array
    return pd.DataFrame(parts, frame.index)


def _looks_measured(values: Array, n_rows: int, is_moderator: bool) -> bool:
    """Whether the distinct, sorted ``values`` of a column look like measurements, and not like labels of outcomes."""
    if len(values) < 3:
        return False
    if is_moderator:
        return True
    is_numbering = values[0] in (0, 1) and (np.diff(values) == 1).all()
    are_shared = len(values) <= _MOST_OUTCOMES_AS_NUMBERS and n_rows >= 2 * len(values)
    return not (is_numbering or are_shared)


def doubt_about_slopes(
    wanted: list[ParsedTerm], parts: list[pd.Series], frame: pd.DataFrame, moderators: list[str]
) -> str | None:
    """A message if a term such as ``"dose | study"`` may have been meant as a random slope, as it would be in lme4."""
    complete = {part.name: part for part in parts}
    for term in wanted:
        if term.outcome is None or term.is_factor or columns.find(frame, term.outcome) is None:
            continue
        if columns.column(frame, term.outcome, "random").dtype.kind not in "fiu":
            continue
        values = np.unique(complete[term.outcome].to_numpy(float))
        # A column that has a slope in the formula is a measurement to the user, whatever its values.
        has_slope = any(term.outcome in re.findall(r"\w+", name) and "[" not in name for name in moderators)
        if _looks_measured(values, len(complete[term.outcome]), has_slope):
            group = "/".join(term.groups)
            return (
                f"random='{term.outcome} | {group}' takes each of the {len(values)} values of {term.outcome!r} as an "
                f"outcome of its own, and not as a slope. If that is meant, write 'C({term.outcome}) | {group}'. "
                + _NO_SLOPES
            )
    return None


def level_positions(levels: list[str], labels: Sequence[Hashable]) -> Array:
    """The position of each label among a term's ``levels``, or -1. A gap in a column makes 1 into 1.0: both match."""

    def plain(label: Hashable) -> str:
        return re.sub(r"^(-?\d+)\.0$", r"\1", str(label))

    exact = {level: i for i, level in enumerate(levels)}
    loose = {plain(level): i for i, level in enumerate(levels)}
    return np.array([exact.get(str(label), loose.get(plain(label), -1)) for label in labels], int)


def _clusters(parts: list[pd.Series]) -> tuple[Array, pd.Index]:
    """Each row's cluster as a code, and the clusters' labels, from nested grouping columns.

    The same label in two clusters of the level above makes two clusters.
    """
    codes = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        # Each pair of a cluster so far and a label of this column gets a number of its own.
        pairs = codes * len(part.cat.categories) + part.cat.codes.to_numpy()
        _, first, codes = np.unique(pairs, return_index=True, return_inverse=True)
    picked = [part.cat.codes.to_numpy()[first] for part in parts]
    labels = pd.MultiIndex([part.cat.categories for part in parts], picked, names=[part.name for part in parts])
    return codes, labels if len(parts) > 1 else labels.get_level_values(0)


def _positions(available: pd.Index, labels: pd.Index, what: str) -> Array:
    """The position of each of the ``labels`` among those ``available``. They match as they are, or else as text."""
    if not available.is_unique:
        raise ValueError(f"{what} repeats the label {available[available.duplicated()][0]!r}.")
    where = available.get_indexer(labels)
    if (where < 0).any():
        texts = available.astype(str).str.strip()
        if texts.is_unique:
            where = np.where(where < 0, texts.get_indexer(labels.astype(str)), where)
    lacking = where < 0
    if lacking.any():
        raise ValueError(
            f"{what} lacks {listing(labels[lacking].tolist(), lacking.sum())}. Its labels are "
            f"{listing(available.tolist(), len(available))}."
        )
    return where


def _correlation(given: object, labels: pd.Index, group: str) -> Array:
    """The ``given`` correlation matrix in the order of the clusters' ``labels``, once it is known to be valid."""
    what = f"The correlation matrix of {group!r}"
    if not isinstance(given, pd.DataFrame) or labels.nlevels > 1:
        raise ValueError(f"{what} must be a DataFrame with the labels of one column as its index and its columns.")
    if len(labels) ** 2 > MOST_CELLS:
        raise ValueError(f"{what} is too large: it has {len(labels)} rows, and the limit is {MOST_CELLS:.0e} cells.")
    picked = given.iloc[_positions(given.index, labels, what), _positions(given.columns, labels, what)]
    try:
        matrix = picked.to_numpy(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold numbers: {error}.") from None
    rows_with_problem = {
        "has missing or infinite values": ~np.isfinite(matrix).all(axis=1),
        "is not symmetric": (np.abs(matrix - matrix.T) > _ROUNDING).any(axis=1),
        "must have 1 on its diagonal": np.abs(matrix.diagonal() - 1) > _ROUNDING,
    }
    for problem, bad in rows_with_problem.items():
        if bad.any():
            raise ValueError(f"{what} {problem}: see {listing(labels[bad].tolist(), bad.sum())}.")
    matrix = (matrix + matrix.T) / 2
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -_EIGENVALUE_ROUNDING * len(matrix):
        raise ValueError(f"{what} is not positive semidefinite: it has the eigenvalue {least:.3g}.")
    return matrix


def _check_several_levels(name: str, levels: pd.Index) -> None:
    if len(levels) == 1:
        raise ValueError(f"The random term {name!r} has one level, {str(levels[0])!r}, and so no variance to estimate.")


def _term(
    wanted: ParsedTerm, parts: Mapping[Hashable, pd.Series], correlation: Mapping[str, pd.DataFrame]
) -> RandomTerm:
    """Code one term, from the grouping columns by name."""
    group = "/".join(wanted.groups)
    clusters, labels = _clusters([parts[name] for name in wanted.groups])
    _check_several_levels(group, labels)
    if wanted.outcome is None:
        outcomes = np.zeros_like(clusters)
        levels: Sequence[Hashable] = []
    else:
        outcomes, levels = _clusters([parts[wanted.outcome]])
        _check_several_levels(wanted.outcome, levels)
    known = _correlation(correlation[group], labels, group) if group in correlation else None
    return RandomTerm(group, wanted.outcome, [*map(str, levels)], labels, clusters, outcomes, known)


def build(
    wanted: list[ParsedTerm], parts: list[pd.Series], correlation: Mapping[str, pd.DataFrame] | None
) -> list[RandomTerm]:
    """Code each term. ``parts`` are the grouping columns of the complete rows, as categoricals."""
    if correlation is None:
        correlation = {}
    groups = ["/".join(term.groups) for term in wanted]
    if not isinstance(correlation, Mapping):
        raise ValueError("correlation must be a dict from a random term to its matrix, such as {'species': frame}.")
    for name in correlation:
        if name not in groups:
            raise ValueError(f"correlation names {name!r}, which is not a random term. {nearest(name, groups)}")
    return [_term(term, {part.name: part for part in parts}, correlation) for term in wanted]
