"""CRIRES+, the VLT's infrared slit spectrograph: the spectra that ESO's cr2res pipeline extracts."""

import glob
import re
from itertools import combinations
from typing import ClassVar

import numpy as np

from ssof_core import Astrometry, Exposure, ExposureInfo, NotASpectrum, Source, barycentric_correction, build_exposure
from ssof_instruments._shared.eras import MJD_ZERO, SECONDS_PER_DAY, date_in
from ssof_instruments._shared.espdr import eso_astrometry
from ssof_instruments._shared.reader import Powers, Reader, column, has_column, is_phase3, with_motion
from ssof_instruments._shared.rows import assemble
from ssof_instruments._shared.sites import coordinates

DETECTORS = ("CHIP1.INT1", "CHIP2.INT1", "CHIP3.INT1")  # from blue to red along an order
TRACE_NUMBERS = range(20)  # the pipeline's own count of the orders on a detector
# cr2res propagates errors that are too small by this factor, and has corrected its Phase 3 files since this date.
ERROR_FACTOR, ERRORS_CORRECTED = 2.08, "2025-02"
NO_MIDDLE = "CRIRES+: with no ESO DRS TMID, the time leaves out the overheads between frames; a minute is up to 2 m/s"
ONE_NOD = "CRIRES+: the spectrum of one nod position is given the time of the whole sequence; a minute is up to 2 m/s"

Spectra = dict[tuple[int, str], np.ndarray]
"""Nanometres, flux and error, (3, pixel), by the pipeline's number for the order and by detector."""


class Crires(Reader):
    """CRIRES+ spectra from the cr2res pipeline or from ESO's archive, with each detector as a slice."""

    name: ClassVar[str] = "crires"
    resolving_powers: ClassVar[Powers] = {"crires*-wide*": 43_000, "crires*": 86_000}  # 0.4" and 0.2"
    gaussian_lsf: ClassVar[bool] = True
    astrometry: Astrometry | None = None
    """The star's position and motion, in place of the header's."""

    def recognises(self, source: Source) -> bool:
        is_crires = source.text("INSTRUME") == "CRIRES"
        return is_crires and (any(hdu.name in DETECTORS for hdu in source.hdus) or is_phase3(source))

    def _read(self, source: Source) -> Exposure:
        product, archived = source.text("ESO PRO CATG"), is_phase3(source)
        spectra = _archived_spectra(source) if archived else _spectra(source)
        if not archived and not (spectra and product.startswith("OBS_")):
            raise NotASpectrum(f"{source.path}: a CRIRES file ({product or 'raw'}) that is no extracted CRIRES+ star")
        nod = found[1] if (found := re.search(r"EXTRACT([AB])(_IDP)?$", product)) else ""
        if nod and (combined := _combined(source)):
            raise NotASpectrum(f"{source.path}: nod position {nod}, whose photons are also in {combined.name}")
        info, z_bary = self._info(source, nod)
        factor = 1.0 if archived and not "" < source.text("DATE") < ERRORS_CORRECTED else ERROR_FACTOR
        if not spectra:  # an archive's file that does not say which detector saw each pixel
            nanometres, flux, error = _archived_pixels(source)
            variance = (factor * error) ** 2
            return build_exposure(info, wavelength=10 * nanometres, flux=flux, variance=variance, z_bary=z_bary)

        # An order that misses a detector keeps an empty row there, so that a slice is always the same detector.
        traces = sorted({trace for trace, _ in spectra}, reverse=True)
        empty = np.full_like(next(iter(spectra.values())), np.nan)
        rows = [spectra.get((trace, detector), empty) for trace in traces for detector in DETECTORS]
        nanometres, flux, error = np.stack(rows, axis=1)
        variance = (factor * error) ** 2
        orders = np.repeat(traces, len(DETECTORS)) + _order_offset(source, spectra)
        return assemble(source, info, orders, z_bary, wavelength=10 * nanometres, flux=flux, variance=variance)

    def _info(self, source: Source, nod: str) -> tuple[ExposureInfo, float]:
        frames = source.number("ESO PRO DATANCOM") or source.number("NCOMBINE") or 1
        seconds = frames * _frame_seconds(source) or None
        middle, warnings = source.number("ESO DRS TMID") or source.number("TMID", 1), []
        if middle is None:
            if seconds is None:
                raise source.error("neither ESO DRS TMID nor ESO DET SEQ1 DIT is in the header, so it has no time")
            middle = source.required_number("MJD-OBS") + seconds / 2 / SECONDS_PER_DAY
            warnings.append(NO_MIDDLE)
        if nod and frames >= (source.number("ESO TPL NEXP") or 0):  # or else the header counts only this nod's frames
            own = _middle_of_nod(source, nod, int(frames), middle)
            middle, seconds = own or middle, seconds and seconds / 2
            warnings += [] if own else [ONE_NOD]
        if not 59_000 < middle < 120_000:
            raise source.error(f"its time, {middle:g}, is no MJD at which CRIRES+ was in use")
        astrometry = self.astrometry or with_motion(_astrometry(source), MJD_ZERO + middle)
        z_bary, bjd = barycentric_correction(MJD_ZERO + middle, astrometry, **coordinates(self.name))
        info = ExposureInfo(
            file=source.name,
            instrument=_mode(source, nod),
            target=source.text("ESO OBS TARG NAME") or source.text("OBJECT"),  # a standard star's OBJECT is "STD"
            bjd=float(bjd),
            exposure_time=seconds,
            airmass=source.number("ESO TEL AIRM START"),
            astrometry=astrometry,
            warnings=tuple(warnings),
        )
        return info, float(z_bary)


