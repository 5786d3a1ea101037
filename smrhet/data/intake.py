"""The one way in for data, from arrays or from a formula.

Both ways align every argument with the rows, read it as numbers or as labels, deal with missing values, and give
`Rows`. The *per-row arguments* are those beside the response and the design, such as ``variance=`` and ``expected=``.
"""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..numerics.stacks import Array
from ..support.options import callers_names, choice
from . import columns, misnamed
from .columns import Unchecked
from .formula import Formula
from .rows import MOST_NAMED_DROPPED, Origin, Rows, Spec, Table
from .size import check_size
from .suppression import read_range, without_marks

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3  # a shallow copy is then safe from later edits

Subset: TypeAlias = columns.Values | slice | Callable[[pd.DataFrame], columns.Values] | None
"""The rows to fit: a boolean mask, their labels, or a function of the frame that returns either."""
_Gaps: TypeAlias = list[tuple[str, Array]]
"""For each column, its name in a message and where it is missing."""


@dataclass(frozen=True)
class _PerRow:
    """The per-row arguments, aligned and read."""

    numbers: dict[str, Array]
    labels: dict[str, list[pd.Series]]

    @classmethod
    def read(
        cls, aligned: Mapping[str, Unchecked], labelled: Collection[str], spec: Spec, index: pd.Index
    ) -> "_PerRow":
        """Read the arguments that are named in ``labelled`` as group labels, and the others as numbers."""
        numbers = {}
        labels = {}
        for name, values in aligned.items():
            if name in labelled:
                labels[name] = _read_labels(values, name, spec.sources[name])
            else:
                numbers[name] = columns.numbers(values, spec.describe(name), index)
        return cls(numbers, labels)

    def gaps(self, spec: Spec) -> _Gaps:
        """Where each argument is missing."""
        gaps = [(spec.describe(name), np.isnan(values)) for name, values in self.numbers.items()]
        for name, parts in self.labels.items():
            gaps += [(spec.describe(name), part.isna().to_numpy()) for part in parts]
        return gaps

    def select(self, kept: Array) -> "_PerRow":
        labels = {name: [part.iloc[kept] for part in parts] for name, parts in self.labels.items()}
        return _PerRow({name: values[kept] for name, values in self.numbers.items()}, labels)


def _name(values: object) -> str | None:
    """The name of a Series or the like, if it has one that is text."""
    name = getattr(values, "name", None)
    return name if isinstance(name, str) and name else None


def _source(values: Unchecked, frame: pd.DataFrame) -> str | None:
    """The name of the frame's column that ``values`` are, if any.

    The values are compared too, since ``frame.people / 1000`` keeps the name of a column that it does not equal.
    """
    if isinstance(values, str):
        return values
    name = _name(values)
    if name not in frame.columns or not isinstance(values, pd.Series):
        return None
    return name if values.equals(frame[name]) and values.index.names == frame.index.names else None


def _read_labels(values: Unchecked, name: str, source: str | None) -> list[pd.Series]:
    """One named categorical column for each column of ``values``."""
    if isinstance(values, pd.DataFrame) or (isinstance(values, np.ndarray) and values.ndim == 2):
        return [pd.Series(columns.labels(part), name=str(key)) for key, part in pd.DataFrame(values).items()]
    return [pd.Series(columns.labels(columns.as_series(values, name)), name=source or _name(values) or name)]


def _where_response_is_seen(response: _Gaps, others: _Gaps) -> _Gaps:
    """The gaps of the ``others``, but only in rows that have a response."""
    seen = ~np.any([gap for _, gap in response], axis=0)
    return [(name, gap & seen) for name, gap in others]


def _complete(gaps: _Gaps, index: pd.Index, missing: str) -> Array | None:
    """The positions of the complete rows, or None if all are. A gap is an error unless ``missing`` is "drop"."""
    drop = choice("missing", missing, ("raise", "drop", "none")) == "drop"
    if not len(index):
        raise ValueError("The data have no rows.")
    gaps = [(name, gap) for name, gap in gaps if gap.any()]
    if not gaps:
        return None
    if not drop:
        name, gap = gaps[0]
        columns.reject(gap, f"{name} has missing values (missing='drop' leaves their rows out)", index)
    complete = ~np.any([gap for _, gap in gaps], axis=0)
    if not complete.any():
        raise ValueError(f"No row is complete: values are missing in {', '.join(name for name, _ in gaps)}.")
    return complete.nonzero()[0]


def _n_lacking_only(response: _Gaps, gaps: _Gaps) -> int:
    """The number of rows that have a gap in the ``response`` and in no other of all the ``gaps``."""
    names = {name for name, _ in response}
    elsewhere = np.any([gap for name, gap in gaps if name not in names], axis=0)
    return int(np.sum(np.any([gap for _, gap in response], axis=0) & ~elsewhere))


