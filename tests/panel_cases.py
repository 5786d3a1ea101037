"""Simulated maps over time, and their model in dense algebra."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from spatial_cases import covariance, large_map, loglike_and_score, triangulated

import smrhet

INTERACTIONS = ("none", "independent", "temporal", "spatial", "both")


def n_variance_params(interaction):
    return {"none": 3, "independent": 4, "spatial": 4}.get(interaction, 5)


def part_covariances(shape, pairs, structure, interaction, values):
    """The covariances of the areas' effects, of the trend and of the interaction, each over all cells."""
    n_periods, n_areas = shape
    tau2, share, tau2_time, tau2_interaction, persistence = np.pad(values, (0, 5 - len(values)))
    periods = np.arange(n_periods)
    walk = covariance(n_periods, np.column_stack([periods[:-1], periods[1:]]), "bym2", tau2_time, 1)
    over_periods = persistence ** np.abs(periods[:, None] - periods)
    over_areas = covariance(n_areas, pairs, "bym2", tau2_interaction, float(interaction in ("spatial", "both")))
    return (
        np.kron(np.ones((n_periods, n_periods)), covariance(n_areas, pairs, structure, tau2, share)),
        np.kron(walk, np.ones((n_areas, n_areas))),
        np.kron(over_periods, over_areas),
    )


def root_of(matrix):
    values, axes = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values.max()
    return axes[:, kept] * np.sqrt(values[kept])


class PanelCase(NamedTuple):
    """``data`` has ``area``, ``period``, ``x``, ``y``, and in ``e`` the expected counts or the trials."""

    data: pd.DataFrame
    pairs: np.ndarray
    interaction: str
    structure: str = "bym2"
    binomial: bool = False
    suppressed: tuple[int, int] | None = None

    def model(self, formula="y ~ x", **options):
        kind = smrhet.SpatialBinomial if self.binomial else smrhet.SpatialPoisson
        own = {"trials" if self.binomial else "expected": "e", "area": "area", "time": "period"}
        own |= {"adjacency": self.pairs, "structure": self.structure, "interaction": self.interaction}
        if self.suppressed:
            own["suppressed"] = self.suppressed
        return kind.from_formula(formula, self.data, **own | options)

    @property
    def shape(self):
        return self.data.period.max() + 1, self.data.area.max() + 1

    @property
    def cells(self):
        return (self.data.period * self.shape[1] + self.data.area).to_numpy()

    def parts(self, values):
        return part_covariances(self.shape, self.pairs, self.structure, self.interaction, values)

    def log_densities(self, linear):
        """Each row's log probability, with its first derivative and minus its second, by summing over its counts."""
        y, size = self.data.y.to_numpy(), self.data.e.to_numpy()
        low, high = self.suppressed or (0, 0)
        counts = np.where(np.isnan(y), low, y) + np.arange(high - low + 1)[:, None]
        if self.binomial:
            p = special.expit(linear)
            logs, mean, variance = stats.binom.logpmf(counts, size, p), size * p, size * p * (1 - p)
        else:
            mean = variance = size * np.exp(linear)
            logs = special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)
        logs[1:, ~np.isnan(y)] = -np.inf
        total = np.logaddexp.reduce(logs, axis=0)
        shares = np.exp(logs - total)
        centre = (shares * counts).sum(axis=0)
        spread = (shares * (counts - centre) ** 2).sum(axis=0)
        return np.array([total, centre - mean, variance - spread]) * (~np.isnan(y) | bool(self.suppressed))

    def laplace(self, params):
        """Laplace's approximation, by Newton's method in standardised effects."""
        intercept, slope, *values = params
        root = root_of(sum(self.parts(values)))[self.cells]
        offset = intercept + slope * self.data.x.to_numpy()
        z = np.zeros(root.shape[1])
        for _ in range(200):
            logs, scores, weights = self.log_densities(offset + root @ z)
            information = np.eye(len(z)) + root.T * weights @ root
            step = np.linalg.solve(information, scores @ root - z)
            if np.abs(step).max(initial=0) < 1e-10:
                break
            z = z + step / max(1, np.abs(root @ step).max())
        return logs.sum() - z @ z / 2 - np.linalg.slogdet(information)[1] / 2

    def brute_force(self, model, rng, starts):
        """The highest log-likelihood that L-BFGS-B reaches from random starts."""
        count = n_variance_params(self.interaction)
        shares = {"bym2": (0, 1), "icar": (1, 1), "leroux": (0, 0.9999)}[self.structure]
        bounds = [(-8, 8), (-8, 8), (0, 20), shares, (0, 20), (0, 20), (0, 0.999)][: 2 + count]
        both, best = loglike_and_score(model), -np.inf

        def loss(params):
            return tuple(-each for each in both(params))

        for _ in range(starts):
            tau2, tau2_time, tau2_interaction = np.exp(rng.uniform(-6, 0.5, 3))
            start = [0, 0, tau2, rng.uniform(*shares), tau2_time, tau2_interaction, rng.uniform(0, 0.99)][: 2 + count]
            found = optimize.minimize(loss, start, jac=True, bounds=bounds)
            best = max(best, -found.fun)
        return best


