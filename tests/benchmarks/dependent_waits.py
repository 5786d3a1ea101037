"""The calls of waits.py that fit and summarise effects which depend on each other.

The data are simulated, with the sizes of two published data sets.
"""

import numpy as np
import pandas as pd
from scipy import linalg

import smrhet


def summarised(data, formula, **options):
    """The answer is the restricted log-likelihood, and the coefficients with their standard errors."""

    def work():
        res = smrhet.MultilevelMeta.from_formula(formula, data, **options).fit()
        str(res.summary())
        return [res.llf_restricted, *res.fe_params, *res.bse.iloc[: len(res.fe_params)]]

    return work


def random_tree(n_species, rng):
    """The correlations in a tree of random splits, with Grafen's heights: a clade's number of species less 1."""
    correlation = np.eye(n_species)
    clades = [(0, n_species)]
    while clades:
        first, end = clades.pop()
        if end - first > 1:
            split = rng.integers(first + 1, end)
            shared = 1 - (end - first - 1) / (n_species - 1)
            correlation[first:split, split:end] = shared
            correlation[split:end, first:split] = shared
            clades += [(first, split), (split, end)]
    return correlation


def phylogeny(n_species):
    """As in metadat's dat.moura2021: 4 studies to 3 species, 4 effects a study, and few studies of several species."""
    rng = np.random.default_rng(1)
    n_studies = round(1.34 * n_species)
    n = 4 * n_studies
    shares = rng.dirichlet(np.full(n_studies, 0.3))
    study = np.append(np.arange(n_studies), rng.choice(n_studies, n - n_studies, p=shares))
    species = study % n_species
    is_other_species = (rng.uniform(size=n) < 0.04) & (np.arange(n) >= n_studies)
    species[is_other_species] = rng.integers(n_species, size=is_other_species.sum())

    tree = random_tree(n_species, rng)
    of_species = np.linalg.cholesky(0.055 * np.eye(n_species) + 0.05 * tree) @ rng.normal(size=n_species)
    v = 1 / (5 + rng.lognormal(4, 1.2, n))
    y = rng.normal(0.37 + rng.normal(0, 0.14, n_studies)[study] + of_species[species], np.sqrt(0.015 + v))
    data = pd.DataFrame({"y": y, "v": v, "study": study, "species": species, "tree": species})
    random = ["study/row", "species", "tree"]
    return summarised(data, "y ~ 1", variance="v", random=random, correlation={"tree": pd.DataFrame(tree)})


def six_outcomes(n_studies):
    """As in Craft et al. (2003): correlated sampling errors, 21 variance parameters, and a study with 3 outcomes."""
    rng = np.random.default_rng(1)
    study, outcome = np.divmod(np.arange(6 * n_studies - 3), 6)
    within = 0.3 + 0.7 * np.eye(6)
    blocks = [within / size for size in rng.integers(30, 200, n_studies)]
    v = linalg.block_diag(*blocks)[: len(study), : len(study)]

    root = np.array([0.07, 0.11, 0.4, 0.1, 0.25, 0.2])[:, None] * rng.normal(size=(6, 6)) / np.sqrt(6)
    true_effects = np.linspace(-0.5, 0.5, 6) + rng.normal(size=(n_studies, 6)) @ root.T
    y = true_effects[study, outcome] + np.linalg.cholesky(v) @ rng.normal(size=len(study))
    data = pd.DataFrame({"y": y, "study": study, "outcome": np.array(list("abcdef"))[outcome]})
    return summarised(data, "y ~ 0 + outcome", covariance=v, random="outcome | study")
