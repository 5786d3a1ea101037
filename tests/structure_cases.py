"""Repeated measures under each structure, with slopes and with fixed parameters; and the same in dense algebra."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import optimize

from smrhet import MultilevelMeta, effects

TIMES = np.array([0.0, 0.5, 2.0, 3.5])
SHAPES = {
    "ar1": {"random": "time | study", "structure": "ar1"},
    "ar1 in steps": {"random": "C(time) | study", "structure": "ar1"},
    "heterogeneous-ar1": {"random": "time | study", "structure": "heterogeneous-ar1"},
    "heterogeneous-exchangeable": {"random": "C(time) | study", "structure": "heterogeneous-exchangeable"},
    "ar1 and labs": {"random": ["time | study", "lab"], "structure": "ar1"},
    "slope": {"random": "1 + x | study"},
    "slope alone": {"random": ["0 + x | study", "lab"]},
    "two slopes": {"random": "1 + x + time | study"},
    "uncorrelated slope": {"random": ["1 + x | study", "row"], "structure": "diagonal"},
    "exchangeable": {"random": "C(time) | study", "structure": "exchangeable"},
    "unstructured": {"random": "C(time) | study"},
    "none": {"random": None},
}
FIXED = {
    "ar1": {"rho[time | study]": 0.6},
    "heterogeneous-ar1": {"tau2[0.5 | study]": 0.2, "tau2[2.0 | study]": 0.0},
    "exchangeable": {"tau2[time | study]": 0.2},
    "slope": {"rho[Intercept, x | study]": -0.5, "tau2[x | study]": 0.1},
    "two slopes": {"rho[Intercept, x | study]": 0.7, "rho[x, time | study]": -0.6},
    "unstructured": {"tau2[0.0 | study]": 0.3, "rho[0.5, 3.5 | study]": 0.4, "rho[0.0, 2.0 | study]": 0.0},
}


@dataclass
class Repeated:
    shape: str
    data: pd.DataFrame
    sampling: np.ndarray

    @cached_property
    def design(self):
        return np.column_stack([np.ones(len(self.data)), self.data.x])

    @cached_property
    def _design_and_response(self):
        return np.column_stack([self.design, self.data.y])

    @cached_property
    def _same(self):
        """Which rows share their study, and which their lab."""
        return {name: np.equal.outer(*[self.data[name].to_numpy()] * 2) for name in ("study", "lab")}

    def loglike_at(self, covariance, restricted):
        root = np.linalg.cholesky(covariance)
        triangle = np.abs(np.linalg.qr(np.linalg.solve(root, self._design_and_response), "r").diagonal())
        full = -len(root) * np.log(2 * np.pi) / 2 - np.log(root.diagonal()).sum() - triangle[-1] ** 2 / 2
        constant = np.log(2 * np.pi) + np.linalg.slogdet(self.design.T @ self.design)[1] / 2
        return full + restricted * (constant - np.log(triangle[:-1]).sum())

    def model(self, formula="y ~ x", data=None, **options):
        options = SHAPES[self.shape] | {"covariance": self.sampling} | options
        return MultilevelMeta.from_formula(formula, self.data if data is None else data, **options)

    @property
    def bounds(self):
        """Those of the variances, and then of the correlations."""
        n_variances, correlations = {
            "ar1": (1, [(0, 1)]),
            "ar1 in steps": (1, [(-1, 1)]),
            "heterogeneous-ar1": (4, [(-1, 1)]),
            "heterogeneous-exchangeable": (4, [(-1 / 3, 1)]),
            "ar1 and labs": (2, [(0, 1)]),
            "slope": (2, [(-1, 1)]),
            "slope alone": (2, []),
            "two slopes": (3, [(-1, 1)] * 3),
            "uncorrelated slope": (3, []),
            "exchangeable": (1, [(-1 / 3, 1)]),
            "unstructured": (4, [(-1, 1)] * 6),
            "none": (0, []),
        }[self.shape]
        return [(0, np.inf)] * n_variances + correlations

    @cached_property
    def loadings(self):
        """What multiplies each of a study's effects in the first term."""
        columns = {"slope": ["one", "x"], "slope alone": ["x"], "two slopes": ["one", "x", "time"]}
        if "slope" in self.shape:
            return self.data.assign(one=1.0)[columns.get(self.shape, ["one", "x"])].to_numpy()
        return (self.data.time.to_numpy()[:, None] == TIMES).astype(float)

    def correlations(self, own):
        """Those of a study's effects in the first term."""
        size = {"slope": 2, "slope alone": 1, "two slopes": 3, "uncorrelated slope": 2}.get(self.shape, 4)
        if "ar1" in self.shape:
            times = TIMES if self.shape in ("ar1", "ar1 and labs") else np.arange(4)
            return own[-1] ** np.abs(times[:, None] - times)
        if "exchangeable" in self.shape:
            return np.where(np.eye(4), 1, own[-1])
        matrix = np.eye(size)
        if self.shape in ("slope", "two slopes", "unstructured"):
            for (i, j), value in zip(combinations(range(size), 2), own[size:], strict=True):
                matrix[i, j] = matrix[j, i] = value
        return matrix

    def within(self, own):
        correlations = self.correlations(own)
        has_one_variance = self.shape.startswith(("ar1", "exchangeable"))
        sd = np.sqrt(np.full(4, own[0]) if has_one_variance else own[: len(correlations)])
        return correlations * np.outer(sd, sd)

    def covariance(self, own):
        if self.shape == "none":
            return self.sampling
        own = np.asarray(own)
        z = self.loadings
        total = self.sampling + self._same["study"] * (z @ self.within(own) @ z.T)
        if self.shape in ("ar1 and labs", "slope alone"):
            total = total + own[1] * self._same["lab"]
        if self.shape == "uncorrelated slope":
            total = total + own[2] * np.eye(len(z))
        return total

    def brute_force(self, restricted, rng, starts, held=None):
        """The best of many searches over the standard deviations and the correlations, with some ``held``."""
        held = held or {}
        lower, upper = np.array(self.bounds, float).T
        is_variance = np.isinf(upper)
        free = [a for a in range(len(lower)) if a not in held]

        def own(values):
            full = np.zeros(len(lower))
            full[free] = values
            full[is_variance] **= 2
            full[list(held)] = list(held.values())
            return full

        def loss(values):
            try:
                return -self.loglike_at(self.covariance(own(values)), restricted)
            except np.linalg.LinAlgError:
                return 1e6

        def least_eigenvalue(values):
            return np.linalg.eigvalsh(self.correlations(own(values)))[0]

        needs_constraint = self.shape in ("two slopes", "unstructured")
        constraints = [{"type": "ineq", "fun": least_eigenvalue}] * needs_constraint
        best = -np.inf
        for _ in range(starts):
            sd = np.exp(rng.uniform(-3, 1, len(lower))) * self.data.y.std()
            start = np.where(is_variance, sd, rng.uniform(lower, 1) / (1 + 2 * needs_constraint))[free]
            bounds = list(zip(lower[free], upper[free], strict=True))
            found = optimize.minimize(loss, start, method="SLSQP", bounds=bounds, constraints=constraints, tol=1e-9)
            if least_eigenvalue(found.x) > -1e-9:
                best = max(best, -found.fun)
        return best


