"""The base of the built-in readers, and what they all need of headers and tables."""

import glob
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from astropy.io import fits
from pydantic import ValidationError

from ssof_core import (
    Astrometry,
    ErfTopHat,
    Exposure,
    ExposureInfo,
    Gaussian,
    InputError,
    Instrument,
    LineSpread,
    Source,
    look_up_star,
)
from ssof_instruments._shared.provenance import provenance_of
from ssof_instruments._shared.sites import site_of
from ssof_instruments._shared.sun import as_solar, is_solar

MOST_WATER_VAPOUR = 80.0  # Even tropical air holds fewer mm than this, so a larger value is a code for a failure.

Powers = Mapping[str, int]
"""Resolving powers, by shell patterns of instruments' names. The first that fits counts."""


class Reader(Instrument):
    """A built-in reader. It defines `_read`, and a value that the data models refuse is then a fault of the file."""

    # The continuum makes up for the errors of an estimated blaze.
    defaults: ClassVar[Mapping[str, Any]] = {"model": {"continuum_degree": 5}}
    has_solar_term: ClassVar[bool] = False
    """True if the pipeline always gives the Sun its own barycentric term, which is then kept as it is."""
    resolving_powers: ClassVar[Powers] = {}
    gaussian_lsf: ClassVar[bool] = False
    """True if the nominal LSF is a Gaussian, as behind a slit, and not the image of a fibre."""

    def read(self, source: Source) -> Exposure:
        with checked(source):
            exposure = self._read(source)
        info = exposure.info
        info = info.replace(
            site=info.site or site_of(info.instrument),
            provenance=provenance_of(source, info.instrument),
            water_vapour=info.water_vapour or _water_vapour(source),
        )
        exposure = exposure.model_copy(update={"info": info})
        return as_solar(source, exposure, self.has_solar_term) if is_solar(source) else exposure

    def lsf(self, info: ExposureInfo) -> LineSpread:
        if (power := resolving_power(self.resolving_powers, info.instrument)) is None:
            raise InputError(f"the {self.name} reader knows no LSF of {info.instrument}")
        return Gaussian(resolving_power=power) if self.gaussian_lsf else ErfTopHat.of_fibre(power)

    @abstractmethod
    def _read(self, source: Source) -> Exposure: ...


def _water_vapour(source: Source) -> float | None:
    """Read the water vapour in mm that ESO's radiometer measured, or that NEID's pipeline fitted."""
    found = [source.number(f"ESO TEL{unit} AMBI IWV START") for unit in ("", 1, 2, 3, 4)]
    found.append(source.number("WVAPOR", "TELLURIC") if source.has("TELLURIC") else None)
    return next((value for value in found if value is not None and 0 < value < MOST_WATER_VAPOUR), None)


def resolving_power(powers: Powers, instrument: str) -> int | None:
    return next((power for pattern, power in powers.items() if fnmatchcase(instrument, pattern)), None)


def header_info(source: Source, **facts: Any) -> ExposureInfo:
    """Describe an exposure by these `facts`. Its target, length and airmass default to the usual keywords."""
    usual = {"exposure_time": source.number("EXPTIME"), "airmass": source.number("AIRMASS")}
    return ExposureInfo.model_validate({"file": source.name, "target": source.text("OBJECT")} | usual | facts)


def position(source: Source, ra: str, dec: str, epoch: str, hdu: str | int = 0) -> Astrometry | None:
    """Read a position from these keywords, which hold sexagesimal hours and degrees, and a Julian year."""
    hours, degrees = source.sexagesimal(ra, hdu), source.sexagesimal(dec, hdu)
    if hours is None or degrees is None:
        return None
    return Astrometry(ra=15 * hours, dec=degrees, epoch=source.number(epoch, hdu) or 2000.0)


def with_motion(star: Astrometry, jd: float) -> Astrometry:
    """Take the star from Hipparcos if a header gives no motion, since an arcsecond of error is up to 0.15 m/s."""
    return star if star.pm_ra is not None else look_up_star(star, jd) or star


def named_blaze(source: Source, name: str, hdu: int, shape: tuple[int, ...]) -> np.ndarray | None:
    """Read the blaze file that a header names, if a sound one lies beside the spectrum.

    Downloads replace the colons in its name, and may compress it.
    """
    pattern = glob.escape(Path(name).name).replace(":", "[:_-]")
    for blaze in source.neighbours(pattern, f"{pattern}.[gf]z") if pattern else ():
        with suppress(InputError), blaze:
            return blaze.array(hdu, shape)
    return None


@contextmanager
def checked(source: Source) -> Iterator[None]:
    """Report a value that the data models refuse as a fault of this file."""
    try:
        yield
    except ValidationError as error:
        fault = error.errors()[0]
        cause = " ".join([*map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")])
        raise source.error(f"invalid content: {cause}") from None


def is_standard(source: Source) -> bool:
    """Whether the file follows the EPRV data standard, which keeps the native INSTRUME."""
    return source.text("DATALVL") in ("L2", "L3", "L4") and any(
        hdu.name in ("INSTRUMENT_HEADER", "TRACE1_FLUX", "RV1") for hdu in source.hdus
    )


def is_essp(source: Source) -> bool:
    """Whether it is a file of the Extreme Stellar Signals Project's fourth round, which keeps the native INSTRUME."""
    return source.text("PROGRAM").upper() == "ESSP4"


def is_phase3(source: Source) -> bool:
    """Whether it is a one-dimensional spectrum in ESO's archive format, which keeps the native header."""
    return source.text("PRODCATG") == "SCIENCE.SPECTRUM" and source.number("NAXIS2", 1) == 1


def has_column(source: Source, hdu: str | int, name: str) -> bool:
    if not source.has(hdu) or not isinstance(source.hdus[hdu], fits.BinTableHDU | fits.TableHDU):
        return False
    with source.reporting(f"the table {hdu} is corrupt"):
        return name.lower() in (found.lower() for found in source.hdus[hdu].data.names)


def column(source: Source, hdu: str | int, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Read a table's column of numbers, which must have `shape` if that is given."""
    if not has_column(source, hdu, name):
        raise source.error(f"there is no table {hdu} with a column {name}")
    with source.reporting(f"column {name} of {hdu} does not hold numbers"):
        values = np.asarray(source.hdus[hdu].data[name], dtype=float)
    if shape is not None and values.shape != shape:
        raise source.error(f"column {name} of {hdu} has shape {values.shape} where {shape} is expected")
    return values
