"""HARPS on the ESO 3.6 m telescope: e2ds files of the old pipeline (DRS 3)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial.polynomial import polyval

from ssof_core import (
    SPEED_OF_LIGHT,
    Astrometry,
    ErfTopHat,
    Exposure,
    ExposureInfo,
    Instrument,
    LineSpread,
    NotASpectrum,
    Source,
    air_to_vacuum,
    utc_to_tdb,
)
from ssof_instruments._harps_seams import mend_seams
from ssof_instruments._shared import checked, rows_with_data

ORDERS = np.r_[161:115:-1, 114:88:-1]  # order 115 falls between the two chips
RESOLVING_POWER = {"harps": 115_000, "harps-eggs": 80_000}
EXTRACTED_PIXELS = 6  # each adds its read noise
READ_NOISE = 5.0  # electrons, if the header has none
SATURATION = 300_000  # electrons
LARGEST_DRIFT = 1000.0  # m/s; a failed measurement can leave millions
UNMEASURED_DRIFT = 0.3  # m/s, the allowance for a night's drift
NO_DRIFT_WARNING = f"HARPS: where no drift was measured, none is applied and {UNMEASURED_DRIFT} m/s joins the error"


class Harps(Instrument):
    """HARPS e2ds spectra of fibre A, from the old pipeline."""

    name: ClassVar[str] = "harps"
    # Each night's thorium cubic errs by about 8 m/s in an order's outer 300 pixels, and by 3 m/s in its middle.
    defaults: ClassVar[Mapping[str, Any]] = {
        "model": {"continuum_degree": 5},
        "options": {"stellar-frame": {"ends": 300}},
    }
    blaze: Path | None = None
    """One blaze file for all spectra. Unset: the file that each header names, if it lies beside the spectrum."""

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME") == "HARPS" and "ESO PRO REC1 PIPE ID" not in source.header  # the new pipeline

    def read(self, source: Source) -> Exposure:
        _require_stellar_e2ds(source)
        flux = source.array(0)
        drift, drift_error = _drift(source)
        air = _air_wavelengths(source, flux.shape)
        rows = rows_with_data(source, flux, air)
        blaze = self._read_blaze(source, flux.shape)
        flux = flux[rows].astype(float)
        read_noise = source.number("ESO DRS CCD SIGDET") or READ_NOISE
        with checked(source):
            info = ExposureInfo(
                file=source.name,
                instrument="harps-eggs" if source.text("ESO INS MODE") == "EGGS" else "harps",
                target=source.text("ESO OBS TARG NAME") or source.text("OBJECT"),
                bjd=float(utc_to_tdb(source.required_number("ESO DRS BJD"))),
                exposure_time=source.number("EXPTIME"),
                airmass=_airmass(source),
                astrometry=_astrometry(source),
                drift_error=drift_error,
                pipeline_fault="taken through the iodine cell" if "ABSORPTION" in source.text("ESO DPR TECH") else None,
                warnings=(NO_DRIFT_WARNING,) if drift is None else (),
            )
            return Exposure(
                info=info,
                orders=ORDERS[rows],
                wavelength=mend_seams(air_to_vacuum(air[rows]), ORDERS[rows]) / (1 + (drift or 0.0) / SPEED_OF_LIGHT),
                flux=flux,
                variance=np.maximum(flux, 0) + EXTRACTED_PIXELS * read_noise**2,
                z_bary=np.full(len(rows), source.required_number("ESO DRS BERV") * 1000 / SPEED_OF_LIGHT),
                blaze=None if blaze is None else blaze[rows],
                flagged=(flux > SATURATION) | (flux == 0),  # an exact zero was not extracted
            )

    def lsf(self, info: ExposureInfo) -> LineSpread:
        return ErfTopHat.of_fibre(RESOLVING_POWER[info.instrument])

    def _read_blaze(self, source: Source, shape: tuple[int, ...]) -> np.ndarray | None:
        path = self.blaze or _blaze_beside(source)
        if path is None:
            return None
        with Source(path) as blaze:
            if blaze.text("ESO DPR CATG") == "SCIENCE":
                raise blaze.error("given as the blaze, but it is a science frame")
            return blaze.array(0, shape)


def _require_stellar_e2ds(source: Source) -> None:
    """The pipeline's side products carry the spectrum's header, so the shape must tell them apart."""
    shape = source.hdus[0].shape
    if source.text("ESO DPR CATG") == "CALIB" and not source.text("ESO DPR TYPE").startswith("STAR"):
        raise NotASpectrum(f"{source.path}: a HARPS calibration frame ({source.text('ESO DPR TYPE')})")
    if len(shape) != 2 or source.text("CTYPE1") == "km/s" or shape[0] in (1, len(ORDERS) + 1):
        raise NotASpectrum(f"{source.path}: a HARPS product other than e2ds, such as a ccf, bis or s1d file")
    if shape[0] == len(ORDERS) - 1:
        raise NotASpectrum(f"{source.path}: HARPS fibre B ({shape[0]} orders); the star is on fibre A")
    if shape[0] != len(ORDERS):
        raise source.error(f"{shape[0]} orders where {len(ORDERS)} are expected")


def _air_wavelengths(source: Source, shape: tuple[int, ...]) -> np.ndarray:
    terms = int(source.required_number("ESO DRS CAL TH DEG LL")) + 1
    if terms < 2:
        raise source.error("ESO DRS CAL TH DEG LL is not the degree of a wavelength solution")
    coefficients = [source.required_number(f"ESO DRS CAL TH COEFF LL{index}") for index in range(shape[0] * terms)]
    return polyval(np.arange(shape[1], dtype=float), np.reshape(coefficients, (shape[0], terms)).T)


def _drift(source: Source) -> tuple[float | None, float]:
    """The drift and its error in m/s. The pipeline writes 0 where it measured none."""
    drift = source.number("ESO DRS DRIFT RV USED")
    verdict = source.text("ESO DRS DRIFT QC") or ("PASSED" if drift else "NONE")
    if drift is None or verdict != "PASSED" or abs(drift) > LARGEST_DRIFT:
        return None, UNMEASURED_DRIFT
    return drift, abs(source.number("ESO DRS DRIFT NOISE") or 0.0)


def _airmass(source: Source) -> float | None:
    start, end = source.number("ESO TEL AIRM START"), source.number("ESO TEL AIRM END")
    return (start + end) / 2 if start and end else source.number("AIRMASS")


def _astrometry(source: Source) -> Astrometry | None:
    hours, dec = source.number("ESO TEL TARG ALPHA"), source.number("ESO TEL TARG DELTA")
    if hours is None or dec is None:
        return None
    pm_ra, pm_dec, parallax = (source.number(f"ESO TEL TARG {name}") for name in ("PMA", "PMD", "PARALLAX"))
    # Arcseconds, and 0 where the observer left them out.
    moves = pm_ra is not None and pm_dec is not None and (pm_ra, pm_dec) != (0, 0)
    return Astrometry(
        ra=15 * _unpack(hours),
        dec=_unpack(dec),
        epoch=source.number("ESO TEL TARG EPOCH") or 2000.0,
        pm_ra=1000 * (pm_ra or 0.0) if moves else None,
        pm_dec=1000 * (pm_dec or 0.0) if moves else None,
        parallax=1000 * parallax if parallax and 0 < parallax < 1 else None,
    )


def _unpack(packed: float) -> float:
    """Degrees or hours from the number ±DDMMSS.S."""
    minutes, seconds = divmod(abs(packed), 100)
    return float(np.copysign(minutes // 100 + minutes % 100 / 60 + seconds / 3600, packed))


def _blaze_beside(source: Source) -> Path | None:
    name = Path(source.text("ESO DRS BLAZE FILE")).name
    spellings = (name.replace(":", colon) + suffix for colon in ":_-" for suffix in ("", ".gz"))
    return next((path for spelling in spellings if (path := source.path.parent / spelling).is_file()), None)
