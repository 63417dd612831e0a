"""Analytic line-spread functions."""

from typing import ClassVar

import numpy as np
from numpy.polynomial.polynomial import polyval
from pydantic import field_validator
from scipy.special import erf

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.config import Positive
from ssof_core.plugin.parts import LineSpread

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


class NoLsf(LineSpread):
    """No blurring: the model is only integrated over each pixel."""

    name: ClassVar[str] = "none"

    def profile(self, offset: np.ndarray, order: int, position: np.ndarray, bjd: float) -> np.ndarray:
        return np.tile(np.abs(offset) == np.abs(offset).min(), (len(position), 1)).astype(float)


class Gaussian(LineSpread):
    """A Gaussian of constant resolving power."""

    name: ClassVar[str] = "gaussian"
    resolving_power: Positive
    """λ over the full width at half maximum."""

    def profile(self, offset: np.ndarray, order: int, position: np.ndarray, bjd: float) -> np.ndarray:
        sigma = SPEED_OF_LIGHT / self.resolving_power / FWHM_PER_SIGMA
        return np.tile(np.exp(-0.5 * (offset / sigma) ** 2), (len(position), 1))


class ErfTopHat(LineSpread):
    """A top hat convolved with a Gaussian: the image of a fibre through slightly blurring optics."""

    name: ClassVar[str] = "erf-top-hat"
    sigma: tuple[float, ...]
    """m/s, as coefficients of a polynomial in position along the order, constant first."""
    half_width: tuple[float, ...]
    """m/s, likewise."""

    @field_validator("sigma", "half_width")
    @classmethod
    def _check_positive(cls, coefficients: tuple[float, ...]) -> tuple[float, ...]:
        if not coefficients or not np.all(polyval(np.linspace(-1, 1, 101), coefficients) > 0):
            raise ValueError("must be positive along the whole order")
        return coefficients

    @classmethod
    def of_fibre(cls, resolving_power: float) -> "ErfTopHat":
        """The typical shape for a fibre-fed spectrograph whose quoted resolving power includes the pixel.

        Under deep telluric lines this serves far better than a Gaussian, whose wings are too strong.
        """
        width = SPEED_OF_LIGHT / resolving_power
        return cls(sigma=(0.20 * width,), half_width=(0.47 * width,))

    def profile(self, offset: np.ndarray, order: int, position: np.ndarray, bjd: float) -> np.ndarray:
        return erf_top_hat(offset, polyval(position, self.sigma)[:, None], polyval(position, self.half_width)[:, None])


def erf_top_hat(offset: np.ndarray, sigma: np.ndarray, half_width: np.ndarray) -> np.ndarray:
    """The profile, with unit area."""
    scale = np.sqrt(2) * sigma
    return (erf((half_width + offset) / scale) + erf((half_width - offset) / scale)) / (4 * half_width)
