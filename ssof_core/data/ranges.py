"""Ranges of wavelength, as users give them for masks and features."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from ssof_core.data.spectra import ANGSTROM_RANGE


def _check_range(pair: tuple[float, float]) -> tuple[float, float]:
    if not ANGSTROM_RANGE[0] <= pair[0] < pair[1] <= ANGSTROM_RANGE[1]:
        raise ValueError(f"{list(pair)} is not a range [low, high] in Ångström")
    return pair


Ranges = tuple[Annotated[tuple[float, float], AfterValidator(_check_range)], ...]


def within(wavelength: np.ndarray, ranges: Ranges) -> np.ndarray:
    """True where a wavelength lies in any of the ranges, which may overlap."""
    low, high = np.sort(np.reshape(ranges, (-1, 2)), axis=0).T
    return np.searchsorted(low, wavelength, side="right") > np.searchsorted(high, wavelength, side="left")
