"""Single real files, held to laboratory wavelengths, the stars' catalogue velocities and our own barycentric term."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ssof_core import SPEED_OF_LIGHT, NotASpectrum, barycentric_correction, utc_to_tdb
from ssof_core.read.bundle import bundled_files
from ssof_instruments.harps import Harps

H_ALPHA, PASCHEN_BETA = 6564.61, 12821.59  # vacuum Ångström


@pytest.fixture(scope="module")
def formats(real_data, read):
    return lambda pattern: read(next((real_data / "formats").glob(pattern)))


def line_velocity(exposure, line, smoothing):
    """Barycentric m/s of the deepest point within 150 km/s of a line."""
    row = np.argmin(np.abs(exposure.wavelength.mean(axis=1) - line))
    good = exposure.good[row]
    velocity = (exposure.wavelength[row, good] * (1 + exposure.z_bary[row]) / line - 1) * SPEED_OF_LIGHT
    flux = gaussian_filter1d((exposure.flux / (1 if exposure.blaze is None else exposure.blaze))[row, good], smoothing)
    near = np.abs(velocity) < 150_000
    return velocity[near][np.argmin(flux[near])]


def air_velocity(exposure, reference, order, part=0):
    """m/s by which an order's deep lines lie to the red of the reference's, in the observer's frame."""

    def depths(spectrum, row):
        flux = spectrum.flux[row, spectrum.good[row]]
        continuum = gaussian_filter1d(maximum_filter1d(flux, 60), 30)
        return spectrum.wavelength[row, spectrum.good[row]], np.maximum(0.7 - flux / continuum, 0)

    wavelength, depth = depths(exposure, list(exposure.orders).index(order) + part)
    other = depths(reference, list(reference.orders).index(order))
    trials = np.arange(-100_000, 100_000, 100.0)
    return trials[np.argmax([depth @ np.interp(wavelength / (1 + v / SPEED_OF_LIGHT), *other, 0, 0) for v in trials])]


def test_harps_has_its_pipelines_velocity_where_h_alpha_is(formats):
    exposure = formats("harps/*e2ds*")
    info = exposure.info
    assert (info.pipeline_rv, info.pipeline_rv_err) == pytest.approx((18_402.06, 1.53), abs=0.01)
    assert info.pipeline_indicators == pytest.approx({"fwhm": 3822.74, "contrast": 31.79}, abs=0.01)
    assert line_velocity(exposure, H_ALPHA, 10) == pytest.approx(info.pipeline_rv, abs=2000)
    assert info.era == "circular-fibres"


def test_harps_finds_its_bis_file_within_an_archive_bundle(real_data):
    files = bundled_files(next(real_data.glob("formats/harps_archive/*")))
    info = Harps().read(next(file for file in files if "e2ds" in file.member)).info
    assert (info.pipeline_rv, info.pipeline_indicators["bis"]) == pytest.approx((-110_284.61, -8.12), abs=0.01)


def test_harpsn_sees_the_sun_at_rest_and_the_oxygen_where_harps_does(formats):
    sun = formats("harpsn/*e2ds*")
    assert line_velocity(sun, H_ALPHA, 10) == pytest.approx(0, abs=1200)
    assert abs(air_velocity(sun, formats("harps/*e2ds*"), 89)) <= 200
    assert sun.orders * sun.wavelength[:, 2048] == pytest.approx(612_000, rel=0.001)
    assert (sun.info.target, sun.info.era) == ("Sun", "second-lamp")
    with pytest.raises(NotASpectrum):
        formats("harpsn/*blaze*")


def test_carmenes_nir_has_each_detector_as_a_slice_and_the_star_at_its_velocity(formats):
    exposure = formats("carmenes_nir/*")
    assert exposure.flux.shape == (56, 2040)
    steps = np.diff(exposure.wavelength)
    assert np.all(steps.max(axis=1) < 1.5 * steps.min(axis=1))
    assert line_velocity(exposure, PASCHEN_BETA, 8) == pytest.approx(-18_100, abs=3000)


def test_carmenes_time_is_on_the_utc_scale_in_the_header_and_tdb_once_read(formats, real_data):
    exposure, header = formats("carmenes_nir/*"), fits.getheader(next(real_data.glob("formats/carmenes_nir/*")))
    site = {"latitude": 37.2236, "longitude": -2.5463, "height": 2168}
    z_bary, bjd = barycentric_correction(2400000 + header["CARACAL JD"], exposure.info.astrometry, **site)
    assert (exposure.info.bjd - bjd) * 86400 == pytest.approx(0, abs=1)
    assert (z_bary - exposure.z_bary[0]) * SPEED_OF_LIGHT == pytest.approx(4.65, abs=0.3)  # the relativistic terms


def test_goldilocks_follows_its_headers_barycentric_term_and_drift(formats, real_data):
    exposure, path = formats("hpf_goldilocks/*"), next(real_data.glob("formats/hpf_goldilocks/*"))
    np.testing.assert_allclose(exposure.z_bary * SPEED_OF_LIGHT, -14_198.879, atol=0.03, rtol=0)
    assert 0 < (exposure.info.bjd - utc_to_tdb(2459257.81378)) * 86400 < 500
    moved = exposure.wavelength / fits.getdata(path, "Sci Wavl") - 1
    np.testing.assert_allclose(moved * SPEED_OF_LIGHT, 28.453, atol=0.001)
    assert not exposure.good[:, :4].any()
    assert np.nanmedian((exposure.flux / np.sqrt(exposure.variance))[5]) == pytest.approx(312, abs=2)


@pytest.mark.parametrize(
    ("pattern", "order", "part"), [("hpf_goldilocks/*", 65, 0), ("carmenes_nir/*", 54, 0), ("carmenes_nir/*", 54, 1)]
)
def test_water_lines_lie_where_hpfs_team_pipeline_has_them(formats, pattern, order, part):
    assert abs(air_velocity(formats(pattern), formats("hpf_comb/*"), order, part)) <= 300


def test_fies_needs_no_config_and_has_gamma_cephei_at_its_velocity(formats):
    exposure = formats("fies/*")
    assert (exposure.info.instrument, exposure.info.era, exposure.orders[0]) == ("fies", "bundle-d3", 154)
    assert exposure.z_bary * SPEED_OF_LIGHT == pytest.approx(11_735, abs=20)  # the header's heliocentric value
    assert line_velocity(exposure, H_ALPHA, 10) == pytest.approx(-42_500, abs=2000)
