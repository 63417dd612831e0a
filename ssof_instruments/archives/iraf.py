"""IRAF multispec and linear-WCS FITS files of any observatory. The config says what their headers do not."""

import re
from typing import Annotated, ClassVar, Literal, cast

import erfa
import numpy as np
from pydantic import Field

from ssof_core import (
    SPEED_OF_LIGHT,
    Astrometry,
    Exposure,
    ExposureInfo,
    Gaussian,
    InputError,
    LineSpread,
    NotASpectrum,
    Source,
    air_to_vacuum,
    barycentric_correction,
    build_exposure,
    medium_from_lines,
)
from ssof_instruments._shared.dispersion import Dispersion, dispersion, is_linear, is_multispec
from ssof_instruments._shared.eras import JD_RANGE
from ssof_instruments._shared.reader import Reader, header_info

CALIBRATIONS = re.compile(r"bias|zero|dark|(dome|sky)? ?flat|comp|arc|lamp|thar", re.IGNORECASE)
FRAMES = {"TOPOCENT": "observer", "BARYCENT": "barycentric", "HELIOCEN": "barycentric"}
TO_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}  # in exposure times
LARGEST_MISMATCH = 500.0  # An applied correction may differ from ours by so many m/s, as some omit the Earth's spin.
ALTITUDE_TOLERANCE = 3.0  # An altitude may be off by so many degrees, besides the star's motion in the exposure.
GRATING_SPREAD = 0.02  # Over the orders of a real echelle, mλ varies by less than this fraction.
SHIFTED = "IRAF's dopcor has shifted some files; if by the barycentric velocity, set options.iraf.frame to barycentric"
WRONG_AIRMASS = "some headers' airmass is not the star's: check the site, astrometry and time under [options.iraf]"


