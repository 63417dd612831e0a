"""What the EPRV standard's translators are known to get wrong.

Each fault is judged from the data, because a file does not reliably say which translator wrote it.
"""

from math import comb

import numpy as np

from ssof_core import SPEED_OF_LIGHT, Astrometry, Source, barycentric_correction, utc_to_tdb
from ssof_instruments._shared.declared import ANGSTROMS, likely_unit
from ssof_instruments._shared.eras import SECONDS_PER_DAY
from ssof_instruments._shared.espdr import SPECTROGRAPHS
from ssof_instruments._shared.provenance import NATIVE
from ssof_instruments._shared.reader import position
from ssof_instruments._shared.sun import is_solar
from ssof_instruments.carmenes import JD_OFFSET

ROUNDED_SPEED_OF_LIGHT = 3e5  # A translator that divides by this many km/s errs by up to 20 m/s.
DIFFERENCES = 6  # A difference of this order between neighbouring pixels keeps the noise and little of the lines.
MEDIAN_CHI2 = 0.455
TOLERANCE = 300 / SPEED_OF_LIGHT  # This allows for pointing coordinates and an unweighted middle of the exposure.


def in_angstrom(wavelength: np.ndarray) -> np.ndarray:
    """Convert wavelengths by their size. The standard allows Ångström and µm, and MAROON-X's translator keeps nm."""
    known = wavelength[np.isfinite(wavelength) & (wavelength > 0)]
    return wavelength * ANGSTROMS[likely_unit(np.median(known) if known.size else np.inf)]


def mended_variance(
    spectrograph: str, flux: np.ndarray, stored: np.ndarray, blaze: np.ndarray | None
) -> np.ndarray | None:
    """Return the variance, if the stored array is instead a sigma or that of the blaze-free flux; otherwise None."""
    if spectrograph == "EXPRES" and blaze is not None:
        mended = stored * blaze**2
    elif spectrograph in (*SPECTROGRAPHS, "CARMENES"):
        mended = np.where(stored > 0, stored**2, np.nan)
    else:
        return None
    good = np.isfinite(flux) & (flux > 0) & (stored > 0) & (mended > 0)
    if not good.any():
        return None
    good &= flux >= np.median(flux[good])  # where read noise matters least
    # The others' flux is in electrons, and so is its own variance.
    expected = _scatter(flux) if spectrograph == "CARMENES" else flux
    good &= expected > 0
    if not good.any():
        return None
    stored_miss, mended_miss = (abs(np.median(np.log(each[good] / expected[good]))) for each in (stored, mended))
    return mended if mended_miss < stored_miss else None


def _scatter(flux: np.ndarray) -> np.ndarray:
    """Estimate the noise at each pixel, such that the median of the estimates is the variance."""
    differences = np.pad(np.diff(flux, DIFFERENCES), ((0, 0), (DIFFERENCES // 2,) * 2))
    return differences**2 / comb(2 * DIFFERENCES, DIFFERENCES) / MEDIAN_CHI2


def used_rounded_speed_of_light(z_bary: np.ndarray, velocity: np.ndarray) -> bool:
    """Whether `z_bary` is the velocity in km/s over 300,000, as for KPF and MAROON-X."""
    known = np.isfinite(z_bary) & (z_bary != 0)
    return bool(known.any() and np.allclose(z_bary[known] * ROUNDED_SPEED_OF_LIGHT, velocity[known], 1e-6, 0))


def mended_time(source: Source, bjd: float) -> float | None:
    """Return BJD_TDB, if the stored date is a copy of CARACAL's, which is on the UTC scale; otherwise None."""
    native = source.number("CARACAL BJD", NATIVE)
    copied = native is not None and abs(JD_OFFSET + native - bjd) * SECONDS_PER_DAY < 1
    return float(utc_to_tdb(bjd)) if copied else None


def star_position(source: Source, trace: int) -> Astrometry | None:
    """Read the position, but not the proper motion, whose unit the standard gives as both arcsec/yr and mas/yr."""
    try:
        return None if is_solar(source) else position(source, f"CRA{trace}", f"CDEC{trace}", f"CEPCH{trace}")
    except ValueError:  # not a place on the sky
        return None


def expected_barycentric(source: Source, trace: int) -> tuple[float, float] | None:
    """Compute a rough z_bary and BJD from the header's position, site and time, if it has them."""
    star = star_position(source, trace)
    start, latitude, longitude = (source.number(keyword) for keyword in ("JD_UTC", "OBSLAT", "OBSLON"))
    if star is None or start is None or latitude is None or longitude is None or not 2_440_000 < start < 2_525_000:
        return None
    middle, height = start + (source.number("EXPTIME") or 0.0) / 2 / SECONDS_PER_DAY, source.number("OBSALT") or 0.0
    z_bary, bjd = barycentric_correction(middle, star, latitude=latitude, longitude=longitude, height=height)
    return float(z_bary), float(bjd)


def fitting_signs(z_bary: float, expected: float) -> list[int]:
    """List which of +1 and −1 bring the file's term to the expected one. Near zero both do."""
    return [sign for sign in (1, -1) if abs(sign * z_bary - expected) < TOLERANCE]
