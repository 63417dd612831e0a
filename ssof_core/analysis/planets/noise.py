"""Independent Gaussian errors, with a jitter for each series and instrument added in quadrature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssof_core.analysis.planets.observations import Observations


class Misfit(NamedTuple):
    value: float
    """−ln likelihood."""
    by_residual: np.ndarray
    by_parameter: np.ndarray


class WhiteNoise:
    """Its parameters are the jitters. Their sign means nothing, which lets a fit pass smoothly through zero."""

    def __init__(self, data: Observations) -> None:
        self.data = data
        self.size = len(data.jitters)

    def starts(self, residual: np.ndarray) -> list[np.ndarray]:
        return [self.scatter(residual)]

    def scales(self, parameters: np.ndarray) -> np.ndarray:
        """Roughly the error of each parameter."""
        return np.bincount(self.data.jitter, 1 / self.variance(parameters)) ** -0.5

    def misfit(self, parameters: np.ndarray, residual: np.ndarray) -> Misfit:
        variance = self.variance(parameters)
        pull = residual / variance
        value = (residual @ pull + np.log(2 * np.pi * variance).sum()) / 2
        return Misfit(value, pull, parameters * np.bincount(self.data.jitter, 1 / variance - pull**2))

    def penalty(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """−ln prior, and its gradient."""
        return 0.0, np.zeros(self.size)

    def whitener(self, parameters: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Takes (point, any) to where the noise is independent, of unit variance."""
        error = np.sqrt(self.variance(parameters))[:, None]
        return lambda columns: columns / error

    def variance(self, parameters: np.ndarray) -> np.ndarray:
        return self.data.variance + parameters[self.data.jitter] ** 2

    def scatter(self, residual: np.ndarray) -> np.ndarray:
        """For each jitter, the rms of its points; never zero, where the gradient vanishes."""
        squares = np.maximum(residual**2, self.data.variance / 10)
        return np.sqrt(np.bincount(self.data.jitter, squares) / np.bincount(self.data.jitter))
