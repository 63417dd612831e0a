"""Measurements that hold a reader to the sky: where a line lies, and astropy's barycentric correction."""

import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from scipy.ndimage import gaussian_filter1d

from ssof_core import SPEED_OF_LIGHT


def dip_velocity(exposure, line, smoothing, barycentric=True, reach=120_000):
    """m/s from the vacuum wavelength `line` to the deepest point near it."""
    row = np.argmax(np.sum(exposure.good & (np.abs(exposure.wavelength / line - 1) < 1e-3), axis=1))
    good = exposure.good[row]
    velocity = (exposure.wavelength[row, good] * (1 + barycentric * exposure.z_bary[row]) / line - 1) * SPEED_OF_LIGHT
    near = np.abs(velocity) < reach
    return velocity[near][np.argmin(gaussian_filter1d(exposure.flux[row, good], smoothing)[near])]


def assert_barycentric(exposure, jd_utc, ra, dec, longitude, latitude, height):
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        time = Time(jd_utc, format="jd", location=EarthLocation.from_geodetic(longitude, latitude, height))
        star = SkyCoord(ra, dec, unit="deg")
        velocity, bjd = star.radial_velocity_correction(obstime=time), (time.tdb + time.light_travel_time(star)).jd
    np.testing.assert_allclose(exposure.z_bary * SPEED_OF_LIGHT, velocity.to_value("m/s"), rtol=0, atol=0.05)
    assert abs(exposure.info.bjd - bjd) * 86_400 < 0.1
