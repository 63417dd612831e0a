"""The built-in star, seen through the built-in atmosphere by a spectrograph like NEID."""

from collections.abc import Sequence

from ssof_core.simulate.atmosphere import Atmosphere
from ssof_core.simulate.neid import neid_order
from ssof_core.simulate.observation import Scene
from ssof_core.simulate.star import Star

SNR = 300.0
PIXELS = 3000
ATMOSPHERES = {
    130: Atmosphere(),
    122: Atmosphere(),
    113: Atmosphere(),
    107: Atmosphere(water=0.03),
    104: Atmosphere(water=0.3),
    97: Atmosphere(oxygen=0.4),
    88: Atmosphere(water=1.0, oxygen=0.5),
    85: Atmosphere(water=3.0),
}


def synthetic_scenes(orders: Sequence[int] | None, *, snr: float | None, activity: float) -> list[Scene]:
    """These orders, or else those of `ATMOSPHERES`. Any other order has no tellurics."""
    return [
        Scene(
            Star(activity=activity),
            ATMOSPHERES.get(order, Atmosphere()),
            neid_order(order, instrument="simulated", pixels=PIXELS, snr=SNR if snr is None else snr),
        )
        for order in sorted(set(ATMOSPHERES if orders is None else orders))
    ]
