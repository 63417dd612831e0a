import socket

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord, get_body_barycentric_posvel
from astropy.time import Time
from astropy.utils import iers

from ssof_core import SPEED_OF_LIGHT, Astrometry, air_to_vacuum, barycentric_correction, utc_to_tdb
from ssof_core.prepare.barycentric import secular_acceleration

SITE = {"latitude": 30.68, "longitude": -104.01, "height": 2026.0}
BARNARD = Astrometry(ra=269.452, dec=4.6934, pm_ra=-798.6, pm_dec=10328.1, parallax=547.0)


def test_agrees_with_astropy_for_a_moving_star():
    star = Astrometry(ra=165.83, dec=55.97, epoch=2016.0, pm_ra=-4000.0, pm_dec=-4700.0)
    place = EarthLocation.from_geodetic(SITE["longitude"], SITE["latitude"], SITE["height"])
    time = Time(2458000.3 + 97.37 * np.arange(12), format="jd", location=place)
    years = time.jyear - star.epoch
    moved = SkyCoord(star.ra, star.dec, unit="deg").directional_offset_by(
        np.arctan2(star.pm_ra, star.pm_dec) * u.rad, np.hypot(star.pm_ra, star.pm_dec) * years * u.mas
    )
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        velocity = moved.radial_velocity_correction(obstime=time).to_value("m/s")
        expected_bjd = (time.tdb + time.light_travel_time(moved)).jd
    z_bary, bjd = barycentric_correction(time.jd, star, **SITE)
    np.testing.assert_allclose(z_bary * SPEED_OF_LIGHT, velocity, atol=0.005, rtol=0)
    np.testing.assert_allclose(bjd, expected_bjd, atol=0.001 / 86400, rtol=0)


def test_barnards_star_agrees_with_vectors_and_first_principles():
    """Wright & Eastman (2014), without the star's own secular terms. Parallax alone is worth 7 cm/s here."""
    place = EarthLocation.from_geodetic(SITE["longitude"], SITE["latitude"], SITE["height"])
    time = Time(2454200.3 + 211.37 * np.arange(24), format="jd")
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        earth, site = get_body_barycentric_posvel("earth", time), place.get_gcrs_posvel(time)
    position, velocity = ((a + b).xyz.si.value.T for a, b in zip(earth, site, strict=True))
    sun = get_body_barycentric_posvel("sun", time)[0].xyz.si.value.T

    ra, dec = np.radians([BARNARD.ra, BARNARD.dec])
    towards = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    east = np.array([-np.sin(ra), np.cos(ra), 0])
    motion = np.radians((BARNARD.pm_ra * east + BARNARD.pm_dec * np.cross(towards, east)) / 3.6e6)
    distance = 1.495978707e11 / np.radians(BARNARD.parallax / 3.6e6)
    sight = distance * (towards + np.outer(time.jyear - 2000, motion)) - position
    sight /= np.linalg.norm(sight, axis=1, keepdims=True)

    beta = velocity / SPEED_OF_LIGHT
    potential = (1.32712e20 / np.linalg.norm(position - sun, axis=1) + 3.986e14 / 6.375e6) / SPEED_OF_LIGHT**2
    expected = (1 + np.sum(beta * sight, axis=1)) / np.sqrt(1 - np.sum(beta**2, axis=1)) / (1 - potential) - 1
    z_bary, bjd = barycentric_correction(time.jd, BARNARD, **SITE)
    np.testing.assert_allclose((z_bary - expected) * SPEED_OF_LIGHT, 0, atol=0.002)
    np.testing.assert_allclose((bjd - time.tdb.jd) * 86400, np.sum(position * sight, 1) / SPEED_OF_LIGHT, atol=0.001)


@pytest.mark.filterwarnings("error")
def test_dates_beyond_the_tables_repeat_the_yearly_cycle():
    z_bary, bjd = barycentric_correction(2459000.5 + 365.25636 * np.array([0, 40]), BARNARD, **SITE)
    assert abs(np.diff(z_bary)[0]) * SPEED_OF_LIGHT < 900  # twice the Earth's rotation
    assert np.diff(bjd)[0] == pytest.approx(365.25636 * 40, abs=1e-4)


def test_tdb_is_ahead_of_utc_by_the_leap_seconds():
    jd = np.array([2454200.5, 2459000.5])
    np.testing.assert_allclose((utc_to_tdb(jd) - jd) * 86400, [65.184, 69.184], atol=0.002)


def test_secular_acceleration():
    assert secular_acceleration(BARNARD) == pytest.approx(4.51, abs=0.02)
    assert secular_acceleration(BARNARD.replace(parallax=None)) is None


def test_air_to_vacuum_on_known_lines():
    np.testing.assert_allclose(air_to_vacuum(np.array([3933.663, 5889.951])), [3934.777, 5891.583], atol=0.001, rtol=0)


def test_no_time_table_is_downloaded_even_when_the_bundled_ones_are_stale(monkeypatch):
    attempts = []

    def offline(*arguments, **_):
        attempts.append(arguments)
        raise OSError("offline")

    monkeypatch.setattr(socket, "getaddrinfo", offline)
    monkeypatch.setattr(socket.socket, "connect", offline)
    monkeypatch.setattr(Time, "now", classmethod(lambda _: Time(2_466_000.0, format="jd")))
    z, bjd = barycentric_correction(2_465_900.0, Astrometry(ra=10, dec=5), latitude=30, longitude=-104, height=2000)
    assert attempts == []
    assert abs(z) < 1.1e-4
    assert abs(bjd - 2_465_900) < 0.01