class Iraf(Reader):
    """IRAF multispec and linear-WCS spectra that no other reader takes."""

    name: ClassVar[str] = "iraf"
    fallback: ClassVar[bool] = True
    instrument: str | None = Field(default=None, pattern=r"^[a-z0-9][a-z0-9_.-]*$", examples=["tls"])
    """The spectrograph's name in the results, in lower case. Unset: from `INSTRUME`."""
    resolving_power: Annotated[float, Field(ge=1000, le=1e7)] | None = Field(default=None, examples=[67_000])
    """λ over the full width at half maximum. Needed."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = Field(default=None, examples=[50.98])
    """The site's latitude, in degrees. Needed."""
    longitude: Annotated[float, Field(ge=-180, le=360)] | None = Field(default=None, examples=[11.71])
    """The site's longitude, in degrees; east is positive. Needed."""
    height: Annotated[float, Field(ge=-500, le=10_000)] = 0.0
    """The site's height, in metres. A kilometre changes the barycentric term by 7 cm/s at most."""
    astrometry: Astrometry | None = None
    """The star's position and motion, which must be given."""
    medium: Literal["air", "vacuum"] | None = Field(default=None, examples=["air"])
    """The medium of the wavelengths. Needed unless `CTYPE1` is `AWAV`, or the spectra hold oxygen's A or B band."""
    frame: Literal["observer", "barycentric"] | None = Field(default=None, examples=["observer"])
    """The frame of the wavelengths; heliocentric counts as barycentric. Needed unless `SPECSYS` gives it."""
    correction_keyword: str | None = Field(default=None, examples=["VHELIO"])
    """The keyword of the km/s by which barycentric wavelengths were shifted to the red. Needed in that frame."""
    time_keyword: str = "DATE-OBS"
    """The keyword of the UTC: an ISO date and time, a full Julian date or, if MJD is in its name, a modified one."""
    clock_keyword: str | None = Field(default=None, examples=["UT"])
    """The keyword of the UTC as hh:mm:ss, where `time_keyword` has only the date."""
    time_marks: Literal["start", "middle", "end"] = "start"
    """Which moment of the exposure the header's time gives."""
    exposure_keyword: str = "EXPTIME"
    """The keyword of the exposure time in seconds."""
    target_keyword: str = "OBJECT"
    """The keyword of the star's name."""

    def recognises(self, source: Source) -> bool:
        return is_multispec(source) or is_linear(source)

    def _read(self, source: Source) -> Exposure:
        if source.text("INSTRUME").upper() == "IGRINS":  # its variance and S/N files would pass for spectra
            raise source.error("an IGRINS file; install the package ssof-igrins, from SSOF's plugins folder")
        if CALIBRATIONS.match(source.text("IMAGETYP")):
            raise NotASpectrum(f"{source.path}: a calibration frame ({source.text('IMAGETYP')})")
        image = source.array(0)
        if image.ndim > 3:
            raise source.error(f"the image has shape {image.shape} where (band, order, pixel) at most is expected")
        flux = np.atleast_2d(image[0] if image.ndim == 3 else image)  # later bands hold the sky and the like
        solution = dispersion(source, *flux.shape)
        if not np.all((solution.wavelength > 2000) & (solution.wavelength < 60_000)):
            raise source.error("its dispersion does not give wavelengths between 2000 and 60,000 Å")

        stated = self.medium or ("air" if source.text("CTYPE1").startswith("AWAV") else None)
        medium = stated or medium_from_lines(solution.wavelength, flux)
        frame = self.frame or FRAMES.get(source.text("SPECSYS"))
        self._require_options(source, medium, frame)
        star, latitude, longitude = cast(
            tuple[Astrometry, float, float], (self.astrometry, self.latitude, self.longitude)
        )

        seconds = source.number(self.exposure_keyword)
        if seconds is not None and not 0 <= seconds < 86_400:
            raise source.error(f"{self.exposure_keyword} is {seconds:g}, which is no exposure time in seconds")
        middle = self._julian_date(source) + TO_MIDDLE[self.time_marks] * (seconds or 0) / 86_400
        warnings = _check_altitude(source, _altitude(middle, star, latitude, longitude), seconds)
        z_bary, bjd = barycentric_correction(middle, star, latitude=latitude, longitude=longitude, height=self.height)
        wavelength = solution.wavelength
        if frame == "barycentric":
            wavelength = wavelength / (1 + self._applied_shift(source, float(z_bary)))
        elif solution.shifted:
            warnings += (SHIFTED,)
        info = header_info(
            source,
            instrument=self.instrument or "-".join(re.findall("[a-z0-9]+", source.text("INSTRUME").lower())) or "iraf",
            target=source.text(self.target_keyword),
            bjd=float(bjd),
            exposure_time=seconds,
            astrometry=star,
            site=(latitude, longitude, self.height),
            resampled=solution.resampled,
            warnings=warnings,
        )
        orders, physical = _orders(solution)
        try:
            return build_exposure(
                info.replace(physical_orders=physical),
                orders=orders,
                wavelength=air_to_vacuum(wavelength) if medium == "air" else wavelength,
                flux=np.where(flux == 0, np.nan, flux),  # IRAF pads with zeros
                z_bary=float(z_bary),
            )
        except InputError as error:
            raise source.error(str(error).removeprefix(f"{source.name}: ")) from None

    def lsf(self, info: ExposureInfo) -> LineSpread:
        if self.resolving_power is None:
            raise InputError("options.iraf.resolving_power is not set")
        return Gaussian(resolving_power=self.resolving_power)

    def _require_options(self, source: Source, medium: str | None, frame: str | None) -> None:
        """Name all that is missing at once, with the header's likely keywords."""
        needed = {
            "resolving_power": self.resolving_power,
            "latitude": self.latitude,
            "longitude": self.longitude,
            "astrometry (ra and dec in degrees)": self.astrometry,
            'medium ("air" or "vacuum")': medium,
            'frame ("observer" or "barycentric")': frame,
        }
        missing = [name for name, value in needed.items() if value is None]
        keywords = [
            ("time_keyword", self.time_keyword, "DATE|JD", True),
            ("exposure_keyword", self.exposure_keyword, "EXP|ITIME", self.time_marks != "middle"),
            ("correction_keyword", self.correction_keyword, "HELIO|BARY|BERV|BVC", frame == "barycentric"),
        ]
        for option, keyword, pattern, wanted in keywords:
            if wanted and not (keyword and source.text(keyword)):
                likely = ", ".join(key for key in source.header if re.search(pattern, key))
                notes = [keyword and f"the header has no {keyword}", likely and f"perhaps {likely}"]
                missing.append(f"{option} ({'; '.join(filter(None, notes))})".removesuffix(" ()"))
        if missing:
            kind = "an IRAF multispec" if is_multispec(source) else "a linear-WCS"
            raise source.error(f"{kind} file, which needs under [options.iraf] in the config: {', '.join(missing)}")
        if (stated := source.text("SPECSYS")) and FRAMES.get(stated) != frame:
            raise source.error(f"SPECSYS is {stated}, and options.iraf.frame is {frame}")
        if source.text("CTYPE1").startswith("AWAV") and medium != "air":
            raise source.error("CTYPE1 is AWAV, which means air, and options.iraf.medium is vacuum")

    def _julian_date(self, source: Source) -> float:
        keyword, text = self.time_keyword.upper(), source.text(self.time_keyword)
        if re.search("[HB]M?JD", keyword):
            raise source.error(f"{keyword} is not the time at the observatory, which options.iraf.time_keyword must be")
        if (scale := source.text("TIMESYS").upper()) not in ("", "UT", "UTC"):
            raise source.error(f"TIMESYS is {scale}, and only UTC is read")
        if (number := source.number(keyword)) is not None:
            date = number + 2_400_000.5 * ("MJD" in keyword)
        else:
            if ":" not in text:
                if self.clock_keyword is None:
                    raise source.error(f"{keyword} has no time of day; name its keyword in options.iraf.clock_keyword")
                text = f"{text}T{source.text(self.clock_keyword)}"
            from astropy.time import Time  # slow to import, and no other reader needs it

            try:
                date = float(Time(text.replace(" ", "T"), format="isot", scale="tai").jd)  # TAI needs no leap seconds
            except ValueError:
                raise source.error(f"its time, {text!r}, is not of the form 2018-09-20T19:28:47") from None
        if not JD_RANGE[0] < date < JD_RANGE[1]:
            raise source.error(f"{keyword} is {text}, which is no date or full Julian date")
        return date

    def _applied_shift(self, source: Source, z_bary: float) -> float:
        """Read the pipeline's own correction as a redshift. Only that factor leads back to the observer's frame."""
        applied = 1000 * source.required_number(self.correction_keyword or "")
        if abs(applied - z_bary * SPEED_OF_LIGHT) > LARGEST_MISMATCH:
            raise source.error(
                f"{self.correction_keyword} is {applied / 1000:.3f} km/s, and the barycentric correction is "
                f"{z_bary * SPEED_OF_LIGHT / 1000:.3f}; check the keyword, astrometry and time under [options.iraf]"
            )
        return applied / SPEED_OF_LIGHT


