"""Check that joblib's default processes and a Dask cluster of processes give the serial numbers, and fail if not.

python tests/benchmarks/cluster.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from parallel_cases import assert_dask_gives, assert_same_numbers, long_work

if __name__ == "__main__":
    serial = long_work(n_jobs=1, progress=False)
    assert_same_numbers(long_work(n_jobs=2), serial)
    assert_dask_gives(serial, processes=True)
    print("Both gave the serial numbers.")
