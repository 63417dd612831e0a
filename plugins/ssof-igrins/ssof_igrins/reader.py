"""IGRINS, the travelling H- and K-band slit spectrograph: the spec, variance and sn files of its pipeline, PLP."""

import glob
import re
from typing import ClassVar

import numpy as np
from astropy.time import Time

from ssof_core import (
    Astrometry,
    Exposure,
    ExposureInfo,
    Gaussian,
    Instrument,
    LineSpread,
    NotASpectrum,
    Source,
    barycentric_correction,
    build_exposure,
)

SITES = {
    "mcdonald": {"latitude": 30.6717, "longitude": -104.0217, "height": 2075.0},
    "lowell": {"latitude": 34.7444, "longitude": -111.4222, "height": 2360.0},
    "gemini": {"latitude": -30.2408, "longitude": -70.7367, "height": 2722.0},
}
RESOLVING_POWER = 45_000
ELEMENTS_PER_WAVELENGTH = 40_000  # the sn file's S/N is that of an element λ/40,000 wide
FIRST_FRAME = "IGRINS: times are those of the one frame whose header a spectrum keeps; a minute is up to 2 m/s"
NO_NOISE = "IGRINS: some spectra have no variance or sn file beside them, so their noise is measured"


class Igrins(Instrument):
    """IGRINS spectra from the PLP."""

    name: ClassVar[str] = "igrins"
    defaults: ClassVar = {"model": {"continuum_degree": 5}}  # mends an estimated blaze
    astrometry: Astrometry | None = None
    """The star's position and motion, in place of the header's position."""

    def recognises(self, source: Source) -> bool:
        return source.text("INSTRUME").upper() == "IGRINS"

    def read(self, source: Source) -> Exposure:
        # All products share one header. Only the spectrum is a single image with its wavelengths after it.
        if len(source.hdus) != 2 or source.number("NAXIS") != 2:
            raise NotASpectrum(f"{source.path}: an IGRINS product other than the spec file, which is the one to read")
        flux = source.array(0).astype(float)
        wavelength = 1e4 * source.array(1, flux.shape)
        if (band := source.text("BAND").lower()) not in ("h", "k"):
            raise source.error(f"BAND is {source.text('BAND')!r} where H or K is expected")
        site = next((name for name in SITES if name in source.text("OBSERVAT").lower()), None)
        if site is None:
            raise source.error(f"OBSERVAT is {source.text('OBSERVAT')!r}, which is not McDonald, Lowell or Gemini")
        astrometry = self.astrometry or _position(source)
        middle = (_julian_date(source, "OBS") + _julian_date(source, "END")) / 2
        z_bary, bjd = barycentric_correction(middle, astrometry, **SITES[site])
        variance = _variance(source, wavelength, flux)
        info = ExposureInfo(
            file=source.name,
            instrument=f"igrins-{band}",
            target=source.text("OBJECT"),
            bjd=float(bjd),
            exposure_time=source.number("EXPTIME"),
            airmass=source.number("AMSTART"),
            astrometry=astrometry,
            era=site,
            resampled=True,  # the PLP straightens the slit's image before it extracts
            warnings=(NO_NOISE,) if variance is None else (),
            notes=(FIRST_FRAME,),
        )
        lit = np.isfinite(flux).any(axis=1)
        if not lit.any():
            raise source.error("no order has any flux")
        return build_exposure(
            info,
            orders=_orders(source, wavelength)[lit],
            wavelength=wavelength[lit],
            flux=flux[lit],
            variance=None if variance is None else variance[lit],
            z_bary=float(z_bary),
        )

    def lsf(self, info: ExposureInfo) -> LineSpread:
        return Gaussian(resolving_power=RESOLVING_POWER)


def _orders(source: Source, wavelength: np.ndarray) -> np.ndarray:
    """IRAF's beam numbers. The grating is of silicon, whose dispersion spoils the plain grating equation."""
    text = "".join(str(source.header[key]).ljust(68) for key in source.header["WAT2_*"])
    orders = np.sort([int(beam) for beam in re.findall(r'spec\d+ *= *" *\d+ +(\d+) ', text)])
    if len(orders) != len(wavelength):
        raise source.error(f"the WAT2 cards number {len(orders)} orders, and there are {len(wavelength)} rows")
    return orders if wavelength[0, 0] > wavelength[-1, 0] else orders[::-1]


def _variance(source: Source, wavelength: np.ndarray, flux: np.ndarray) -> np.ndarray | None:
    if (variance := _companion(source, "variance", flux.shape)) is not None:
        return variance
    if (snr := _companion(source, "sn", flux.shape)) is None:
        return None
    pixels_per_element = wavelength / ELEMENTS_PER_WAVELENGTH / np.abs(np.gradient(wavelength, axis=1))
    return (flux / np.where(snr == 0, np.nan, snr)) ** 2 * pixels_per_element


def _companion(source: Source, kind: str, shape: tuple[int, ...]) -> np.ndarray | None:
    """The image in the same exposure's file of this kind, if that lies beside the spectrum."""
    stem = re.sub(r"\.spec\.fits(\.gz|\.fz)?$", "", source.name, flags=re.IGNORECASE)
    for other in source.neighbours(*(f"{glob.escape(stem)}.{kind}.fits{packed}" for packed in ("", ".gz", ".fz"))):
        with other:
            if any(other.text(keyword) != source.text(keyword) for keyword in ("DATE-OBS", "BAND")):
                raise source.error(f"{other.name} is of another exposure: its DATE-OBS or BAND differs")
            return other.array(0, shape).astype(float)
    return None


def _julian_date(source: Source, moment: str) -> float:
    """UTC. Early headers have no JD cards, and a hyphen in place of the T."""
    date = source.text(f"DATE-{moment}")
    try:
        return float(Time(f"{date[:10]}T{date[11:]}", format="isot", scale="tai").jd)  # TAI needs no leap seconds
    except ValueError:
        raise source.error(f"header keyword DATE-{moment} is missing or not a date and time") from None


def _position(source: Source) -> Astrometry:
    """The catalogue position. TELRA and TELDEC are the telescope's pointing, which nods."""
    for ra, dec, equinox in (("OBJRA", "OBJDEC", "OBJEPOCH"), ("USERRA", "USERDEC", "USEREPOC")):
        hours, degrees = source.sexagesimal(ra), source.sexagesimal(dec)
        place = (source.number(ra), source.number(dec)) if hours is None else (15 * hours, degrees)
        if None not in place and any(place) and source.number(equinox) in (None, 2000):
            return Astrometry(ra=place[0], dec=place[1])
    raise source.error("OBJRA and OBJDEC hold no J2000 position; give the star's under [options.igrins.astrometry]")
