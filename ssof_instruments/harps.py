"""HARPS on the ESO 3.6 m telescope: e2ds files of the old pipeline (DRS 3)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ssof_core import (
    SPEED_OF_LIGHT,
    Astrometry,
    ErfTopHat,
    Exposure,
    ExposureInfo,
    Instrument,
    LineSpread,
    Source,
    utc_to_tdb,
)
from ssof_instruments._shared.cards import checked
from ssof_instruments._shared.ccf import pipeline_results
from ssof_instruments._shared.e2ds import (
    UNMEASURED_DRIFT,
    e2ds_exposure,
    measured_drift,
    read_blaze,
    require_stellar_e2ds,
    vacuum_wavelengths,
)
from ssof_instruments._shared.eras import HARPS_ERAS, era_at
from ssof_instruments._shared.extensions import is_standard
from ssof_instruments._shared.harps_seams import mend_seams

ORDERS = np.r_[161:115:-1, 114:88:-1]  # order 115 falls between the two chips
RESOLVING_POWER = {"harps": 115_000, "harps-eggs": 80_000}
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
        new_pipeline = "ESO PRO REC1 PIPE ID" in source.header
        return source.text("INSTRUME") == "HARPS" and not new_pipeline and not is_standard(source)

    def read(self, source: Source) -> Exposure:
        require_stellar_e2ds(source, "ESO", "HARPS", len(ORDERS))
        drift, drift_error = measured_drift(source, "ESO")
        wavelength = mend_seams(vacuum_wavelengths(source, "ESO"), ORDERS) / (1 + (drift or 0.0) / SPEED_OF_LIGHT)
        bjd = float(utc_to_tdb(source.required_number("ESO DRS BJD")))
        with checked(source):
            info = ExposureInfo(
                file=source.name,
                instrument="harps-eggs" if source.text("ESO INS MODE") == "EGGS" else "harps",
                target=source.text("ESO OBS TARG NAME") or source.text("OBJECT"),
                bjd=bjd,
                exposure_time=source.number("EXPTIME"),
                airmass=_airmass(source),
                astrometry=_astrometry(source),
                drift_error=drift_error,
                era=era_at(bjd, HARPS_ERAS),
                pipeline_fault="taken through the iodine cell" if "ABSORPTION" in source.text("ESO DPR TECH") else None,
                warnings=(NO_DRIFT_WARNING,) if drift is None else (),
                **pipeline_results(source, "ESO"),
            )
            return e2ds_exposure(source, "ESO", info, ORDERS, wavelength, read_blaze(source, "ESO", self.blaze))

    def lsf(self, info: ExposureInfo) -> LineSpread:
        return ErfTopHat.of_fibre(RESOLVING_POWER[info.instrument])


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
