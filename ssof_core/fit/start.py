"""Starting values: rough velocities by cross-correlation, and a stellar template from the mean spectrum."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.fit.proposal import in_each_frame
from ssof_core.model.forward import Prediction
from ssof_core.model.member import Member
from ssof_core.model.parameters import Parameters
from ssof_core.model.problem import Problem

FARTHEST_VELOCITY = 300_000.0  # m/s
CLEAR_CORRELATION = 0.3
TELLURIC_SHARE = 0.2  # of epochs; a binary star lines up with the observer by chance in fewer


class Survey(NamedTuple):
    velocity: np.ndarray
    """0, except for epochs so far from the others that their lines do not overlap."""
    mostly_telluric: bool
    """Whether many spectra line up best in the observer's frame."""


def survey(member: Member) -> Survey:
    """Cross-correlate each epoch with a well-exposed one."""
    series, width = member.series, member.pixel_profiles.width
    step = width / 2 / SPEED_OF_LIGHT
    grid = np.arange(*member.span, step)
    lines = np.zeros((len(series.bjd), len(grid)), np.float32)
    for epoch, good in enumerate(member.good):
        if good.any():
            lines[epoch] = np.interp(
                grid, member.log_wavelength[epoch, good], np.clip(series.flux[epoch, good], 0, 1.3)
            )
    lines -= uniform_filter1d(lines, 61, axis=1)
    lines /= np.maximum(np.linalg.norm(lines, axis=1, keepdims=True), 1e-30)

    reach = min(int(FARTHEST_VELOCITY / SPEED_OF_LIGHT / step), len(grid) // 3)
    lags, size = np.arange(-reach, reach + 1), fft.next_fast_len(len(grid) + reach, real=True)
    spectra = fft.rfft(lines, size)
    reference = int(np.argmax(np.where(member.good, 1 / series.variance, 0).sum(axis=1)))
    correlation = fft.irfft(spectra * spectra[reference].conj(), size)[:, lags]

    peak, height = lags[correlation.argmax(axis=1)], correlation.max(axis=1)
    at_rest = (np.log1p(series.z_bary[reference]) - np.log1p(series.z_bary)) / step
    apart = np.abs(at_rest) > 4
    if apart.any() and np.mean(np.abs(peak[apart]) <= 1) > TELLURIC_SHARE:
        return Survey(np.zeros(len(peak)), True)

    clear = height > CLEAR_CORRELATION
    # The reference may itself be the odd one out, so velocities count from the median.
    origin = np.median((peak - at_rest)[clear]) if clear.any() else 0.0
    expected = np.array([np.interp(lag, lags, row) for lag, row in zip(at_rest + origin, correlation, strict=True)])
    far = clear & (expected < height / 3)
    if far.mean() < 0.5:
        far &= np.abs(peak) > 1  # among steady epochs, one at rest with the observer is a wet night, not a fast star
    return Survey(np.where(far, (peak - at_rest - origin) * step * SPEED_OF_LIGHT, 0.0), False)


def mean_spectrum(problem: Problem, velocity: np.ndarray) -> Parameters:
    """The simplest model: each star's weighted mean spectrum."""
    stars = [name for name, space in problem.spaces.items() if space.kind == "stellar"]
    flat = Parameters(
        vectors={name: np.zeros((1, problem.spaces[name].grid.size)) for name in stars},
        scores={name: np.zeros((problem.epoch_count, 0)) for name in stars},
        velocity=velocity,
        continuum=np.zeros((problem.epoch_count, len(problem.datasets[0].continuum_basis))),
    )
    # One weight per epoch: the stated ones follow each pixel's own flux, and would favour the low ones.
    level = [(block.weight > 0) * (block.weight.mean(axis=1, keepdims=True)) for block in problem.blocks]
    residuals = in_each_frame(problem, [Prediction(problem, block, flat) for block in problem.blocks], level)
    for name in stars:
        total = residuals[name].weight.sum(axis=0, dtype=float)
        mean = 1 + residuals[name].weighted.sum(axis=0, dtype=float) / (total + 1e-3 * total.mean())
        flat.vectors[name][0] = np.log(np.maximum(mean, 0.02))
    return flat
