"""Finds the atmosphere's oxygen lines, which show whether a spectrum's wavelengths are in air or in vacuum."""

from typing import Literal

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.spectra import FASTEST_OBSERVER

# The P branches of the B and A bands, in vacuum Ångström. They are deep in every spectrum taken from the ground.
B_BAND = np.array([
    6885.73, 6887.65, 6888.64, 6890.85, 6891.80, 6894.27, 6895.21, 6897.94,
    6898.87, 6901.86, 6902.77, 6906.02, 6906.93, 6910.44, 6911.34,
])  # fmt: skip
A_BAND = np.array([
    7651.13, 7652.23, 7656.19, 7657.28, 7661.48, 7662.56, 7666.98, 7668.05, 7672.72, 7673.78, 7678.68, 7679.73,
])  # fmt: skip
FLANK = 0.4  # The continuum is taken so many Å from a line's centre, which is clear of its twin.
LEAST_DEPTH, LEAST_SIGNIFICANCE = 0.2, 4.0  # A dip is this share of the continuum deep, and so many σ.
# Even if one place in five were a dip, this share of so many lines would be dips by chance once in 10,000 trials.
FEWEST_LINES, LEAST_SHARE = 8, 0.8
SHIFTS = np.arange(-130e3, 130e3, 500.0)  # m/s
AIR_SHIFT = -82_700.0  # Air shifts wavelengths by these m/s, to within 2 km/s from 4500 Å to the infrared.


def medium_from_lines(wavelength: np.ndarray, flux: np.ndarray) -> Literal["air", "vacuum"] | None:
    """Tell air from vacuum by the oxygen lines at 6885–6912 Å or 7650–7680 Å. None means that they are not seen.

    Args:
        wavelength: Ångström, in the observer's frame or the barycentric one, shaped (pixel,) or (order, pixel).
        flux: Shaped like `wavelength`, in any unit; NaN masks a pixel.
    """
    for row, values in zip(np.atleast_2d(wavelength), np.atleast_2d(flux), strict=True):
        rising = np.argsort(row)
        for band in (B_BAND, A_BAND):
            shift = oxygen_shift(row[rising], values[rising], np.zeros(len(row)), band)
            # The observer moves at under half of AIR_SHIFT, so no frame is mistaken for a medium.
            if shift is not None and min(abs(shift), abs(shift - AIR_SHIFT)) < FASTEST_OBSERVER:
                return "air" if shift < AIR_SHIFT / 2 else "vacuum"
    return None


def oxygen_shift(
    wavelength: np.ndarray, flux: np.ndarray, variance: np.ndarray, band: np.ndarray = B_BAND
) -> float | None:
    """Find the m/s to the red at which nearly all of a band's lines are dips in one row, if there is such a place."""
    margin = band[-1] * SHIFTS[-1] / SPEED_OF_LIGHT + FLANK
    lines = band[(wavelength[0] < band - margin) & (wavelength[-1] > band + margin)]
    if len(lines) < FEWEST_LINES or not (good := np.isfinite(flux) & np.isfinite(variance) & (variance >= 0)).any():
        return None
    places = np.outer(1 + SHIFTS / SPEED_OF_LIGHT, lines)
    blue, core, red = (np.interp(places + step, wavelength[good], flux[good]) for step in (-FLANK, 0, FLANK))
    level, noise = np.minimum(blue, red), np.sqrt(np.interp(places, wavelength[good], variance[good]))
    dips = level - core > np.maximum(LEAST_DEPTH * level, LEAST_SIGNIFICANCE * noise)
    found = SHIFTS[dips.mean(axis=1) >= LEAST_SHARE]
    return float(np.median(found)) if found.size else None
