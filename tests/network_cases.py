"""Networks to test with, and their likelihood written out with whole matrices."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import linalg

from smrhet import NetworkMeta

COLUMNS = {"variance": "variance", "study": "study", "treatment": "treatment", "versus": "versus"}


def network(pairs, formula="effect ~ 1", **options):
    return NetworkMeta.from_formula(formula, pairs, **COLUMNS | options)


def random_network(rng, n_studies, n_treatments, tau=0.3, spread=0.5, multi_arm=0.25):
    """Connected pairs, and the true effect of each treatment. ``spread`` is that of the arms' log variances."""
    names = [f"T{i:03}" for i in range(n_treatments)]
    truth = pd.Series(rng.normal(0, 0.4, n_treatments), names)
    # The first treatments are the most studied, as placebo and the older drugs are.
    popularity = 1 / np.arange(1, n_treatments + 1)
    rows = []
    for study in range(n_studies):
        n_arms = min(2 + rng.binomial(2, multi_arm / 2), n_treatments)
        arms = rng.choice(n_treatments, n_arms, replace=False, p=popularity / popularity.sum())
        if study < n_treatments - 1:
            arms = [study + 1, rng.integers(study + 1)]
        variances = 0.03 * np.exp(rng.normal(0, spread) + rng.normal(0, 0.2, len(arms)))
        values = rng.normal(truth.iloc[arms], np.sqrt(variances + tau**2 / 2))
        year = rng.integers(1990, 2020)
        for j, k in combinations(range(len(arms)), 2):
            rows.append((study, names[arms[j]], names[arms[k]], values[j] - values[k], variances[[j, k]].sum(), year))
    return pd.DataFrame(rows, columns=["study", "treatment", "versus", "effect", "variance", "year"]), truth


class Dense:
    """Each study's effects against its last arm, with their whole covariance. The reference is the first treatment."""

    def __init__(self, pairs):
        names = sorted({*pairs.treatment, *pairs.versus})
        effect = {}
        variance = {}
        for row in pairs.itertuples():
            for first, second, sign in (row.treatment, row.versus, 1), (row.versus, row.treatment, -1):
                effect[row.study, first, second] = sign * row.effect
                variance[row.study, first, second] = row.variance
        rows = []
        sampling = []
        for study, own in pairs.groupby("study"):
            *arms, base = sorted({*own.treatment, *own.versus})
            rows += [(study, arm, base, f"{arm} in {arms} {base}", effect[study, arm, base]) for arm in arms]
            to_base = np.array([variance[study, arm, base] for arm in arms])
            between = [[variance.get((study, a, b), 0) for b in arms] for a in arms]
            sampling.append((to_base + to_base[:, None] - between) / 2)
        self.rows = pd.DataFrame(rows, columns=["study", "arm", "base", "design", "effect"])
        self.y = self.rows.effect.to_numpy()
        signs = np.equal.outer(self.rows.arm.tolist(), names) * 1.0 - np.equal.outer(self.rows.base.tolist(), names)
        self.against_reference = -signs[:, 0]
        self.x = signs[:, 1:]
        self.sampling = linalg.block_diag(*sampling)
        self.correlation = linalg.block_diag(*((np.eye(len(block)) + 1) / 2 for block in sampling))

    def at(self, tau2, x=None):
        """The coefficients, their covariance, Q, and the full and the restricted log-likelihood."""
        x = self.x if x is None else x
        weight = np.linalg.inv(self.sampling + tau2 * self.correlation)
        cov = np.linalg.inv(x.T @ weight @ x)
        coef = cov @ x.T @ weight @ self.y
        q = (self.y - x @ coef) @ weight @ (self.y - x @ coef)
        llf = (np.linalg.slogdet(weight / (2 * np.pi))[1] - q) / 2
        return {"coef": coef, "cov": cov, "q": q, "ml": llf, "reml": llf + np.linalg.slogdet(cov)[1] / 2}

    def moment_estimate(self, x):
        weight = np.linalg.inv(self.sampling)
        residual = weight - weight @ x @ np.linalg.solve(x.T @ weight @ x, x.T @ weight)
        return max((self.y @ residual @ self.y - len(x) + x.shape[1]) / np.trace(residual @ self.correlation), 0)
