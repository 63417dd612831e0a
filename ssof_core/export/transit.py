"""What a transit leaves in the spectra: the residuals, the Doppler shadow and the transmission spectrum of a line."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.interpolate import CubicSpline

from ssof_core.analysis.indicators.absolute_velocity import systemic_velocity
from ssof_core.analysis.indicators.cutouts import LEAST_TRANSMISSION
from ssof_core.analysis.lines.profile import LineProfile
from ssof_core.config.model import Positive
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import InputError
from ssof_core.data.spectra import ANGSTROM_RANGE
from ssof_core.data.transit import Transit, in_transit
from ssof_core.data.velocities import Measurements, night_numbers
from ssof_core.export.fits_parts import append_order, primary
from ssof_core.pipeline.replay import sound_orders
from ssof_core.plugin.outputs import Exporter, FittedOrders
from ssof_core.results.orders import FittedOrder, OrderResult
from ssof_core.results.run import Run
from ssof_core.results.tables import Date
from ssof_core.store.tables import write_csv

TRANSMISSION_BINS = np.arange(-150_500, 151_000, 1000.0)  # These edges are in m/s about the line, a pixel or so apart.
SHADOW_STEPS = np.linspace(-1, 1, 61)  # The shadow is sampled at these shares of the mean line profile's reach.


class TransitSpectra(NamedTuple):
    """One order's spectra over the star out of transit, less 1. Arrays are (epoch, pixel), and NaN where masked."""

    place: np.ndarray
    """ln(Ångström) in the frame of the stellar template, which follows the star's orbit."""
    value: np.ndarray
    error: np.ndarray
    template: np.ndarray
    """The star out of transit."""


class TransitResiduals(Exporter):
    """A folder with the residual spectra of a run with a transit, its Doppler shadow, and a line's transmission."""

    name: ClassVar[str] = "transit"
    writes_folder: ClassVar[bool] = True
    needs_spectra: ClassVar[bool] = True
    frame: Literal["star", "planet"] = "star"
    """The rest frame of the wavelengths in residuals.fits."""
    kp_kms: Positive | None = Field(default=None, examples=[152.5])
    """The planet's orbital speed in km/s, for its frame and for `line`. The orbit is taken to be circular."""
    line: Annotated[float, Field(ge=ANGSTROM_RANGE[0], le=ANGSTROM_RANGE[1])] | None = None
    """The vacuum Ångström of a line whose transmission spectrum is wanted."""

    def write(self, run: Run, path: Path, spectra: FittedOrders) -> None:
        if (transit := run.config.transit) is None:
            raise InputError("the run has no transit; make it again with --transit T0,PERIOD,DURATION")
        if self.kp_kms is None and (self.line or self.frame == "planet"):
            raise InputError("the planet's frame needs its orbital speed; give --option kp_kms=SPEED")
        systemic = systemic_velocity(run, [order for order, _, _ in sound_orders(run)])
        if systemic is None and self.line:
            raise InputError("the star's velocity is not known; set velocity_kms under [options.lines] for the run")
        days, orbit = transit.days_from_middle(run.bjd), _orbit(run, transit)
        planet = 1000 * (self.kp_kms or 0) * np.sin(2 * np.pi * days / transit.period) - orbit
        inside = (np.abs(days) < transit.duration / 2) & np.isfinite(run.rv)
        cards = {
            "FRAME": (self.frame, "Rest frame of WAVE, which is in vacuum"),
            "VSYS": (systemic, "[m/s] Taken out of WAVE; blank if it is left in"),
            "KP": (self.kp_kms and 1000 * self.kp_kms, "[m/s] The planet's orbital speed"),
            "T0": (transit.t0, "[d] BJD_TDB of the middle of a transit"),
            "PERIOD": (transit.period, "[d]"),
            "DURATION": (transit.duration, "[d]"),
        }
        primary(run, self.name, cards).writeto(path / "residuals.fits")

        shadow, transmission = _Shadow(run), np.zeros((2, len(TRANSMISSION_BINS) - 1))
        for order, fitted in spectra:
            rows, found = order.exposures, _residuals(order, fitted, orbit[order.exposures])
            star_frame = found.place + (order.zero_point - (systemic or 0)) / SPEED_OF_LIGHT
            planet_frame = star_frame - np.log1p(planet[rows, None] / SPEED_OF_LIGHT)
            form, wavelength = found.value.shape[1], np.exp(planet_frame if self.frame == "planet" else star_frame)
            columns: dict[str, Any] = {
                "BJD": (run.bjd[rows], "D", "d"),
                "PHASE": (days[rows] / transit.period, "D", ""),
                "IN_TRANSIT": (inside[rows], "L", ""),
                "WAVE": (wavelength, f"{form}D", "Angstrom"),
                "RESIDUAL": (found.value, f"{form}E", ""),
                "ERROR": (found.error, f"{form}E", ""),
            }
            append_order(path / "residuals.fits", order, columns, {})
            shadow.add(order, found)
            if self.line:
                known = np.isfinite(found.value) & inside[rows, None]
                speed, weight = SPEED_OF_LIGHT * (planet_frame[known] - np.log(self.line)), found.error[known] ** -2
                for sums, each in zip(transmission, (weight * found.value[known], weight), strict=True):
                    sums += np.histogram(speed, TRANSMISSION_BINS, weights=each)[0]
        shadow.write(path / "shadow.csv", run.bjd)
        shadow.draw(path / "shadow.png", 24 * days, 12 * transit.duration)
        if self.line:
            _write_transmission(path, self.line, *transmission)


