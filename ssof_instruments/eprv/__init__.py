"""Level 2 of the EPRV data standard, from any spectrograph."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, FiniteFloat

from ssof_core import SPEED_OF_LIGHT, ErfTopHat, Exposure, ExposureInfo, LineSpread, NotASpectrum, Source
from ssof_instruments import kpf
from ssof_instruments._shared.eras import MJD_ZERO
from ssof_instruments._shared.espdr import ORDER_CONSTANT, orders_from_wavelengths
from ssof_instruments._shared.provenance import NATIVE
from ssof_instruments._shared.reader import Reader, column, has_column, is_standard, resolving_power
from ssof_instruments._shared.rows import assemble, precise, rows_of_orders
from ssof_instruments.eprv import faults
from ssof_instruments.eprv.header import RESOLVING_POWERS, describe, instrument_name, science_traces, spectrograph_of


class Eprv(Reader):
    """The science traces of a standard level 2 file, as slices, with its translator's known faults mended."""

    name: ClassVar[str] = "eprv"
    resolving_power: Annotated[FiniteFloat, Field(gt=1000)] | None = None
    """The resolving power of a spectrograph that this reader does not know."""

    def recognises(self, source: Source) -> bool:
        return is_standard(source)

    def _read(self, source: Source) -> Exposure:
        if source.text("DATALVL") != "L2":
            raise NotASpectrum(f"{source.path}: {source.text('DATALVL')} of the EPRV standard; the orders are in L2")
        if source.text("OBSTYPE").lower().startswith("cal"):
            raise NotASpectrum(f"{source.path}: a calibration frame in the EPRV standard")
        spectrograph, instrument, traces = spectrograph_of(source), instrument_name(source), science_traces(source)
        if resolving_power(RESOLVING_POWERS, instrument) is None and self.resolving_power is None:
            raise source.error(f"the resolving power of {instrument} is unknown; give it under [options.eprv]")
        shape = rows_of_orders(source, f"TRACE{traces[0]}_FLUX").shape
        pixels = _pixels(source, traces, shape)
        if spectrograph == "KPF":  # its translator copies the wavelengths of level 1, which may lack the drift
            pixels["wavelength"] /= kpf.read_drift(source, NATIVE).factor
        warnings = []
        variance = faults.mended_variance(spectrograph, pixels["flux"], pixels["variance"], pixels.get("blaze"))
        if variance is not None:
            pixels["variance"] = variance
            warnings.append("the VAR arrays are not the variance of the flux, and were mended")
        z_bary, bjd, notes = _barycentric(source, traces[0], shape, variance is not None)
        orders = np.tile(_orders(source, pixels["wavelength"][: shape[0]]), len(traces))
        z_bary = np.tile(z_bary, (len(traces), 1))
        if instrument == "carmenes-nir" and shape[1] % 2 == 0:  # each row spans two detectors
            halves = (2 * len(orders), -1)
            z_bary = np.broadcast_to(z_bary, pixels["flux"].shape).reshape(halves)
            orders, pixels = np.repeat(orders, 2), {name: array.reshape(halves) for name, array in pixels.items()}
        info = describe(source, traces[0], bjd, [*warnings, *notes])
        return assemble(source, info, orders, z_bary, **pixels)

    def lsf(self, info: ExposureInfo) -> LineSpread:
        power = resolving_power(RESOLVING_POWERS, info.instrument) or self.resolving_power
        assert power is not None
        return ErfTopHat.of_fibre(power)


