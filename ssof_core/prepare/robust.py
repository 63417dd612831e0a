"""Statistics of masked spectra, which neither lines nor cosmic rays sway."""

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d

from ssof_core.data.noise import quantile

WINDOW = 5  # In a window of so many pixels, a hit that is one or two pixels wide stands out.
SHARPNESS = 1.5  # A line of the LSF's width rises above the window's median by less than this times its fall below.
SHARE_BELOW = 0.85  # An upper envelope has this share of the values under it.


def median_over_epochs(values: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Find each pixel's lower median. Single precision is ample for a typical value, and sorts twice as fast."""
    with np.errstate(over="ignore"):
        return quantile(values.astype(np.float32), good, 0.5, axis=0).astype(float)


def in_bins(values: np.ndarray, width: int) -> np.ndarray:
    """Cut the last axis into (bin, width), and fill the last bin up with zeros or False."""
    filling = np.zeros((*values.shape[:-1], -values.shape[-1] % width), values.dtype)
    return np.concatenate([values, filling], axis=-1).reshape(*values.shape[:-1], -1, width)


def bin_quantile(values: np.ndarray, good: np.ndarray, level: float, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut a row into about so many `bins`, and find the middle pixel and the quantile of each that is not empty."""
    width = -(-len(values) // bins)
    used = in_bins(good, width)
    count = used.sum(axis=1)
    filled = count >= max(1, count.max() / 4)
    middle = in_bins(np.arange(len(values)) * good, width).sum(axis=1)[filled] / count[filled]
    return middle, quantile(in_bins(values, width), used, level)[filled]


def continuum_level(flux: np.ndarray, good: np.ndarray, level: float = 0.95) -> np.ndarray:
    """Find a high quantile of each epoch's flux, binned first so that noise hardly lifts it; NaN if all is masked."""
    width = int(np.clip(flux.shape[1] // 512, 1, 8))
    count, total = (in_bins(each, width) @ np.ones(width) for each in (good, np.where(good, flux, 0.0)))
    return quantile(total / np.maximum(count, 1), count > 0, level)


def with_neighbours(marked: np.ndarray, reach: int) -> np.ndarray:
    """Grow `marked` by `reach` pixels to either side along the last axis."""
    grown = marked.copy()
    for shift in range(1, reach + 1):
        grown[..., shift:] |= marked[..., :-shift]
        grown[..., :-shift] |= marked[..., shift:]
    return grown


def spike_height(values: np.ndarray) -> np.ndarray:
    """Measure how far each value, (epoch, pixel), rises above what a resolved peak among its neighbours could reach."""
    middle = np.array([median_filter(row, WINDOW, mode="mirror") for row in values])
    return values - middle - SHARPNESS * (middle - minimum_filter1d(values, WINDOW, axis=1))


def fit_upper_quantile(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fit the upper envelope of logarithms of flux, by quantile regression. It bridges dips, and no spike lifts it."""
    weight = np.ones(len(values))
    for _ in range(30):
        coefficients = np.linalg.lstsq((basis.T * weight) @ basis, (basis.T * weight) @ values)[0]
        residual = values - basis @ coefficients
        weight = np.where(residual > 0, SHARE_BELOW, 1 - SHARE_BELOW) / np.hypot(residual, 0.005)
    return coefficients
