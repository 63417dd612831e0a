"""Grouping exposures into nights, without knowing where on Earth they were taken."""

import numpy as np


def night_numbers(bjd: np.ndarray) -> np.ndarray:
    """For each time its night, counted from 0. The day is cut at the hour farthest from any exposure."""
    phase = np.sort(bjd % 1)
    gaps = np.diff(phase, append=phase[0] + 1)
    cut = phase[gaps.argmax()] + gaps.max() / 2
    return np.unique(np.floor(bjd - cut), return_inverse=True)[1]
