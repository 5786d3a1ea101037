"""The fit, the summary and the posterior of a large BYM2 map, timed in a process of their own as in waits.py.

    python tests/benchmarks/map_waits.py NAME 35000

prints the processor's seconds, the answer, the process's peak in megabytes and the package's folder, as JSON. NAME is
fit, summary, posterior, or total for the three together. The seconds of each step go to standard error. Set PYTHONPATH
to time another commit.

Results keep what they have computed, so each step is timed once, after the steps before it. The default fit computes
integrated errors, which is most of the posterior's work; so compare commits by the total too.
"""

import json
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from spatial_cases import large_map

import smrhet


def steps(n):
    """Yield the name and the answer of each step, once it is done. No answer depends on the kind of errors."""
    data, pairs = large_map(n)
    yield "data", []
    res = smrhet.SpatialPoisson.from_formula("y ~ x", data, expected="e", adjacency=pairs).fit()
    yield "fit", [res.llf, *res.params]
    str(res.summary())
    yield "summary", list(res.conf_int().loc["tau2"])
    yield "posterior", list(res.posterior()["mean"][:10])


def timed(wanted, n):
    """The seconds and the answer of one step, or of all."""
    seconds = {}
    answers = []
    start = time.process_time()
    for name, answer in steps(n):
        if name != "data":
            seconds[name] = time.process_time() - start
            print(f"{name}: {seconds[name]:.2f} s", file=sys.stderr)
        if name == wanted:
            return seconds[name], answer
        answers += answer
        start = time.process_time()
    return sum(seconds.values()), answers


if __name__ == "__main__":
    if sys.argv[1] not in ("fit", "summary", "posterior", "total"):
        sys.exit(__doc__)
    seconds, answer = timed(sys.argv[1], int(sys.argv[2]))
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]  # rusage would count the parent's
    print(json.dumps([seconds, list(map(float, answer)), int(peak) / 1e3, str(Path(smrhet.__file__).parents[1])]))
