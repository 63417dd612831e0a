"""HARPS's CCDs were made in blocks of 512 pixels that do not join exactly.

The old pipeline's polynomial ignores the seams, so a line that crosses one jumps by up to 45 m/s, which gives the
velocities a yearly signal (Dumusque et al. 2015; Coffinet et al. 2019).
"""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

PIXELS, BLOCK = 4096, 512
# The pixels gained at each seam, by the last order that it holds for. The blocks are 1024 pixels across, so the two
# halves of the red chip differ. The blue chip's halves could not be told apart. The sizes are good to about 0.004,
# and were measured from the lines that cross the seams in 22 archive spectra of Barnard's star, with each exposure's
# velocity left free. Odd and even orders give the same values.
SEAMS = {
    99: (-0.028, -0.013, -0.030, 0.005, -0.008, -0.047, -0.024),
    114: (-0.042, 0.021, -0.026, -0.024, -0.007, -0.042, -0.008),
    161: (-0.030, -0.008, -0.018, -0.015, -0.011, -0.056, -0.010),
}


@cache
def _displacements() -> np.ndarray:
    """Compute the part of the steps that a cubic cannot have taken up, in pixels, (set of seams, pixel)."""
    pixel = np.arange(PIXELS)
    steps = [np.cumsum((0, *seams))[pixel // BLOCK] for seams in SEAMS.values()]
    return np.array([step - Polynomial.fit(pixel, step, 3)(pixel) for step in steps])


def mend_seams(wavelength: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Mend the pipeline's wavelengths of these `orders`, (order, pixel)."""
    if wavelength.shape[1] != PIXELS:
        return wavelength
    return wavelength + np.gradient(wavelength, axis=1) * _displacements()[np.searchsorted(list(SEAMS), orders)]


def mend_merged_seams(merged: np.ndarray, solution: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Mend the wavelengths of a merged spectrum, (pixel,), that was made with this `solution`, (order, pixel).

    Where two orders overlap, each counts by its blaze, as it did when they were merged.
    """
    correction, total = np.zeros((2, len(merged)))
    for order, row, mended in zip(orders, solution, mend_seams(solution, orders), strict=True):
        inside = slice(*np.searchsorted(merged, row[[0, -1]]))
        blaze = np.sinc(order * (row[len(row) // 2] / merged[inside] - 1)) ** 2
        correction[inside] += blaze * np.interp(merged[inside], row, mended - row)
        total[inside] += blaze
    return merged + correction / np.where(total > 0, total, 1)
