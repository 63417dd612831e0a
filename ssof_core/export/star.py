"""The star itself: one merged template in its rest frame, and its lines one by one."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from astropy.io import fits

from ssof_core.analysis.indicators.absolute_velocity import zero_point
from ssof_core.analysis.lines.catalogue import OrderLines, lines_of
from ssof_core.analysis.lines.rotation import vsini_range
from ssof_core.analysis.lines.single import DEEP, SingleLines
from ssof_core.data.base import SPEED_OF_LIGHT, grouped
from ssof_core.data.errors import InputError
from ssof_core.export.fits_parts import append_order, primary, table
from ssof_core.export.spectra import blurring
from ssof_core.pipeline.replay import sound_orders
from ssof_core.plugin.outputs import Exporter, FittedOrders
from ssof_core.results.orders import OrderFit, OrderModel, OrderResult
from ssof_core.results.run import Run
from ssof_core.results.tables import Date
from ssof_core.store.tables import write_csv

logger = logging.getLogger("ssof_core")


class MergedTemplate(Exporter):
    """The star's template from all orders, in its rest frame, with its velocity and v sin i, in one FITS file."""

    name: ClassVar[str] = "merged-template"

    def write(self, run: Run, path: Path, spectra: FittedOrders) -> None:
        hdus = [primary(run, self.name, {})]
        for instrument, own in grouped(sound_orders(run), lambda each: each[0].instrument).items():
            orders = [order for order, _, _ in own]
            velocity, velocity_err = zero_point(run, orders) or (None, None)
            least, most = vsini_range(orders) or (None, None)
            wavelength, flux, error = _merged(own)
            columns = {"WAVE": (wavelength / (1 + (velocity or 0) / SPEED_OF_LIGHT), "D", "Angstrom")}
            columns |= {"FLUX": (flux, "E", "count"), "ERROR": (error, "E", "count")}  # specutils needs a unit.
            cards = {
                "INSTRUME": (instrument, "Instrument"),
                "VACUUM": (True, "Wavelengths are in vacuum"),
                "SPECSYS": ("BARYCENT" if velocity is None else "SOURCE", "Frame of WAVE"),
                "RV": (velocity, "[m/s] The star's mean barycentric velocity"),
                "RVERR": (velocity_err, "[m/s]"),
                "VSINI": ((least + most) / 2 if least and most else None, "[m/s] Blank if there is only a limit"),
                "VSINIMIN": (least, "[m/s] 0 if the rotation is not resolved"),
                "VSINIMAX": (most, "[m/s]"),
            }
            hdus.append(table(instrument, columns, cards))
        fits.HDUList(hdus).writeto(path)


