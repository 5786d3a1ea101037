"""How often a spatial model wins by AIC on 289 areas, with and without the correction of its likelihood.

Run it as ``python tests/benchmarks/fair_table.py [replicates]``.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from smrhet import PoissonLogNormal, SpatialPoisson, compare

SIDE = 17


def lattice():
    cells = np.arange(SIDE**2).reshape(SIDE, SIDE)
    across = np.column_stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()])
    down = np.column_stack([cells[:-1].ravel(), cells[1:].ravel()])
    return pd.DataFrame(np.vstack([across, down]))


def replicate(rng, cases, tau2, share):
    rows, columns = np.divmod(np.arange(SIDE**2), SIDE)
    smooth = np.sin(rows / 3 + rng.uniform(0, 6)) + np.cos(columns / 3 + rng.uniform(0, 6))
    field = share**0.5 * (smooth - smooth.mean()) / smooth.std() + (1 - share) ** 0.5 * rng.normal(size=SIDE**2)
    expected = np.full(SIDE**2, cases)
    counts = rng.poisson(expected * np.exp(tau2**0.5 * field))
    plain = PoissonLogNormal(counts, expected=expected).fit()
    spatial = SpatialPoisson(counts, expected=expected, adjacency=lattice()).fit(progress=False)
    table = compare({"plain": plain, "spatial": spatial})
    return {
        "wins, uncorrected": spatial.aic < plain.aic,
        "wins in compare": table.aic.idxmin() == "spatial",
        "correction": table.llf_correction["spatial"],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    rng = np.random.default_rng(0)
    for design in (0.5, 1.0, 0.0), (0.2, 2.0, 0.0), (2.0, 0.3, 0.0), (0.5, 1.0, 0.5):
        means = pd.DataFrame([replicate(rng, *design) for _ in range(count)]).mean()
        print("cases, tau2, share:", design, means.round(2).to_dict(), flush=True)
