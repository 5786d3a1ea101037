"""The module paths that earlier releases wrote into pickles, or showed in their manual.

A pickle names the module of each class or function in it, so such a path must import for good. Those of
models (``smrhet.models.*.model``) and of results (``smrhet.base.results.restore``) are still real. The others
have moved, and lead here to their present homes.
"""

import sys

from .inference import bootstrap, hypothesis, influence, prediction
from .report import subgroups, summary

sys.modules.update(
    {
        "smrhet.base.bootstrap": bootstrap,
        "smrhet.base.hypothesis": hypothesis,
        "smrhet.base.prediction": prediction,
        "smrhet.base.summary": summary,
        "smrhet.models.meta.diagnostics": subgroups,
        "smrhet.models.one_variance": influence,
    }
)
