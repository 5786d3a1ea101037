"""The integrals of many Poisson counts at one variance, from those of a few.

A row's integral of `quadrature` depends only on its count and on ``s = eta + log(expected)``, and is smooth in ``s``.
The rows that share a count and the whole part of ``s`` form a *cell*. A cell with many rows is integrated at a few
values of ``s``, and one Chebyshev interpolant serves all its rows (Trefethen 2013). Any other row is integrated
directly.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ..links import LOG, Link
from ..stacks import Array, quiet
from . import quadrature
from .laws import Law, Poisson
from .quadrature import FIELDS, NARROW, Integral

_FEWEST_ROWS = 4000
"""With fewer rows, few cells are full enough to pay for the sorting."""
_DEGREE = 13
"""A higher degree costs more integrals for each cell, and a lower one leaves more cells inaccurate."""
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_ERROR = 1e-10
"""The most that the last coefficient may be: in the log density, and relative to the other fields that are checked."""


def _interpolants(y: Array, floors: Array, t: float, link: Link | None) -> tuple[Array, Array]:
    """Return the (cells, FIELDS, degrees) coefficients for an expected count of 1, and whether each cell is accurate.

    A smooth function's Chebyshev coefficients fall geometrically, so the last one measures the error.
    """
    s = floors + (1 + _NODES[:, None]) / 2
    values = np.array(quadrature.integrate(Poisson(np.ones(len(y))), y, s, t, link))
    coefficients = _TO_COEFFICIENTS @ values
    last = Integral(*np.abs(coefficients[:, -1]))
    sizes = Integral(*np.abs(values).max(axis=1))
    errors = [last.log_density, last.first / sizes.first, last.second / sizes.second]
    if link:
        errors += [last.mean / sizes.mean, last.sd / sizes.sd]
    return coefficients.transpose(2, 0, 1), np.max(errors, axis=0) < _ERROR


def _full_cells(y: Array, s: Array) -> tuple[Array, Array, Array]:
    """Return the rows sorted by cell, and the start and the size in that order of each cell that is worth a table."""
    # Within these limits the whole part of s takes fewer than 128 values, so each cell has a key of its own.
    usable = ((np.abs(s) < 50) & (y < 1e6) & (y == np.round(y))).nonzero()[0]
    keys = 128 * y[usable] + np.floor(s[usable])
    order = keys.argsort()
    _, starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
    full = sizes > 2 * len(_NODES)  # the table then saves at least half of the cell's integrals
    return usable[order], starts[full], sizes[full]


def _tabulated(y: Array, expected: Array, eta: Array, t: float, link: Link | None) -> Array:
    """Return the (FIELDS, n) `Integral` of flat arrays."""
    offset = np.log(expected)
    s = eta + offset
    out = np.empty((FIELDS, len(y)))
    direct = np.ones(len(y), bool)
    order, starts, sizes = _full_cells(y, s)
    if len(starts):
        coefficients, accurate = _interpolants(y[order[starts]], np.floor(s[order[starts]]), t, link)
        basis = chebyshev.chebvander(2 * (s[order] % 1) - 1, _DEGREE).T
        in_order = np.empty((FIELDS, len(order)))
        for start, size, of_cell in zip(starts[accurate], sizes[accurate], coefficients[accurate], strict=True):
            cell = slice(start, start + size)
            in_order[:, cell] = of_cell @ basis[:, cell]
            direct[order[cell]] = False
        out[:, order] = in_order

        # The tables are for an expected count of 1, so their true values include the offset.
        found = Integral(*out)
        found.theta_mean[:] -= offset
        if link:
            found.mean[:] /= expected
            found.sd[:] /= expected
    out[:, direct] = quadrature.integrate(Poisson(expected[direct]), y[direct], eta[direct], t, link)
    return out


@quiet
def integrate(law: Law, y: Array, eta: Array, t: Array | float, link: Link | None = None) -> Integral:
    """Return `quadrature.integrate`, by interpolation where that is quicker."""
    variance = float(np.ravel(t)[0]) if np.size(t) == 1 else np.nan
    # At a narrow variance every row takes Laplace's expansion, which is quick already.
    if isinstance(law, Poisson) and variance > NARROW and link in (None, LOG):
        y_all, expected, eta_all, _ = np.broadcast_arrays(y, law.known, eta, t)
        if y_all.size >= _FEWEST_ROWS:
            found = _tabulated(y_all.ravel(), expected.ravel(), eta_all.ravel(), variance, link)
            return Integral(*found.reshape(FIELDS, *y_all.shape))
    return quadrature.integrate(law, y, eta, t, link)