def _spectra(source: Source) -> Spectra:
    spectra, shape = {}, None
    for detector in DETECTORS:
        for trace in TRACE_NUMBERS:
            if has_column(source, detector, f"{trace:02}_01_SPEC"):
                shape = shape or (len(source.hdus[detector].data),)
                spectra[trace, detector] = np.array(
                    [column(source, detector, f"{trace:02}_01_{kind}", shape) for kind in ("WL", "SPEC", "ERR")]
                )
    return spectra


def _archived_pixels(source: Source) -> np.ndarray:
    """Read the nanometres, flux and error of a Phase 3 file, (3, pixel). A pixel with a quality flag has no flux."""
    shape = column(source, 1, "WAVE").shape
    pixels = np.concatenate([column(source, 1, name, shape) for name in ("WAVE", "FLUX", "ERR")]).reshape(3, -1)
    if has_column(source, 1, "QUAL"):
        pixels[1, column(source, 1, "QUAL", shape).ravel() != 0] = np.nan
    return pixels


def _archived_spectra(source: Source) -> Spectra:
    """Put each pixel of a Phase 3 file, which sorts them by wavelength, back in its place on the detectors."""
    if not all(has_column(source, 1, name) for name in ("ORDER", "DETEC", "XPOS")):
        return {}
    pixels = _archived_pixels(source)
    trace, chip, place = (column(source, 1, name, (1, pixels.shape[1]))[0] for name in ("ORDER", "DETEC", "XPOS"))
    if not np.all(np.isin(chip, (1, 2, 3)) & (place >= 1) & (place <= 2048) & (trace >= 0) & (trace < 100)):
        raise source.error("ORDER, DETEC and XPOS do not name pixels of the three detectors")
    spectra = {}
    for number, detector in np.unique([trace, chip], axis=1).astype(int).T.tolist():
        own = (trace == number) & (chip == detector)
        spectra[number, DETECTORS[detector - 1]] = row = np.full((3, int(place.max())), np.nan)
        row[:, place[own].astype(int) - 1] = pixels[:, own]
    return spectra


def _middle_of_nod(source: Source, nod: str, frames: int, middle: float) -> float | None:
    """Find the mean MJD of the frames at one nod position, if the header gives the pattern.

    The telescope takes NEXPO frames at each position, in the sequence ABBA. One cycle is thus AB, or AABB. The raw
    frames' names hold their starts; if they were renamed, the frames are taken to be evenly spaced.
    """
    each, half = source.number("ESO SEQ NEXPO"), _frame_seconds(source) / 2 / SECONDS_PER_DAY
    if not each or not 2 * each <= frames < 1000:
        return None
    starts = [date_in(source.text(f"ESO PRO REC1 RAW{n} NAME")) for n in range(1, frames + 1)]
    if None in starts:
        first = source.required_number("MJD-OBS") + half
        middles = np.linspace(first, 2 * middle - first, frames)
    else:
        middles = np.sort(np.array(starts, dtype=float)) - MJD_ZERO + half
    at_first_position = (np.arange(frames) // each + 1) // 2 % 2 == 0
    return float(middles[at_first_position == (nod == (source.text("ESO SEQ NODPOS") or "A"))].mean())


def _order_offset(source: Source, spectra: Spectra) -> int:
    """Find the physical order less the pipeline's number, which starts anew in each setting.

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
    """Name the instrument with its setting, slit, gas cell and nod, each of which changes the pixels or the lines."""
    if not (setting := source.text("ESO INS WLEN ID")):
        raise source.error("header keyword ESO INS WLEN ID, the wavelength setting, is missing")
    slit = "wide" if (source.number("ESO INS SLIT1 WID") or 0) > 0.3 else ""
    cell = source.text("ESO INS1 OPTI1 ID").upper().removeprefix("GAS").removeprefix("FREE")
    parts = (re.sub(r"[^a-z0-9]", "", part.lower()) for part in (Crires.name, setting, slit, cell, nod))
    return "-".join(filter(None, parts))


def _combined(source: Source) -> Source | None:
    """Find the sum of both nod positions, if it lies beside this one under the name that the pipeline gives it."""
    name = re.sub(r"extracted[AB]", "extracted_combined", source.name)
    return next(iter(source.neighbours(glob.escape(name))), None)


def _frame_seconds(source: Source) -> float:
    return (source.number("ESO DET SEQ1 DIT") or 0.0) * (source.number("ESO DET NDIT") or 1)


def _astrometry(source: Source) -> Astrometry:
    """Read the catalogue values. RA and DEC are the telescope's pointing, which nods."""
    astrometry = eso_astrometry(source, "ESO TEL")
    if astrometry is None:
        raise source.error("ESO TEL TARG ALPHA and DELTA are missing; give the star under [options.crires.astrometry]")
    # Observers type the parallax, and pointing does not need it: GJ 588's headers say 0 or 32 mas, for a true 169.
    return astrometry.replace(parallax=None)
