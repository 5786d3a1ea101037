"""Check that a Dask cluster of two processes gives the serial numbers, and fail if it does not.

python tests/benchmarks/cluster.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from parallel_cases import assert_dask_gives, long_work

if __name__ == "__main__":
    assert_dask_gives(long_work(n_jobs=1, progress=False), processes=True)
    print("The cluster gave the serial numbers.")
