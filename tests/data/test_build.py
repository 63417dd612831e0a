import numpy as np
import pytest

from ssof_core import ExposureInfo, InputError, build_exposure
from ssof_core.data.stretches import line_up

INFO = ExposureInfo(file="one.fits", instrument="mine", target="", bjd=2_460_000.5)


def merged(wavelength):
    """Each pixel's flux is its wavelength, to show that the two stay together."""
    return build_exposure(INFO, wavelength=wavelength, flux=wavelength, variance=2 * wavelength, z_bary=1e-5)


def test_a_merged_spectrum_is_cut_at_fixed_wavelengths_and_keeps_its_pixels():
    wavelength = np.r_[np.arange(4960, 5020, 0.01), np.arange(5030, 5054, 0.01)]
    exposure = merged(wavelength[::-1])
    info, good = exposure.info, exposure.good
    assert (info.merged, info.resampled, info.physical_orders, info.variance_estimated) == (True, True, False, False)
    assert exposure.orders.tolist() == [160, 161]  # the scrap past 5053.1 Å is dropped
    np.testing.assert_array_equal(exposure.flux[good], wavelength[wavelength < 1000 * np.exp(1.62)])
    np.testing.assert_array_equal(exposure.wavelength[good], exposure.flux[good])
    np.testing.assert_allclose(exposure.wavelength[:, 0], 1000 * np.exp([1.60, 1.61]), rtol=0, atol=0.011)
    np.testing.assert_allclose(np.diff(exposure.wavelength), 0.01, atol=1e-6)


def test_files_of_any_start_and_step_line_up():
    grids = [np.arange(4900, 5100, 0.01), np.arange(4970.003, 5010, 0.0147), np.arange(4800, 4990, 0.03)]
    rows = [
        {name: getattr(exposure, name)[exposure.orders == 160][0] for name in ("wavelength", "flux")}
        for exposure in map(merged, grids)
    ]
    found = line_up(rows, 160)
    assert np.ptp(found["wavelength"], axis=0).max() < 0.06
    for grid, flux in zip(grids, found["flux"], strict=True):
        np.testing.assert_array_equal(flux[np.isfinite(flux)], grid[(grid > 4953.0324) & (grid < 5002.8112)])


def test_orders_come_from_the_grating_equation_and_a_variance_from_the_flux():
    wavelength = 612_000 / np.array([[120], [119], [117], [116]]) * np.linspace(0.995, 1.005, 1001)
    flux = np.random.default_rng(0).normal(100, 3, wavelength.shape)
    exposure = build_exposure(INFO, wavelength=wavelength, flux=flux, z_bary=0.0)
    assert exposure.orders.tolist() == [120, 119, 117, 116]
    assert exposure.info == INFO.replace(variance_estimated=True)
    assert exposure.variance.mean() == pytest.approx(9, rel=0.15)


@pytest.mark.parametrize(
    ("wavelength", "message"),
    [
        (np.arange(4000.0, 7000), "too coarse"),
        (np.arange(400, 500, 0.01), "not in Ångström"),
        (np.r_[np.arange(5000, 5050, 0.01), np.arange(5040, 5090, 0.01)], "rise or fall"),
        (np.array([[5000], [5310], [5400], [5777]]) + np.arange(0, 20, 0.1), "give orders"),
    ],
)
def test_what_cannot_be_worked_out_is_refused(wavelength, message):
    with pytest.raises(InputError, match=f"one.fits: .*{message}"):
        merged(wavelength)
