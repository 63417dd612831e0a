"""What each term does to real spectra, on some of their orders; and whether `detector` finds HARPS's seams unaided.

python -m tests.benchmarks.real_terms [SERIES ...]

tests/README.md gives the sources of the spectra in SSOF_TEST_DATA.
"""

import os
import sys
from itertools import groupby
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ssof_core
from ssof_core.analysis.combine.instruments import combine
from ssof_instruments._shared.harps_seams import SEAMS
from tests.benchmarks.real_spectra import circular_orbit, straight_line

PIXEL = 820  # m/s, of HARPS
TERMS = ("wavelength", "wind", "lsf", "moon", "detector", "fringes")
TAUTENBURG = {
    "resolving_power": 67000,
    "latitude": 50.980111,
    "longitude": 11.711167,
    "height": 342,
    "medium": "air",
    "frame": "observer",
    "exposure_keyword": "EXP_TIME",
    "target_keyword": "TA-OBJEC",
    "astrometry": {"ra": 300.182137, "dec": 22.710854, "pm_ra": -3.2, "pm_dec": -250.3},
}


def about_hd189733_b(bjd, rv, _):
    """The planet's published orbit."""
    return np.std(rv + 205 * np.sin(2 * np.pi * (bjd - 2_454_279.436714) / 2.21857567))


SERIES = {
    "hpf_lhs3154": ({"orders": [58, 60, 62, 69, 71, 73]}, lambda *found: circular_orbit(*found)[0]),
    "harps_barnard": ({"orders": range(92, 128, 3), "parallax": 547}, lambda bjd, rv, _: np.std(rv)),
    "harps_alphacenb": ({"orders": range(150, 178, 5)}, lambda bjd, rv, _: np.std(straight_line(bjd, rv)[0])),
    "tls_hd189733": ({"orders": range(100, 112, 2), "options": {"iraf": TAUTENBURG}}, about_hd189733_b),
}


def fitted(name, terms):
    config, scatter = SERIES[name]
    spectra = Path(os.environ["SSOF_TEST_DATA"], name, "spectra")
    run = ssof_core.run(spectra, config | {"model": {"terms": terms}, "indicators": (), "workers": 1})
    known = np.isfinite(run.rv)
    if not known.any():
        print(f"{name}, terms {terms}: no velocities; {run.verdict}", flush=True)
        return run
    kept = [term for order in run.orders if order.fit for term in order.fit.best.terms]
    counts = {term: kept.count(term) for term in sorted(set(kept))}
    print(
        f"{name}, terms {'as chosen' if terms is None else terms}: "
        f"{scatter(run.bjd[known], run.rv[known], run.rv_err[known]):.2f} m/s, errors {np.nanmedian(run.rv_err):.2f}; "
        f"orders with each {counts}; {run.verdict}",
        flush=True,
    )
    return run


def seams():
    """All orders of Barnard's star, with the reader's mending and without it."""
    spectra = Path(os.environ["SSOF_TEST_DATA"], "harps_barnard", "spectra")
    config = {"parallax": 547, "indicators": (), "workers": 1}
    mended, in_this_process = ssof_core.run(spectra, config), ssof_core.using_plugins(object())
    with patch("ssof_instruments.harps.mend_seams", lambda wavelength, _: wavelength), in_this_process:
        run = ssof_core.run(spectra, config)
    print(f"The reader's steps in m/s: {np.round(PIXEL * np.array(list(SEAMS.values())))}")
    for steps, orders in groupby(run.orders, lambda order: order.pooled.patterns["detector"][1::2].round().tolist()):
        print(f"Found from order {next(orders).order}: {steps}")
    alone = [order.replace(fit=order.fit.replace(patterns={})) for order in run.orders]
    before, after = (np.std(each.rv - mended.rv) for each in (combine(run.exposures, alone, run.config.combine), run))
    print(f"Pooling takes the difference from the mended velocities from {before:.3f} to {after:.3f} m/s rms")


if __name__ == "__main__":
    for name in sys.argv[1:] or SERIES:
        for terms in ([], None, *([term] for term in TERMS)):
            fitted(name, terms)
        if name == "harps_barnard":
            seams()
