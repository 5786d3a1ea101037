"""Events and person-time of an unexposed and an exposed group, in each stratum."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..data import columns, totals
from ..data.rows import Origin, Rows, Table
from ..numerics.counts import negbin
from ..numerics.stacks import Array
from ..numerics.tables import rate_difference
from ..support.options import number
from ..support.text import counted, listing
from .counts import check_counts
from .family import Family


@dataclass(frozen=True)
class RatePairs(Family):
    """The rows are the two cells of each stratum that has time in both: first the unexposed, then the exposed.

    A stratum's value is its rate difference.
    """

    per: float
    """The person-time that rates refer to."""
    exposure: str
    """The name of the exposure."""
    column: int
    """The exposure's place in the user's design."""
    values: Array
    """The values of that column for the unexposed and the exposed."""
    levels: list[str]
    """The names of those two groups."""
    strata_names: list[str]
    n_left_out: int
    """The number of strata that lack person-time in one group."""
    left_out: str
    """The labels of the first few of them, as text."""

    quantity = "rate difference"
    likelihood_kind = "count"
    known_column = "time"
    linear_name = "rate difference"

    @classmethod
    def checked(cls, rows: Rows, per: float = 1.0, levels: list[str] | None = None) -> Self:
        """Add up the rows of each cell. ``levels`` names the exposure's values if the design does not."""
        per = number("per", per, 1e-30, 1e30)
        if "time" not in rows.table.columns:
            raise ValueError("time must give the person-time of each row.")
        check_counts(rows, "time")
        columns.reject(~np.isfinite(rows.exog).all(axis=1), "The exposure must be finite", rows.index)
        column, values, exposure, levels = _exposure(rows, levels)
        stratum, names, labels = _strata(rows)

        cell = 2 * stratum + (rows.exog[:, column] == values[1])
        n_cells = 2 * len(labels[0])
        events = np.bincount(cell, rows.endog, n_cells).reshape(-1, 2)
        time = np.bincount(cell, rows.table.columns["time"], n_cells).reshape(-1, 2)
        keep = (time > 0).all(axis=1)
        if not events[keep].any():
            raise ValueError("No stratum has both person-time in each group and any events.")
        left_out = [" / ".join(map(str, key)) for key in zip(*(part[~keep] for part in labels), strict=True)]

        count = int(keep.sum())
        index = pd.MultiIndex.from_arrays(
            [*(part[keep].repeat(2) for part in labels), levels * count], names=[*names, exposure]
        )
        exposed = np.tile([0.0, 1.0], count)[:, None]
        cells = Table(Origin(index), events[keep].ravel(), exposed, {"time": time[keep].ravel()})
        for name, part in zip(names, labels, strict=True):
            _check_totals(name, part, events, time)
        return cls(
            replace(rows, stored=cells, nobs=2 * count, intercept_only=False, has_constant=False),
            per=per,
            exposure=exposure,
            column=column,
            values=values,
            levels=levels,
            strata_names=names,
            n_left_out=len(left_out),
            left_out=listing(left_out, len(left_out)),
        )

    @property
    def time(self) -> Array:
        """The person-time of each cell, in units of ``per``."""
        return self.known / self.per

    @property
    def labels(self) -> pd.Index:
        return self.rows.index[::2].droplevel(-1)

    def strata(self, events: Array | None = None) -> rate_difference.Strata:
        """Return the rows, or a (B, k) stack of other events, as the kernels take them: the exposed come first."""
        y = self.rows.endog[None] if events is None else events
        time = self.time[None]
        return rate_difference.Strata(y[:, 1::2], y[:, ::2], time[:, 1::2], time[:, ::2])

    def approximate(self) -> tuple[Array, Array]:
        """Return each rate difference and its variance, which half an event in each cell keeps above 0."""
        cell_variances = (self.rows.endog + 0.5) / self.time**2
        return self.raw(), cell_variances.reshape(-1, 2).sum(axis=1)

    def raw(self) -> Array:
        rates = self.rows.endog / self.time
        return rates[1::2] - rates[::2]

    def limits(self, significance: float) -> tuple[Array, Array]:
        return rate_difference.stratum_intervals(self.strata(), significance)

    def response(self, values: Array) -> Array:
        """Return the expected events of cells whose rates are ``values``."""
        return values * self.time

    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        return negbin.draw(rng, self.response(values), variance)

    def notes(self) -> list[str]:
        """Name the strata that were left out."""
        if not self.n_left_out:
            return []
        return [
            f"{counted(self.n_left_out, 'stratum was', 'strata were')} left out for lack of one group: {self.left_out}."
        ]


def _strata(rows: Rows) -> tuple[Array, list[str], list[pd.Index]]:
    """Return each row's stratum as a code, the names of the columns that define strata, and their labels by code."""
    one_stratum = [pd.Series("all", range(len(rows.endog)), "category", "stratum")]
    parts = rows.table.labels.get("strata", one_stratum)
    if not parts:
        raise ValueError("strata has no columns.")
    keys, stratum = np.unique([part.cat.codes for part in parts], axis=1, return_inverse=True)
    labels = [
        pd.Index(part.cat.categories[key].tolist(), tupleize_cols=False) for part, key in zip(parts, keys, strict=True)
    ]
    return stratum.ravel(), [part.name for part in parts], labels


def _check_totals(name: str, labels: pd.Index, events: Array, time: Array) -> None:
    """Look for a level of the stratifying column ``name`` that is the sum of its other levels."""
    codes, distinct = labels.factorize()
    sums = [np.bincount(codes, amounts.sum(axis=1)) for amounts in (events, time)]
    totals.check(sums, distinct, f"In {name!r}, the stratum")


def _exposure(rows: Rows, levels: list[str] | None) -> tuple[int, Array, str, list[str]]:
    """Return the exposure's column in the design, its two values, its name, and the names of its levels."""
    x = rows.exog
    spec = rows.spec
    varying = [j for j, values in enumerate(x.T) if (values != values[0]).any()]
    values = np.unique(x[:, varying])
    if len(varying) != 1 or x.shape[1] > 2 or len(values) != 2:
        raise ValueError(
            f"The model needs one exposure with exactly two levels, as in 'deaths ~ exposed'; got {spec.exog_names}."
        )
    [column] = varying
    name = spec.exog_names[column]
    levels = levels or [f"{value:g}" for value in values]
    # If the exposure is a factor of the formula, that has better names than its dummy column.
    factors = spec.coding.live().main_factors() if spec.coding else ()
    for factor in factors:
        name = factor.name
        levels = [str(factor.levels[i]) for i in np.argsort(factor.contrast[:, 0])]
    return column, values, name, levels
