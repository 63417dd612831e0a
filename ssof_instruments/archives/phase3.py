"""One-dimensional spectra in ESO's Science Data Product standard ("Phase 3"), as its archive hands them out."""

import re
from typing import Any, ClassVar

import numpy as np
from astropy import units
from numpy.polynomial import Polynomial

from ssof_core import (
    SPEED_OF_LIGHT,
    Astrometry,
    Exposure,
    ExposureInfo,
    Gaussian,
    LineSpread,
    Source,
    barycentric_correction,
    build_exposure,
    medium_from_lines,
)
from ssof_instruments import harps
from ssof_instruments._shared import espdr
from ssof_instruments._shared.declared import observed_vacuum
from ssof_instruments._shared.eras import MJD_ZERO
from ssof_instruments._shared.reader import Powers, Reader, column, has_column, header_info, is_phase3, with_motion
from ssof_instruments._shared.sites import LA_SILLA
from ssof_instruments.archives import s1d

TABLE = 1  # The table is found by its place, since its name varies.
SUFFIX = "-phase3"
FLUXES = ("_EL_SKYSUB", "_EL", "_REDUCED", "")
"""How the names of the columns FLUX, ERR and QUAL end. Electrons come first, with the sky taken out if it was seen."""
# These pipelines always work in air, though their older files do not say so.
IN_AIR = ("HARPS", "UVES", "FEROS", "XSHOOTER", "GIRAFFE")
APPLIED = {
    "BARYCENT": ("ESO DRS BARYCORR", "ESO QC VRAD BARYCOR", "BARYCORR"),
    "HELIOCEN": ("ESO QC VRAD HELICOR", "HELICORR"),
}
"""Where the pipelines record the km/s by which they moved the wavelengths to each frame."""
SITES = {"ESO-VLT": (-24.6272, -70.4048, 2648.0), "ESO-3": LA_SILLA, "MPG/ESO-2": LA_SILLA, "ESO-NTT": LA_SILLA}
LONGEST_STACK = 0.5  # days
POINTING = "Phase 3: the position is RA and DEC, with no proper motion; an arcsecond of error is up to 0.15 m/s"


class Phase3(Reader):
    """ESO archive spectra of UVES, FEROS, X-shooter, HARPS, ESPRESSO and others, moved to the observer's frame."""

    name: ClassVar[str] = "eso-phase3"
    resolving_powers: ClassVar[Powers] = {**s1d.S1d.resolving_powers, **espdr.RESOLVING_POWERS}
    astrometry: Astrometry | None = None
    """The star's position and motion, in place of the header's."""

    def recognises(self, source: Source) -> bool:
        return is_phase3(source) and source.text("INSTRUME") != "CRIRES"

    def _read(self, source: Source) -> Exposure:
        wavelength, stated, coarse = _wavelengths(source)
        pixels = _pixels(source, wavelength.size)
        medium = medium_from_lines(wavelength, pixels["flux"]) or stated
        if medium is None:
            raise source.error("neither the UCD of WAVE nor the spectrum's lines say whether it is in air or in vacuum")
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
        if as_pipeline_left_it and "ESO QC BERV" in source.header:  # ESPRESSO's pipeline weights its time by the flux
            header = espdr.EspdrHeader(source, "PRIMARY", source.text("INSTRUME"))
            info = header.info().replace(instrument=header.instrument + SUFFIX)
            z_applied = z_bary = header.z_bary()
        else:
            info, z_bary = self._computed(source)
            z_applied, fault = _applied(source, frame, z_bary)
            info = info.replace(wavelength_fault=fault or coarse, pipeline_fault=_stack_fault(source))
        return build_exposure(info, wavelength=observed_vacuum(wavelength, medium, z_applied), z_bary=z_bary, **pixels)

    def lsf(self, info: ExposureInfo) -> LineSpread:
        if SUFFIX in info.instrument or s1d.SUFFIX in info.instrument:
            return super().lsf(info)
        return Gaussian(resolving_power=int(re.findall(r"-r(\d+)", info.instrument)[-1]))

    def _computed(self, source: Source) -> tuple[ExposureInfo, float]:
        """Describe the exposure and compute its barycentric term, since these pipelines' own is not meant for m/s."""
        middle = source.number("TMID", TABLE) or sum(map(source.required_number, ("MJD-OBS", "MJD-END"))) / 2
        catalogue = self.astrometry or espdr.eso_astrometry(source, "ESO TEL")
        star = catalogue or Astrometry(ra=source.required_number("RA"), dec=source.required_number("DEC"))
        star, site = self.astrometry or with_motion(star, MJD_ZERO + middle), _site(source)
        z_bary, bjd = barycentric_correction(MJD_ZERO + middle, star, **site)
        info = header_info(
            source,
            instrument=_mode(source),
            target=source.text("ESO OBS TARG NAME") or source.text("OBJECT"),
            bjd=float(bjd),
            airmass=harps.airmass(source),
            astrometry=star,
            site=(site["latitude"], site["longitude"], site["height"]),
            warnings=() if catalogue or star.pm_ra is not None else (POINTING,),
        )
        return info, float(z_bary)


