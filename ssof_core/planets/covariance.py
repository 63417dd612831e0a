"""The covariance of the noise, which celerite2 factorises at a cost linear in the data (Foreman-Mackey 2018).

celerite2 takes any matrix whose lower triangle is Σⱼ Uₙⱼ Vₘⱼ exp(−cⱼ (tₙ − tₘ)). This module only fills in U, V and c.
"""

from collections.abc import Sequence

import numpy as np
from celerite2 import driver

from ssof_core.plugin.noise import Kernel

NIGHT_DECAY = 30.0  # Per day. So fast a decay from one night's middle to the next leaves the nights independent.
NO_KERNEL = Kernel.of_velocities([-1], [0])  # celerite2 needs at least one term.
LinAlgErrors = (driver.LinAlgError, np.linalg.LinAlgError)


def added(kernels: Sequence[Kernel], series: int) -> Kernel:
    """Give the kernel of the sum of independent processes, with a row for each of so many `series`."""
    poles = np.concatenate([each.poles for each in kernels])
    sides, start = np.zeros((2, series, len(poles)), complex), 0
    for each in kernels:
        sides[:, : len(each.left), start : start + len(each.poles)] = each.left, each.right
        start += len(each.poles)
    return Kernel(poles, *sides)


def night_columns(time: np.ndarray, night: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Give U and V, (2, point, instrument), for noise of unit variance that is the same throughout each night.

    They undo the decay within a night. `members` is (point, instrument), and true where a point takes part.
    """
    since = time - (np.bincount(night, time) / np.bincount(night))[night]
    return np.exp(NIGHT_DECAY * np.array([since, -since]))[:, :, None] * members


class Covariance:
    """The sum of white noise, noise that a night's points share, and a kernel.

    Args:
        time: (point,), in days and rising.
        series: (point,): each point's row in the kernel.
        variance: (point,): the white noise.
        kernel: It has a row for every series.
        nights: From `night_columns`.
        night_variance: (instrument,).
    """

    def __init__(
        self,
        time: np.ndarray,
        series: np.ndarray,
        variance: np.ndarray,
        kernel: Kernel,
        nights: np.ndarray | None = None,
        night_variance: np.ndarray | float = 0.0,
    ) -> None:
        self.variance, phase = variance, np.exp(1j * np.outer(time, kernel.poles.imag))
        # Read as pairs of real numbers, u and the conjugate of v have the real part of u v as their inner product.
        U, V = ((side[series] * phase).view(float) for side in (kernel.left, kernel.right.conj()))
        c = np.repeat(-kernel.poles.real, 2)
        if nights is not None and nights.size:
            U, V = np.hstack([U, nights[0] * night_variance]), np.hstack([V, nights[1]])
            c = np.append(c, [NIGHT_DECAY] * nights.shape[2])
        diagonal = variance + np.einsum("nj,nj->n", U, V)
        pivots, W = driver.factor(time, c, diagonal, U, V, diagonal, V)
        self._lower, self._root = (time, c, U, W), np.sqrt(pivots)[:, None]

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Transform columns, (point, column), so that their noise is independent and has unit variance."""
        columns = np.array(columns, dtype=float, order="C")
        return driver.solve_lower(*self._lower, columns, columns) / self._root

    def colour(self, columns: np.ndarray) -> np.ndarray:
        """Undo `whiten`."""
        columns = np.ascontiguousarray(columns * self._root)
        return driver.matmul_lower(*self._lower, columns, columns.copy())

    def pull(self, whitened: np.ndarray) -> np.ndarray:
        """Give the inverse covariance times some columns, (point, column), from those columns after `whiten`."""
        columns = np.ascontiguousarray(whitened / self._root)
        return driver.solve_upper(*self._lower, columns, columns)

    def misfit(self, whitened: np.ndarray) -> float:
        """Give −ln likelihood, from residuals that have been whitened."""
        return float(np.sum(whitened**2) / 2 + np.log(self._root).sum() + len(whitened) * np.log(2 * np.pi) / 2)