def _orbit(run: Run, transit: Transit) -> np.ndarray:
    """Give the star's velocity at each exposure without the Rossiter–McLaughlin effect, on the scale of `run.rv`.

    In a transit it is a circular orbit through the velocities out of transit, moved to match those of that night.
    """
    inside, nights = in_transit(transit, run.exposures), night_numbers(run.bjd)
    sine, outside = (
        np.sin(2 * np.pi * transit.days_from_middle(run.bjd) / transit.period),
        ~inside & np.isfinite(run.rv),
    )
    slope, level = np.polyfit(sine[outside], run.rv[outside], 1, w=1 / run.rv_err[outside])
    nightly = Measurements(value=np.where(outside, run.rv - slope * sine, np.nan), error=run.rv_err).means(nights).value
    return np.where(inside, slope * sine + np.nan_to_num(nightly, nan=level)[nights], np.nan_to_num(run.rv))


def _residuals(order: OrderResult, fitted: FittedOrder, orbit: np.ndarray) -> TransitSpectra:
    """Divide by the template at the `orbit`'s velocity, since the fitted one has taken up some of the shadow."""
    shift = (fitted.model.rv - order.zero_point - orbit)[:, None] / SPEED_OF_LIGHT
    own, template = np.log(fitted.stellar_wavelength), np.full(fitted.template.shape, np.nan)
    for n in np.flatnonzero(np.isfinite(shift[:, 0])):
        seen = np.isfinite(fitted.template[n])
        template[n, seen] = CubicSpline(own[n, seen], fitted.template[n, seen])(own[n, seen] + shift[n])
    model = template * fitted.total / fitted.stellar
    model[~fitted.series.good | ~(fitted.telluric > LEAST_TRANSMISSION) | ~(model > 0)] = np.nan
    error = np.sqrt(np.where(fitted.series.good, fitted.series.variance, np.nan)) / model
    return TransitSpectra(own + np.nan_to_num(shift), fitted.series.flux / model - 1, error, template)


class _Shadow:
    """The change of the mean line profile in each exposure, summed over the orders as they come."""

    def __init__(self, run: Run) -> None:
        found = (order.measured(LineProfile.name) for order in run.orders)
        self._velocity = SHADOW_STEPS * np.median([each["profile"][0, 0, -1] for each in found if each] or [0])
        self._total, self._weight = np.zeros((2, len(run.exposures), len(SHADOW_STEPS)))

    def add(self, order: OrderResult, found: TransitSpectra) -> None:
        if not (order.used and (mask := order.measured(LineProfile.name))):
            return
        centre, share = mask["lines"][0]
        places, change = centre[:, None] + self._velocity / SPEED_OF_LIGHT, np.nan_to_num(found.value * found.template)
        for n in np.flatnonzero(change.any(axis=1)):
            weight = 1 / np.nanmedian(found.error[n]) ** 2 / (share @ share)
            self._total[order.exposures[n]] += weight * share @ np.interp(places, found.place[n], change[n])
            self._weight[order.exposures[n]] += weight

    def write(self, path: Path, bjd: np.ndarray) -> None:
        rows = (
            (Date(bjd[n]), self._velocity[step], self._total[n, step] / self._weight[n, step])
            for n, step in np.argwhere(self._weight)
        )
        write_csv(path, [("bjd", "velocity", "change"), *rows])

    def draw(self, path: Path, hours: np.ndarray, half_duration: float) -> None:
        from matplotlib.figure import Figure  # slow to import

        rows = np.flatnonzero(self._weight.any(axis=1) & (np.abs(hours) < 4 * half_duration))
        if len(rows) < 2:
            return
        rows = rows[np.argsort(hours[rows])]
        figure, change = Figure(figsize=(5.5, 4.3), layout="constrained"), 100 * self._total[rows] / self._weight[rows]
        axes, most = figure.subplots(), np.abs(change).max()
        image = axes.pcolormesh(self._velocity / 1000, hours[rows], change, cmap="RdBu_r", vmin=-most, vmax=most)
        for contact in (-half_duration, half_duration):
            axes.axhline(contact, color="black", linewidth=0.8, linestyle="--")
        axes.set(xlabel="Velocity in the star's frame (km/s)", ylabel="Hours from the middle of the transit")
        figure.colorbar(image, label="Change of the mean line (% of the continuum)")
        figure.savefig(path, dpi=130)


def _write_transmission(folder: Path, line: float, total: np.ndarray, weight: np.ndarray) -> None:
    if not (seen := weight > 0).any():
        raise InputError(f"no exposure in transit covers the line at {line} Å")
    velocity = (TRANSMISSION_BINS[1:] + TRANSMISSION_BINS[:-1])[seen] / 2
    columns = line * np.exp(velocity / SPEED_OF_LIGHT), velocity, total[seen] / weight[seen], weight[seen] ** -0.5
    header = "wavelength", "velocity", "residual", "residual_err"
    write_csv(folder / "transmission.csv", [header, *zip(*columns, strict=True)])
