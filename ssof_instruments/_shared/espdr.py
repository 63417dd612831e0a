"""The header of ESPRESSO's pipeline, which also reduces NIRPS, HARPS and HARPS-N. Standard files carry a copy."""

import re
from typing import Any, NamedTuple

import numpy as np

from ssof_core import SPEED_OF_LIGHT, Astrometry, ExposureInfo, NotASpectrum, Source
from ssof_instruments._shared.eras import HARPS_ERAS, HARPSN_ERAS, era_at
from ssof_instruments._shared.reader import has_column, header_info, is_phase3

# Order number times the wavelength at the middle of the row, in Ångström.
ORDER_CONSTANT = {"HARPS": 612_200, "HARPN": 612_200, "NIRPS": 1_449_000}
SPECTROGRAPHS = ("ESPRESSO", *ORDER_CONSTANT)
RESOLVING_POWERS = {
    "espresso-hr*": 140_000, "espresso-uhr*": 190_000, "espresso-mr*": 70_000, "nirps-ha*": 90_000, "nirps-he*": 80_000,
    "harps-s2d*": 115_000, "harps-eggs-s2d*": 80_000, "harpsn-s2d*": 115_000,
}  # fmt: skip
ESPRESSO_MODES = {"SINGLEHR": "hr", "SINGLEUHR": "uhr", "MULTIMR": "mr"}
ERAS = {
    "ESPRESSO": {"first-fibres": "2017-01-01", "second-fibres": "2019-06-24"},
    "HARPS": HARPS_ERAS,
    "HARPN": HARPSN_ERAS,
}
NEW_FRAME_VERSION = (3, 2, 1)
# Earlier versions put this allowance for relativity in the wavelengths, but not in BERV.
OLD_FRAME_FACTOR = 1 + 1.55e-8
VERSION_WARNING = "S2D: the pipeline's version is 3.2.0 or unknown; files of other versions may be offset by 4.65 m/s"
FASTEST_PROPER_MOTION = 11.0  # arcseconds a year
INDICATORS = {"fwhm": ("FWHM", 1000), "bis": ("BIS SPAN", 1000), "contrast": ("CONTRAST", 1)}


class EspdrHeader(NamedTuple):
    source: Source
    hdu: str
    spectrograph: str

    def text(self, keyword: str) -> str:
        return self.source.text(f"{self.observatory} {keyword}", self.hdu)

    def number(self, keyword: str, scale: float = 1.0) -> float | None:
        value = self.source.number(f"{self.observatory} {keyword}", self.hdu)
        return None if value is None else scale * value

    @property
    def observatory(self) -> str:
        return "TNG" if self.spectrograph == "HARPN" else "ESO"

    @property
    def version(self) -> tuple[int, ...] | None:
        found = re.search(r"(\d+)\.(\d+)\.(\d+)", self.source.text("ESO PRO REC1 PIPE ID", self.hdu))
        return None if found is None else tuple(map(int, found.groups()))

    @property
    def has_old_frame(self) -> bool:
        """Whether the barycentric wavelengths hold a constant factor beside the BERV."""
        return self.version is not None and self.version < NEW_FRAME_VERSION

    @property
    def instrument(self) -> str:
        """The instrument's name. Modes and binnings cannot share a template, nor two pipelines a zero point."""
        mode = self.text("INS MODE").upper()
        if self.spectrograph == "ESPRESSO" and mode in ESPRESSO_MODES:
            binning = "".join(f"{self.number(f'DET BIN{axis}') or 1:.0f}" for axis in "XY")
            return f"espresso-{ESPRESSO_MODES[mode]}{binning}"
        if self.spectrograph == "NIRPS" and mode in ("HA", "HE"):
            return f"nirps-{mode.lower()}"
        if self.spectrograph in ("HARPS", "HARPN"):
            return "harpsn-s2d" if self.spectrograph == "HARPN" else "harps-eggs-s2d" if mode == "EGGS" else "harps-s2d"
        raise self.source.error(f"ESO INS MODE is {mode!r}, which is no mode of {self.spectrograph}")

    @property
    def product(self) -> str:
        return self.source.text("ESO PRO CATG") or self.source.name.upper()

    def require_star(self) -> None:
        """Set aside calibrations, fibre B and spectra without their tellurics. Solar frames are kept."""
        path = self.source.path
        if self.text("DPR CATG") == "CALIB" and not self.text("DPR TYPE").startswith("SUN"):
            raise NotASpectrum(f"{path}: a calibration frame of {self.spectrograph}")
        if re.search(r"S[12]D(_[A-Z]+)*_B(\.|$)", self.product):
            raise NotASpectrum(f"{path}: fibre B of {self.spectrograph}; the star is on fibre A")
        if "TELL" in self.product:
            raise NotASpectrum(f"{path}: corrected for tellurics, which the model fits itself; give the plain spectrum")

    def z_bary(self) -> float:
        """Find the redshift by which the pipeline moved the wavelengths to the barycentre."""
        velocity = 1000 * self.source.required_number(f"{self.observatory} QC BERV")
        if velocity == 0:
            raise self.source.error("its barycentric correction is exactly zero, so none was computed")
        return (1 + velocity / SPEED_OF_LIGHT) * (OLD_FRAME_FACTOR if self.has_old_frame else 1) - 1

    def info(self) -> ExposureInfo:
        """Describe the exposure in one of the pipeline's own files."""
        bjd = self.source.required_number(f"{self.observatory} QC BJD")
        facts = self.facts(bjd)
        if self.version in (None, (3, 2, 0)):
            facts["warnings"] += (VERSION_WARNING,)
        start, end = (self.number(f"{self.telescope} AIRM {moment}") for moment in ("START", "END"))
        return header_info(
            self.source,
            target=self.text("OBS TARG NAME") or self.source.text("OBJECT"),
            bjd=bjd,
            airmass=(start + end) / 2 if start and end else start or self.source.number("AIRMASS"),
            **facts,
        )

    def facts(self, bjd: float) -> dict[str, Any]:
        """Collect the fields of `ExposureInfo` that both native and standard files take from this header."""
        indicators = {
            name + ours: self.number(f"QC CCF {keyword}{theirs}", scale)
            for name, (keyword, scale) in INDICATORS.items()
            for ours, theirs in (("", ""), ("_err", " ERROR"))
        }
        error = self.number("QC CCF RV ERROR", 1000)
        failed = [check for check in ("DRIFT", "FLUX CORR") if self.number(f"QC SCIRED {check} CHECK") == 0]
        warnings = [f"some files fail QC SCIRED {check} CHECK" for check in failed]
        star = eso_astrometry(self.source, f"{self.observatory} {self.telescope}", self.hdu)
        if star is None and self.text(f"{self.telescope} TARG ALPHA"):
            warnings.append("TARG ALPHA and DELTA hold no position in some files, so their astrometry is not used")
        era = era_at(bjd, ERAS.get(self.spectrograph, {}))
        return {
            "instrument": self.instrument,
            "astrometry": star,
            # The change of frame may be a step of 4.65 m/s.
            "era": f"{era}-old-frame".lstrip("-") if self.has_old_frame else era or "new-frame",
            "pipeline_rv": self.number("QC CCF RV", 1000),
            "pipeline_rv_err": error if error and error > 0 else None,
            "pipeline_indicators": {name: value for name, value in indicators.items() if value is not None},
            "pipeline_fault": "QC SCIRED CHECK is 0" if self.number("QC SCIRED CHECK") == 0 else None,
            "warnings": tuple(f"{self.spectrograph}: {warning}" for warning in warnings),
        }

    @property
    def telescope(self) -> str:
        """How the keywords of the telescope that fed the spectrograph begin, after the observatory."""
        unit = self.source.text("TELESCOP", self.hdu).partition("VLT-U")[2][:1]
        return f"TEL{unit}" if self.spectrograph == "ESPRESSO" else "TEL"


