"""Where the headers of all spectrographs say how an exposure was taken and reduced.

The keywords are particular enough that one list serves every reader. A file simply lacks those of other instruments.
"""

import re

from ssof_core import Provenance, Source
from ssof_instruments._shared.eras import MJD_ZERO, date_in

GENEVA = ("ESO", "TNG", "OHP")  # the prefixes of the pipeline of HARPS, HARPS-N and SOPHIE

# These take one unbroken exposure for each file. Others add up nods or dithers, over more than their exposure time.
UNBROKEN = {"carmenes", "espresso", "expres", "fies", "harps", "harpsn", "hpf", "kpf", "neid", "nirps", "sophie"}
# Of each of the next four lists, the first keyword that a file has counts.
STARTS = ("DATE-BEG", "DATE-SHT", "OHP OBS DATE START", "DATE-OBS")
VERSIONS = (
    *(f"{prefix} DRS VERSION" for prefix in GENEVA),
    *("ESO PRO REC1 PIPE ID", "CARACAL VERSION", "DRPTAG", "E_VER", "V_APRED", "VERSION"),
)
DRIFTS = (  # m/s
    *(f"{prefix} DRS DRIFT RV USED" for prefix in GENEVA),
    *("OHP DRS DRIFT RV", "CARACAL SERVAL FP RV", "CARACAL DRIFT FP RV", "LRVCORR"),
)
CALIBRATIONS = (*(f"{prefix} DRS CAL TH FILE" for prefix in GENEVA), "CARACAL WAVE FILE", "WLSFILE")
SETTINGS = (
    *("ESO DPR TYPE", "TNG DPR TYPE", "OHP DPR TYPE", "CAL-OBJ", "CARACAL FIB"),  # what lights the second fibre
    *("ESO DET READ SPEED", "TNG DET READ SPEED", "READMODE", "AMPLMODE"),  # how the detector is read
    *("WAVECAL", "DRIFTFUN", "WAVE_CAL"),  # how the wavelengths are calibrated
    *("TELESCOP", "FIBERID", "ESO INS SLIT1 NAME"),  # the way that the light takes
)
# These drifts have no documented unit or sign, so they can be compared but not undone.
READINGS = ("ESO QC DRIFT DET0 MEAN", "ESO QC DRIFT DET1 MEAN", "TNG QC DRIFT DET0 MEAN", "DRIFTRV0")
CALIBRATION_AGE = "the wavelength calibration's age in days"

NATIVE = "INSTRUMENT_HEADER"  # where a file in the EPRV standard keeps the spectrograph's own header


def provenance_of(source: Source, instrument: str) -> Provenance:
    """Collect what the file's headers say, for an exposure of this `instrument`."""
    if not source.is_fits:
        return Provenance()
    hdus: list[str | int] = [0, NATIVE if NATIVE in source.hdus else 1]

    def texts(keywords: tuple[str, ...]) -> dict[str, str]:
        return {key: text for key in keywords for hdu in reversed(hdus) if (text := source.text(key, hdu))}

    def numbers(keywords: tuple[str, ...]) -> dict[str, float]:
        """Pipelines write exactly 0 for what they did not measure."""
        return {key: value for key in keywords for hdu in reversed(hdus) if (value := source.number(key, hdu))}

    start = next((_date(text) for text in texts(STARTS).values() if ":" in text), None)
    calibrated = next(map(_date, texts(CALIBRATIONS).values()), None)
    drifts = [*numbers(DRIFTS).values(), *(1000 * km_s for km_s in numbers(("DRFTRV",)).values())]
    return Provenance(
        start=start if instrument.partition("-")[0] in UNBROKEN else None,
        drift=next(iter(drifts), None),
        version=next(iter(texts(VERSIONS).values()), ""),
        settings=texts(SETTINGS),
        readings=numbers(READINGS) | ({CALIBRATION_AGE: abs(start - calibrated)} if start and calibrated else {}),
    )


def _date(text: str) -> float | None:
    """Read a Julian date from an MJD, or from a date anywhere in a text such as a file's name."""
    return MJD_ZERO + float(text) if re.fullmatch(r"[56]\d{4}\.\d+", text) else date_in(text, needs_time=False)
