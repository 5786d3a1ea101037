"""Hard data for the exact likelihoods, and what brute force makes of them."""

import numpy as np
from scipy import special, stats

from smrhet import BinomialHeterogeneity, PoissonLogNormal, TableMeta

KINDS = ("poisson", "binomial", "table")


def draw(rng, kind):
    """Few rows, of sizes from 2 to millions; often precise rows that agree and small ones that do not."""
    k = rng.integers(3, 13)
    n = np.ceil(10 ** rng.uniform(0.3, rng.choice([1.2, 2.5, 6.5]), k)).astype(int)
    theta = rng.normal(rng.uniform(-3, 1), rng.choice([0, 0.3, 1, 4]), k)
    if rng.random() < 0.5:
        theta = np.where(n > np.median(n), theta.mean(), theta + rng.choice([0, 3]) * rng.normal(size=k))
    x = np.column_stack([np.ones(k), rng.normal(size=k)]) if k > 4 and rng.random() < 0.3 else None
    if kind == "poisson":
        return PoissonLogNormal(rng.poisson(n / 5 * np.exp(theta)), x, expected=n / 5)
    if kind == "binomial":
        return BinomialHeterogeneity(rng.binomial(n, special.expit(theta)), x, trials=n)
    n0 = np.ceil(n * rng.uniform(0.3, 3, k)).astype(int)
    base = rng.normal(-1, 1.5, k)
    events1 = rng.binomial(n, special.expit(base + theta))
    events0 = rng.binomial(n0, special.expit(base))
    return TableMeta(events1, x, n1=n, events0=events0, n0=n0)


def best_on_a_grid(res, count=150):
    """The highest likelihood over a grid of variances, and the number of its modes there."""
    variances = np.append(0, np.geomspace(1e-8, 2000, count))
    likelihood = res._fit.profile()
    with np.errstate(all="ignore"):
        loglike = likelihood.loglike(variances, np.zeros(count + 1, int))
    rising = np.append(True, np.diff(loglike)[np.abs(np.diff(loglike)) > 1e-6] > 0)
    return loglike.max(), int(np.sum(rising[:-1] & ~rising[1:]))


def log_pmf(kind, y, size, theta):
    """At each ``theta``. A table's ``size`` is its two groups and its events."""
    if kind == "poisson":
        return stats.poisson.logpmf(y, size * np.exp(np.minimum(theta, 300)))
    if kind == "binomial":
        ways = -np.log(size + 1) - special.betaln(y + 1, size - y + 1)
        return ways + y * special.log_expit(theta) + (size - y) * special.log_expit(-theta)
    n1, n0, events = size
    counts = np.arange(max(events - n0, 0), min(events, n1) + 1)
    ways = -special.betaln(counts + 1, n1 - counts + 1) - special.betaln(events - counts + 1, n0 - events + counts + 1)
    return ways[counts == y] - special.logsumexp(ways + theta[:, None] * (counts - y), axis=1)


def dense_integral(kind, y, size, eta, t):
    """The log of one row's likelihood, on a fine grid that zooms in until it fits the integrand."""
    low = eta - 12 * t**0.5 - 30
    high = eta + 12 * t**0.5 + 30
    for points in 200, 200, 200, 3000:
        theta = np.linspace(low, high, points)
        logs = log_pmf(kind, y, size, theta) + stats.norm.logpdf(theta, eta, t**0.5)
        inside = theta[logs > logs.max() - 45]
        step = theta[1] - theta[0]
        low = inside[0] - step
        high = inside[-1] + step
    return special.logsumexp(logs) + np.log(step)


def one_row(rng, kind):
    """The error of the likelihood of one hard row."""
    n = int(np.ceil(10 ** rng.uniform(0, 3.5 if kind == "table" else 6.5)))
    eta = rng.normal(0, 3)
    t = 10 ** rng.uniform(-6, 3)
    own = rng.normal(-2, 4)
    size = n
    if kind == "poisson":
        y = 1 + rng.poisson(n * np.exp(min(own, 1))) if rng.random() < 0.6 else 0
        model = PoissonLogNormal([y, 1], expected=[n, 1])
    elif kind == "binomial":
        y = rng.binomial(n, special.expit(own))
        model = BinomialHeterogeneity([y, 1], trials=[n, 2])
    else:
        n0 = int(np.ceil(n * 10 ** rng.uniform(-1, 1)))
        base = rng.normal(-1, 2)
        y = rng.binomial(n, special.expit(base + own))
        other = rng.binomial(n0, special.expit(base))
        size = (n, n0, y + other)
        model = TableMeta([y, 1], n1=[n, 2], events0=[other, 1], n0=[n0, 2])
    wanted = dense_integral(kind, y, size, eta, t)
    return abs(model.loglikeobs([eta, t])[0] - wanted) / max(1, 1e-4 * abs(wanted))
