"""From rows of events and person-time to two cells for each stratum."""

from typing import Any

import numpy as np
import pandas as pd

from ...base.intake import Spec, Table
from ...numerics.stacks import Array
from ...support import columns


def _exposure(spec: Spec, table: Table) -> Array:
    """True for the exposed rows. Records the column, its two values and their names in ``spec.extra``."""
    varying = [j for j, values in enumerate(table.exog.T) if (values != values[0]).any()]
    if len(varying) != 1 or table.exog.shape[1] > 2 or len(values := np.unique(table.exog[:, varying[0]])) != 2:
        raise ValueError(
            f"The model needs one exposure with exactly two levels, as in 'deaths ~ exposed'; got {spec.exog_names}."
        )
    name, levels = spec.exog_names[varying[0]], spec.extra.get("levels") or [f"{value:g}" for value in values]
    coding = spec.live_coding()
    for parts in coding.info.term_codings.values() if coding else ():
        for factor, contrast in parts[0].contrast_matrices.items() if len(parts[0].factors) == 1 else ():
            categories = coding.info.factor_infos[factor].categories  # type: ignore[union-attr]
            name, levels = factor.code, [str(categories[i]) for i in np.argsort(contrast.matrix[:, 0])]
    spec.extra |= {"column": varying[0], "values": values, "exposure": name, "levels": levels}
    return table.exog[:, varying[0]] == values[1]


def add_up(spec: Spec, table: Table) -> Table:
    """A row for the unexposed and one for the exposed of each stratum that has time in both."""
    exposed, time = _exposure(spec, table), table.columns["time"]
    parts: list[Any] = table.columns.get("strata", [pd.Categorical(["all"] * len(time))])
    names = spec.extra.setdefault("strata", ["stratum"])
    if not parts:
        raise ValueError("strata has no columns.")
    keys, stratum = np.unique([part.codes for part in parts], axis=1, return_inverse=True)
    cell = 2 * stratum.ravel() + exposed
    events, time = (np.bincount(cell, values, 2 * keys.shape[1]).reshape(-1, 2) for values in (table.endog, time))
    labels = [
        pd.Index(part.categories[key].tolist(), tupleize_cols=False) for part, key in zip(parts, keys, strict=True)
    ]
    keep = (time > 0).all(axis=1)
    left_out = [" / ".join(map(str, key)) for key in zip(*(part[~keep] for part in labels), strict=True)]
    spec.extra["left_out"] = [len(left_out), columns.listing(left_out, len(left_out))]
    if not events[keep].any():
        raise ValueError("No stratum has both person-time in each group and any events.")
    count = int(keep.sum())
    spec.nobs, spec.extra["has_constant"] = 2 * count, False
    arrays = [*(part[keep].repeat(2) for part in labels), spec.extra["levels"] * count]
    index = pd.MultiIndex.from_arrays(arrays, names=[*names, spec.extra["exposure"]])
    return Table(index, events[keep].ravel(), np.tile([0.0, 1.0], count)[:, None], {"time": time[keep].ravel()})
