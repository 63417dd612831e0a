"""Finding cosmic rays in one spectrum, by their being sharper than anything that has passed the spectrograph."""

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d

WINDOW = 5  # pixels, so that hits one or two pixels wide stand out
SHARPNESS = 1.5  # a line of the LSF's width rises above the window's median by less than it falls below


def spike_height(values: np.ndarray) -> np.ndarray:
    """(epoch, pixel): how far each value rises above what a resolved peak among its neighbours could reach."""
    middle = np.array([median_filter(row, WINDOW, mode="mirror") for row in values])
    return values - middle - SHARPNESS * (middle - minimum_filter1d(values, WINDOW, axis=1))
