"""The sampling covariance of effects that were measured on the same people."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from ..data import columns
from ..data.columns import Frame, PerRow
from ..data.sampling_covariance import LabelledCovariance
from ..numerics.multilevel.general import MOST_CELLS
from ..numerics.stacks import Array, quiet
from ..support import options
from .inputs import Inputs


class _Clusters:
    """The label of each row's cluster, from the argument ``name``, which is ``given``."""

    def __init__(self, name: str, given: PerRow, data: Frame | None, index: pd.Index) -> None:
        if data is not None and isinstance(given, str):
            given = columns.column(columns.as_frame(data), given, name)
        self.labels = columns.as_series(columns.align(given, index, name), name).set_axis(index)
        groups = columns.labels(self.labels)
        columns.reject(groups.isna(), f"{name} has missing values", index)
        self.codes = groups.codes
        self.sizes = np.bincount(self.codes)
        if self.sizes @ self.sizes > MOST_CELLS:
            raise ValueError(f"The clusters are too large: their blocks would have over {MOST_CELLS:.0e} cells.")

    def products(self, values: Array) -> LabelledCovariance:
        """The matrix of the products of the values of each two rows of one cluster."""
        member = sparse.csr_array((values, (np.arange(len(values)), self.codes)))
        return LabelledCovariance(member @ member.T)

    def finished(self, matrix: LabelledCovariance, variances: Array, arguments: list[object]) -> LabelledCovariance:
        """Give the matrix its diagonal, and the labels of the rows if any of the ``arguments`` had some."""
        matrix.setdiag(variances)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        matrix.clusters = self.labels.copy()
        matrix.has_labels = any(isinstance(part, pd.Series | pd.DataFrame) for part in arguments)
        return matrix


def _correlations_in_time(matrix: sparse.csr_array, rho: float, read: Inputs) -> Array:
    """``rho`` to the power of the distance in time, for each stored cell of the matrix."""
    times = read["time"]
    rows = np.repeat(np.arange(len(times)), np.diff(matrix.indptr))
    distances = np.abs(times[rows] - times[matrix.indices])
    repeated = np.isin(np.arange(len(times)), rows[(distances == 0) & (rows != matrix.indices)])
    problem = "must differ within a cluster, as two effects at one time would be perfectly correlated"
    read.reject("time", repeated, problem)
    if rho < 0 and (distances % 1 > 0).any():
        raise ValueError(f"rho={rho:g} is negative, so the times of a cluster must be whole numbers apart.")
    return rho**distances


@options.strict_keywords
@quiet
def covariance(
    variance: PerRow, cluster: PerRow, *, rho: float, time: PerRow | None = None, data: Frame | None = None
) -> sparse.csr_array:
    """The sampling covariance of effects whose errors are correlated within a cluster.

    Parameters
    ----------
    variance : str or array_like
        The sampling variance of each effect.
    cluster : str or array_like
        The label of each effect's cluster, such as its study.
    rho : float
        The correlation between the sampling errors of two effects of one cluster. With ``time``, it is that of two
        effects which are one unit of time apart.
    time : str or array_like, optional
        For repeated measures, the time of each effect as a number. The correlation of two effects of one cluster is
        then ``rho ** abs(difference in time)``. A row without a time gets a missing variance.
    data : DataFrame, optional
        The table whose columns the other arguments name. Without it, give the values themselves.

    Returns
    -------
    scipy.sparse.csr_array
        The matrix, in the order of the rows. It remembers their labels, so `MultilevelMeta` still finds each row after
        the data are sorted or cut. A copy, such as that of ``toarray()``, has only the order.

    See Also
    --------
    shared_control_covariance : For several arms that are compared with one control group.

    Examples
    --------
    >>> covariance([0.04, 0.09, 0.01], ["A", "A", "B"], rho=0.5).toarray()
    array([[0.04, 0.03, 0.  ],
           [0.03, 0.09, 0.  ],
           [0.  , 0.  , 0.01]])
    >>> covariance([1, 1, 1], ["A", "A", "A"], rho=0.5, time=[0, 1, 3]).toarray()
    array([[1.   , 0.5  , 0.125],
           [0.5  , 1.   , 0.25 ],
           [0.125, 0.25 , 1.   ]])
    """
    read = Inputs(data, variance=variance) if time is None else Inputs(data, variance=variance, time=time)
    rho = options.number("rho", rho, -1, 1)
    read.not_negative("variance")
    clusters = _Clusters("cluster", cluster, data, read.index)
    if time is None:
        # An eigenvalue of a cluster's correlation matrix is 1 + rho (size - 1), and must not be negative.
        largest = clusters.sizes.max()
        if 1 + rho * (largest - 1) < 0:
            raise ValueError(f"rho={rho:g} is impossible among the {largest} effects of the largest cluster.")
    else:
        read.reject("time", np.isinf(read["time"]), "must be finite")
        read.blank(np.isnan(read["time"]))
    sd = np.sqrt(read["variance"])
    # The products of the standard errors are scaled in place, as they may be many.
    matrix = clusters.products(sd)
    matrix.data *= rho if time is None else _correlations_in_time(matrix, rho, read)
    return clusters.finished(matrix, sd**2, [data, variance, time])


@options.strict_keywords
@quiet
def shared_control_covariance(
    variance: PerRow, control: PerRow, *, n1: PerRow, n0: PerRow, data: Frame | None = None
) -> sparse.csr_array:
    """The sampling covariance of effects that compare several arms with the same control group.

    Parameters
    ----------
    variance : str or array_like
        The sampling variance of each effect.
    control : str or array_like
        A label of each effect's control group. If every study has one control group, give the study.
    n1, n0 : str or array_like
        The number of people in each effect's own arm, and in its control group. A row that lacks one gets a missing
        variance.
    data : DataFrame, optional
        The table whose columns the other arguments name. Without it, give the values themselves.

    Returns
    -------
    scipy.sparse.csr_array
        The matrix, in the order of the rows. It remembers their labels, as that of `covariance` does.

    Notes
    -----
    The control group is taken to cause the share ``n1 / (n1 + n0)`` of an effect's variance, and two effects have the
    root of the product of their shares as their correlation. That is 0.5 for arms of equal size. It is exact for mean
    differences with one standard deviation in all arms. For other effects it is an approximation, which is poorer the
    more the arms differ in their risks or spreads, so fit with ``cov_type="cluster"``.

    Each row must be another arm. For several outcomes or times of one arm, see `covariance`.

    Examples
    --------
    >>> shared_control_covariance([0.04, 0.04, 0.1], ["A", "A", "B"], n1=[50, 50, 20], n0=[50, 50, 20]).toarray()
    array([[0.04, 0.02, 0.  ],
           [0.02, 0.04, 0.  ],
           [0.  , 0.  , 0.1 ]])
    """
    read = Inputs(data, variance=variance, n1=n1, n0=n0)
    read.not_negative("variance")
    for name in "n1", "n0":
        read.reject(name, np.isinf(read.more_than(name, 0)), "must be finite")
    read.blank(np.isnan(read["n1"] + read["n0"]))
    controls = _Clusters("control", control, data, read.index)
    n_sizes = pd.Series(read["n0"]).groupby(controls.codes).transform("nunique").to_numpy()
    read.reject(
        "n0", n_sizes > 1, "must be the same in all rows of one control group, and each group needs a label of its own"
    )
    control_share = read["n1"] / (read["n1"] + read["n0"])
    matrix = controls.products(np.sqrt(read["variance"] * control_share))
    return controls.finished(matrix, read["variance"], [data, variance, n1, n0])
