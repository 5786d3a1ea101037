"""Simulated maps, and the spatial models in dense algebra."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, spatial, special, stats
from scipy.sparse import csgraph

from smrhet import SpatialPoisson


def triangulated(rng, size):
    """Pairs of neighbours among random points, without the long edges at the border."""
    points = rng.uniform(size=(size, 2))
    corners = spatial.Delaunay(points).simplices
    pairs = np.unique(np.sort(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]]), axis=1), axis=0)
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return points, pairs[lengths < 4.5 / size**0.5]


def large_map(size, cases=20.0, seed=0):
    """Smooth waves and noise, which need no dense matrix."""
    rng = np.random.default_rng(seed)
    points, pairs = triangulated(rng, size)
    frequencies = rng.normal(size=(2, 200)) * np.geomspace(2, 2 * size**0.5, 200)
    field = np.cos(points @ frequencies + rng.uniform(0, 7, 200)).sum(axis=1) / 10
    data = pd.DataFrame({"e": cases * rng.gamma(2, 0.5, size), "x": rng.normal(size=size)})
    data["y"] = rng.poisson(data.e * np.exp(0.2 * data.x + 0.3 * field + rng.normal(0, 0.12, size)))
    return data, pd.DataFrame(pairs)


def covariance(size, pairs, structure, tau2, share):
    adjacency = np.zeros((size, size))
    adjacency[tuple(pairs.T)] = adjacency[tuple(pairs.T[::-1])] = 1
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    if structure == "leroux":
        return tau2 * np.linalg.inv(share * laplacian + (1 - share) * np.eye(size))
    parts, scaled = csgraph.connected_components(adjacency)[1], np.eye(size)
    for part in np.flatnonzero(np.bincount(parts) > 1):
        cut = np.ix_(parts == part, parts == part)
        inverse = np.linalg.inv(laplacian[cut] + 1 / len(cut[0])) - 1 / len(cut[0])
        scaled[cut] = inverse / np.exp(np.log(inverse.diagonal()).mean())
    return tau2 * (share * scaled + (1 - share) * np.eye(size))


def loglike_and_score(model):
    """A function that gives both at once, and starts each search for the field's mode from the last."""
    likelihood, mode = model._likelihood, None

    def both(params):
        nonlocal mode
        point = likelihood.at(params, mode)
        mode = point.linear
        return point.loglike, point.score

    return both


class Map(NamedTuple):
    data: pd.DataFrame
    pairs: np.ndarray
    structure: str

    def model(self, formula="y ~ x"):
        return SpatialPoisson.from_formula(
            formula, self.data, expected="e", adjacency=self.pairs, structure=self.structure
        )

    def _mode(self, params):
        """In standardised effects: their log density, their mode, and the information there."""
        seen = self.data.y.notna().to_numpy()
        values, axes = np.linalg.eigh(covariance(len(seen), self.pairs, self.structure, *params[-2:]))
        root, rows = (axes * np.sqrt(values.clip(0)))[seen], self.data[seen]
        y, offset = rows.y.to_numpy(), (np.log(rows.e) + params[0] + params[1] * rows.x).to_numpy()

        def density(z):
            linear = offset + z @ root.T
            return (y * linear - np.exp(linear) - special.gammaln(y + 1)).sum(axis=-1) - (z * z).sum(axis=-1) / 2

        z = np.zeros(len(seen))
        for _ in range(200):
            means = np.exp(offset + root @ z)
            information = np.eye(len(z)) + root.T * means @ root
            step = np.linalg.solve(information, (y - means) @ root - z)
            z = z + step / max(1, np.abs(root @ step).max())
            if np.abs(step).max() < 1e-10:
                break
        return density, z, information

    def laplace(self, params):
        density, z, information = self._mode(params)
        return density(z) - np.linalg.slogdet(information)[1] / 2

    def exact(self, params, rng, draws=20_000):
        """By importance sampling from the normal approximation."""
        density, z, information = self._mode(params)
        noise, root = rng.normal(size=(draws // 2, len(z))), np.linalg.cholesky(information)
        noise = np.vstack([noise, -noise])
        logs = density(z + noise @ np.linalg.inv(root)) + (noise**2).sum(axis=1) / 2
        return special.logsumexp(logs) - np.log(draws) - np.log(root.diagonal()).sum()

    def brute_force(self, loglike, rng, starts, with_score=False):
        """The highest maximum that L-BFGS-B reaches. The starts spread evenly over the variance and the share.

        With ``with_score``, ``loglike`` returns its gradient too.
        """
        shares = {"bym2": (0, 1), "icar": (1, 1), "leroux": (0, 0.9999)}[self.structure]
        bounds, centre = [(-8, 8), (-8, 8), (0, 20), shares], np.log(self.data.y.sum() / self.data.e.sum())

        def loss(params):
            return tuple(-each for each in loglike(params)) if with_score else -loglike(params)

        best = -np.inf
        for of_variance, of_share in stats.qmc.LatinHypercube(2, rng=rng).random(starts):
            start = [centre, 0, np.exp(7 * of_variance - 6), np.interp(of_share, [0, 1], shares)]
            best = max(best, -optimize.minimize(loss, start, jac=with_score, bounds=bounds).fun)
        return best


def small_map(rng, size=30, structure="bym2", tau2=0.2, share=0.7, cases=10.0, *, broken=False, spread=0.5):
    """A ``broken`` map has an island, a part of two areas, a part without counts, and another missing count."""
    rng = np.random.default_rng(rng)
    pairs = triangulated(rng, size - 5 * broken)[1]
    if broken:
        pairs = np.vstack([pairs, [size - 5, size - 4], [size - 3, size - 2]])
    field = rng.multivariate_normal(np.zeros(size), covariance(size, pairs, structure, tau2, share), method="eigh")
    data = pd.DataFrame({"e": cases * rng.lognormal(-(spread**2) / 2, spread, size), "x": rng.normal(size=size)})
    data["risk"] = np.exp(0.2 * data.x + field)
    data["y"] = rng.poisson(data.e * data.risk) * 1.0
    if broken:
        data.loc[[3, size - 3, size - 2], "y"] = np.nan
    return Map(data, pairs, structure)
