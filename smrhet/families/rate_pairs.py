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
    """The rows are the two cells of each stratum that has time in both. A stratum's value is its rate difference."""

    per: float
    """The person-time that rates refer to."""
    exposure: str
    column: int
    """The exposure's place in the user's design."""
    values: Array
    """Its two values there."""
    levels: list[str]
    """Their names."""
    strata_names: list[str]
    n_left_out: int
    """The strata that lack a group."""
    left_out: str
    """The first few of them."""

    quantity = "rate difference"
    likelihood_kind = "count"
    known_column = "time"
    linear_name = "rate difference"

    @classmethod
    def checked(cls, rows: Rows, per: float = 1.0, levels: list[str] | None = None) -> Self:
        """Add up the rows of each cell. ``levels`` names the exposure's values if the design does not."""
        per, table = number("per", per, 1e-30, 1e30), rows.table
        if "time" not in table.columns:
            raise ValueError("time must give the person-time of each row.")
        check_counts(rows, "time")
        columns.reject(~np.isfinite(rows.exog).all(axis=1), "The exposure must be finite", rows.index)
        column, values, exposure, levels = _exposure(rows, levels)
        parts = table.labels.get("strata", [pd.Series("all", range(len(rows.endog)), "category", "stratum")])
        if not parts:
            raise ValueError("strata has no columns.")
        keys, stratum = np.unique([part.cat.codes for part in parts], axis=1, return_inverse=True)
        cell = 2 * stratum.ravel() + (rows.exog[:, column] == values[1])
        events, time = (
            np.bincount(cell, amounts, 2 * keys.shape[1]).reshape(-1, 2)
            for amounts in (rows.endog, table.columns["time"])
        )
        labels = [
            pd.Index(part.cat.categories[key].tolist(), tupleize_cols=False)
            for part, key in zip(parts, keys, strict=True)
        ]
        keep, names = (time > 0).all(axis=1), [part.name for part in parts]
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
            codes, distinct = part.factorize()
            sums = [np.bincount(codes, amounts.sum(axis=1)) for amounts in (events, time)]
            totals.check(sums, distinct, f"In {name!r}, the stratum")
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
        """Of each cell, in units of ``per``."""
        return self.known / self.per

    @property
    def labels(self) -> pd.Index:
        return self.rows.index[::2].droplevel(-1)

    def strata(self, events: Array | None = None) -> rate_difference.Strata:
        """The rows, or a (B, k) stack of other events, as the kernels take them."""
        y, time = self.rows.endog[None] if events is None else events, self.time[None]
        return rate_difference.Strata(y[:, 1::2], y[:, ::2], time[:, 1::2], time[:, ::2])

    def approximate(self) -> tuple[Array, Array]:
        return self.raw(), ((self.rows.endog + 0.5) / self.time**2).reshape(-1, 2).sum(axis=1)

    def raw(self) -> Array:
        return np.diff((self.rows.endog / self.time).reshape(-1, 2))[:, 0]

    def limits(self, significance: float) -> tuple[Array, Array]:
        return rate_difference.stratum_intervals(self.strata(), significance)

    def response(self, values: Array) -> Array:
        """From each cell's rate."""
        return values * self.time

    def draw(self, rng: np.random.Generator, values: Array, variance: float) -> Array:
        return negbin.draw(rng, self.response(values), variance)

    def notes(self) -> list[str]:
        if not self.n_left_out:
            return []
        return [
            f"{counted(self.n_left_out, 'stratum was', 'strata were')} left out for lack of one group: {self.left_out}."
        ]


def _exposure(rows: Rows, levels: list[str] | None) -> tuple[int, Array, str, list[str]]:
    """The exposure's column, its two values, its name, and the names of its levels."""
    x, spec = rows.exog, rows.spec
    varying = [j for j, values in enumerate(x.T) if (values != values[0]).any()]
    if len(varying) != 1 or x.shape[1] > 2 or len(values := np.unique(x[:, varying[0]])) != 2:
        raise ValueError(
            f"The model needs one exposure with exactly two levels, as in 'deaths ~ exposed'; got {spec.exog_names}."
        )
    name, levels = spec.exog_names[varying[0]], levels or [f"{value:g}" for value in values]
    for factor in spec.coding.live().main_factors() if spec.coding else ():
        name, levels = factor.name, [str(factor.levels[i]) for i in np.argsort(factor.contrast[:, 0])]
    return varying[0], values, name, levels
