"""Pickle a plug-in and an integrated prediction of each model, with their tables.

Run it with a release installed, and the oldest supported pandas: python save_predictions.py tests/saved/v3
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import smrhet

rng = np.random.default_rng(0)
size = 10
data = pd.DataFrame({"x": rng.normal(size=size), "e": rng.uniform(5, 30, size), "v": 0.05, "n": 100})
data["group"] = np.arange(size) // 2
data["cases"] = rng.poisson(data.e * np.exp(rng.choice([-0.7, 0.7], size)))
data["effect"] = rng.normal(rng.choice([-1, 1], size), 0.3)
models = {
    "RandomEffectsMeta": ("effect ~ x", {"variance": "v"}),
    "SmoothNPMixture": ("effect ~ 1", {"variance": "v"}),
    "MultilevelMeta": ("effect ~ x", {"variance": "v", "random": "group/row"}),
    "PoissonHeterogeneity": ("cases ~ 1", {"expected": "e"}),
    "PoissonLogNormal": ("cases ~ 1", {"expected": "e"}),
    "PoissonMixture": ("cases ~ 1", {"expected": "e"}),
    "SpatialPoisson": ("cases ~ x", {"expected": "e", "adjacency": [(i, i + 1) for i in range(size - 1)]}),
    "BinomialHeterogeneity": ("cases ~ 1", {"trials": "n"}),
}

warnings.simplefilter("ignore", UserWarning)
saved = []
for name, (formula, options) in models.items():
    if hasattr(smrhet, name):
        res = getattr(smrhet, name).from_formula(formula, data, **options).fit()
        for method in "plug-in", "integrated":
            prediction = res.get_prediction(data[:2], method=method)
            saved.append((prediction, prediction.summary_frame().to_numpy()))
(Path(sys.argv[1]) / "predictions.pickle").write_bytes(pickle.dumps(saved))
