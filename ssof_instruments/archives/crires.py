"""CRIRES+, the VLT's infrared slit spectrograph: the spectra that ESO's cr2res pipeline extracts."""

import glob
import re
from itertools import combinations
from typing import ClassVar

import numpy as np

from ssof_core import (
    Astrometry,
    Exposure,
    ExposureInfo,
    Gaussian,
    LineSpread,
    NotASpectrum,
    Source,
    barycentric_correction,
)
from ssof_instruments._shared.espdr import eso_astrometry
from ssof_instruments._shared.reader import Reader, column, has_column
from ssof_instruments._shared.rows import assemble

DETECTORS = ("CHIP1.INT1", "CHIP2.INT1", "CHIP3.INT1")  # from blue to red along an order
SITE = {"latitude": -24.6268, "longitude": -70.4045, "height": 2648.0}
NARROW_SLIT_POWER, WIDE_SLIT_POWER = 100_000, 50_000  # 0.2" and 0.4"
EDGE = 10  # pixels at each end of a spectrum, where the tilted slit runs off the detector and the flux jumps
TRACE_NUMBERS = range(20)  # the pipeline's own count of the orders on a detector
NO_MIDDLE = "CRIRES+: with no ESO DRS TMID, the time leaves out the overheads between frames; a minute is up to 2 m/s"
ONE_NOD = "CRIRES+: the spectrum of one nod position is given the time of the whole sequence; a minute is up to 2 m/s"


class Crires(Reader):
    """CRIRES+ spectra from the cr2res pipeline, with each detector as a slice."""

    name: ClassVar[str] = "crires"
    astrometry: Astrometry | None = None
    """The star's position and motion, in place of the header's."""

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME") == "CRIRES" and any(hdu.name in DETECTORS for hdu in source.hdus)

    def _read(self, source: Source) -> Exposure:
        product = source.text("ESO PRO CATG")
        spectra = _spectra(source)
        if not spectra or not product.startswith("OBS_"):
            raise NotASpectrum(f"{source.path}: a CRIRES file ({product or 'raw'}) that is no extracted CRIRES+ star")
        nod = product[-1] if product.endswith(("EXTRACTA", "EXTRACTB")) else ""
        if nod and (combined := _combined(source)):
            raise NotASpectrum(f"{source.path}: nod position {nod}, whose photons are also in {combined.name}")

        exposure_time = _exposure_time(source)
        middle, warnings = source.number("ESO DRS TMID"), [ONE_NOD] if nod else []
        if middle is None:
            if exposure_time is None:
                raise source.error("neither ESO DRS TMID nor ESO DET SEQ1 DIT is in the header, so it has no time")
            middle, warnings = source.required_number("MJD-OBS") + exposure_time / 2 / 86_400, [*warnings, NO_MIDDLE]
        if not 59_000 < middle < 120_000:
            raise source.error(f"its time, {middle:g}, is no MJD at which CRIRES+ was in use")
        astrometry = self.astrometry or _astrometry(source)
        z_bary, bjd = barycentric_correction(2_400_000.5 + middle, astrometry, **SITE)
        info = ExposureInfo(
            file=source.name,
            instrument=_mode(source, nod),
            target=source.text("ESO OBS TARG NAME") or source.text("OBJECT"),  # a standard star's OBJECT is "STD"
            bjd=float(bjd),
            exposure_time=exposure_time / 2 if nod and exposure_time else exposure_time,
            airmass=source.number("ESO TEL AIRM START"),
            astrometry=astrometry,
            warnings=tuple(warnings),
        )

        # An order that misses a detector keeps an empty row there, so that a slice is always the same detector.
        traces = sorted({trace for trace, _ in spectra}, reverse=True)
        empty = np.full_like(next(iter(spectra.values())), np.nan)
        rows = [spectra.get((trace, detector), empty) for trace in traces for detector in DETECTORS]
        nanometres, flux, error = np.stack(rows, axis=1)
        orders = np.repeat(traces, len(DETECTORS)) + _order_offset(source, spectra)
        known = np.isfinite(flux)
        ends = (np.cumsum(known, axis=1) <= EDGE) | (np.cumsum(known[:, ::-1], axis=1)[:, ::-1] <= EDGE)
        return assemble(
            source,
            info,
            orders,
            np.full((len(orders), 1), z_bary),
            wavelength=10 * nanometres,
            flux=flux,
            variance=np.where(ends, np.inf, error**2),
        )

    def lsf(self, info: ExposureInfo) -> LineSpread:
        return Gaussian(resolving_power=WIDE_SLIT_POWER if "-wide" in info.instrument else NARROW_SLIT_POWER)


