"""What an active star with six spectra gains from the stellar features of a twin with sixty.

python -m tests.benchmarks.twin
"""

import numpy as np

from ssof_core import SPEED_OF_LIGHT, Config
from ssof_core.joint.inputs import OrderInput
from ssof_core.joint.members import fit_together
from ssof_core.results.orders import Given
from ssof_core.simulate.star import Star
from tests.fitting import over_limit, simulate

ACTIVE = Star(activity=3)
SEEDS = 12


class Twin:
    """The active star with lines 15% deeper, and with weak lines of its own."""

    scores = staticmethod(ACTIVE.scores)

    def flux(self, grid, schedule):
        return ACTIVE.flux(grid, schedule) ** 1.15 * Star(seed=9).flux(grid, schedule) ** 0.1


def few_spectra(seed, snr):
    """Of the twin, which recedes 25 km/s faster."""
    few = simulate(epochs=6, star=Twin(), seed=seed, snr=snr)
    z_bary = (1 + few.series.z_bary) * (1 + 25_000 / SPEED_OF_LIGHT) - 1
    return few._replace(series=few.series.replace(z_bary=z_bary))


def fitted(simulation, given=None):
    member = OrderInput(simulation.series, simulation.lsf, Config(indicators=()), given_stellar=given)
    return fit_together([member])[0].best


def activity_missed(model, truth):
    """The rms of the true cover and asymmetry that the scores leave unexplained, over that of the star's activity."""
    design = np.column_stack([np.ones(len(model.rv)), model.stellar.scores])
    left = truth.activity - design @ np.linalg.lstsq(design, truth.activity)[0]
    return np.sqrt(np.sum(left**2, axis=0) / (len(design) - design.shape[1])) / ACTIVE.activity


if __name__ == "__main__":
    shared = Given(fitted(simulate(epochs=60, star=ACTIVE, snr=400)).stellar, fixed=False)
    for snr in (100, 400):
        stars = [few_spectra(seed, snr) for seed in range(1, SEEDS + 1)]
        for name, given in (("alone", None), ("with the twin", shared)):
            pairs = [(fitted(few, given), few.truth) for few in stars]
            cover, asymmetry, rv = np.sqrt(
                np.mean(np.square([[*activity_missed(*pair), over_limit(*pair)] for pair in pairs]), axis=0)
            )
            print(f"S/N {snr}, {name}: missed cover {cover:.2f}, asymmetry {asymmetry:.2f}; rv {rv:.1f} × the limit")
