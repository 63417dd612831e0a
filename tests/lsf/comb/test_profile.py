import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from ssof_core.lsf.comb.frames import measure_order
from ssof_core.lsf.comb.lines import find_lines, pool
from tests.lsf.combs import PIXELS, POSITION, comb, true_widths


def measure(*combs):
    return measure_order(pool([find_lines(*each) for each in combs]), 110, 2_459_000.0)


def assert_true(measured, widths=true_widths, position=POSITION):
    sigma, half_width = widths(POSITION)
    truth = measured.replace(sigma=tuple(sigma), half_width=tuple(half_width))
    np.testing.assert_allclose(measured.fwhm(position), truth.fwhm(position), rtol=0.01)
    np.testing.assert_allclose(measured.widths(position), truth.widths(position), rtol=0.05)


@pytest.mark.parametrize(
    ("scale", "settings"),
    [(1.0, {}), (1.0, {"pixel": 950.0}), (1.6, {"spacing": 16e9, "area": 5e6})],
    ids=["plain", "three pixels wide", "overlapping wings"],
)
def test_the_widths_are_recovered_along_the_whole_order(scale, settings):
    def widths(position):
        return true_widths(position, scale)

    measured = measure(comb(widths=widths, **settings))
    assert_true(measured, widths)
    assert measured.reduced_chi2 == pytest.approx(1, abs=0.15)
    assert measured.gaussian_reduced_chi2 > 5


def test_a_gaussian_is_measured_as_one():
    measured = measure(comb(widths=lambda position: (1100.0, 1.0)))
    np.testing.assert_allclose(measured.fwhm(POSITION), 2.3548 * 1100, rtol=0.01)
    assert measured.gaussian_reduced_chi2 == pytest.approx(measured.reduced_chi2, rel=0.02)


def test_cosmic_rays_bad_pixels_and_saturated_lines_are_left_out():
    wavelength, flux, variance = comb()
    rng = np.random.default_rng(1)
    flux = np.minimum(flux, np.sort(flux)[-8])
    flux[rng.choice(PIXELS, 10)] += 2e5
    flux[rng.choice(PIXELS, 8)] = np.nan
    variance[900:960] = 0
    assert_true(measure((wavelength, flux, variance)))


def test_frames_are_fitted_together():
    frames = [comb(area=4e4, seed=seed, spacing=spacing) for seed, spacing in enumerate([20e9, 25e9] * 4)]
    measured = measure(*frames)
    assert measured.lines > 6 * measure(frames[0]).lines
    assert_true(measured)


def test_the_widths_are_held_where_the_light_ends_and_too_little_light_gives_none():
    wavelength, flux, variance = comb()
    flux[3 * PIXELS // 4 :] = 0
    measured = measure((wavelength, flux, variance))
    assert_true(measured, position=POSITION[POSITION < 0.45])
    assert np.ptp(measured.fwhm(POSITION[POSITION > 0.55])) == 0
    flux[PIXELS // 3 :] = 0
    assert measure((wavelength, flux, variance)) is None


@pytest.mark.parametrize("kind", ["noise", "star", "lamp", "masked"])
def test_other_spectra_are_no_comb(kind):
    rng = np.random.default_rng(2)
    lines = gaussian_filter1d(rng.exponential(size=PIXELS) * (rng.random(PIXELS) < 0.06), 2)
    flux = {"noise": 0 * lines, "star": np.exp(-4 * lines), "lamp": lines, "masked": np.nan * lines}[kind]
    assert find_lines(comb()[0], rng.normal(1e5 * flux, 100), np.full(PIXELS, 1e4)) is None
