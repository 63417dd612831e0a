"""The Keck Planet Finder: level 1 files, with the three slices of the science fibre."""

import re
from typing import Any, ClassVar

import numpy as np

from ssof_core import SPEED_OF_LIGHT, Astrometry, Exposure, ExposureInfo, NotASpectrum, Source
from ssof_instruments._shared.drift import LARGEST_DRIFT, Drift, unmeasured_drift
from ssof_instruments._shared.eras import era_at
from ssof_instruments._shared.reader import Powers, Reader, column, header_info, is_standard, position
from ssof_instruments._shared.rows import assemble, precise
from ssof_instruments._shared.sun import is_solar

CHIPS = {"GREEN": np.arange(137, 102, -1), "RED": np.arange(102, 70, -1)}
ORDERS = np.concatenate(list(CHIPS.values()))
SLICES = (1, 2, 3)
ERAS = {
    "1.0": "2022-11-09", "1.5": "2024-02-03", "2.0": "2024-02-23", "2.5": "2024-11-01", "2.6": "2025-01-01",
    "2.7": "2025-03-28", "3.0": "2025-04-23", "3.5": "2025-08-29", "4.0": "2025-10-30",
}  # fmt: skip
NO_DRIFT = unmeasured_drift("KPF", 1.0)
DRIFT_CHANGED_IN = (2, 10)  # At some time while this was its version, the pipeline stopped applying the drift.
DOUBTFUL_DRIFT = "KPF: the wavelengths of pipeline 2.10 may or may not hold the drift, so it only joins the error"
SOLUTION_WARNING = "KPF: MONOTWLS is 0 in some files; slices whose wavelengths are out of sequence are left out"


class Kpf(Reader):
    """KPF level 1 spectra."""

    name: ClassVar[str] = "kpf"
    resolving_powers: ClassVar[Powers] = {"kpf*": 100_000}

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME") == "KPF" and not is_standard(source)

    def _read(self, source: Source) -> Exposure:
        if source.text("IMTYPE").lower() not in ("object", ""):
            raise NotASpectrum(f"{source.path}: a KPF calibration frame ({source.text('IMTYPE')})")
        if not source.has("GREEN_SCI_FLUX1"):
            raise NotASpectrum(f"{source.path}: a KPF product without spectra, such as level 2; they are in level 1")
        pixels = source.array("GREEN_SCI_FLUX1").shape[-1]
        has_blaze = all(source.has(f"{chip}_SCI_BLAZE{number}") for number in SLICES for chip in CHIPS)
        velocity, bjd = (column(source, "BARY_CORR", name, ORDERS.shape) for name in ("BARYVEL", "PHOTON_BJD"))
        info = _info(source, float(np.median(bjd)))
        wavelength = np.vstack([precise(source, "SCI_WAVE", part) for part in _parts(source, "WAVE", pixels)])
        return assemble(
            source,
            info,
            np.tile(ORDERS, len(SLICES)),
            np.tile(velocity, len(SLICES))[:, None] / SPEED_OF_LIGHT,
            wavelength=wavelength / read_drift(source, "PRIMARY").factor,
            flux=np.vstack(_parts(source, "FLUX", pixels)),
            variance=np.vstack(_parts(source, "VAR", pixels)),
            blaze=np.vstack(_parts(source, "BLAZE", pixels)) if has_blaze else None,
        )


def _parts(source: Source, kind: str, pixels: int) -> list[np.ndarray]:
    return [
        source.array(f"{chip}_SCI_{kind}{number}", (len(orders), pixels))
        for number in SLICES
        for chip, orders in CHIPS.items()
    ]


def _info(source: Source, bjd: float) -> ExposureInfo:
    era = source.number("KPFERA")
    return header_info(
        source,
        instrument=Kpf.name,
        target=source.text("OBJECT") or source.text("TARGNAME"),
        bjd=bjd,
        exposure_time=source.number("ELAPSED") or source.number("EXPTIME"),
        era=f"{era:.1f}" if era else era_at(bjd, ERAS),
        **header_facts(source, "PRIMARY"),
    )


def header_facts(source: Source, hdu: str) -> dict[str, Any]:
    """Collect the fields of `ExposureInfo` that both native and standard files take from KPF's own header."""
    parallax, pm_ra, pm_dec = (source.number(f"TARG{name}", hdu) or 0.0 for name in ("PLAX", "PMRA", "PMDC"))
    faults = {"NOTJUNK": "NOTJUNK is 0"}
    if is_solar(source):
        faults["CLEARSKY"] = "the pyrheliometer saw clouds (CLEARSKY is 0)"
    return {
        "astrometry": _astrometry(source, hdu, pm_ra, pm_dec),
        # The pipeline hands these three to barycorrpy, whose term then holds the acceleration.
        "secular_acceleration_removed": parallax > 0 and (pm_ra, pm_dec) != (0, 0),
        "pipeline_fault": next((fault for key, fault in faults.items() if source.number(key, hdu) == 0), None),
        "warnings": (SOLUTION_WARNING,) if source.number("MONOTWLS", hdu) == 0 else (),
        **read_drift(source, hdu).facts,
    }


def read_drift(source: Source, hdu: str) -> Drift:
    """Read the drift, and tell from the pipeline's version whether the wavelengths hold it already.

    The first drift module changed the wavelengths, and wrote its cards in the HDU DRIFT or, later, in the primary
    header. Today's writes the same cards and leaves the wavelengths alone. Exactly 0 marks a failure.
    """
    if source.has("DRIFT") and source.number("DRFTRV", "DRIFT"):
        return Drift(0.0)
    drift = 1000 * (source.number("DRFTRV", hdu) or 0.0)
    if not 0 < abs(drift) < LARGEST_DRIFT:
        return NO_DRIFT
    tag = re.match(r"v?(\d+)\.(\d+)", source.text("DRPTAG", hdu))
    if tag is None or (version := (int(tag[1]), int(tag[2]))) == DRIFT_CHANGED_IN:
        return Drift(0.0, abs(drift), (DOUBTFUL_DRIFT,))
    return Drift(drift if version > DRIFT_CHANGED_IN else 0.0)


def _astrometry(source: Source, hdu: str, pm_ra: float, pm_dec: float) -> Astrometry | None:
    """Read the position and motion. The motion is in seconds of time and of arc a year."""
    place = None if is_solar(source) else position(source, "TARGRA", "TARGDEC", "TARGEPOC", hdu)
    if place is None or (pm_ra, pm_dec) == (0, 0):
        return place
    return place.replace(pm_ra=15_000 * pm_ra * np.cos(np.radians(place.dec)), pm_dec=1000 * pm_dec)
