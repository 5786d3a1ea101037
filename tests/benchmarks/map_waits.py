"""The fit, the summary and the posterior of a large BYM2 map, which run.py times in a process of their own.

    python tests/benchmarks/map_waits.py AREAS

prints what waits.py does, but with the seconds of each step by name. Results keep what they have computed, so each step
is timed once, after the steps before it.
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from spatial_cases import large_map
from waits import print_outcome

import smrhet

if __name__ == "__main__":
    data, pairs = large_map(int(sys.argv[1]))
    start = time.process_time()
    res = smrhet.SpatialPoisson.from_formula("y ~ x", data, expected="e", adjacency=pairs).fit()
    fitted = time.process_time()
    str(res.summary())
    summarised = time.process_time()
    posterior = res.posterior()
    end = time.process_time()
    seconds = {"fit": fitted - start, "summary": summarised - fitted, "posterior": end - summarised, "all": end - start}
    # None of these depends on the kind of standard errors, whose default differs between releases.
    print_outcome(seconds, [res.llf, *res.params, *res.conf_int().loc["tau2"], *posterior["mean"][:10]])
