"""NEID on the WIYN telescope: level 2 files, and level 1, which lack only the blaze."""

import re
from typing import Any, ClassVar

import numpy as np

from ssof_core import Astrometry, CombFrame, ErfTopHat, Exposure, ExposureInfo, LineSpread, NotASpectrum, Source
from ssof_instruments._shared.eras import era_at
from ssof_instruments._shared.espdr import FASTEST_PROPER_MOTION
from ssof_instruments._shared.reader import Reader, column, has_column, header_info, position
from ssof_instruments._shared.rows import comb_frame, rows_with_data
from ssof_instruments._shared.sun import is_solar

ROWS = 122
FIRST_ORDER = 173
MODES = {"HR": "neid", "HE": "neid-he"}
HE_BROADENING = 110_000 / 70_000  # the ratio of the modes' resolving powers
NORMAL_CALIBRATION = {"WAVECAL": "LFCplusThAr", "DRIFTFUN": "dailymodel0"}
VERDICT_BITS, WARN = 0b11, 1  # 0 passes, and 2 and 3 reject
ERAS = {
    "1": "2019-11-06",  # 1 to 3 are commissioning runs
    "2": "2019-11-30",
    "3": "2020-02-27",
    "4": "2020-10-26",
    "5": "2022-10-18",  # after the Contreras fire
    "6": "2024-08-24",  # after the comb's upgrade
    "7": "2025-12-09T14:00",  # after a thermal event
}
# No star crosses the sky faster than these au a year (474 km/s), its proper motion over its parallax.
FASTEST_STAR = 100.0
LINE_SHAPE = {"fwhm": "FWHMMOD", "fwhm_err": "EFWHMMOD", "bis": "BISMOD", "bis_err": "EBISMOD"}  # km/s


class Neid(Reader):
    """NEID level 1 and 2 spectra, of stars and of the Sun."""

    name: ClassVar[str] = "neid"
    defaults: ClassVar[dict[str, Any]] = {}  # the files hold the blaze
    has_solar_term: ClassVar[bool] = True

    def recognises(self, source: Source) -> bool:
        # In the EPRV standard format the level is a string such as "L2".
        return source.text("INSTRUME") == "NEID" and source.number("DATALVL") is not None

    def _read(self, source: Source) -> Exposure:
        if source.text("OBSTYPE").lower() == "cal":
            raise NotASpectrum(f"{source.path}: a NEID calibration frame")
        if source.number("DATALVL") == 0:
            raise NotASpectrum(f"{source.path}: a raw NEID frame (level 0)")
        flux = source.array("SCIFLUX")
        if flux.ndim != 2 or len(flux) != ROWS or source.text("E_VER").lstrip("v").startswith("0."):
            raise source.error(f"only files of pipeline version 1.0 or later, with {ROWS} rows, can be read")
        wavelength = source.array("SCIWAVE", flux.shape)
        rows = rows_with_data(source, flux, wavelength)
        orders = FIRST_ORDER - rows
        has_blaze = source.has("SCIBLAZE")
        return Exposure(
            info=_info(source, orders, has_blaze),
            orders=orders,
            wavelength=wavelength[rows],
            flux=flux[rows],
            variance=source.array("SCIVAR", flux.shape)[rows],
            blaze=source.array("SCIBLAZE", flux.shape)[rows] if has_blaze else None,
            z_bary=np.array([source.required_number(f"SSBZ{order:03}") for order in orders]),
        )

    def read_comb(self, source: Source) -> CombFrame:
        if source.number("DATALVL") == 0 or source.text("E_VER").lstrip("v").startswith("0."):
            raise source.error("only extracted frames (level 1 or 2) of pipeline version 1.0 or later can be read")
        return comb_frame(source, _mode(source), ("FLUX", "VAR", "WAVE"), ROWS, FIRST_ORDER)

    def lsf(self, info: ExposureInfo) -> LineSpread:
        scale = HE_BROADENING if info.instrument == MODES["HE"] else 1.0
        return ErfTopHat(sigma=(550.0 * scale,), half_width=(1290.0 * scale,))


def _mode(source: Source) -> str:
    mode = source.text("OBS-MODE").upper()
    if mode not in MODES:
        raise source.error(f"OBS-MODE is {mode!r} where HR or HE is expected")
    return MODES[mode]


def _info(source: Source, orders: np.ndarray, has_blaze: bool) -> ExposureInfo:
    bjd = float(np.median([source.required_number(f"SSBJD{order:03}") for order in orders]))
    facts = header_facts(source, "PRIMARY")
    if not has_blaze:
        facts["notes"] = ("NEID files without SCIBLAZE: the blaze is estimated from the spectra",)
    return header_info(
        source,
        instrument=_mode(source),
        target=source.text("OBJECT") or source.text("SCI-OBJ"),
        bjd=bjd,
        airmass=_solar_airmass(source) if is_solar(source) else source.number("AIRMASS"),
        era=era_at(bjd, ERAS),
        **facts,
        **_pipeline_results(source),
    )


