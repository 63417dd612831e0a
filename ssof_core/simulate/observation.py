"""Observe a star through an atmosphere with one order of a spectrograph."""

from collections.abc import Callable
from typing import NamedTuple, Protocol
from zlib import crc32

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT, Frozen, Matrix, Vector
from ssof_core.data.series import OrderSeries
from ssof_core.plugin.parts import LineSpread
from ssof_core.prepare.sun import clear_sky_depth
from ssof_core.simulate.effects import COMPANION, SOLAR_DEPTH, Chosen, Effects, effect_sizes
from ssof_core.simulate.lines import stream
from ssof_core.simulate.programmes import KITT_PEAK
from ssof_core.simulate.schedule import Schedule
from ssof_core.simulate.spectrograph import STEP_VELOCITY, EchelleOrder, Optics, padded, resample


class StellarSource(Protocol):
    """A star. Its spectra are (epoch, node) on a `grid` uniform in ln(vacuum Ångström), with a continuum of 1."""

    def flux(self, grid: np.ndarray, schedule: Schedule) -> np.ndarray:
        """Compute the spectrum in the star's rest frame."""


class TelluricSource(Protocol):
    def transmission(self, grid: np.ndarray, schedule: Schedule) -> np.ndarray:
        """Compute the transmission in the observer's frame, (epoch, node), on a grid like the star's."""


class Truth(Frozen):
    """What went into a simulated order. Spectra are noiseless, after the LSF, and shaped (epoch, pixel)."""

    rv: Vector
    """The star's velocity in m/s. The mean is not removed."""
    photon_limit: Vector
    """The Cramér–Rao bound on each velocity in m/s, for a fit that knows the star, atmosphere and continuum."""
    stellar: Matrix
    telluric: Matrix
    total: Matrix
    """All the light, with any effects. It is not quite `stellar * telluric`, as those multiply before the LSF."""
    continuum: Matrix
    """The expected flux of the series is `continuum * total`."""
    effects: dict[str, Vector]
    """The true values of the effects that change between epochs, by their columns in rv.csv."""


class Setup(NamedTuple):
    """One order of a spectrograph, with the star and the atmosphere that it observes."""

    star: StellarSource
    atmosphere: TelluricSource
    order: EchelleOrder


class Simulation(NamedTuple):
    """One order's simulated spectra, with their truth and the LSF that the files would state."""

    series: OrderSeries
    truth: Truth
    lsf: LineSpread


def observe(
    star: StellarSource,
    atmosphere: TelluricSource,
    schedule: Schedule,
    order: EchelleOrder,
    *,
    seed: int = 0,
    noise: bool = True,
    effects: Chosen = (),
) -> Simulation:
    """Observe one order, in electrons and with the blaze. Without `noise` the flux is its expectation.

    Orders of one instrument that are given the same seed share their drift and throughput, but not their noise.
    """
    epochs, instrument = len(schedule.bjd), crc32(order.instrument.encode())
    drift, throughput, colour = stream("conditions", seed, instrument).standard_normal((3, epochs))
    drift = order.drift * drift / SPEED_OF_LIGHT
    drawn = Effects(effect_sizes(effects), schedule, order.instrument, seed)
    stellar, telluric, *seen = _spectra_at_pixels(star, atmosphere, schedule, order, drift, drawn)
    total, slope = seen * drawn.response(order)

    log_level = order.throughput_scatter * throughput[:, None] + order.colour_scatter * np.outer(colour, order.position)
    if schedule.extinction is not None:
        log_level -= _sky_depth(order) * (schedule.airmass[:, None] - 1)
    continuum = order.snr**2 * order.blaze * np.exp(log_level) * (1 - drawn.cloud_loss[:, None])
    expected = continuum * np.maximum(total, 0)
    variance = expected + order.read_noise**2
    dead = np.isin(np.arange(order.pixels), order.dead_columns)
    information = ((continuum * slope) ** 2 / variance)[:, ~dead].sum(axis=1)

    rng = stream(f"noise of slice {order.slice}" if order.slice else "noise", seed, instrument, order.order)
    flux = rng.poisson(expected) + rng.normal(0, order.read_noise, expected.shape) if noise else expected

    if schedule.zero_point is not None:
        drift = drift + schedule.zero_point / SPEED_OF_LIGHT
    series = OrderSeries(
        wavelength=np.exp((order.edges[:-1] + order.edges[1:]) / 2 + drift[:, None]),
        flux=np.where(dead, np.nan, flux),
        variance=np.where(dead, np.nan, variance),
        blaze=np.tile(order.blaze, (epochs, 1)),
        z_bary=schedule.z_bary,
        bjd=schedule.bjd,
        airmass=schedule.airmass,
        order=order.order,
        slice=order.slice,
        instrument=order.instrument,
    )
    truth = Truth(
        rv=drawn.velocity,
        photon_limit=1 / np.sqrt(np.maximum(information, np.finfo(float).tiny)),
        stellar=stellar,
        telluric=telluric,
        total=total,
        continuum=continuum,
        effects=drawn.columns,
    )
    return Simulation(series, truth, order.lsf)


def _sky_depth(order: EchelleOrder) -> float:
    return float(clear_sky_depth(np.exp(order.edges.mean()), KITT_PEAK["height"]))


def _spectra_at_pixels(
    star: StellarSource,
    atmosphere: TelluricSource,
    schedule: Schedule,
    order: EchelleOrder,
    drift: np.ndarray,
    effects: Effects,
) -> np.ndarray:
    """Record the star, the atmosphere, all the light that passes it, and that light's change per m/s of the star."""
    optics = Optics(order.replace(lsf=effects.lsf(order.lsf)), schedule.bjd, effects.displacement(order))

    def moving(
        spectra: Callable[[np.ndarray, Schedule], np.ndarray], velocity: np.ndarray, z_bary: np.ndarray
    ) -> np.ndarray:
        # λ_rest = λ_observed (1 + z_B) / (1 + v/c)
        to_rest = drift + np.log1p(z_bary) - np.log1p(velocity / SPEED_OF_LIGHT)
        grid = padded(optics.grid, to_rest)
        return resample(spectra(grid, schedule), grid, optics.grid, to_rest)

    still = np.zeros(len(drift))
    of_disc = 0.0 if schedule.extinction is None else _sky_depth(order) * schedule.extinction + effects.cloud_velocity
    light = stellar = moving(star.flux, effects.velocity + of_disc, schedule.z_bary)
    telluric = moving(atmosphere.transmission, effects.wind, still)
    slope = -np.gradient(stellar, STEP_VELOCITY, axis=1)
    if ratio := effects.size["companion"]:
        light = (light + ratio * moving(COMPANION.flux, effects.companion_velocity, schedule.z_bary)) / (1 + ratio)
        slope /= 1 + ratio
    if effects.size["moon"]:
        light = light + effects.moon[:, None] * moving(star.flux, effects.moon_velocity, still).clip(0) ** SOLAR_DEPTH
    if effects.size["cell"]:
        telluric *= moving(lambda grid, _: np.tile(effects.cell(grid), (len(drift), 1)), still, still)
    return optics.record(stellar, telluric, light * telluric, slope * telluric)
