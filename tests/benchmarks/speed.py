"""Time whole runs on simulated NEID orders of full size, one recipe beside the other.

python tests/benchmarks/speed.py [--recipes default paper] [--orders 130 97] [--epochs 61] [--workers 1]

Each run is a fresh process with an empty compilation cache, so start-up, reading and compiling all count.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import ssof_core
from ssof_core.simulate import Atmosphere, Star, observe, plan_campaign
from ssof_core.simulate.neid import neid_order, write_neid

ATMOSPHERES = {
    137: Atmosphere(),
    130: Atmosphere(),
    119: Atmosphere(),
    103: Atmosphere(water=0.25),
    97: Atmosphere(water=0.05, oxygen=0.5),
    93: Atmosphere(water=0.2),
    88: Atmosphere(water=1, oxygen=3),
}


def write_campaign(folder, orders, epochs, pixels):
    """The true velocities, and their photon limit over all the orders."""
    schedule = plan_campaign(epochs, planets=[ssof_core.Planet(period=62.2, semi_amplitude=16.2)], seed=1)
    seen = [observe(Star(), ATMOSPHERES[m], schedule, neid_order(m, pixels=pixels, snr=300), seed=1) for m in orders]
    write_neid([each.series for each in seen], folder)
    return seen[0].truth.rv, sum(each.truth.photon_limit**-2 for each in seen) ** -0.5


def benchmark(folder, recipes, orders, epochs=61, pixels=9216, workers=1):
    true, limit = write_campaign(folder / "spectra", orders, epochs, pixels)
    for recipe in recipes:
        out = folder / recipe
        command = [sys.executable, "-c", "from ssof_core.cli import main; main()", "run", folder / "spectra"]
        command += ["--out", out, "--recipe", recipe, "--workers", str(workers)]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / f"cache-{recipe}")}
        start = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise RuntimeError(f"the {recipe} run failed")
        difference = ssof_core.load(out).rv - true
        difference -= np.average(difference, weights=limit**-2)
        yield {
            "recipe": recipe,
            "seconds per order": seconds / len(orders),
            "CPU seconds per order": (usage.ru_utime + usage.ru_stime) / len(orders),
            "peak GiB": usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20),
            "scatter / photon limit": np.sqrt(np.mean((difference / limit) ** 2)),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--recipes", nargs="+", default=["default", "paper"])
    parser.add_argument("--orders", nargs="+", type=int, choices=ATMOSPHERES, default=list(ATMOSPHERES))
    parser.add_argument("--epochs", type=int, default=61)
    parser.add_argument("--workers", type=int, default=1)
    with TemporaryDirectory() as scratch:
        for row in benchmark(Path(scratch), **vars(parser.parse_args())):
            print(row.pop("recipe"), *(f"{name}: {value:.2f}" for name, value in row.items()), sep=" | ", flush=True)
