import numpy as np
import pytest

from ssof_core.data.noise import estimate_variance, noise_ratio
from tests.resampling import record


@pytest.mark.parametrize("snr", [5, 50, 1000])
def test_the_noise_is_measured_among_lines_tellurics_and_cosmic_rays(snr):
    spectrum = record(np.random.default_rng(0), snr=snr, water=1)
    spectrum.flux[::200] += 50 * snr
    spectrum.flux[1000:1100] = np.nan
    rows = np.array([spectrum.flux] * 2)
    assert noise_ratio(rows, spectrum.variance * [[1], [9]]) == pytest.approx([1, 1 / 3], rel=0.06)
    assert np.nanmedian(estimate_variance(7 * rows) / (49 * spectrum.variance)) == pytest.approx(1, rel=0.15)


def test_the_estimate_follows_a_blaze_that_was_divided_out():
    blaze = np.linspace(0.1, 1, 4000)
    flux = 1 + 0.01 * np.random.default_rng(0).standard_normal(4000) / np.sqrt(blaze)
    ratio = estimate_variance(flux[None])[0] * blaze / 0.01**2
    assert np.mean(ratio.reshape(2, -1), axis=1) == pytest.approx([1, 1], rel=0.2)


def test_a_row_with_no_noise_to_measure_is_masked():
    rows = np.array([np.ones(100), np.full(100, np.nan)])
    assert np.isinf(estimate_variance(rows)).all()
    assert np.isnan(noise_ratio(rows[1], rows[0]))
