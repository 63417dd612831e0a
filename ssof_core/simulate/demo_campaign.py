"""The small campaign that `ssof demo` analyses."""

from pathlib import Path

import numpy as np

from ssof_core.analysis.planets.kepler import Planet
from ssof_core.simulate.atmosphere import Atmosphere
from ssof_core.simulate.neid import neid_order, write_neid
from ssof_core.simulate.observation import observe
from ssof_core.simulate.schedule import plan_campaign
from ssof_core.simulate.star import Star

PLANET = Planet(period=17.3, semi_amplitude=6.0, eccentricity=0.25, omega=1.0)
EPOCHS = 30
PIXELS = 3000
SNR = 300
ATMOSPHERES = {122: Atmosphere(), 113: Atmosphere(), 103: Atmosphere(water=0.4), 97: Atmosphere(oxygen=0.3)}


def write_demo_campaign(folder: Path, seed: int) -> tuple[list[Path], np.ndarray]:
    """Write the spectra. Returns their paths and each one's photon limit in m/s, over all the orders."""
    schedule = plan_campaign(EPOCHS, planets=[PLANET], seed=seed)
    orders = [
        observe(Star(), atmosphere, schedule, neid_order(order, pixels=PIXELS, snr=SNR), seed=seed)
        for order, atmosphere in ATMOSPHERES.items()
    ]
    information = np.sum([order.truth.photon_limit**-2 for order in orders], axis=0)
    return write_neid([order.series for order in orders], folder), information**-0.5
