"""HARPS on the ESO 3.6 m telescope: e2ds files of the old pipeline (DRS 3)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ssof_core import SPEED_OF_LIGHT, ErfTopHat, Exposure, ExposureInfo, LineSpread, Source, utc_to_tdb
from ssof_instruments._shared import e2ds
from ssof_instruments._shared.eras import HARPS_ERAS, era_at
from ssof_instruments._shared.espdr import eso_astrometry
from ssof_instruments._shared.harps_seams import mend_seams
from ssof_instruments._shared.reader import Reader, is_standard, no_drift_warning

ORDERS = np.r_[161:115:-1, 114:88:-1]  # order 115 falls between the two chips
RESOLVING_POWER = {"harps": 115_000, "harps-eggs": 80_000}
NO_DRIFT_WARNING = no_drift_warning("HARPS", e2ds.UNMEASURED_DRIFT)


class Harps(Reader):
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

    def _read(self, source: Source) -> Exposure:
        e2ds.require_star(source, "ESO", "HARPS", len(ORDERS))
        drift, drift_error = e2ds.measured_drift(source, "ESO")
        wavelength = mend_seams(e2ds.vacuum_wavelengths(source, "ESO"), ORDERS) / (1 + (drift or 0.0) / SPEED_OF_LIGHT)
        bjd = float(utc_to_tdb(source.required_number("ESO DRS BJD")))
        return e2ds.exposure(
            source,
            "ESO",
            ORDERS,
            wavelength,
            e2ds.read_blaze(source, "ESO", self.blaze),
            instrument="harps-eggs" if source.text("ESO INS MODE") == "EGGS" else "harps",
            target=source.text("ESO OBS TARG NAME") or source.text("OBJECT"),
            bjd=bjd,
            exposure_time=source.number("EXPTIME"),
            airmass=_airmass(source),
            astrometry=eso_astrometry(source, "ESO TEL"),
            drift_error=drift_error,
            era=era_at(bjd, HARPS_ERAS),
            pipeline_fault="taken through the iodine cell" if "ABSORPTION" in source.text("ESO DPR TECH") else None,
            warnings=(NO_DRIFT_WARNING,) if drift is None else (),
        )

    def lsf(self, info: ExposureInfo) -> LineSpread:
        return ErfTopHat.of_fibre(RESOLVING_POWER[info.instrument])


def _airmass(source: Source) -> float | None:
    start, end = source.number("ESO TEL AIRM START"), source.number("ESO TEL AIRM END")
    return (start + end) / 2 if start and end else source.number("AIRMASS")