def small_panel(rng, interaction, shape=(5, 20), values=(0.2, 0.7, 0.1, 0.08, 0.6), cases=10.0, spread=0.5, **options):
    """With ``broken=True`` there is an island and a part of two areas; rows are absent, repeated or uncounted."""
    rng = np.random.default_rng(rng)
    n_periods, n_areas = shape
    broken = options.pop("broken", False)
    slope = options.pop("slope", 0.2)
    pairs = triangulated(rng, n_areas - 3 * broken)[1]
    if broken:
        pairs = np.vstack([pairs, [n_areas - 3, n_areas - 2]])
    period, area = np.divmod(np.arange(n_periods * n_areas), n_areas)
    made = PanelCase(pd.DataFrame({"area": area, "period": period}), pairs, interaction, **options)
    data = made.data
    for name, part in zip(
        ["of_area", "trend", "own"], made.parts(values[: n_variance_params(interaction)]), strict=True
    ):
        root = root_of(part)
        data[name] = root @ rng.normal(size=root.shape[1])
    # Like most real covariates, this one differs more between the areas than over time.
    data["x"] = rng.normal(size=n_areas)[area] + 0.3 * rng.normal(size=len(data))
    data["e"] = cases * rng.lognormal(-(spread**2) / 2, spread, n_areas)[area]
    if broken:
        data = pd.concat([data[(period != 1) & (data.index % 7 > 0)], data[:3]]).sample(frac=1, random_state=0)
        data = data.reset_index(drop=True)
    linear = slope * data.x + data.of_area + data.trend + data.own
    if made.binomial:
        data = data.assign(e=np.ceil(2 * data.e), risk=special.expit(linear))
        data["y"] = rng.binomial(data.e.astype(int), data.risk) * 1.0
    else:
        data["risk"] = np.exp(linear)
        data["y"] = rng.poisson(data.e * data.risk) * 1.0
    if made.suppressed:
        data["y"] = data.y.mask(data.y.between(*made.suppressed))
    elif broken:
        data.loc[[2, 5], "y"] = np.nan
    return made._replace(data=data)


def large_panel(n_areas, n_periods=10, seed=0):
    """A map with smooth waves, a trend and independent interactions, which need no dense matrix."""
    rng = np.random.default_rng(seed)
    areas, pairs = large_map(n_areas, seed=seed)
    lasting = np.log((areas.y + 10) / (areas.e + 10)).to_numpy()
    period, area = np.divmod(np.arange(n_periods * n_areas), n_areas)
    data = pd.DataFrame(
        {"area": area, "period": period, "e": areas.e.to_numpy()[area], "x": rng.normal(size=len(area))}
    )
    trend = rng.normal(0, 0.1, n_periods).cumsum()
    linear = 0.2 * data.x + lasting[area] + trend[period] + rng.normal(0, 0.15, len(data))
    return data.assign(y=rng.poisson(data.e * np.exp(linear))), pairs
