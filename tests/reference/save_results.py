"""Write a saved result of each model in the current format, with what it printed and predicted.

Run it once for each new format version: python tests/reference/save_results.py tests/saved/v2
Files of earlier versions are never rewritten.
"""

import json
import pickle
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import cases

folder = Path(sys.argv[1])
folder.mkdir(parents=True)
for kind in cases.MODELS:
    res = cases.fit(kind, formula=None if kind is cases.CommonRateDifference else "y ~ g + center(np.exp(x))")
    res.save(folder / f"{kind.__name__}.smrhet")
    res.save(folder / f"{kind.__name__}-no-data.smrhet", remove_data=True)
    (folder / f"{kind.__name__}.pickle").write_bytes(pickle.dumps(res))
    (folder / f"{kind.__name__}-model.pickle").write_bytes(pickle.dumps(res.model))
    seen = {"summary": str(res.summary()), "predictions": res.predict(cases.frame()).tolist()}
    (folder / f"{kind.__name__}.json").write_text(json.dumps(seen, indent=1) + "\n")
