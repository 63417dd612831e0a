"""The Matérn 5/2 Gaussian process on a uniform grid, in O(n).

On a uniform grid its Kalman filter soon reaches a steady state, so the process is whitened by a short
filter, and only the first few nodes need filters of their own.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz

from ssof_core.model.loops import loops

MEMORY = 20  # nodes; the filter's taps fall by a factor of about 0.43 each
JITTER = 1e-13


def correlation(distance: np.ndarray) -> np.ndarray:
    """The kernel at unit variance, for distances in length scales."""
    scaled = np.sqrt(5) * np.abs(distance)
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


@dataclass(frozen=True)
class Whitener:
    """Takes a draw of the process to independent standard normals."""

    start: np.ndarray
    """Inverse Cholesky factor of the first nodes' covariance. Its last row is the steady-state filter."""

    def whiten(self, values: np.ndarray) -> np.ndarray:
        memory = len(self.start) - 1
        [steady] = loops.correlate(values, self.start[-1], 0, len(values) - memory)
        return np.concatenate([self.start[:-1, :-1] @ values[:memory], steady])

    def precision_times(self, values: np.ndarray) -> np.ndarray:
        """K⁻¹ values, which is the gradient of the negative log-likelihood."""
        memory, white = len(self.start) - 1, self.whiten(values)
        [product] = loops.correlate(white[memory:], self.start[-1, ::-1], -memory, len(values))
        product[:memory] += white[:memory] @ self.start[:-1, :-1]
        return product

    def log_determinant(self, size: int) -> float:
        """ln det K for this many nodes."""
        log_taps = np.log(np.diag(self.start))
        return float(-2 * (log_taps.sum() + (size - len(log_taps)) * log_taps[-1]))

    def bands(self) -> np.ndarray:
        """The main and lower diagonals of K⁻¹, away from the ends."""
        return np.correlate(self.start[-1], self.start[-1], "full")[len(self.start) - 1 :]


@lru_cache(maxsize=32)
def whitener(length_in_nodes: float, variance: float, memory: int = MEMORY) -> Whitener:
    covariance = toeplitz(correlation(np.arange(memory + 1) / length_in_nodes)) + JITTER * np.eye(memory + 1)
    return Whitener(solve_triangular(cholesky(variance * covariance, lower=True), np.eye(memory + 1), lower=True))
