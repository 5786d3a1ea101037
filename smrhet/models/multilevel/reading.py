"""From the arguments of `MultilevelMeta` to its family of rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ...base.choices import EffectMeasure
from ...data import columns, random_syntax, random_terms, sampling_covariance
from ...data.columns import Frame, PerRow
from ...data.rows import Rows
from ...families.clustered import ClusteredEffects
from ...families.effects import Effects
from ...numerics.multilevel.structures import AUTOREGRESSIVE, STRUCTURES, StructureName
from ...support import options

Matrix: TypeAlias = ArrayLike | pd.DataFrame | sparse.sparray | sparse.spmatrix
Arguments: TypeAlias = dict[str, PerRow | Matrix | None]


def aligned_groups(groups: Frame, others: list[object]) -> pd.DataFrame:
    """Put ``groups`` on the rows' index: that of the first pandas object among the ``others``, or else its own."""
    frame = columns.as_frame(groups, "groups")
    labelled = [part for part in others if isinstance(part, pd.Series | pd.DataFrame)]
    if not labelled:
        return frame
    index = labelled[0].index
    parts = groups.values() if isinstance(groups, Mapping) else [groups]
    if any(isinstance(part, pd.Series | pd.DataFrame) for part in parts):
        return columns.align(frame, index, "groups")
    return frame.iloc[columns.align(np.arange(len(frame)), index, "groups")].set_axis(index)


def read_family(
    read: Callable[[Arguments], Rows],
    precision: Arguments,
    random: str | Sequence[str] | None,
    groups: pd.DataFrame,
    structure: StructureName,
    correlation: Mapping[str, pd.DataFrame] | None,
    measure: EffectMeasure | None,
) -> ClusteredEffects:
    """Read and check the rows, their random terms and their sampling covariance.

    ``read`` turns the per-row arguments into rows. ``precision`` holds ``variance``, ``se`` and ``covariance``.
    """
    given = [name for name, values in precision.items() if values is not None]
    if len(given) != 1:
        raise ValueError(f"Give exactly one of variance, se and covariance; got {' and '.join(given) or 'none'}.")
    structure = options.choice("structure", structure, STRUCTURES)
    wanted = random_syntax.parse(random, groups)
    labels = random_syntax.grouping_columns(wanted, groups)
    whole = sampling_covariance.read(precision["covariance"], groups) if given == ["covariance"] else None
    # The rows' positions in the matrix go in as a column, so that dropping rows shows which of them are kept.
    per_row = precision | ({"covariance": whole.positions} if whole else {})
    rows = read(per_row | {"random": labels if wanted else None})
    parts = [part.rename(name) for name, part in zip(labels, rows.table.labels.get("random", []), strict=True)]
    rows = replace(rows, stored=replace(rows.table, labels={}))
    covariance = None
    sources = {name: source for name, source in rows.spec.sources.items() if name in ("variance", "se")}
    if whole:
        kept = rows.table.columns["covariance"].astype(int)
        covariance = whole.of_rows(kept)
        columns.reject(~(covariance.diagonal() > 0), "covariance must have a positive diagonal", rows.index)
        rows = rows.with_columns(variance=covariance.diagonal())
        sources = {"variance": None}
    effects = Effects.checked(replace(rows, spec=replace(rows.spec, sources=sources)), measure)
    # Under an autoregressive structure, numbers before the bar are times.
    are_times = structure in AUTOREGRESSIVE
    doubt = None if are_times else random_syntax.doubt_about_slopes(wanted, parts, groups, rows.spec.exog_names)
    try:
        terms = random_terms.build(wanted, parts, labels, structure, correlation)
        family = ClusteredEffects.of(effects, terms, structure, covariance)
    except ValueError as error:
        if doubt is None:
            raise
        raise ValueError(f"{doubt} {error}") from None
    if doubt is not None:
        options.warn(doubt)
    return family
