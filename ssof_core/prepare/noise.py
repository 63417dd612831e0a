"""Variances for resampled pixels, and the scale of estimated ones, from how each epoch differs from its neighbours.

Interpolation takes noise away from the pixel's own scale and leaves it on the scale of the lines, which is what
limits a velocity. So the noise is measured on that scale, and each pixel gets the variance of white noise as strong.
"""

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from ssof_core.data.noise import LINE_FREE, filtered, in_parts, quantile, scatter_between_lines, smoothing_factor
from ssof_core.data.series import FEWEST_PIXELS, OrderSeries

PERIOD = 10  # The noise is measured on this scale in pixels, which is about that of a line's slope.
SAMPLES_PER_PERIOD = 2.0  # The filter leaves this many independent values in a period (the Nyquist rate).
CONTINUUM_PERIODS = 16  # The flux is taken relative to its mean over this many periods, which no single line moves.
# An epoch is compared with so many others: those nearest in time, whose air and star are most like its own.
NEIGHBOURS = 6
DISAGREEMENT = 2.0  # A place is left out where the neighbours scatter this many times the lower quartile of all places.
BIN = 256  # The factor is pooled over so many pixels, since the resampling changes along each echelle order.
ROUNDS = 4  # The factors of epochs and places depend on each other, and are measured in turn.


def with_measured_noise(series: OrderSeries) -> OrderSeries:
    """Scale the variance to the noise that the epochs show. A variance that the files gave is only ever raised."""
    if not (series.resampled or series.variance_estimated):
        return series
    good = series.good if series.flagged is None else series.good & ~series.flagged
    live = np.flatnonzero(good.sum(axis=1) >= FEWEST_PIXELS)
    factor = np.ones(good.shape)
    if len(live) > 1:
        factor[live] = _factors(series, good, live)
    elif not series.variance_estimated:  # an estimate has this factor already
        factor *= smoothing_factor(series.flux, series.variance)
    # Pixels that were not resampled have white noise, so any excess on the scale of the lines is not noise.
    factor = np.clip(factor, 0 if series.variance_estimated else 1, np.inf if series.resampled else 1)
    return series.replace(variance=series.variance * factor)


