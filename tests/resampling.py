"""Spectra with known noise, as a detector records them and as a pipeline then resamples them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from ssof_core import SPEED_OF_LIGHT

PIXEL, LINE_SIGMA = 820.0, 2000.0  # m/s


class Recorded(NamedTuple):
    wavelength: np.ndarray
    """In the observer's frame."""
    flux: np.ndarray
    truth: np.ndarray
    variance: np.ndarray


@cache
def lines(count, seed, sigma=LINE_SIGMA):
    """The optical depth of Gaussian lines, as a function of wavelength."""
    generator, log_step = np.random.default_rng(seed), 200 / SPEED_OF_LIGHT
    depths = np.zeros(20_000)
    depths[generator.integers(600, 19_000, count)] = generator.uniform(0.05, 1, count)
    profile = np.exp(-0.5 * (200 * np.arange(-80, 81) / sigma) ** 2)
    return make_interp_spline(4948 * np.exp(log_step * np.arange(20_000)), np.convolve(depths, profile, "same"))


def record(generator, z_bary=0.0, velocity=0.0, snr=200, water=0.0, pixels=4300):
    """From 4950 Å, so that it covers stretch 160."""
    wavelength = 4950 * np.exp(np.arange(pixels) * PIXEL / SPEED_OF_LIGHT)
    star = lines(150, seed=1)(wavelength * (1 + z_bary) / (1 + velocity / SPEED_OF_LIGHT))
    truth = snr**2 * np.exp(-star - water * lines(40, seed=2, sigma=1400)(wavelength))
    return Recorded(wavelength, truth + np.sqrt(truth) * generator.standard_normal(pixels), truth, truth)


def resample(recorded, z_bary, step, degree, start=4951.0):
    """On to an even barycentric grid, with the variance interpolated as if it were flux."""
    grid = np.arange(start, 5007, step) / (1 + z_bary)
    return Recorded(grid, *(make_interp_spline(recorded.wavelength, row, degree)(grid) for row in recorded[1:]))
