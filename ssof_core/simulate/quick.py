"""A simulated order in one call, ready to be fitted."""

from collections.abc import Iterable
from typing import Any

from ssof_core.analysis.planets.kepler import Planet
from ssof_core.simulate.atmosphere import Atmosphere
from ssof_core.simulate.observation import Simulation, observe
from ssof_core.simulate.schedule import YEAR, plan_campaign
from ssof_core.simulate.sources import StellarSource
from ssof_core.simulate.spectrograph import EchelleOrder
from ssof_core.simulate.star import Star


def simulate_order(
    *,
    epochs: int = 24,
    span: float = YEAR,
    planets: Iterable[Planet] = (),
    water: float = 0.0,
    oxygen: float = 0.0,
    star: StellarSource | None = None,
    seed: int = 0,
    noise: bool = True,
    **order: Any,
) -> Simulation:
    """A series with no blaze and a continuum near 1, its truth and its LSF.

    `water` and `oxygen` are the fields of `Atmosphere`. Further keywords, such as `pixels`, `snr` and `lsf`, are those
    of `EchelleOrder`. The seed changes the dates, weather and noise; the star and the telluric lines stay the same.

        series, truth, lsf = simulate_order(water=1.0, star=Star(activity=1), snr=300)
    """
    schedule = plan_campaign(epochs, span=span, planets=planets, seed=seed)
    atmosphere = Atmosphere(water=water, oxygen=oxygen)
    return observe(star or Star(), atmosphere, schedule, EchelleOrder(**order), seed=seed, noise=noise).normalised()
