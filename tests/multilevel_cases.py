"""Multilevel data of every shape, and the same models in dense algebra."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from smrhet import MultilevelMeta, effects

SHAPES = {
    "two levels": {"random": "study"},
    "three levels": {"random": "study/row"},
    "four levels": {"random": "lab/study/row"},
    "correlated errors": {"random": "lab/study/row", "rho": 0.5},
    "crossed": {"random": ["study/row", "species"]},
    "phylogeny": {"random": ["study", "species", "tree"], "tree": True},
    "unstructured": {"random": "outcome | study", "rho": 0.3},
    "diagonal": {"random": ["outcome | study", "lab"], "structure": "diagonal"},
    "exchangeable": {"random": "outcome | study", "structure": "exchangeable"},
    "outcomes by lab": {"random": ["outcome | lab", "study"]},
}


class Case(NamedTuple):
    data: pd.DataFrame
    options: dict
    sampling: np.ndarray
    terms: list
    """For each: the correlation between the rows' clusters, and the rows' outcomes."""

    def model(self, formula="y ~ x", data=None):
        return MultilevelMeta.from_formula(formula, self.data if data is None else data, **self.options)

    @property
    def design(self):
        return np.column_stack([np.ones(len(self.data)), self.data.x])

    def matrices(self, own):
        """Each term's covariance of its outcomes, from the variances and then the correlations."""
        own, structure = list(own), self.options.get("structure", "unstructured")
        sizes = [outcomes.max() + 1 for _, outcomes in self.terms]
        sds = [
            np.sqrt([own.pop(0) for _ in range(1 if structure == "exchangeable" else d)]) * np.ones(d) for d in sizes
        ]
        for sd in sds:
            r, upper = np.eye(len(sd)), np.triu_indices(len(sd), 1)
            if len(sd) > 1 and structure != "diagonal":
                r[upper] = r[upper[::-1]] = (
                    own.pop(0) if structure == "exchangeable" else [own.pop(0) for _ in upper[0]]
                )
            yield r * np.outer(sd, sd)

    def parts(self, matrices):
        return [same * g[np.ix_(outcomes, outcomes)] for (same, outcomes), g in zip(self.terms, matrices, strict=True)]

    def covariance(self, own):
        return self.sampling + sum(self.parts(self.matrices(own)))

    def loglike_of_covariance(self, restricted):
        """The log-likelihood as a function of the covariance. What does not depend on that is computed once."""
        x = self.design
        columns = np.column_stack([x, self.data.y])
        constant = np.log(2 * np.pi) + np.linalg.slogdet(x.T @ x)[1] / 2

        def loglike(covariance):
            root = np.linalg.cholesky(covariance)
            triangle = np.abs(np.linalg.qr(np.linalg.solve(root, columns), "r").diagonal())
            full = -len(x) * np.log(2 * np.pi) / 2 - np.log(root.diagonal()).sum() - triangle[-1] ** 2 / 2
            return full + restricted * (constant - np.log(triangle[:-1]).sum())

        return loglike

    def height(self, covariance, restricted):
        return self.loglike_of_covariance(restricted)(covariance)

    def brute_force(self, restricted, rng, starts):
        """The best of many quasi-Newton searches over factors of the matrices."""
        sizes, structure = [outcomes.max() + 1 for _, outcomes in self.terms], self.options.get("structure")

        def loss(values):
            matrices = []
            for d, part in zip(sizes, (values[own] for own in positions), strict=True):
                if d == 1 or structure == "diagonal":
                    matrices.append(np.diag(part**2))
                elif structure == "exchangeable":
                    matrices.append(part[0] ** 2 / d + part[1] ** 2 * (np.eye(d) - 1 / d))
                else:
                    matrices.append(part.reshape(d, d) @ part.reshape(d, d).T)
            return -loglike(self.sampling + sum(self.parts(matrices)))

        counts = [{"diagonal": d, "exchangeable": min(d, 2)}.get(structure, d * d) for d in sizes]
        positions = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        loglike = self.loglike_of_covariance(restricted)
        low, high = np.log([self.data.v.min() ** 0.5 / 3, 2 * self.data.y.std() + self.data.v.min() ** 0.5])
        draws = np.exp(rng.uniform(low, high, (starts, sum(counts)))) * rng.choice([-1, 1], (starts, sum(counts)))
        return -min(optimize.minimize(lambda u, s=s: loss(s * u), np.ones(len(s)), method="BFGS").fun for s in draws)


def case(shape, rng, studies=12, outcomes=3, hard=False):
    """``hard`` data have sampling variances that differ widely, and outliers."""
    rng, spec = np.random.default_rng(rng), dict(SHAPES[shape])
    study = np.repeat(np.arange(studies), np.append([3, 3], rng.integers(1, 5, studies - 2)))
    n, within = len(study), pd.Series(study).groupby(study).cumcount().to_numpy()
    species = np.append([0, 1, 2], rng.integers(0, 3 + studies // 8, n - 3))
    data = pd.DataFrame(
        {"study": study, "lab": study % 3, "species": species, "tree": species, "x": rng.normal(size=n)}
    )
    data["outcome"] = (within + study) % outcomes
    data["v"] = np.exp(rng.normal(-2, 2.5 if hard else 0.5, n) + hard * rng.normal(0, 1.5, studies)[study])
    data = data.sample(frac=1, random_state=1, ignore_index=True)
    rho, places = spec.pop("rho", None), rng.uniform(size=species.max() + 1)
    sampling = effects.covariance(data.v, data.study, rho=rho or 0).toarray()
    tree = pd.DataFrame(np.exp(-3 * np.abs(places[:, None] - places)))
    options = spec | ({"covariance": sampling} if rho else {"variance": "v"})
    if options.pop("tree", None):
        options["correlation"] = {"tree": tree}
    terms = []
    for text in np.atleast_1d(spec["random"]):
        *varying, path = text.split(" | ")
        for name in path.split("/"):
            codes = np.arange(n) if name == "row" else data[name].to_numpy()
            same = tree.to_numpy()[np.ix_(codes, codes)] if name == "tree" else codes[:, None] == codes
            terms.append((same, data.outcome.to_numpy() * bool(varying)))
    found = Case(data, options, sampling, terms)
    roots = [rng.normal(size=(o.max() + 1,) * 2) * (rng.choice([0, 0.1, 0.5]) if hard else 0.4) for _, o in terms]
    covariance = sampling + sum(found.parts([root @ root.T for root in roots]))
    data["y"] = 0.3 * data.x + np.linalg.cholesky(covariance) @ (rng.standard_t(2, n) if hard else rng.normal(size=n))
    return found
