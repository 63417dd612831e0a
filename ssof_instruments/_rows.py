"""Rows of wavelengths as files hold them, brought to the form that an `Exposure` needs."""

import numpy as np

from ssof_core import Source

SLOPE_PIXELS = 8  # the stretch whose dispersion carries on past the end of a solution


def rows_with_solution(source: Source, flux: np.ndarray, wavelength: np.ndarray) -> np.ndarray:
    """The rows that have flux under a rising wavelength solution, which may cover only part of the row."""
    rows = []
    for row, known in enumerate(np.isfinite(wavelength) & (wavelength > 0)):
        rises = known.sum() > SLOPE_PIXELS and np.all(np.diff(wavelength[row, known]) > 0)
        if rises and np.any(np.abs(flux[row, known]) > 0):
            rows.append(row)
    if not rows:
        raise source.error("no order has both flux and valid wavelengths")
    return np.array(rows)


def bridge_gaps(wavelength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths for every pixel, and True where they are only a straight-line guess, whose flux must be masked."""
    gaps = ~(np.isfinite(wavelength) & (wavelength > 0))
    filled = np.array(wavelength, dtype=float)
    pixel = np.arange(filled.shape[1])
    for row in np.flatnonzero(gaps.any(axis=1)):
        at, known = pixel[~gaps[row]], filled[row, ~gaps[row]]
        blue, red = ((known[a] - known[b]) / (at[a] - at[b]) for a, b in ((0, SLOPE_PIXELS), (-1, -1 - SLOPE_PIXELS)))
        beyond = blue * np.minimum(pixel - at[0], 0) + red * np.maximum(pixel - at[-1], 0)
        filled[row] = np.interp(pixel, at, known) + beyond
    return filled, gaps


def fold_barycentric(wavelength: np.ndarray, z_bary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths and one barycentric term per row that put each pixel where its own term would.

    The star's frame stays exact. Telluric lines move by the term's change along the row, a few cm/s.
    """
    typical = np.nanmedian(z_bary, axis=1)
    return wavelength * (1 + z_bary) / (1 + typical[:, None]), typical
