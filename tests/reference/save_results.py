"""Write a saved result of each model and variant in the current format, with what it printed and predicted.

Run it for each new format version or model: python tests/reference/save_results.py tests/saved/v5
It never rewrites a file. Use the oldest supported pandas: a pickled model holds an index, which older ones cannot open.
"""

import json
import pickle
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import cases
import variant_cases

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
formula = "y ~ g + center(np.exp(x))"
fits = {
    kind.__name__: cases.fit(kind, formula=None if kind is cases.CommonRateDifference else formula)
    for kind in cases.MODELS
}
later = cases.later_models(formula=formula) | cases.dependent_models(formula)
fits |= {name: model.fit() for name, model in later.items()} | cases.clustered_fits(formula)
fits |= cases.measured_fits()
fits |= cases.mapped_fits()
fits |= {name: variant_cases.fitted(name) for name in variant_cases.CASES if name not in fits}
for name, res in fits.items():
    if (folder / f"{name}.smrhet").exists():
        continue
    res.save(folder / f"{name}.smrhet")
    res.save(folder / f"{name}-no-data.smrhet", remove_data=True)
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(res))
    (folder / f"{name}-model.pickle").write_bytes(pickle.dumps(res.model))
    seen = {"summary": str(res.summary()), "predictions": res.predict(variant_cases.DATA).tolist()}
    (folder / f"{name}.json").write_text(json.dumps(seen, indent=1) + "\n")
