"""GLOM (Gilbertson et al. 2020): every series is a sum of one latent Matérn 5/2 process X and its derivatives.

Derivatives here are with respect to x = √5 t / length, so that every coefficient has the unit of its series.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular

from ssof_core.analysis.planets.observations import Misfit, Observations, WhiteNoise

ROOT_FIVE = np.sqrt(5)
SIGNS = np.array([1, -1, 1])  # of a derivative with respect to the second time
LENGTH_PRIOR_WIDTH = 2.0  # in ln(length), about a tenth of the span
START_LENGTHS = (0.01, 0.05, 0.25)  # of the span


def kernel_derivatives(x: np.ndarray) -> np.ndarray:
    """The kernel (1 + |x| + x²/3) exp(−|x|) and its first five derivatives."""
    r = np.abs(x)
    square, rise = r * r, 1 + r
    polynomials = 3 * rise + square, -x * rise, square - rise, x * (3 - r), 3 - 5 * r + square
    return np.array([*polynomials, np.sign(x) * (7 * r - 8 - square)]) * (np.exp(-np.minimum(r, 100)) / 3)


def covariance(kernels: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Between two sets of points, given each point's coefficients of X, X′ and X″ as (point, 3)."""
    total = np.zeros(kernels.shape[1:])
    for order in range(5):
        m = np.arange(max(order - 2, 0), min(order, 2) + 1)
        total += kernels[order] * (left[:, m] @ (right * SIGNS)[:, order - m].T)
    return total


class Glom(WhiteNoise):
    """Its parameters are the jitters, the free coefficients and ln(length).

    The velocities take X and X′, and the first indicator X and X″, which fixes the phase of X. Others take all three.
    """

    def __init__(self, data: Observations) -> None:
        super().__init__(data)
        self.free = np.ones((len(data.names), 3), dtype=bool)
        self.free[0, 2] = False
        self.free[1:2, 1] = False
        self._jitters = self.size
        self.size += int(self.free.sum()) + 1
        self._span = np.ptp(data.time)
        times, index = np.unique(data.time, return_inverse=True)  # series share their times
        self._lags = ROOT_FIVE * np.subtract.outer(times, times)
        self._pairs = index[:, None] * len(times) + index
        self._members = np.eye(len(data.names))[data.series]

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        """(series, derivative)."""
        coefficients = np.zeros(self.free.shape)
        coefficients[self.free] = parameters[self._jitters : -1]
        return coefficients

    def starts(self, residual: np.ndarray) -> list[np.ndarray]:
        jitter = self.scatter(residual)
        rms = np.sqrt(jitter[self.data.jitter] ** 2 @ self._members / self._members.sum(axis=0))
        starts = []
        for length in START_LENGTHS:
            for lead in (1, -1) if len(rms) > 1 else (1,):  # velocities alone cannot tell the sign of X′
                shares = np.array([[0.4, lead, 0], *[[0.8, 0.1, 0.1]] * (len(rms) - 1)])
                starts.append(np.r_[jitter / 2, (rms[:, None] * shares)[self.free], np.log(length * self._span)])
        return starts

    def scales(self, parameters: np.ndarray) -> np.ndarray:
        noise = np.sqrt(self.variance(parameters) @ self._members / self._members.sum(axis=0))
        size = np.hypot(np.linalg.norm(self.coefficients(parameters), axis=1), noise)
        return np.r_[super().scales(parameters), 0.15 * np.repeat(size, self.free.sum(axis=1)), 0.15]

    def misfit(self, parameters: np.ndarray, residual: np.ndarray) -> Misfit:
        try:
            kernels, each, factor = self._factorise(parameters)
        except LinAlgError:  # only a wild trial step gets here
            return Misfit(np.inf, np.zeros_like(residual), np.zeros(self.size))
        inverse = cho_solve((factor, True), np.eye(len(residual)), check_finite=False)
        pull = inverse @ residual
        value = residual @ pull / 2 + np.log(np.sqrt(2 * np.pi) * np.diag(factor)).sum()

        slope = inverse - np.outer(pull, pull)  # twice the derivative with respect to the covariance
        products = [(slope * kernel) @ (each * SIGNS) for kernel in kernels[:5]]
        by_point = np.array([sum(products[m + n][:, n] for n in range(3)) for m in range(3)])
        x = self._x(parameters).take(self._pairs)
        by_length = -np.sum(slope * x * covariance(kernels[1:], each, each)) / 2
        by_jitter = parameters[: self._jitters] * np.bincount(self.data.jitter, np.diag(slope))
        return Misfit(value, pull, np.r_[by_jitter, (by_point @ self._members).T[self.free], by_length])

    def penalty(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        distance = (parameters[-1] - np.log(self._span / 10)) / LENGTH_PRIOR_WIDTH
        return distance**2 / 2, np.r_[np.zeros(self.size - 1), distance / LENGTH_PRIOR_WIDTH]

    def whitener(self, parameters: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return partial(solve_triangular, self._factorise(parameters)[2], lower=True, check_finite=False)

    def _x(self, parameters: np.ndarray) -> np.ndarray:
        return self._lags * np.exp(-np.clip(parameters[-1], -30, 30))

    def _factorise(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The kernels, each point's coefficients, and the Cholesky factor of the whole covariance."""
        kernels = kernel_derivatives(self._x(parameters)).reshape(6, -1).take(self._pairs, axis=1)
        each = self.coefficients(parameters)[self.data.series]
        total = covariance(kernels, each, each) + np.diag(self.variance(parameters))
        return kernels, each, cholesky(total, lower=True, check_finite=False)
