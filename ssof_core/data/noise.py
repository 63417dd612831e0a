"""The noise of a spectrum, measured from its own pixels."""

import numpy as np
from scipy.ndimage import correlate1d, minimum_filter1d, uniform_filter1d

from ssof_core.data.spectra import is_good

DIFFERENCE = np.array([1.0, -6, 15, -20, 15, -6, 1])  # This filter passes the noise, and little of any resolved line.
NORMAL_MEDIAN = 0.6745  # This is the median of |x| for a unit normal x.
CLIP, CLIPPED_VARIANCE = 3.0, 0.9733  # A unit normal that is clipped at so many σ has this variance.
FEWEST_SAMPLES = 20  # So many values give a standard deviation to 16%.
BIN = 400  # So many pixels give a variance to 15%, and are few beside a blaze's length.
LINE_FREE = 0.5  # This share of the pixels, the flattest, counts as lying between lines.
DARK_VARIANCE = 150.0  # This is a typical CCD's read noise over an extracted pixel, in electrons².
# The dark variance is held between these shares of the continuum's. Scattered light keeps even a bright star's lines
# from 0.
DARK_SHARES = (0.01, 1.0)


def noise_ratio(flux: np.ndarray, variance: np.ndarray, spacing: int = 1) -> np.ndarray:
    """Measure the true noise over the stated noise, as standard deviations. It is NaN with too few good pixels.

    It is the scatter of the sixth difference, taken where the spectrum is flattest. Resampling smooths the noise,
    and so brings the ratio below 1.

    Args:
        flux: (..., pixel). The result has the shape of the leading axes.
        variance: Shaped like `flux`. A pixel is left out unless its flux is finite and this is finite and positive.
        spacing: Pixels between the terms of the difference. A wider one feels resampling less, and lines more.
    """
    return scatter_between_lines(*_differences(flux, variance, spacing))


def estimate_variance(flux: np.ndarray) -> np.ndarray:
    """Estimate the variance as photon noise, scaled along each row. `flux` is (row, pixel), NaN where masked."""
    return np.array([_row_variance(row) for row in np.asarray(flux, dtype=float)])


def smoothing_factor(flux: np.ndarray, variance: np.ndarray) -> float:
    """Estimate the factor by which resampling has lowered `variance`, from one exposure's rows, (row, pixel)."""
    ratios = noise_ratio(flux, variance, spacing=2)
    return max(1.0, float(np.nanmedian(ratios)) ** 2) if np.isfinite(ratios).any() else 1.0


def scatter_between_lines(pulls: np.ndarray, structure: np.ndarray) -> np.ndarray:
    """Measure each row's clipped standard deviation of the finite `pulls`, where `structure` is least.

    Both arrays are (..., pixel). A row with too few pulls gives NaN.
    """
    known, size = np.isfinite(pulls), np.abs(pulls)
    flat = known & (structure <= quantile(structure, known, LINE_FREE)[..., None])
    kept = flat & (size <= CLIP / NORMAL_MEDIAN * quantile(size, flat, 0.5, linear=True)[..., None])
    variance = np.sum(np.where(kept, size, 0) ** 2, axis=-1) / kept.sum(axis=-1).clip(1) / CLIPPED_VARIANCE
    return np.where(known.sum(axis=-1) < 2 * FEWEST_SAMPLES, np.nan, np.sqrt(variance))


def quantile(values: np.ndarray, good: np.ndarray, level: float, axis: int = -1, linear: bool = False) -> np.ndarray:
    """Find the quantile of the good values along an axis; NaN where there are none.

    It is rounded down to a sample, unless it is to be `linear` between two. NumPy's nanquantile would loop over the
    rows in Python.
    """
    ordered = np.ascontiguousarray(np.moveaxis(np.where(good, values, np.inf), axis, -1))
    ordered.sort(axis=-1)
    count = np.count_nonzero(good, axis=axis)
    place = np.asarray(level * np.maximum(count - 1, 0))
    neighbours = np.take_along_axis(ordered, np.stack([place, np.ceil(place)], -1).astype(int), -1)
    below, above = (np.where(count > 0, neighbours[..., n], np.nan) for n in (0, 1))
    return below + place % 1 * (above - below) if linear else below


def in_parts(values: np.ndarray, count: int) -> np.ndarray:
    """Cut the last axis into (part, pixel), with so many parts of nearly one length. NaN fills the shorter ones."""
    shortest, longer = divmod(values.shape[-1], count)
    filled = np.arange(shortest + 1) < shortest + (np.arange(count) < longer)[:, None]
    parts = np.full((*values.shape[:-1], *filled.shape), np.nan)
    parts[..., filled] = values
    return parts


def filtered(flux: np.ndarray, variance: np.ndarray, taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Filter the flux, and give the variance that white noise would then have: NaN near masked pixels and ends."""
    good = is_good(flux, variance)
    whole = minimum_filter1d(good, len(taps), mode="constant", cval=False)
    expected = correlate1d(np.where(good, variance, 0).astype(float), taps**2)
    return correlate1d(np.where(good, flux, 0).astype(float), taps), np.where(whole, expected, np.nan)


def _differences(flux: np.ndarray, variance: np.ndarray, spacing: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the sixth difference over its stated error, and a measure of nearby lines that hardly shares its noise."""
    taps = np.zeros(6 * spacing + 1)
    taps[::spacing] = DIFFERENCE
    difference, expected = filtered(flux, variance, taps)
    slope_taps = np.repeat([-1.0, -2, -1, 1, 2, 1], spacing)
    slope = correlate1d(np.where(is_good(flux, variance), flux, 0), slope_taps, output=float)
    return difference / np.sqrt(expected), uniform_filter1d(slope**2, len(taps)) / expected


def _row_variance(flux: np.ndarray) -> np.ndarray:
    pixel = np.flatnonzero(np.isfinite(flux))
    variance = np.full(len(flux), np.inf)
    if len(pixel) < 2 * FEWEST_SAMPLES:
        return variance
    bins = max(1, round(len(pixel) / BIN))
    middle, level = np.nanmean(in_parts(pixel, bins), axis=1), in_parts(np.abs(flux[pixel]), bins)
    continuum = np.interp(pixel, middle, quantile(level, np.isfinite(level), 0.9, linear=True))
    # Smoothed, or a pixel that its noise has lowered would get more weight.
    photons = np.maximum(np.convolve(flux[pixel], [0.25, 0.5, 0.25], "same"), 0)
    variance[pixel] = continuum
    # The flux's unit is unknown, but the square of its S/N is about the number of electrons.
    inverse_electrons = noise_ratio(flux, variance) ** 2 / max(np.median(continuum), np.finfo(float).tiny)
    variance[pixel] = photons + np.clip(DARK_VARIANCE * inverse_electrons, *DARK_SHARES) * continuum
    pulls, structure = _differences(flux, variance, 1)
    pulls[pulls == 0] = np.nan  # a pipeline's constant filling of a gap
    scale = scatter_between_lines(in_parts(pulls[pixel], bins), in_parts(structure[pixel], bins)) ** 2
    if not (known := scale > 0).any():
        return np.full(len(flux), np.inf)
    variance[pixel] *= np.interp(pixel, middle[known], scale[known])
    return variance