def _dropped(index: pd.Index, kept: Array | None) -> list[Hashable]:
    """The labels of the first few rows that are not ``kept``."""
    return [] if kept is None else index.delete(kept)[:MOST_NAMED_DROPPED].tolist()


def read_matrix(exog: Unchecked, index: pd.Index) -> tuple[Array, list[str] | None]:
    """The design as floats, (rows, coefficients), and the names of its columns if it came with any."""
    if columns.is_frame(exog):
        exog = columns.as_frame(exog, "exog")
    exog = columns.align(exog, index, "exog")
    # A matrix that patsy made carries the names of its columns.
    names = getattr(getattr(exog, "design_info", None), "column_names", None)
    if isinstance(exog, pd.DataFrame):
        names = [*map(str, exog.columns)]
    elif _name(exog):
        names = [exog.name]
    shape = np.shape(exog)
    if len(shape) not in (1, 2) or shape[1:] == (0,):
        raise ValueError(
            f"exog must have a row for each observation and a column for each coefficient; got shape {shape}."
        )
    if not isinstance(exog, pd.Series | pd.DataFrame | np.ma.MaskedArray):
        exog = np.asarray(exog)
    frame = pd.DataFrame(exog, copy=False)
    check_size(*frame.shape)
    read = [columns.numbers(series, f"exog column {name!r}", index) for name, series in frame.items()]
    return np.array(read).T, names


def _given(per_row: Mapping[str, Unchecked]) -> dict[str, Unchecked]:
    """The per-row arguments that are not None, with a frame of any library as a pandas frame."""
    given = {name: values for name, values in per_row.items() if values is not None}
    return {name: columns.as_frame(v) if hasattr(v, "columns") else v for name, v in given.items()}


def _finished(spec: Spec, table: Table, keep_unseen: bool) -> Rows:
    """The `Rows`, once their response is known to be finite. A row that is kept without one has NaN."""
    bad = np.isinf(table.endog) if keep_unseen or spec.suppressed else ~np.isfinite(table.endog)
    columns.reject(bad, f"{spec.describe('endog')} must be finite", table.origin.index, table.endog)
    return Rows(spec, table)


def _default_names(x: Array) -> list[str]:
    """The names that statsmodels gives to unnamed columns: ``const``, ``x1``, ``x2`` and so on."""
    is_ones = (x == 1).all(axis=0)
    is_constant = is_ones & (np.cumsum(is_ones) == 1)  # only the first column of ones
    numbers = np.cumsum(~is_constant)
    return ["const" if constant else f"x{number}" for constant, number in zip(is_constant, numbers, strict=True)]


def from_arrays(
    endog: Unchecked,
    exog: Unchecked,
    per_row: Mapping[str, Unchecked],
    missing: str,
    labelled: Collection[str] = (),
    *,
    keep_unseen: bool = False,
    suppressed: object = None,
) -> Rows:
    """The rows of a model, from its response ``endog`` and its design ``exog``, which is None for an intercept alone.

    ``per_row`` holds the model's other arguments, with None for those not given. Those named in ``labelled`` are group
    labels, and the rest are numbers. With ``keep_unseen``, a row without a response stays, and may lack them too.
    With the user's ``suppressed`` it stays as well, but is incomplete without them.
    """
    per_row = _given(per_row)
    misnamed.check_spreads(per_row)
    index = columns.common_index([endog, exog, *per_row.values()])
    spec = Spec(_name(endog) or "y", ["Intercept"], dict.fromkeys(per_row), suppressed=read_range(suppressed))
    endog = columns.align(endog, index, "endog")
    if spec.suppressed:
        endog = without_marks(endog, spec.suppressed, spec.describe("endog"))
    y = columns.numbers(endog, spec.describe("endog"), index)
    aligned = {name: columns.align(values, index, name) for name, values in per_row.items()}
    arguments = _PerRow.read(aligned, labelled, spec, index)
    origin = Origin(index, index)

    response_gaps = [(spec.describe("endog"), np.isnan(y))]
    if keep_unseen:
        gaps = _where_response_is_seen(response_gaps, arguments.gaps(spec))
    elif spec.suppressed:
        gaps = arguments.gaps(spec)
    else:
        gaps = response_gaps + arguments.gaps(spec)
    if exog is None:
        x = np.ones((len(y), 1))
        names = None
    else:
        x, names = read_matrix(exog, index)
        gaps.append(("exog", np.asarray(np.isnan(x).any(axis=1))))

    kept = _complete(gaps, index, missing)
    if kept is not None:
        y = y[kept]
        x = x[kept]
        arguments = arguments.select(kept)
        origin = origin.select(kept)
        n_without_response = 0 if keep_unseen or spec.suppressed else _n_lacking_only(response_gaps, gaps)
        spec = replace(spec, n_dropped=len(index) - len(kept), n_without_response=n_without_response)
    if names is not None and len(set(names)) < len(names):
        raise ValueError(f"The columns of exog need distinct names; got {names}.")
    if exog is not None:
        spec = replace(spec, exog_names=names or _default_names(x), named=names is not None)
    table = Table(origin, y, x, arguments.numbers, arguments.labels, _dropped(index, kept))
    return _finished(spec, table, keep_unseen)