def _altitude(jd: float, star: Astrometry, latitude: float, longitude: float) -> float:
    """Compute the star's altitude, to about a degree."""
    hour_angle = erfa.era00(jd, 0.0) + np.radians(longitude - star.ra)
    return float(np.degrees(erfa.hd2ae(hour_angle, np.radians(star.dec), np.radians(latitude))[1]))


def _check_altitude(source: Source, altitude: float, seconds: float | None) -> tuple[str, ...]:
    """Catch a longitude to the west, a right ascension in hours or a local time, which would spoil the velocities."""
    if altitude < 0:
        raise source.error(
            "the star is below the horizon: under [options.iraf], longitude counts to the east, "
            "ra is in degrees, and the time is UTC"
        )
    airmass = source.number("AIRMASS") or 0
    tolerance = ALTITUDE_TOLERANCE + 360 * (seconds or 0) / 86_400
    return (WRONG_AIRMASS,) if airmass > 1 and abs(np.degrees(np.arcsin(1 / airmass)) - altitude) > tolerance else ()


def _orders(solution: Dispersion) -> tuple[np.ndarray | None, bool]:
    """Number the rows, and say if those are echelle orders. A single row is a merged spectrum, and has none."""
    if len(solution.beams) == 1:
        return None, False
    constant = solution.beams * np.median(solution.wavelength, axis=1)
    physical = len(set(solution.beams)) > 1 and np.ptp(constant) < GRATING_SPREAD * constant.mean()
    return (solution.beams if physical else solution.apertures).astype(int), bool(physical)
