"""SOPHIE on the 1.93 m telescope at Haute-Provence: e2ds files, as the pipeline or the archive writes them."""

import re
from pathlib import Path
from typing import ClassVar

import numpy as np
from astropy.io import fits

from ssof_core import Exposure, Source, utc_to_tdb
from ssof_instruments._shared import e2ds
from ssof_instruments._shared.drift import LARGEST_DRIFT, Drift, unmeasured_drift
from ssof_instruments._shared.eras import era_at
from ssof_instruments._shared.espdr import eso_astrometry
from ssof_instruments._shared.reader import Powers, Reader, is_standard
from ssof_instruments._shared.rows import rows_with_data

ROWS = 39
MODES = {"HR": "sophie", "HE": "sophie-he"}
ERAS = {"circular-fibres": "2006-01-01", "octagonal-fibres": "2011-06-15"}  # the day is approximate
ORDER_TOLERANCE = 0.3
NO_DRIFT = unmeasured_drift("SOPHIE", 3.0)
START = "OHP OBS DATE START"
MISSPELT_CARD = re.compile(rb"HHIERARCH OHP [ -~]{66}")


class Sophie(Reader):
    """SOPHIE e2ds spectra of fibre A."""

    name: ClassVar[str] = "sophie"
    resolving_powers: ClassVar[Powers] = {"sophie": 75_000, "sophie-he": 40_000}
    blaze: Path | None = None
    """One blaze file for all spectra. Unset: the file's own, or the one that it names, if that lies beside it."""

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME") == "SOPHIE" and not is_standard(source)

    def _read(self, source: Source) -> Exposure:
        _mend_header(source)
        e2ds.require_star(source, "OHP", "SOPHIE", ROWS)
        if source.text(START) and "rounded" in source.header.comments[START].lower():
            raise source.error("the archive has masked its times, as it does for five years")
        mode = source.text("OHP INS FIBER").upper()
        if mode not in MODES:
            raise source.error(f"OHP INS FIBER is {mode!r} where HR or HE is expected")
        wavelength = e2ds.vacuum_wavelengths(source, "OHP")  # the drift is in them already
        drift = source.number("OHP DRS DRIFT RV")
        if self.blaze is None and source.has("BLAZE_A"):
            blaze: np.ndarray | None = source.array("BLAZE_A", wavelength.shape)
        else:
            blaze = e2ds.read_blaze(source, "OHP", self.blaze)
        bjd = float(utc_to_tdb(source.required_number("OHP DRS BJD")))
        return e2ds.exposure(
            source,
            "OHP",
            _orders(source, wavelength),
            wavelength,
            blaze,
            instrument=MODES[mode],
            target=source.text("OHP TARG NAME") or source.text("OBJECT"),
            bjd=bjd,
            exposure_time=source.number("OHP CCD UIT") or source.number("OHP CCD DIT"),
            airmass=source.number("OHP TEL AIRM START"),
            astrometry=eso_astrometry(source, "OHP"),
            era=era_at(bjd, ERAS),
            wavelength_fault=f"its drift is {drift:g} m/s" if drift and abs(drift) > LARGEST_DRIFT else None,
            **(Drift(0.0, abs(source.number("OHP DRS DRIFT NOISE") or 0.0)) if drift else NO_DRIFT).facts,
        )


def _mend_header(source: Source) -> None:
    """Restore the cards that are hidden because they begin with HHIERARCH."""
    for card in MISSPELT_CARD.findall(source.content, 0, source.hdus[0].fileinfo()["datLoc"]):
        source.header.append(fits.Card.fromstring(card[1:].decode()))


def _orders(source: Source, wavelength: np.ndarray) -> np.ndarray:
    """Number the rows by the grating equation: order times wavelength is the same at the middle of every row."""
    rows = rows_with_data(source, np.ones_like(wavelength), wavelength)
    centre = wavelength[rows, wavelength.shape[1] // 2]
    slope, intercept = np.polyfit(rows, 1 / centre, 1) if len(rows) > 1 else (0.0, 0.0)
    first = -intercept / slope if slope < 0 else 0.0
    if first < ROWS or abs(first - round(first)) > ORDER_TOLERANCE:
        raise source.error("its wavelengths are not those of consecutive echelle orders")
    return round(first) - np.arange(ROWS)
