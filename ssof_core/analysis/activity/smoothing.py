"""Noisy scores, improved by their neighbours in time."""

import numpy as np

TIME_SCALES = np.array([1e-3, 0.1, 1, 2, 3, 4.5, 7, 10, 15, 25, 50, 150])  # days; the first is no memory at all
VARIANCES = np.geomspace(0.01, 10, 22)
PRECISE = 0.05  # error of a unit-variance score that needs no help
LARGEST_SERIES = 1500


def smoothed(bjd: np.ndarray, value: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance of a unit-variance score under the likeliest Matérn 5/2 process.

    Where the score is missing they are those of the prior.
    """
    known = np.isfinite(value) & (error > 0)
    if np.median(error[known]) < PRECISE or known.sum() > LARGEST_SERIES:
        return np.where(known, value, 0), np.where(known, error**2, 1)
    sigma, lag = error[known], np.sqrt(5) * np.abs(bjd[:, None] - bjd[known])

    def kernel(time_scale: float) -> np.ndarray:
        return (1 + lag / time_scale + (lag / time_scale) ** 2 / 3) * np.exp(-lag / time_scale)

    deviances = {}
    for time_scale in TIME_SCALES:
        power, axes = np.linalg.eigh(kernel(time_scale)[known] / np.outer(sigma, sigma))
        squares = (axes.T @ (value[known] / sigma)) ** 2
        for variance in VARIANCES:
            total = 1 + variance * np.maximum(power, 0)
            deviances[time_scale, variance] = np.sum(squares / total + np.log(total))
    time_scale, variance = min(deviances, key=deviances.__getitem__)
    cross = variance * kernel(time_scale)
    gain = np.linalg.solve(cross[known] + np.diag(sigma**2), cross.T).T
    return gain @ value[known], np.maximum(variance - np.sum(gain * cross, axis=1), 0)
