"""The truth is the detector's own noise: resampling adds no information, and takes little away."""

import numpy as np
import pytest

from ssof_core import SPEED_OF_LIGHT, Config, OrderSeries, run
from ssof_core.data.noise import estimate_variance
from ssof_core.prepare.noise import with_measured_noise
from tests.resampling import PIXEL, record, resample

NATIVE_STEP = 4980 * PIXEL / SPEED_OF_LIGHT  # Å


def series(step, degree, estimated, epochs=10, water=0.0, orbit=0.0, snr=200):
    """With the variance that white noise of the same power would have on these pixels."""
    generator, z_bary = np.random.default_rng(0), np.linspace(-6e-5, 6e-5, epochs)
    recorded = [
        record(generator, z, orbit * np.sin(n), snr * generator.uniform(0.5, 1), water * generator.uniform(0.5, 1.5))
        for n, z in enumerate(z_bary)
    ]
    wavelength, flux, _, variance = np.stack(
        [resample(each, z, step, degree) for each, z in zip(recorded, z_bary, strict=True)], axis=1
    )
    return variance * NATIVE_STEP / step, OrderSeries(
        order=160,
        bjd=2_460_000 + np.arange(epochs),
        z_bary=z_bary,
        wavelength=wavelength,
        flux=flux,
        variance=estimate_variance(flux) if estimated else variance,
        resampled=True,
        variance_estimated=estimated,
    )


@pytest.mark.parametrize(
    "case",
    [
        {"step": 0.01, "degree": 3, "estimated": True},
        {"step": 0.007, "degree": 3, "estimated": False},
        {"step": 0.0136, "degree": 1, "estimated": True},
        {"step": 0.01, "degree": 1, "estimated": True, "snr": 10},
        {"step": 0.01, "degree": 3, "estimated": True, "water": 1},
        {"step": 0.01, "degree": 3, "estimated": True, "orbit": 40_000},
        {"step": 0.01, "degree": 3, "estimated": True, "epochs": 3},
        {"step": 0.01, "degree": 3, "estimated": False, "epochs": 1},
    ],
    ids=str,
)
def test_the_variance_becomes_that_of_the_noise_on_the_scale_of_the_lines(case):
    truth, given = series(**case)
    errors = np.sqrt(np.median(with_measured_noise(given).variance / truth, axis=1))
    assert errors == pytest.approx(1, abs=0.2)
    assert errors.mean() == pytest.approx(1, abs=0.1)


def test_a_variance_that_the_files_gave_is_never_lowered():
    given = series(0.01, 3, estimated=False, epochs=3)[1]
    for each in (given.replace(variance=9 * given.variance), given.replace(resampled=False)):
        np.testing.assert_array_equal(with_measured_noise(each).variance, each.variance)


def test_merged_files_of_unequal_steps_give_the_velocities_with_errors_that_match_their_scatter(tmp_path):
    generator, epochs = np.random.default_rng(0), 48
    velocity = generator.normal(0, 30, epochs)
    for n, z_bary in enumerate(np.linspace(-6e-5, 6e-5, epochs)):
        step, start = (0.007, 0.0071, 0.009)[n % 3], 4951 + generator.uniform(0, 4)
        spectrum = resample(record(generator, z_bary, velocity[n], snr=100), z_bary, step, 3, start)
        np.savez(
            tmp_path / f"{n}.npz",
            **{"ssof_format": 1, "instrument": "mine", "bjd": 2_460_000.0 + n, "resolving_power": 115_000},
            **{"wavelength": spectrum.wavelength * (1 + z_bary), "frame": "barycentric", "z_bary": z_bary},
            flux=spectrum.flux,
        )
    result = run(tmp_path, Config(workers=1, orders=[160], model={"continuum_degree": 1}, fit={"features": (0, 0)}))
    assert not result.rejected
    pulls = (result.rv - velocity - np.mean(result.rv - velocity)) / result.rv_err
    assert pulls.std() == pytest.approx(1, abs=0.25)