def repeated(shape, rng, studies=12, hard=False, truth=None):
    """``hard`` data have sampling variances that differ widely, and without a ``truth`` outliers too."""
    rng = np.random.default_rng(rng)
    study, step = np.divmod(np.arange(4 * studies), 4)
    kept = (rng.uniform(size=len(study)) < 0.7) | (study < 3)
    data = pd.DataFrame({"study": study, "lab": study % 3, "time": TIMES[step]})[kept]
    n = len(data)
    data["x"] = rng.normal(size=n)
    data["v"] = np.exp(rng.normal(-2, 1.5 if hard else 0.5, n) + hard * rng.normal(0, 1.5, studies)[data.study])
    data = data.sample(frac=1, random_state=1, ignore_index=True)
    made = Repeated(shape, data, effects.covariance("v", "study", rho=0.5, time="time", data=data).toarray())
    noise = rng.standard_t(2, n) if hard and truth is None else rng.normal(size=n)
    if truth is None:
        variances = [0, 0.02, 0.4] if hard else [0.3, 0.5]
        truth = [rng.choice(variances) if high > 1 else rng.uniform(0, 0.4) for _, high in made.bounds]
    data["y"] = 0.3 * data.x + np.linalg.cholesky(made.covariance(truth)) @ noise
    return made
