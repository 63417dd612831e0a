"""What a few of LHS 3154's spectra gain in its water orders from model transmission, against a fit of them all.

ssof run $SSOF_TEST_DATA/hpf_lhs3154/spectra --out full
python -m tests.benchmarks.transmission full
"""

import os
import sys
from pathlib import Path

import numpy as np

import ssof_core
from ssof_core.data.velocities import night_numbers

ORDERS = (73, 68, 67)
RANDOM_SETS = 8


def subsets(bjd):
    night, draw = night_numbers(bjd), np.random.default_rng(0)
    runs = [first for first in range(len(bjd) - 4) if bjd[first + 4] - bjd[first] < 2.5]
    apart = [first for n, first in enumerate(runs) if n == 0 or first - runs[n - 1] >= 5]
    return {
        "one night": [np.flatnonzero(night == n) for n in np.flatnonzero(np.bincount(night) >= 4)],
        "five in a row": [np.arange(first, first + 5) for first in apart],
        "five at random": [np.sort(draw.choice(len(bjd), 5, replace=False)) for _ in range(RANDOM_SETS)],
    }


def scatters(run, reference):
    """m/s about the reference, for each order and for their mean; then that mean's median error."""
    found = {order.order: order.velocities()[0] for order in run.orders}
    return [*(np.nanstd(rv - reference, ddof=1) for rv in (*map(found.get, ORDERS), run.rv)), np.median(run.rv_err)]


if __name__ == "__main__":
    data, full = Path(os.environ["SSOF_TEST_DATA"]), ssof_core.load(sys.argv[1])
    files = np.array([str(data / "hpf_lhs3154/spectra" / exposure.file) for exposure in full.exposures])
    models = [str(path) for path in sorted((data / "transmission").iterdir())]
    for kind, sets in subsets(full.bjd).items():
        for given in ([], models):
            config = ssof_core.Config(orders=ORDERS, workers=1, joint={"transmission": given})
            found = [scatters(ssof_core.run(files[rows].tolist(), config), full.rv[rows]) for rows in sets]
            rms = np.sqrt(np.mean(np.square(found), axis=0)).round()
            print(f"{kind}, {len(sets)} sets, {len(given)} models: orders {rms[:3]}, mean {rms[3]}, error {rms[4]}")