def _positions(frame: pd.DataFrame, subset: Unchecked) -> Array:
    """The positions of the rows that ``subset`` chooses."""
    all_rows = np.arange(len(frame))
    if subset is None:
        return all_rows
    if callable(subset):
        subset = subset(frame)
    may_be_mask = not isinstance(subset, slice | str)
    if may_be_mask and pd.api.types.infer_dtype(columns.as_series(subset, "subset")) == "boolean":
        # Read as numbers, a gap in the mask is NaN, and so leaves its row out.
        mask = columns.numbers(columns.align(subset, frame.index, "subset"), "subset")
        return all_rows[mask == 1]
    if isinstance(subset, pd.MultiIndex):
        subset = columns.in_level_order(subset, frame.index.names, "subset")
    try:
        positions = np.atleast_1d(pd.Series(all_rows, frame.index).loc[subset])
    except (KeyError, TypeError) as error:
        raise ValueError(f"subset must be a boolean mask or labels of the data's index: {error}") from None
    if len(np.unique(positions)) < len(positions):
        raise ValueError(
            "subset names some rows more than once. If it is a column of 0 and 1, write subset=(column == 1)."
        )
    return positions


def _are_column_names(values: Unchecked, frame: pd.DataFrame) -> bool:
    """Whether a list of texts names columns, and is not a label for each row."""
    texts = isinstance(values, list | tuple) and {*map(type, values)} == {str}
    return texts and (len(values) != len(frame) or all(columns.find(frame, name) is not None for name in values))


def from_formula(
    text: str,
    data: Unchecked,
    subset: Unchecked,
    per_row: Mapping[str, Unchecked],
    missing: str,
    labelled: Collection[str] = (),
    *,
    keep_unseen: bool = False,
    suppressed: object = None,
) -> Rows:
    """The rows of a model, from the formula ``text`` and the ``subset`` of ``data``.

    The other arguments are those of `from_arrays`, but a per-row argument may also be the name of a column.
    """
    frame = columns.as_frame(data)
    per_row = _given(per_row)
    formula = Formula(text, frame, callers_names())
    chosen = _positions(frame, subset)
    index = frame.index if subset is None else frame.index[chosen]
    origin = Origin(index, frame.copy(deep=not _COPY_ON_WRITE), chosen)

    sources = {name: _source(values, frame) for name, values in per_row.items()}
    aligned = {}
    for name, values in per_row.items():
        if name in labelled and _are_column_names(values, frame):
            aligned[name] = pd.DataFrame({item: origin.per_row(item, name).array for item in values})
            sources[name] = " and ".join(values)
        elif name in labelled and isinstance(values, pd.DataFrame):
            aligned[name] = pd.DataFrame({key: origin.per_row(part, name).array for key, part in values.items()})
        else:
            aligned[name] = origin.per_row(values, name)
    misnamed.check_spreads(per_row, frame)
    spec = Spec(formula.response, [], sources, named=True, formula=text, suppressed=read_range(suppressed))
    used = formula.read(chosen, spec.suppressed)
    arguments = _PerRow.read(aligned, labelled, spec, origin.index)

    # Incomplete rows go before the design is built, so that center(x) and a factor's levels are of the fitted rows.
    column_gaps = {name: (repr(name), series.isna().to_numpy()) for name, series in used.items()}
    argument_gaps = arguments.gaps(spec)
    if keep_unseen or spec.suppressed:
        response_gaps = [column_gaps.pop(name) for name in used if not formula.uses(name)]
        if keep_unseen:
            argument_gaps = _where_response_is_seen(response_gaps, argument_gaps)
    gaps = [*column_gaps.values(), *argument_gaps]
    kept = _complete(gaps, origin.index, missing)
    dropped = _dropped(origin.index, kept)
    if kept is not None:
        in_response = [gap for name, gap in column_gaps.items() if not formula.uses(name)]
        spec = replace(spec, n_without_response=_n_lacking_only(in_response, gaps))
        used = {name: series.iloc[kept].reset_index(drop=True) for name, series in used.items()}
        arguments = arguments.select(kept)
        origin = origin.select(kept)

    y, x, coding = formula.build(used, origin.index)
    spec = replace(
        spec,
        exog_names=coding.info.column_names,
        n_dropped=len(chosen) - len(y),
        terms={name: (cut.start, cut.stop) for name, cut in coding.info.term_name_slices.items()},
        coding=coding,
    )
    return _finished(spec, Table(origin, y, x, arguments.numbers, arguments.labels, dropped), keep_unseen)