def eso_astrometry(source: Source, telescope: str, hdu: str | int = 0) -> Astrometry | None:
    """Read the TARG cards of a `telescope` such as "ESO TEL3". Motion and parallax are in arcseconds, or else 0."""
    hours, dec = (_angle(source, f"{telescope} TARG {name}", hdu) for name in ("ALPHA", "DELTA"))
    if hours is None or dec is None:
        return None
    epoch, pm_ra, pm_dec, parallax = (
        source.number(f"{telescope} TARG {name}", hdu) or 0.0 for name in ("EPOCH", "PMA", "PMD", "PARALLAX")
    )
    # Otherwise the motion was left out, or is not in arcseconds.
    moves = 0 < np.hypot(pm_ra, pm_dec) < FASTEST_PROPER_MOTION
    return Astrometry(
        ra=15 * hours,
        dec=dec,
        epoch=epoch or 2000.0,
        pm_ra=1000 * pm_ra if moves else None,
        pm_dec=1000 * pm_dec if moves else None,
        parallax=1000 * parallax if 0 < parallax < 1 else None,
    )


def is_s1d(source: Source) -> bool:
    """Say whether the file is the pipeline's merged spectrum, which is a table with a row for each pixel."""
    return (
        source.text("INSTRUME") in SPECTROGRAPHS
        and not is_phase3(source)
        and has_column(source, 1, "wavelength")
        and has_column(source, 1, "flux")
    )


def orders_from_wavelengths(source: Source, spectrograph: str, wavelength: np.ndarray) -> np.ndarray:
    """Find each row's order, or 0 if it has no wavelengths. These pipelines leave out orders without saying which."""
    orders = np.zeros(len(wavelength), int)
    for row, known in enumerate(np.isfinite(wavelength) & (wavelength > 0)):
        if known.any():
            orders[row] = round(ORDER_CONSTANT[spectrograph] / np.median(wavelength[row, known]))
    if np.any(np.diff(orders[orders > 0]) >= 0):
        raise source.error(f"its wavelengths are not those of {spectrograph}'s orders, from blue to red")
    return orders


def _angle(source: Source, keyword: str, hdu: str | int) -> float | None:
    """Read degrees or hours from ESO's number ±DDMMSS.S or the TNG's sexagesimal text."""
    if (packed := source.number(keyword, hdu)) is None:
        return source.sexagesimal(keyword, hdu)
    minutes, seconds = divmod(abs(packed), 100)
    return float(np.copysign(minutes // 100 + minutes % 100 / 60 + seconds / 3600, packed))
