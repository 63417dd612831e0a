"""What five spectra gain from sharing a star with another instrument's 24, whose order overlaps theirs in part.

python -m tests.benchmarks.few_spectra
"""

import numpy as np

from ssof_core import Config, ErfTopHat
from ssof_core.joint.inputs import OrderInput
from ssof_core.joint.members import fit_together
from tests.fitting import best, residuals, simulate

SECOND = {"centre": 6132.0, "pixel_width": 800.0, "pixels": 800, "lsf": ErfTopHat.of_fibre(90_000)}
SEEDS = 12


def pulls(water, seed):
    """The five spectra's residuals over their photon limits, fitted alone and jointly."""
    many, few = simulate(water=water, seed=seed), simulate(epochs=5, water=water, seed=100 + seed, snr=60, **SECOND)
    inputs = [OrderInput(each.series, each.lsf, Config(indicators=())) for each in (few, many)]
    return [residuals(best(fit_together(inputs[:n])[0]), few.truth) / few.truth.photon_limit for n in (1, 2)]


if __name__ == "__main__":
    for water in (0, 1):
        found = np.array([pulls(water, seed) for seed in range(SEEDS)])
        alone, joint = np.sqrt(np.mean(found**2, axis=(0, 2)) * 5 / 4)  # the mean takes one degree of freedom
        print(f"water {water}: scatter over the photon limit {alone:.2f} alone, {joint:.2f} jointly")