def _spectra(source: Source) -> dict[tuple[int, str], np.ndarray]:
    """Wavelength, flux and error, (3, pixel), by the pipeline's number for the order and by detector."""
    spectra, shape = {}, None
    for detector in DETECTORS:
        for trace in TRACE_NUMBERS:
            if has_column(source, detector, f"{trace:02}_01_SPEC"):
                shape = shape or (len(source.hdus[detector].data),)
                spectra[trace, detector] = np.array(
                    [column(source, detector, f"{trace:02}_01_{kind}", shape) for kind in ("WL", "SPEC", "ERR")]
                )
    return spectra


def _order_offset(source: Source, spectra: dict[tuple[int, str], np.ndarray]) -> int:
    """The physical order less the pipeline's number, which starts anew in each setting.

    By the grating equation mλ is the same for all orders at one place on a detector, so any two orders give m.
    """
    middles = {key: spectrum[0, spectrum.shape[1] // 2] for key, spectrum in spectra.items()}
    offsets = [
        (other * blue - trace * red) / (red - blue)
        for ((trace, detector), red), ((other, same), blue) in combinations(middles.items(), 2)
        if detector == same and red > blue > 0
    ]
    return round(np.median(offsets) if offsets else source.required_number("ESO INS GRAT1 ZP_ORD") - 1)


def _mode(source: Source, nod: str) -> str:
    """Settings, slits, gas cells and nod positions differ in their pixels or lines, so each is fitted by itself."""
    if not (setting := source.text("ESO INS WLEN ID")):
        raise source.error("header keyword ESO INS WLEN ID, the wavelength setting, is missing")
    slit = "wide" if (source.number("ESO INS SLIT1 WID") or 0) > 0.3 else ""
    cell = source.text("ESO INS1 OPTI1 ID").upper().removeprefix("GAS").removeprefix("FREE")
    parts = (re.sub(r"[^a-z0-9]", "", part.lower()) for part in (Crires.name, setting, slit, cell, nod))
    return "-".join(filter(None, parts))


def _combined(source: Source) -> Source | None:
    """The sum of both nod positions, if it lies beside this one under the name that the pipeline gives it."""
    name = re.sub(r"extracted[AB]", "extracted_combined", source.name)
    return next(iter(source.neighbours(glob.escape(name))), None)


def _exposure_time(source: Source) -> float | None:
    """Seconds of all the frames of the sequence."""
    seconds, reads, frames = map(source.number, ("ESO DET SEQ1 DIT", "ESO DET NDIT", "ESO PRO DATANCOM"))
    return seconds * (reads or 1) * (frames or 1) if seconds else None


def _astrometry(source: Source) -> Astrometry:
    """The catalogue values. RA and DEC are the telescope's pointing, which nods."""
    astrometry = eso_astrometry(source, "ESO TEL")
    if astrometry is None:
        raise source.error("ESO TEL TARG ALPHA and DELTA are missing; give the star under [options.crires.astrometry]")
    # Observers type the parallax, and pointing does not need it: GJ 588's headers say 0 or 32 mas, for a true 169.
    return astrometry.replace(parallax=None)
