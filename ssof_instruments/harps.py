"""HARPS on the ESO 3.6 m telescope and HARPS-N on the Galileo: e2ds files of the old pipeline (DRS 3)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ssof_core import Exposure, Source, utc_to_tdb
from ssof_instruments._shared import e2ds
from ssof_instruments._shared.drift import LARGEST_DRIFT, Drift, unmeasured_drift
from ssof_instruments._shared.eras import HARPS_ERAS, HARPSN_ERAS, era_at
from ssof_instruments._shared.espdr import eso_astrometry
from ssof_instruments._shared.harps_seams import mend_seams
from ssof_instruments._shared.reader import Powers, Reader, is_essp, is_phase3, is_standard

UNMEASURED_DRIFT = 0.3  # Where no drift was measured, this many m/s join the error.


class Harps(Reader):
    """HARPS e2ds spectra of fibre A, from the old pipeline."""

    name: ClassVar[str] = "harps"
    resolving_powers: ClassVar[Powers] = {"harps": 115_000, "harps-eggs": 80_000}
    # Each night's thorium cubic errs by about 8 m/s in an order's outer 300 pixels, and by 3 m/s in its middle.
    defaults: ClassVar[Mapping[str, Any]] = {**Reader.defaults, "options": {"stellar-frame": {"ends": 300}}}
    in_headers: ClassVar[str] = "HARPS"
    prefix: ClassVar[str] = "ESO"
    orders: ClassVar[np.ndarray] = np.r_[161:115:-1, 114:88:-1]  # order 115 falls between the two chips
    eras: ClassVar[Mapping[str, str]] = HARPS_ERAS
    has_seams: ClassVar[bool] = True
    blaze: Path | None = None
    """One blaze file for all spectra. Unset: the file that each header names, if it lies beside the spectrum."""

    def recognises(self, source: Source) -> bool:
        other_products = e2ds.is_new_pipeline, e2ds.is_s1d, is_phase3, is_essp, is_standard
        return source.text("INSTRUME") == self.in_headers and not any(test(source) for test in other_products)

    def _read(self, source: Source) -> Exposure:
        e2ds.require_star(source, self.prefix, self.name.upper(), len(self.orders))
        solution = e2ds.vacuum_wavelengths(source, self.prefix)
        wavelength = (mend_seams(solution, self.orders) if self.has_seams else solution) / self.drift(source).factor
        blaze = e2ds.read_blaze(source, self.prefix, self.blaze)
        return e2ds.exposure(source, self.prefix, self.orders, wavelength, blaze, **self.header_facts(source))

    def header_facts(self, source: Source) -> dict[str, Any]:
        """Collect the fields of `ExposureInfo` from the header that all of the pipeline's products share."""
        bjd = float(utc_to_tdb(source.required_number(f"{self.prefix} DRS BJD")))
        return self.drift(source).facts | {
            "instrument": "harps-eggs" if source.text("ESO INS MODE") == "EGGS" else self.name,
            "target": source.text(f"{self.prefix} OBS TARG NAME") or source.text("OBJECT"),
            "bjd": bjd,
            "airmass": airmass(source),
            "astrometry": eso_astrometry(source, f"{self.prefix} TEL"),
            "era": era_at(bjd, self.eras),
            "pipeline_fault": "taken through the iodine cell" if "ABSORPTION" in source.text("ESO DPR TECH") else None,
        }

    def drift(self, source: Source) -> Drift:
        """Read the drift. The pipeline writes 0 where it measured none."""
        drift = source.number(f"{self.prefix} DRS DRIFT RV USED")
        verdict = source.text(f"{self.prefix} DRS DRIFT QC") or ("PASSED" if drift else "NONE")
        if drift is None or verdict != "PASSED" or abs(drift) > LARGEST_DRIFT:
            return unmeasured_drift(self.name.upper(), UNMEASURED_DRIFT)
        return Drift(drift, abs(source.number(f"{self.prefix} DRS DRIFT NOISE") or 0.0))


class HarpsN(Harps):
    """HARPS-N e2ds spectra of fibre A, from the old pipeline."""

    name, in_headers, prefix = "harps-n", "HARPN", "TNG"
    resolving_powers: ClassVar[Powers] = {"harps-n": 115_000}
    defaults = Reader.defaults
    orders = np.arange(157, 88, -1)
    # The old pipeline's zero point also moved by a few m/s when the thorium lamp was replaced.
    eras = HARPSN_ERAS | {"second-lamp": "2020-06-01"}
    has_seams = False


def airmass(source: Source) -> float | None:
    start, end = source.number("ESO TEL AIRM START"), source.number("ESO TEL AIRM END")
    return (start + end) / 2 if start and end else source.number("AIRMASS")
