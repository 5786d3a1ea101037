"""Cluster-robust errors for a fit: reading the clusters, and what must be said about them.

The errors are the bias-reduced sandwich, CR2, of Bell and McCaffrey (2002), with Satterthwaite's degrees of freedom.
`numerics/sandwich.py` computes them.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..data import columns
from ..data.rows import Rows
from ..data.size import MOST_CELLS
from ..numerics import sandwich
from ..numerics.stacks import Array
from ..support import options
from ..support.text import listing
from .fit import Fit

FitT = TypeVar("FitT", bound=Fit)
FEW_DF = 4
"""Below this, Satterthwaite's approximation is not to be trusted (Tipton 2015)."""


def is_wanted(cov_type: object, others: tuple[str, ...], groups: columns.PerRow | None) -> bool:
    """Check the user's options, and say whether ``cov_type`` is ``"cluster"`` or one of the ``others``."""
    wanted = options.choice("cov_type", cov_type, (*others, "cluster")) == "cluster"
    if groups is not None and not wanted:
        raise ValueError(f"groups goes with cov_type='cluster'; the cov_type here is {cov_type!r}.")
    return wanted


def read_groups(rows: Rows, groups: columns.PerRow | None) -> tuple[Array, str]:
    """Return the code of each row's cluster, and a name for the clusters."""
    if groups is None:
        raise ValueError("cov_type='cluster' needs groups: a column name, or the cluster of each row.")
    labels = columns.labels(rows.per_row(groups, "groups"))
    columns.reject(labels.isna(), "groups has missing values", rows.index)
    name = groups if isinstance(groups, str) else str(getattr(groups, "name", None) or "groups")
    return labels.codes, name


def with_clusters(fit: FitT, working: sandwich.Working, codes: Array, name: str) -> FitT:
    """Return the fit with the cluster-robust covariance of its coefficients. ``codes`` holds each row's cluster."""
    labels, codes = np.unique(codes, return_inverse=True)
    p = fit.n_coef
    if len(labels) < 2:
        raise ValueError(f"Cluster-robust errors need at least 2 clusters; {name!r} has 1.")
    if len(labels) * p * p > MOST_CELLS:
        raise ValueError(f"{len(labels)} clusters and {p} coefficients are too many for cluster-robust errors.")
    cov = fit.cov.copy()
    # The sandwich says nothing of how the coefficients vary with the other parameters.
    cov[:p, p:] = 0
    cov[p:, :p] = 0
    cov[:p, :p], clusters = sandwich.cr2(working, codes, name)
    unknown = np.isnan(cov.diagonal()[:p])
    if unknown.any():
        names = listing(np.array(fit.names[:p])[unknown].tolist(), unknown.sum())
        options.warn(f"One cluster alone informs {names}, so the cluster-robust standard error is NaN.")
    return replace(fit, cov=cov, cov_type="cluster", clusters=clusters)


def of_independent(fit: FitT, groups: columns.PerRow | None, weights: Array, residuals: Array) -> FitT:
    """Give cluster-robust errors to a fit whose coefficients solve ``sum(weights * residuals * x) = 0``."""
    codes, name = read_groups(fit.rows, groups)
    used = fit.family.informative
    working = sandwich.independent(fit.rows.exog[used], weights[used], residuals[used])
    return with_clusters(fit, working, codes[used], name)


def rests_on_one_cluster(fit: Fit, contrasts: Array) -> Array:
    """Mark the rows of ``contrasts`` whose robust errors miss a cluster. Without such errors, none is marked.

    Columns after those of the coefficients are ignored.
    """
    if fit.clusters is None:
        return np.zeros(len(contrasts), bool)
    return fit.clusters.rests_on_one(contrasts[:, : fit.n_coef])


def describe(clusters: sandwich.Clusters) -> str:
    """Name the errors as the summary does."""
    return f"cluster-robust (CR2, Satterthwaite t; {len(clusters.own)} clusters of {clusters.name})"


def notes(fit: Fit) -> list[str]:
    """Warn of each coefficient whose cluster-robust error rests on too few clusters."""
    if fit.clusters is None:
        return []
    names = np.array(fit.names[: fit.n_coef])
    out = []
    few = fit.clusters.df(np.eye(fit.n_coef)) < FEW_DF
    if few.any():
        out.append(
            f"The degrees of freedom are below {FEW_DF} for {listing(names[few].tolist(), few.sum())}: too few "
            "clusters inform the estimate, and its p-value and interval cannot be trusted."
        )
    understated = fit.clusters.rests_on_one(np.eye(fit.n_coef))
    if understated.any():
        out.append(
            "Some moderator rests on one cluster alone, whose variation cluster-robust errors cannot see. So the "
            f"standard error is too small, or unknown, for {listing(names[understated].tolist(), understated.sum())}."
        )
    return out