def _factors(series: OrderSeries, good: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Measure the true variance over the stated one, (live epoch, pixel), as a factor per epoch times one per place."""
    position = np.log(series.wavelength * (1 + series.z_bary[:, None]))
    spectra = [(position[n, good[n]], series.flux[n, good[n]], series.variance[n, good[n]]) for n in live]
    steps = [np.median(np.diff(own)) for own, _, _ in spectra]
    grid = np.arange(position[good].min(), position[good].max(), min(steps))
    period = PERIOD * max(steps) / min(steps)
    lines, variance = np.stack([_band_passed(*spectrum, grid, period) for spectrum in spectra], axis=1)
    shifts = _align(lines, variance)

    by_epoch, by_place = np.ones(len(live)), np.ones(len(grid))
    bins = max(1, len(grid) // BIN)

    def binned(values: np.ndarray) -> np.ndarray:
        return in_parts(values, bins).swapaxes(0, 1).reshape(bins, -1)

    middles = np.nanmean(in_parts(np.arange(len(grid)), bins), axis=1)
    by_bin, samples = np.ones(bins), np.isfinite(variance) * LINE_FREE * SAMPLES_PER_PERIOD / period
    for _ in range(ROUNDS):
        pulls, structure = _compare(lines, variance * by_epoch[:, None] * by_place, series.bjd[live], period)
        excess = scatter_between_lines(pulls, structure) ** 2
        if not (known := excess > 0).any():
            break
        excess[~known] = np.median(excess[known])
        by_epoch *= excess
        pulls /= np.sqrt(excess)[:, None]
        local = scatter_between_lines(binned(pulls), binned(structure)) ** 2
        by_bin *= np.where(local > 0, local, 1)
        by_place = np.interp(np.arange(len(grid)), middles, by_bin)
    by_epoch = _shrunk(by_epoch, samples.sum(axis=1))
    by_bin = _shrunk(by_bin, np.nansum(binned(samples), axis=1))
    places = (position[live] - grid[0]) / min(steps) - shifts[:, None]
    return by_epoch[:, None] * np.interp(places, middles, by_bin)


def _band_passed(
    position: np.ndarray, flux: np.ndarray, variance: np.ndarray, grid: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """Filter one epoch's relative flux to this period, on a uniform grid in ln λ, and propagate its stated variance."""
    spacing = np.diff(position)
    pixel = np.clip(np.searchsorted(position, grid) - 1, 0, len(spacing) - 1)
    covered = (grid >= position[0]) & (grid <= position[-1]) & (spacing[pixel] < 1.7 * np.median(spacing))
    values = np.where(covered, CubicSpline(position, flux)(grid), 0)
    total, count = uniform_filter1d(np.array([values, covered]), round(CONTINUUM_PERIODS * period))
    scale = np.where(covered & (total > 0), count / np.where(total > 0, total, 1), np.nan)
    offset = np.arange(-round(period), round(period) + 1) / period
    window = np.cos(np.pi * offset / 2) ** 2
    taps = window * (np.cos(2 * np.pi * offset) - np.average(np.cos(2 * np.pi * offset), weights=window))
    return filtered(values * scale, variance[pixel] * spacing[pixel] / (grid[1] - grid[0]) * scale**2, taps)


def _align(lines: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Shift each epoch, in place, on to the one with the least noise. Returns the shifts, in nodes."""
    known, node = np.isfinite(variance), np.arange(lines.shape[1])
    lines[~known] = 0
    reach, shifts = len(node) // 4, np.zeros(len(lines))
    size = fft.next_fast_len(len(node) + reach, real=True)
    reference = fft.rfft(lines[np.argmax(np.nansum(1 / variance, axis=1))], size).conj()
    for epoch, row in enumerate(lines):
        match = fft.irfft(fft.rfft(row, size) * reference, size)[np.arange(-reach, reach + 1)]
        peak = 1 + np.argmax(match[1:-1])
        blue, top, red = match[peak - 1 : peak + 2]
        shifts[epoch] = peak - reach + ((red - blue) / (2 * top - blue - red) / 2 if top > max(blue, red) else 0)
        lines[epoch] = CubicSpline(node, row)(np.clip(node + shifts[epoch], 0, node[-1]))
        variance[epoch] = np.interp(node + shifts[epoch], node, variance[epoch], left=np.nan, right=np.nan)
    return shifts


def _compare(lines: np.ndarray, variance: np.ndarray, bjd: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Compute each epoch's difference from the mean of its neighbours in sigmas, and the strength of the lines nearby.

    The strength is that of the weighted mean of both, whose noise is independent of their difference.
    """
    weight = np.nan_to_num(1 / variance)
    pulls, structure = np.zeros((2, *lines.shape))
    for epoch, (own, own_weight) in enumerate(zip(lines, weight, strict=True)):
        near = [n for n in np.argsort(np.abs(bjd - bjd[epoch]))[: NEIGHBOURS + 1] if n != epoch]
        near_weight, near_lines = weight[near], lines[near]
        total = near_weight.sum(axis=0)
        usable = (total > 0) & (own_weight > 0)
        total[~usable] = 1
        others = np.einsum("np,np->p", near_weight, near_lines) / total
        both = (own_weight * own + total * others) / (own_weight + total)
        if len(near) > 1:  # tellurics move through the star's frame, and show as disagreement among the neighbours
            spread = uniform_filter1d(np.einsum("np,np->p", near_weight, (near_lines - others) ** 2), 2 * round(period))
            usable &= spread <= DISAGREEMENT * quantile(spread, usable, 0.25, linear=True)
        root = usable * np.sqrt(own_weight * total / (own_weight + total))
        # Lines whose depth, place or width has changed are not noise.
        slope = np.gradient(both)
        changes, pull = root * np.array([both, slope, np.gradient(slope)]), root * (own - others)
        sizes = np.linalg.lstsq(changes @ changes.T, changes @ pull)[0]
        pulls[epoch] = np.where(usable, pull - sizes @ changes, np.nan)
        structure[epoch] = uniform_filter1d(both**2, round(period)) * own_weight
    return pulls, structure


def _shrunk(factors: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Draw the factors towards their mean, as far as their spread is only the error of measuring a variance."""
    logs, error = np.log(factors), 4 / np.maximum(samples, 1)
    mean = np.average(logs, weights=1 / error)
    spread = max(0.0, float(np.average((logs - mean) ** 2 - error, weights=1 / error)))
    return np.exp(mean + (logs - mean) * spread / (spread + error))