def _solar_airmass(source: Source) -> float | None:
    """Take the airmass from the telluric model's zenith angle. AIRMASS is that of the parked night telescope."""
    zenith = source.number("ZENITH", "TELLURIC")
    return float(1 / np.cos(np.radians(zenith))) if zenith and 0 < zenith < 90 else None


def _queue_astrometry(source: Source, hdu: str) -> Astrometry | None:
    """Read the catalogue values from which the pipeline computed its barycentric term.

    Their unit is not documented, so it is taken from each card's comment or else from the values themselves.
    """
    if (place := position(source, "QRA", "QDEC", "QEPOCH", hdu)) is None:
        return None
    pm_ra, pm_dec, parallax = (source.number(keyword, hdu) or 0.0 for keyword in ("QPMRA", "QPMDEC", "QPLX"))

    def to_mas(keyword: str, seems_arcseconds: bool) -> float:
        comment = source.hdus[hdu].header.comments[keyword].lower()
        return 1 if re.search(r"\bmas\b|milli", comment) else 1000 if "arcsec" in comment or seems_arcseconds else 1

    parallax = parallax * to_mas("QPLX", parallax < 1) if parallax > 0 else 0.0
    if motion := np.hypot(pm_ra, pm_dec):
        could_be_arcseconds = motion < FASTEST_PROPER_MOTION and 1000 * motion < FASTEST_STAR * parallax
        unit = to_mas("QPMRA" if pm_ra else "QPMDEC", could_be_arcseconds)
        place = place.replace(pm_ra=unit * pm_ra, pm_dec=unit * pm_dec)
    return place.replace(parallax=parallax or None)


def _pipeline_results(source: Source) -> dict[str, Any]:
    """Read the pipeline's velocity and indicators, which only level 2 has. A value of exactly 0 was not measured."""
    rv, rv_err = (source.number(keyword, "CCFS") for keyword in ("CCFRVMOD", "DVRMSMOD"))
    shape = {name: 1000 * value for name, key in LINE_SHAPE.items() if (value := source.number(key, "CCFS"))}
    return {
        "pipeline_rv": 1000 * rv if rv else None,
        "pipeline_rv_err": 1000 * rv_err if rv and rv_err and rv_err > 0 else None,
        "pipeline_indicators": shape | _line_indices(source),
    }


def _line_indices(source: Source) -> dict[str, float]:
    if not all(has_column(source, "ACTIVITY", name) for name in ("INDEX", "VALUE", "UNCERTAINTY")):
        return {}
    names = [str(name).strip().lower() for name in source.hdus["ACTIVITY"].data["INDEX"]]
    return {
        name + suffix: float(value)
        for suffix, values in (("", "VALUE"), ("_err", "UNCERTAINTY"))
        for name, value in zip(names, column(source, "ACTIVITY", values, (len(names),)), strict=True)
        if np.isfinite(value) and re.fullmatch(r"[a-z][a-z0-9_]*", name) and not name.endswith("_tellcorr")
    }


def header_facts(source: Source, hdu: str) -> dict[str, Any]:
    """Collect the fields of `ExposureInfo` that both native and standard files take from NEID's own header."""
    # As a float, a 64-bit field would lose its verdict. A negative one means that the quality is unknown.
    fields = {keyword: source.text(keyword, hdu).partition(".")[0] for keyword in ("DQLEVEL1", "DQLEVEL2")}
    verdicts = {keyword: int(bits) & VERDICT_BITS for keyword, bits in fields.items() if bits.isdecimal()}
    return {
        "astrometry": None if is_solar(source) else _queue_astrometry(source, hdu),
        "secular_acceleration_removed": True,
        "wavelength_fault": _wavelength_fault(source, hdu),
        "pipeline_fault": next(
            (f"{key} is {fields[key]}" for key, verdict in verdicts.items() if verdict > WARN), None
        ),
        "warnings": tuple(
            f"NEID: the pipeline's {key} warns of some files, which are kept"
            for key, verdict in verdicts.items()
            if verdict == WARN
        ),
    }


def _wavelength_fault(source: Source, hdu: str) -> str | None:
    cards = source.hdus[hdu].header if hdu in source.hdus else ()
    for keyword, normal in NORMAL_CALIBRATION.items():
        if keyword in cards and not source.text(keyword, hdu).startswith(normal):
            return f"{keyword} is {source.text(keyword, hdu)!r}, not {normal!r}"
    return None
