"""One-dimensional spectra in ESO's Science Data Product standard ("Phase 3"), as its archive hands them out."""

import re
from typing import Any, ClassVar

import numpy as np
from astropy import units
from numpy.polynomial import Polynomial

from ssof_core import (
    SPEED_OF_LIGHT,
    Astrometry,
    ErfTopHat,
    Exposure,
    ExposureInfo,
    Gaussian,
    LineSpread,
    Source,
    barycentric_correction,
    build_exposure,
)
from ssof_instruments import harps, s2d
from ssof_instruments._shared import espdr
from ssof_instruments._shared.declared import observed_vacuum
from ssof_instruments._shared.eras import MJD_ZERO
from ssof_instruments._shared.reader import Reader, column, has_column, is_phase3
from ssof_instruments.archives import s1d

TABLE = 1  # its name varies
SUFFIX = "-phase3"
FLUXES = (("FLUX_EL", "ERR_EL"), ("FLUX_REDUCED", "ERR_REDUCED"), ("FLUX", "ERR"))  # the least processed first
APPLIED = {
    "BARYCENT": ("ESO DRS BARYCORR", "ESO QC VRAD BARYCOR", "BARYCORR"),
    "HELIOCEN": ("ESO QC VRAD HELICOR", "HELICORR"),
}
"""Where the pipelines record the km/s by which they moved the wavelengths to each frame."""
SITES = {"ESO-VLT": (-24.6272, -70.4048, 2648.0), "ESO-3": (-29.2584, -70.7345, 2400.0)}
SITES["MPG/ESO-2"] = SITES["ESO-NTT"] = SITES["ESO-3"]
LONGEST_STACK = 0.5  # days
POINTING = "Phase 3: the position is RA and DEC, with no proper motion; an arcsecond of error is up to 0.15 m/s"


class Phase3(Reader):
    """ESO archive spectra of UVES, FEROS, X-shooter, HARPS, ESPRESSO and others, moved to the observer's frame."""

    name: ClassVar[str] = "eso-phase3"
    astrometry: Astrometry | None = None
    """The star's position and motion, in place of the header's, where SSOF computes the barycentric term."""

    def recognises(self, source: Source) -> bool:
        return is_phase3(source)

    def _read(self, source: Source) -> Exposure:
        wavelength, medium, coarse = _wavelengths(source)
        pixels = _pixels(source, wavelength.size)
        frame = source.text("SPECSYS").upper()
        if not frame:
            raise source.error("header keyword SPECSYS is missing, so the frame of its wavelengths is not known")
        as_pipeline_left_it = frame == "BARYCENT" and not coarse and not _stack_fault(source)
        if (
            as_pipeline_left_it
            and medium == "air"
            and source.text("INSTRUME") == "HARPS"
            and "ESO DRS BERV" in source.header
        ):
            return s1d.s1d_exposure(source, wavelength, pixels["flux"])
        if as_pipeline_left_it and "ESO QC BERV" in source.header:
            facts, z_bary = _espdr_facts(source)
            z_applied = z_bary
        else:
            facts, z_bary = self._computed_facts(source)
            z_applied, fault = _applied(source, frame, z_bary)
            facts |= {"wavelength_fault": fault or coarse, "pipeline_fault": _stack_fault(source)}
        info = ExposureInfo(
            file=source.name,
            target=source.text("ESO OBS TARG NAME") or source.text("OBJECT"),
            exposure_time=source.number("EXPTIME"),
            airmass=harps.airmass(source),
            **facts,
        )
        return build_exposure(info, wavelength=observed_vacuum(wavelength, medium, z_applied), z_bary=z_bary, **pixels)

    def lsf(self, info: ExposureInfo) -> LineSpread:
        if s1d.SUFFIX in info.instrument:
            return s1d.s1d_lsf(info)
        if SUFFIX in info.instrument and (power := espdr.resolving_power(info.instrument)):
            return ErfTopHat.of_fibre(power)
        return Gaussian(resolving_power=int(re.findall(r"-r(\d+)", info.instrument)[-1]))

    def _computed_facts(self, source: Source) -> tuple[dict[str, Any], float]:
        """These pipelines' own barycentric terms are not meant for m/s, so it is computed anew."""
        catalogue = self.astrometry or espdr.eso_astrometry(source, "ESO TEL")
        star = catalogue or Astrometry(ra=source.required_number("RA"), dec=source.required_number("DEC"))
        middle = source.number("TMID", TABLE) or sum(map(source.required_number, ("MJD-OBS", "MJD-END"))) / 2
        z_bary, bjd = barycentric_correction(MJD_ZERO + middle, star, **_site(source))
        facts = {"instrument": _mode(source), "bjd": float(bjd), "astrometry": star}
        return facts | {"warnings": () if catalogue else (POINTING,)}, float(z_bary)


