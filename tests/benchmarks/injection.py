"""How much of a planet comes back in α Cen B's `rv_clean`.

ssof run $SSOF_TEST_DATA/harps_alphacenb/spectra --out plain
python -m tests.benchmarks.injection plain
"""

import os
import sys
from pathlib import Path

import numpy as np

import ssof_core
from ssof_core.analysis.activity.clean import clean_velocities
from ssof_core.plugin.readers import choose_readers
from ssof_core.plugin.registry import registry

AMPLITUDE = 2.0  # m/s
TOGETHER = (3.24, 8.7, 13.9)  # days
ONE_BY_ONE = (3.24, 5.5, 8.7, 13.9, 19.0, 25.0, 38.0, 60.0)
PHASES = (0, 1.5, 3, 4.5)


def signal(bjd, period, phase=0):
    return AMPLITUDE * np.sin(2 * np.pi * (bjd - 2_455_300) / period + phase)


def share(signals, change, bjd):
    """Of each signal, (signal, exposure), in this change of the velocities, beside a line."""
    design, known = np.column_stack([*signals, np.ones(len(bjd)), bjd - bjd.mean()]), np.isfinite(change)
    return np.linalg.lstsq(design[known], change[known])[0][: len(signals)]


def shifted(path):
    source = ssof_core.Source(path)
    exposure = registry().create("instruments", choose_readers(source, ssof_core.Config())[0], {}).read(source)
    velocity = sum(signal(exposure.info.bjd, period) for period in TOGETHER)
    return exposure.replace(wavelength=exposure.wavelength * (1 + velocity / ssof_core.SPEED_OF_LIGHT))


if __name__ == "__main__":
    plain, folder = clean_velocities(ssof_core.load(sys.argv[1])), Path(os.environ["SSOF_TEST_DATA"])
    run = ssof_core.run([shifted(folder / "harps_alphacenb/spectra" / each.file) for each in plain.exposures])
    signals = [signal(run.bjd, period) for period in TOGETHER]
    for name in ("rv", "rv_clean"):
        found = share(signals, getattr(run, name) - getattr(plain, name), run.bjd)
        print(f"In the wavelengths, {TOGETHER} d together: {found.round(2)} in {name}")

    # A Doppler shift changes no score, so the rest can go straight into the velocities.
    for period in ONE_BY_ONE:
        found = []
        for phase in PHASES:
            own = signal(plain.bjd, period, phase)
            found += [
                *share([own], clean_velocities(plain.replace(rv=plain.rv + own)).rv_clean - plain.rv_clean, plain.bjd)
            ]
        print(f"In the velocities, {period} d: {np.mean(found):.2f}, from {min(found):.2f} to {max(found):.2f}")
