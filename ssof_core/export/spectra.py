"""The star, the atmosphere and the corrected spectra as FITS, with a table for each order."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import InputError
from ssof_core.export.fits_parts import append_order, exposure_cards, primary
from ssof_core.export.names import file_stems
from ssof_core.pipeline.replay import sound_orders
from ssof_core.plugin.outputs import Exporter, FittedOrders
from ssof_core.results.orders import Component, OrderFit, OrderResult
from ssof_core.results.run import Run


class StellarTemplate(Exporter):
    """The star's template and features, in one FITS file."""

    name: ClassVar[str] = "stellar-template"

    def write(self, run: Run, path: Path, spectra: FittedOrders) -> None:
        orders = sound_orders(run)
        primary(run, self.name, {}).writeto(path)
        for order, fit, model in orders:
            star, seen = model.stellar, model.stellar.seen
            fluxes = {"FLUX": star.template, "FLUX_LSF": blurring(fit, star)(star.template)}
            fluxes |= {f"FEATURE_{n}": feature for n, feature in enumerate(star.features)}
            cards = {"SPECSYS": ("BARYCENT", "The star at its mean velocity"), "FORM": (star.form, "Of the features")}
            _append(path, order, {"WAVE": star.wavelength[seen]}, {k: v[seen] for k, v in fluxes.items()}, cards)


class TelluricTransmission(Exporter):
    """The atmosphere's transmission, in one FITS file for each exposure."""

    name: ClassVar[str] = "telluric-transmission"
    writes_folder: ClassVar[bool] = True

    def write(self, run: Run, path: Path, spectra: FittedOrders) -> None:
        orders = [(order, fit, model.telluric) for order, fit, model in sound_orders(run) if model.telluric]
        if not orders:
            raise InputError("no order of the run has a telluric model")
        for order, fit, telluric in orders:
            blur, seen = blurring(fit, telluric), telluric.seen
            wavelengths = {"WAVE": telluric.wavelength[seen]}
            for epoch, file in _exposure_files(run, order, path, self.name):
                flux = telluric.flux(telluric.scores[epoch])
                fluxes = {"TRANSMISSION": flux[seen], "TRANSMISSION_LSF": blur(flux)[seen]}
                _append(file, order, wavelengths, fluxes, {"SPECSYS": ("TOPOCENT", "The observer's frame")})


class CorrectedSpectra(Exporter):
    """The normalised spectra with the atmosphere divided out, in one FITS file for each exposure."""

    name: ClassVar[str] = "corrected-spectra"
    writes_folder: ClassVar[bool] = True
    needs_spectra: ClassVar[bool] = True

    def write(self, run: Run, path: Path, spectra: FittedOrders) -> None:
        for order, fitted in spectra:
            series, telluric, at_rest = fitted.series, fitted.telluric, fitted.stellar_wavelength
            divisor = np.where(series.good & (telluric > 0), telluric * fitted.continuum, np.nan)
            fluxes = {
                "FLUX": series.flux / divisor,
                "ERROR": np.sqrt(np.where(series.good, series.variance, np.nan)) / divisor,
                "TELLURIC": telluric,
                "MODEL": fitted.stellar,
            }
            cards = {
                "SPECSYS": ("TOPOCENT", "Frame of WAVE"),
                "TELLRMVD": (fitted.model.telluric is not None, "Whether the order has a telluric model"),
            }
            for epoch, file in _exposure_files(run, order, path, self.name):
                wavelengths = {"WAVE": series.wavelength[epoch], "WAVE_STAR": at_rest[epoch]}
                _append(file, order, wavelengths, {name: flux[epoch] for name, flux in fluxes.items()}, cards)


def _exposure_files(run: Run, order: OrderResult, folder: Path, product: str) -> Iterator[tuple[int, Path]]:
    """Yield each epoch that an order measured, with its file. Files grow by an order at a time, to spare the memory."""
    assert order.model is not None
    stems = file_stems(run.exposures)
    for epoch in np.flatnonzero(np.isfinite(order.model.rv)).tolist():
        index = order.exposures[epoch]
        if not (path := folder / f"{stems[index]}_{product.partition('-')[0]}.fits").exists():
            primary(run, product, exposure_cards(run, run.exposures[index])).writeto(path)
        yield epoch, path


def _append(
    path: Path, order: OrderResult, wavelengths: dict[str, np.ndarray], fluxes: dict[str, np.ndarray], cards: dict
) -> None:
    columns: dict[str, Any] = {name: (values, "D", "Angstrom") for name, values in wavelengths.items()}
    columns |= {name: (values, "E", "") for name, values in fluxes.items()}
    # specutils takes the first column in counts for the flux and the next for its error, and no column without a unit.
    copied = [name for name in fluxes if name in ("FLUX", "TRANSMISSION", "ERROR")]
    columns |= {f"SPECUTILS_{name}": (fluxes[name], "E", "count") for name in copied}
    usage = {
        "USED": (order.used, "Whether it enters the combined velocities"),
        "VACUUM": (True, "Wavelengths are in vacuum"),
    }
    append_order(path, order, columns, usage | cards)


def blurring(fit: OrderFit, component: Component) -> Callable[[np.ndarray], np.ndarray]:
    """Make a function that blurs fluxes at a component's nodes by the stored LSF. It gives NaN if there is none."""
    if fit.lsf_offset is None or fit.lsf_profile is None:
        return lambda flux: np.full(len(flux), np.nan)
    offset = fit.lsf_offset / (component.log_step * SPEED_OF_LIGHT)
    half = int(np.ceil(np.abs(offset).max()))
    # Light from a node to the red has to fall as far to the blue. Sinc weights resample without widening.
    at_knots = fit.lsf_profile @ np.sinc(offset[:, None] + np.arange(-half, half + 1))
    at_knots /= at_knots.sum(axis=1, keepdims=True)
    knot = np.interp(component.wavelength, fit.wavelength, np.linspace(0, len(at_knots) - 1, len(fit.wavelength)))
    taps = np.column_stack([np.interp(knot, np.arange(len(at_knots)), tap) for tap in at_knots.T])
    return lambda flux: np.einsum("nt,nt->n", taps, sliding_window_view(np.pad(flux, half, "edge"), 2 * half + 1))
