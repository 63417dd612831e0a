"""A sample of each exposure's noise, taken while its pixels are at hand."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ssof_core.data.exposure import Exposure
from ssof_core.data.noise import CLIP, DIFFERENCE, NORMAL_MEDIAN, filtered, quantile
from ssof_core.select.by_order import ByOrder

PIXELS = 256  # So many pixels of a row give its noise to 12%.


class Noise(NamedTuple):
    ratios: Mapping[tuple[int, int], float] = {}
    """The measured noise over the stated, as standard deviations, for each order and slice where it is known."""
    sample: np.ndarray = np.zeros(0, np.float32)
    """The sixth differences of one row in units of their scatter, (pixel,). A second reduction has nearly the same."""
    sample_variance: float = 0.0
    """The part of that scatter's square which is noise."""


def measure_noise(exposure: Exposure) -> Noise:
    """Measure the noise in the middle of each row. `noise_ratio` is more exact, but too slow for every file."""
    size = exposure.flux.shape[1]
    if size < PIXELS:
        return Noise()
    middle = np.s_[:, (size - PIXELS) // 2 : (size + PIXELS) // 2]
    difference, expected = filtered(exposure.flux[middle], exposure.variance[middle], DIFFERENCE)
    pulls = difference / np.sqrt(expected)
    known = np.isfinite(pulls) & (pulls != 0)
    ratios = quantile(np.abs(pulls), known, 0.5) / NORMAL_MEDIAN
    rows = np.flatnonzero(known.mean(axis=1) > 0.5)
    if not len(rows):
        return Noise()
    keys = zip(exposure.orders[rows].tolist(), exposure.slices[rows].tolist(), strict=True)
    row = rows[np.argsort(exposure.wavelength[rows, 0], kind="stable")[len(rows) // 2]]
    sample = np.where(known[row], np.clip(pulls[row] / ratios[row], -CLIP, CLIP), 0).astype(np.float32)
    return Noise(ByOrder(dict(zip(keys, ratios[rows], strict=True))), sample, min(1, ratios[row] ** -2))
