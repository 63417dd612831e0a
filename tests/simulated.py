"""Short cuts from the simulator to what tests need: one normalised order, a campaign's files, or NEID's files."""

import gzip
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ssof_core import SPEED_OF_LIGHT, OrderSeries, Planet
from ssof_core.data.base import Matrix, Vector
from ssof_core.simulate import Atmosphere, EchelleOrder, Star, observe, plan_campaign
from ssof_core.simulate.campaign import ORDERS
from ssof_core.simulate.effects import Chosen
from ssof_core.simulate.files import Programme, write_programmes
from ssof_core.simulate.observation import Simulation, StellarSource, Truth
from ssof_core.simulate.schedule import YEAR

EXPOSURE_TIME = 300.0  # s
J2000 = 2_451_545.0


class KnownCauses(Truth):
    """The truth of an order, with what made its spectra vary."""

    water: Vector
    airmass: Vector
    activity: Matrix | None
    """The scores of a star that has any, shaped (epoch, quantity)."""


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
    effects: Chosen = (),
    zero_point: float = 0.0,
    cosmic_rate: float = 0.0,
    **order: Any,
) -> Simulation:
    """Simulate a series with no blaze and a continuum near 1, its truth and its LSF.

    `water` and `oxygen` are the fields of `Atmosphere`, and `effects` is as for `simulate_campaign`. Further keywords,
    such as `pixels`, `snr` and `lsf`, are those of `EchelleOrder`. The seed changes the dates, weather and noise; the
    star and the telluric lines stay the same. The wavelengths are wrong by `zero_point` in m/s, and a share
    `cosmic_rate` of the pixels have unflagged hits of 10 to 100 times their noise.

        series, truth, lsf = simulate_order(water=1.0, star=Star(activity=1), snr=300)
    """
    schedule = plan_campaign(epochs, span=span, planets=planets, seed=seed)
    atmosphere = Atmosphere(water=water, oxygen=oxygen)
    star = star or Star()
    series, truth, lsf = observe(
        star, atmosphere, schedule, EchelleOrder(**order), seed=seed, noise=noise, effects=effects
    )
    rng, scale = np.random.default_rng(seed), 1 + zero_point / SPEED_OF_LIGHT
    hit = rng.random(series.flux.shape) < cosmic_rate
    charge = hit * np.sqrt(series.variance) * rng.uniform(10, 100, hit.shape)
    series = series.replace(
        wavelength=scale * series.wavelength, flux=series.flux + charge, variance=series.variance + charge
    )
    truth = KnownCauses(
        **dict(truth) | {"rv": truth.rv * scale + zero_point},
        water=schedule.water,
        airmass=schedule.airmass,
        activity=star.scores(schedule) if hasattr(star, "scores") else None,
    )
    return normalised(Simulation(series, truth, lsf))


def normalised(simulation: Simulation) -> Simulation:
    """Divide out the blaze and each epoch's throughput. The small changes of colour stay, for a fit to find."""
    series, truth, lsf = simulation
    divisor = series.blaze * np.median(truth.continuum / series.blaze, axis=1, keepdims=True)
    truth = truth.replace(continuum=truth.continuum / divisor)
    return Simulation(series.divided_by(divisor).replace(blaze=None), truth, lsf)


def write_campaign(setups, schedule, out, *, seed, **options):
    """Write one target as one instrument sees it. The `options` are those of `write_programmes`."""
    return write_programmes([Programme(setups, schedule, seed, {"target": "Simulated star"})], out, **options)


def neid_order(order: int, **options: Any) -> EchelleOrder:
    """Describe the middle of a physical order of NEID. `options` are further fields of `EchelleOrder`."""
    return EchelleOrder(instrument="neid", order=order, centre=613_000 / order).replace(**options)


def write_neid(orders: Sequence[OrderSeries], folder: Path) -> list[Path]:
    """Write one gzipped file per epoch and return the paths. The rows of other orders are zero.

    Files are numbered by epoch, so writing as many epochs again replaces them all.
    """
    first, rows = orders[0], [ORDERS.index(series.order) for series in orders]
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for epoch in range(len(first.bjd)):
        hdus = fits.HDUList([fits.PrimaryHDU(header=_header(orders, epoch))])
        for name, dtype, values in [
            ("SCIFLUX", ">f4", [series.flux[epoch] for series in orders]),
            ("SCIVAR", ">f4", [series.variance[epoch] for series in orders]),
            ("SCIWAVE", ">f8", [series.wavelength[epoch] for series in orders]),
            ("SCIBLAZE", ">f4", [_blaze(series, epoch) for series in orders]),
        ]:
            image = np.zeros((len(ORDERS), first.flux.shape[1]), dtype)
            image[rows] = values
            hdus.append(fits.ImageHDU(image, name=name))
        content = BytesIO()
        hdus.writeto(content)
        paths.append(folder / f"neidL2_simulated_{epoch:04d}.fits.gz")
        paths[-1].write_bytes(gzip.compress(content.getvalue(), compresslevel=1, mtime=0))
    return paths


def _blaze(series: OrderSeries, epoch: int) -> np.ndarray:
    return np.ones(series.flux.shape[1]) if series.blaze is None else series.blaze[epoch]


def _header(orders: Sequence[OrderSeries], epoch: int) -> fits.Header:
    first = orders[0]
    start = first.bjd[epoch] - EXPOSURE_TIME / 2 / 86_400  # the simulation has no light travel time
    cards = {
        "INSTRUME": "NEID",
        "DATALVL": 2,
        "OBS-MODE": "HR",
        "OBSTYPE": "Sci",
        "E_VER": "v1.3.0",
        "OBJECT": "Simulated star",
        "SCI-OBJ": "Simulated star",
        "DATE-OBS": (datetime(2000, 1, 1, 12) + timedelta(days=start - J2000)).isoformat(timespec="milliseconds"),
        "OBSJD": start,
        "EXPTIME": EXPOSURE_TIME,
        "WAVECAL": "LFCplusThAr",
        "DRIFTFUN": "dailymodel0",
        "DQLEVEL1": 0,
        "DQLEVEL2": 0,
        "COMMENT": "Simulated by SSOF. This is not an observation.",
    }
    if first.airmass is not None and np.isfinite(first.airmass[epoch]):
        cards["AIRMASS"] = first.airmass[epoch]
    z_bary = {series.order: series.z_bary[epoch] for series in orders}
    for order in ORDERS:
        z = z_bary.get(order, first.z_bary[epoch])
        cards[f"SSBJD{order:03d}"] = first.bjd[epoch]
        cards[f"SSBZ{order:03d}"] = z
        cards[f"SSBRV{order:03d}"] = z * SPEED_OF_LIGHT / 1000
    return fits.Header(list(cards.items()))