def _merged(orders: Sequence[tuple[OrderResult, OrderFit, OrderModel]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Average the templates, after the LSF, on a grid of one pixel. Return its wavelengths, the flux and its error."""
    pixels = [np.median(np.diff(np.log(fit.wavelength))) for _, fit, _ in orders]
    ends = np.log([fit.wavelength[[0, -1]] for _, fit, _ in orders])
    grid = np.exp(np.arange(ends.min(), ends.max(), step := np.median(pixels)))
    total, weight = np.zeros((2, len(grid)))
    for (order, fit, model), pixel in zip(orders, pixels, strict=True):
        star, shift = model.stellar, 1 + order.zero_point / SPEED_OF_LIGHT
        low, high = star.covered or fit.wavelength[[0, -1]]
        near = slice(*np.searchsorted(grid, [low * shift, high * shift]))
        flux = np.interp(grid[near], star.wavelength * shift, blurring(fit, star)(star.template))
        # The Earth's motion carries each wavelength over many pixels, so a few masked ones leave no gap.
        snr = np.interp(grid[near], fit.wavelength[fit.snr > 0], fit.snr[fit.snr > 0], left=0, right=0)
        learnt = np.isfinite(model.rv).sum() if fit.chunk is None else np.sum(fit.chunk == 0)
        own = np.nan_to_num(learnt * snr**2 * step / pixel / np.maximum(flux, 0.1))
        total[near] += own * np.nan_to_num(flux)
        weight[near] += own
    seen = weight > 0
    return grid[seen], total[seen] / weight[seen], weight[seen] ** -0.5


class LineByLine(Exporter):
    """A folder with the table of the star's lines, their series, and velocities from chosen kinds of line."""

    name: ClassVar[str] = "line-by-line"
    writes_folder: ClassVar[bool] = True
    accepts_spectra: ClassVar[bool] = True

    def write(self, run: Run, path: Path, spectra: FittedOrders) -> None:
        primary(run, self.name, {}).writeto(path / "series.fits")
        rows: list[Sequence[Any]] = []
        sums = np.zeros((2, 4, len(run.rv)))
        for lines in lines_of(run, spectra):
            rows += _rows(lines)
            _append_series(run, lines, path / "series.fits")
            sums[..., lines.exposures] += _sums(run, lines)
        if not rows:
            raise InputError(f"the run holds no single lines; make it again with {SingleLines.name} among indicators")
        if not spectra and any(order.fit and order.fit.chunk is not None for order in run.orders):
            logger.warning("only the exposures that the models were learnt from are given; --spectra adds the others")
        header = ("instrument", "order", "slice", "wavelength", "depth", "width", "median_rv_err", "scatter")
        write_csv(path / "lines.csv", [(*header, "sensitivity", "sensitivity_err", "flag"), *rows])
        write_csv(path / "velocities.csv", _velocities(run, sums))


def _rows(lines: OrderLines) -> Iterator[Sequence[Any]]:
    order, error = lines.order, np.ma.median(np.ma.masked_invalid(lines.errors[0]), axis=0).filled(np.nan)
    columns = lines.wavelength, lines.depth, lines.width, error, lines.scatter, *lines.sensitivity, lines.flag.tolist()
    return ((order.instrument, order.order, order.slice, *row) for row in zip(*columns, strict=True))


def _append_series(run: Run, lines: OrderLines, path: Path) -> None:
    form = f"{len(lines.depth)}E"
    columns: dict[str, Any] = {"BJD": (run.bjd[lines.exposures], "D", "d")}
    for n, (name, unit) in enumerate([("RV", "m/s"), ("DEPTH", ""), ("WIDTH", "m/s")]):
        columns |= {name: (lines.values[n], form, unit), f"{name}_ERR": (lines.errors[n], form, unit)}
    append_order(path, lines.order, columns, {})


def _sums(run: Run, lines: OrderLines) -> np.ndarray:
    """Sum the weighted velocities less `run.rv`, and the weights, of all, unflagged, shallow and deep lines."""
    miss, sound = lines.values[0] - run.rv[lines.exposures, None], lines.flag == ""
    weight = np.where(np.isfinite(miss), np.nan_to_num(lines.errors[0] * lines.order.error_scale, nan=np.inf) ** -2, 0)
    kinds = np.array([sound | ~sound, sound, sound & (lines.depth < DEEP), sound & (lines.depth >= DEEP)])
    return np.array([kinds @ (weight * np.nan_to_num(miss)).T, kinds @ weight.T])


def _velocities(run: Run, sums: np.ndarray) -> Iterator[Sequence[Any]]:
    """Each kind's velocity is `run.rv` plus its lines' difference from all lines, since `run.rv` has every pixel."""
    total, weight = sums[0], np.where(sums[1] > 0, sums[1], np.nan)
    rv = run.rv + total[1:] / weight[1:] - total[0] / weight[0]
    error = np.sqrt(run.rv_err**2 + np.maximum(1 / weight[1:] - 1 / weight[0], 0))
    names = (f"rv_{kind}{end}" for kind in ("unflagged", "shallow", "deep") for end in ("", "_err"))
    yield "bjd", "rv", "rv_err", "instrument", "file", *names
    for n in np.flatnonzero(np.isfinite(weight[0])).tolist():
        info = run.exposures[n]
        yield Date(info.bjd), run.rv[n], run.rv_err[n], info.instrument, info.file, *np.c_[rv[:, n], error[:, n]].flat
