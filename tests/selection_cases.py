"""Studies that were published by their p-values, and their likelihood as its definition gives it."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from smrhet import SelectionMeta


def published(rng, k, *, mean=0.2, tau2=0.04, steps=(0.025,), weights=(1, 0.3), slope=0.0, uneven=False):
    """Run studies and throw some away, until ``k`` are left. ``uneven`` variances differ up to a thousandfold."""
    count = 10 * k
    kept = np.zeros((0, 4))
    while len(kept) < k:
        v = np.exp(rng.uniform(*np.log([0.0005, 0.5] if uneven else [0.01, 0.1]), count))
        x = rng.normal(size=count)
        true = rng.normal(mean + slope * x, np.sqrt(tau2))
        y = rng.normal(true, np.sqrt(v))
        chances = np.array(weights)[np.searchsorted(steps, special.ndtr(-y / np.sqrt(v)))] / max(weights)
        kept = np.vstack([kept, np.column_stack([y, v, x, true])[rng.uniform(size=count) < chances]])
    return pd.DataFrame(kept[:k], columns=["y", "v", "x", "true"])


def loglike(model, coef, tau2, log_weights):
    """Of a model with ``alternative="greater"``. ``coef`` may be a (B, p) stack."""
    y = model.endog
    means = np.asarray(coef) @ model.exog.T
    sd = np.sqrt(model.variance + tau2)
    weights = np.exp([0, *log_weights])
    critical = [np.inf, *-special.ndtri(model.steps), -np.inf]
    own = np.zeros(len(y))
    total = 0
    for weight, top, bottom in zip(weights, critical, critical[1:], strict=False):
        high, low = (z * np.sqrt(model.variance) for z in (top, bottom))
        own[(low <= y) & (y < high)] = weight
        from_below = special.ndtr((high - means) / sd) - special.ndtr((low - means) / sd)
        from_above = special.ndtr((means - low) / sd) - special.ndtr((means - high) / sd)
        total = total + weight * np.where(low > means, from_above, from_below)
    return (np.log(own / total / sd) - ((y - means) / sd) ** 2 / 2 - np.log(2 * np.pi) / 2).sum(axis=-1)


def hard_model(rng):
    """Few studies, any precisions, up to three steps, and now and then an outlier."""
    steps = [(0.025,), (0.025, 0.5), (0.05, 0.2, 0.5)][rng.integers(3)]
    weights = [1, *np.exp(rng.uniform(-3, 0.5, len(steps)))]
    tau2 = rng.choice([0, 0.01, 0.1, 1])
    uneven = rng.uniform() < 0.6
    data = published(rng, rng.choice([6, 10, 20, 60]), tau2=tau2, steps=steps, weights=weights, uneven=uneven)
    if rng.uniform() < 0.25:
        data.loc[0, "y"] += rng.normal(0, 3)
    return SelectionMeta.from_formula(rng.choice(["y ~ 1", "y ~ x"]), data, variance="v", steps=steps)


def brute_force(model, rng, starts):
    """The highest log-likelihood that SciPy reaches from random starts, with ``tau`` from 0.003 to 3."""
    p = model.exog.shape[1]

    def loss(values):
        with np.errstate(all="ignore"):
            value = -loglike(model, values[:p], values[p] ** 2, values[p + 1 :])
        return value if np.isfinite(value) else 1e10

    best = -np.inf
    for tau in np.geomspace(0.003, 3, starts):
        start = [*rng.normal(0, 0.3, p), tau, *rng.normal(0, 1, len(model.steps))]
        best = max(best, -optimize.minimize(loss, start, method="BFGS").fun)
    return best