def _wavelengths(source: Source) -> tuple[np.ndarray, str | None, str | None]:
    """Read the wavelengths in Ångström, the medium that the header implies, and any fault of their precision."""
    values = column(source, TABLE, "WAVE").ravel()
    number = [name.upper() for name in source.hdus[TABLE].columns.names].index("WAVE") + 1
    unit, content = source.text(f"TUNIT{number}", TABLE), source.text(f"TUCD{number}", TABLE).lower()
    try:
        angstroms = units.Unit(unit.lower().removesuffix("s")).to(units.AA)
    except ValueError:
        raise source.error(f"the unit of WAVE is {unit!r}, which is no length") from None
    in_air = "obs.atmos" in content or (source.text("INSTRUME") in IN_AIR and "ESO QC BERV" not in source.header)
    medium, fault = "air" if in_air else "vacuum" if "em.wl" in content else None, None
    if source.hdus[TABLE].columns["WAVE"].format.endswith("E"):
        values, fault = _unrounded(values)
    return values * angstroms, medium, fault


def _unrounded(rounded: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Recover a grid that is even in λ or ln λ from single precision, which rounds by 10 m/s; or say why not."""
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
    """Read the best flux that holds data. An exact zero fills a gap, and FEROS and HARPS fill ERR with NaN."""

    def read(name: str) -> np.ndarray | None:
        return column(source, TABLE, name, (1, size))[0] if has_column(source, TABLE, name) else None

    ending = next((each for each in FLUXES if (flux := read(f"FLUX{each}")) is not None and np.any(flux > 0)), "")
    flux, sigma = column(source, TABLE, f"FLUX{ending}", (1, size))[0], read(f"ERR{ending}")
    quality = read(f"QUAL{ending}") if has_column(source, TABLE, f"QUAL{ending}") else read("QUAL")
    return {
        "flux": np.where(flux == 0, np.nan, flux),
        "variance": np.where(sigma > 0, sigma**2, np.inf) if sigma is not None and np.any(sigma > 0) else None,
        "flagged": None if quality is None else quality != 0,
    }


def _applied(source: Source, frame: str, z_bary: float) -> tuple[float, str | None]:
    """Find the redshift that was applied to the observed wavelengths, or else say why it cannot be undone."""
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
    """Name the instrument with its disperser and resolving power, since arms and slits cannot share a template."""
    power = float(f"{source.required_number('SPEC_RES'):.2g}")
    if power < 1:
        raise source.error(f"SPEC_RES is {power:g}, which is no resolving power")
    spectrograph, arm = (re.sub(r"[^a-z0-9]", "", source.text(key).lower()) for key in ("INSTRUME", "DISPELEM"))
    arm = arm.replace(spectrograph, "").replace("echelle", "")
    return "-".join(filter(None, (spectrograph, arm, f"r{power:.0f}")))