def _pixels(source: Source, traces: list[int], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    def parts(kind: str) -> list[np.ndarray]:
        return [source.array(f"TRACE{trace}_{kind}", shape) for trace in traces]

    def present(kind: str) -> bool:
        return all(source.has(name := f"TRACE{n}_{kind}") and source.array(name).shape == shape for n in traces)

    pixels = {
        "wavelength": faults.in_angstrom(np.vstack([precise(source, "WAVE", part) for part in parts("WAVE")])),
        "flux": np.vstack(parts("FLUX"), dtype=float),
        "variance": np.vstack(parts("VAR"), dtype=float),
    }
    if present("BLAZE") and np.any((blaze := np.vstack(parts("BLAZE"), dtype=float)) > 0):
        pixels["blaze"] = blaze
    for kind in filter(present, ("QUALDATA", "QUALITY")):
        pixels["flagged"] = np.vstack(parts(kind)) != 0
    return pixels


def _orders(source: Source, wavelength: np.ndarray) -> np.ndarray:
    if (spectrograph := spectrograph_of(source)) in ORDER_CONSTANT:  # their tables are fixed, and NIRPS's is wrong
        return orders_from_wavelengths(source, spectrograph, wavelength)
    rows = np.arange(len(wavelength))
    orders = column(source, "ORDER_TABLE", "ECHELLE_ORDER", rows.shape)
    has_index = has_column(source, "ORDER_TABLE", "ORDER_INDEX")
    index = column(source, "ORDER_TABLE", "ORDER_INDEX", rows.shape) if has_index else rows
    if not np.array_equal(np.sort(index), rows) or not np.all((orders > 0) & (orders == np.round(orders))):
        raise source.error("ORDER_TABLE does not give each row an echelle order")
    return orders[np.argsort(index)].astype(int)


def _per_row(source: Source, hdu: str, shape: tuple[int, ...]) -> np.ndarray:
    """Read an image of one value, one per order or one per pixel, and shape it (row, 1) or (row, pixel)."""
    values = source.array(hdu).astype(float)
    if values.shape == shape:
        return values
    if values.size not in (1, shape[0]):
        raise source.error(f"{hdu} has shape {values.shape}, which does not suit spectra of shape {shape}")
    return np.broadcast_to(values.reshape(-1, 1), (shape[0], 1))


def _barycentric(
    source: Source, trace: int, shape: tuple[int, ...], faulty_variance: bool
) -> tuple[np.ndarray, float, list[str]]:
    """Read the barycentric term and the BJD, and list what was mended in them."""
    notes = []
    z_bary = _per_row(source, "BARYCORR_Z", shape)
    if source.has("BARYCORR_KMS"):
        z_each, velocity = np.broadcast_arrays(z_bary, _per_row(source, "BARYCORR_KMS", shape))
        if faults.used_rounded_speed_of_light(z_each, velocity):
            z_bary = 1000 * velocity / SPEED_OF_LIGHT
            notes.append("BARYCORR_Z takes c as 300,000 km/s, so BARYCORR_KMS is used")
    dates = precise(source, "BJD_TDB", source.array("BJD_TDB"))
    if not np.isfinite(z_bary).any() or not np.any(dates > 0):
        raise source.error("BARYCORR_Z or BJD_TDB holds no value")
    bjd = float(np.median(dates[dates > 0]))
    if (mended := faults.mended_time(source, bjd)) is not None:
        bjd = mended
        notes.append("BJD_TDB is on the UTC scale, and was moved to TDB")
    expected = faults.expected_barycentric(source, trace)
    signs = [1, -1] if expected is None else faults.fitting_signs(float(np.nanmedian(z_bary)), expected[0])

    if spectrograph_of(source) != "EXPRES":
        if signs == [-1]:
            raise source.error("BARYCORR_Z has the opposite sign to what the star's position and the date give")
        if not signs:
            notes.append("BARYCORR_Z is used, but it is over 300 m/s from what the star's position and the date give")
        return z_bary, bjd, notes

    if len(signs) != 1:
        if not faulty_variance:  # The translator with the faulty variance also reverses the sign.
            raise source.error("the sign of BARYCORR_Z cannot be verified; give EXPRES's own fitspec file")
        signs = [-1]
    if signs == [-1]:
        notes.append("BARYCORR_Z has the wrong sign, and was reversed")
        if expected is None:
            bjd += MJD_ZERO if bjd < MJD_ZERO else 0.0
            notes.append("BJD_TDB may not be barycentric, and so be up to 8 minutes off")
        else:
            bjd = expected[1]
            notes.append("BJD_TDB may not be barycentric, so it was computed for the middle of the exposure")
    return signs[0] * z_bary, bjd, notes