def _espdr_facts(source: Source) -> tuple[dict[str, Any], float]:
    """ESPRESSO's pipeline weights its time and barycentric term by the flux, so they are kept."""
    header = espdr.EspdrHeader(source, "PRIMARY", source.text("INSTRUME"))
    bjd = source.required_number("ESO QC BJD")
    factor = 1 + 1000 * source.required_number("ESO QC BERV") / SPEED_OF_LIGHT
    facts: dict[str, Any] = header.facts(bjd) | {"bjd": bjd, "instrument": header.instrument + SUFFIX}
    if header.version in (None, (3, 2, 0)):
        facts["warnings"] += (s2d.VERSION_WARNING,)
    return facts, factor * (s2d.OLD_FRAME_FACTOR if header.has_old_frame else 1) - 1


def _wavelengths(source: Source) -> tuple[np.ndarray, str, str | None]:
    """Ångström, their medium, and why they are too coarse, if they are."""
    values = column(source, TABLE, "WAVE").ravel()
    number = [name.upper() for name in source.hdus[TABLE].columns.names].index("WAVE") + 1
    unit, content = source.text(f"TUNIT{number}", TABLE), source.text(f"TUCD{number}", TABLE).lower()
    try:
        angstroms = units.Unit(unit.lower().removesuffix("s")).to(units.AA)
    except ValueError:
        raise source.error(f"the unit of WAVE is {unit!r}, which is no length") from None
    if "em.wl" not in content:
        raise source.error(f"TUCD{number} is {content!r}, which does not say whether WAVE is in air or in vacuum")
    medium, fault = "air" if "obs.atmos" in content else "vacuum", None
    if source.hdus[TABLE].columns["WAVE"].format.endswith("E"):
        values, fault = _unrounded(values)
    return values * angstroms, medium, fault


def _unrounded(rounded: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Single precision rounds by 10 m/s, but a grid that is even in λ or ln λ can be recovered from it."""
    if np.all(np.isfinite(rounded) & (rounded > 0)):
        pixel = np.arange(len(rounded))
        for grid in (
            Polynomial.fit(pixel, rounded, 1)(pixel),
            np.exp(Polynomial.fit(pixel, np.log(rounded), 1)(pixel)),
        ):
            if np.all(np.abs(grid - rounded) <= np.spacing(rounded.astype(np.float32))):
                return grid, None
    return rounded, "WAVE is in single precision, and on no even grid from which it could be recovered"


def _pixels(source: Source, size: int) -> dict[str, Any]:
    """An exact zero is the pipelines' filling of a gap. FEROS and HARPS fill ERR with NaN."""
    name, errors = next((pair for pair in FLUXES if has_column(source, TABLE, pair[0])), FLUXES[-1])
    flux = column(source, TABLE, name, (1, size))[0]
    sigma, quality = (
        column(source, TABLE, each, (1, size))[0] if has_column(source, TABLE, each) else None
        for each in (errors, "QUAL")
    )
    return {
        "flux": np.where(flux == 0, np.nan, flux),
        "variance": np.where(sigma > 0, sigma**2, np.inf) if sigma is not None and np.any(sigma > 0) else None,
        "flagged": None if quality is None else quality != 0,
    }


def _applied(source: Source, frame: str, z_bary: float) -> tuple[float, str | None]:
    """The redshift that was applied to the observed wavelengths, or else why it cannot be undone."""
    if frame == "TOPOCENT":
        return 0.0, None
    if frame == "SOURCE":
        return 0.0, "SPECSYS is SOURCE: the star's velocity has been taken out of its wavelengths"
    for keyword in APPLIED.get(frame, ()):
        if (velocity := source.number(keyword)) is not None:
            return 1000 * velocity / SPEED_OF_LIGHT, None
    if frame == "BARYCENT":  # the same term goes out and in again, which leaves the star where the file has it
        return z_bary, None
    return 0.0, f"SPECSYS is {frame}, and the header does not record the velocity that was applied"


def _stack_fault(source: Source) -> str | None:
    span = (source.number("MJD-END") or 0) - (source.number("MJD-OBS") or np.inf)
    return "it is a sum of several epochs" if source.text("M_EPOCH") == "True" or span > LONGEST_STACK else None


def _site(source: Source) -> dict[str, float]:
    values: Any = [source.number(f"ESO TEL GEO{name}") for name in ("LAT", "LON", "ELEV")]
    if None in values:
        telescope = source.text("TELESCOP")
        values = next((site for name, site in SITES.items() if telescope.startswith(name)), None)
        if values is None:
            raise source.error(
                f"ESO TEL GEOLAT, GEOLON or GEOELEV is missing, and the site of {telescope!r} is unknown"
            )
    return dict(zip(("latitude", "longitude", "height"), values, strict=True))


def _mode(source: Source) -> str:
    """Arms and slits cannot share a template, so the name holds the disperser and the resolving power."""
    power = float(f"{source.required_number('SPEC_RES'):.2g}")
    if power < 1:
        raise source.error(f"SPEC_RES is {power:g}, which is no resolving power")
    spectrograph, arm = (re.sub(r"[^a-z0-9]", "", source.text(key).lower()) for key in ("INSTRUME", "DISPELEM"))
    arm = arm.replace(spectrograph, "").replace("echelle", "")
    return "-".join(filter(None, (spectrograph, arm, f"r{power:.0f}")))
