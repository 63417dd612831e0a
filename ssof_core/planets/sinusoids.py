"""The scan of sinusoids: the χ² that one removes at each frequency, under any noise and beside any linear terms.

Every sum over the data is a non-uniform FFT (Barnett et al. 2019). With white noise and one zero point, this is
astropy's floating-mean Lomb–Scargle periodogram.
"""

import math
from functools import cached_property

import finufft
import numpy as np
from scipy.sparse import coo_array

from ssof_core.data.errors import InputError
from ssof_core.data.units import numbers

YEAR, SIDEREAL_DAY = 365.25, 0.99726957  # days
SAMPLES_PER_PEAK = 5  # A peak that falls between two trial frequencies then loses at most 3% of its power.
MOST_FREQUENCIES = 2_000_000  # A longer grid is refused, which bounds the time and the memory.
SHORTEST_SOUGHT = 0.5  # Days. The commands look this far by default, so that a planet is compared with its daily alias.
SHORTEST_PERIOD = 1.1  # Days. Where a sinusoid only stands in for a planet, this keeps clear of slow signals' aliases.


def transform(time: np.ndarray, values: np.ndarray, frequency: np.ndarray, tolerance: float = 1e-12) -> np.ndarray:
    """Give Σ values × exp(2πi f t), as (…, frequency), for `values` of shape (…, time) and an even grid."""
    step = (frequency[-1] - frequency[0]) / max(len(frequency) - 1, 1)
    shifted = np.ascontiguousarray(values * np.exp(2j * np.pi * frequency[len(frequency) // 2] * time))
    tolerance = max(tolerance, 1e-15 * len(frequency))  # Rounding in the phases allows no better.
    sums = finufft.nufft1d1(2 * np.pi * (step * time % 1), shifted, len(frequency), eps=tolerance, nthreads=1)
    return sums.reshape(*values.shape[:-1], -1)


class Scan:
    """Generalised least squares for one more sinusoid.

    Args:
        time: (point,), in days from about their middle.
        precision: The inverse covariance of the noise, (point, point).
        basis: `precision` times the columns that are fitted anyway, made orthonormal under it, (column, point).
        frequency: Evenly spaced, in cycles per day.
    """

    def __init__(self, time: np.ndarray, precision: coo_array, basis: np.ndarray, frequency: np.ndarray) -> None:
        self.time, self.precision, self.basis, self.frequency = time, precision, basis, frequency

    @classmethod
    def white(cls, time: np.ndarray, weight: np.ndarray, design: np.ndarray, frequency: np.ndarray) -> "Scan":
        """Make the scan for independent errors of this `weight`, beside the columns of `design`, (point, column)."""
        root, points = np.sqrt(weight), np.arange(len(time))
        basis = np.linalg.qr(root[:, None] * design)[0].T * root
        return cls(time - time.mean(), coo_array((weight, (points, points))), basis, frequency)

    def at(self, frequency: np.ndarray) -> "Scan":
        return Scan(self.time, self.precision, self.basis, frequency)

    def pull(self, values: np.ndarray) -> np.ndarray:
        """Weigh `values`, (…, point), and take out what the fitted columns explain."""
        return (self.precision @ values.T).T - values @ self.basis.T @ self.basis

    @cached_property
    def normal(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal matrix of the cosine c and the sine s at each frequency, as cc + ss and cc − ss + 2i cs."""
        (i, j), weight, frequency = self.precision.coords, self.precision.data, self.frequency
        weight, first, second = (weight * (2 - (i == j)))[i <= j], self.time[i[i <= j]], self.time[j[i <= j]]
        total = transform(first - second, weight, frequency).real if np.any(i != j) else weight.sum()
        twice = transform(first + second, weight, frequency)
        together = max(MOST_FREQUENCIES // 16 // len(frequency), 1)  # A transform's setup costs more than a column.
        for first_column in range(0, len(self.basis), together):
            fitted = transform(self.time, self.basis[first_column : first_column + together], frequency)
            total, twice = total - np.sum(np.abs(fitted) ** 2, axis=0), twice - np.sum(fitted**2, axis=0)
        # Where the times or the columns leave a direction undefined, only rounding would be fitted.
        return np.maximum(total, np.abs(twice) + 1e-8 * self.precision.trace()), twice

    def gain(self, pull: np.ndarray, tolerance: float = 1e-12) -> np.ndarray:
        """Give the χ² that a sinusoid removes, (…, frequency), from residuals that `pull` has weighed."""
        (total, twice), sums = self.normal, transform(self.time, pull, self.frequency, tolerance)
        sums *= np.exp(-0.5j * np.angle(twice))  # At this phase the cosine and the sine are orthogonal.
        return sums.real**2 * (2 / (total + np.abs(twice))) + sums.imag**2 * (2 / (total - np.abs(twice)))


def false_alarm(gain: float, trials: float) -> float:
    """Bound the chance that noise gives a sinusoid this `gain` in ln likelihood, among `trials` (Baluev 2008).

    `trials` is the width of the band that was searched times the effective span of the times, or 0 for one frequency.
    """
    gain = max(gain, 0.5)  # The bound holds for high peaks, and would fall again below this.
    return float(-np.expm1(np.log1p(-np.exp(-gain)) - trials * np.sqrt(gain) * np.exp(-gain)))


def effective_span(time: np.ndarray) -> float:
    """Give Baluev's (2008) effective length of a series in days, which is 1.02 times the span of even sampling."""
    return float(np.sqrt(4 * np.pi * np.var(time)))


def frequency_grid(bjd: np.ndarray, min_period: float | None = None, max_period: float | None = None) -> np.ndarray:
    """Give evenly spaced trial frequencies, in cycles per day, between two periods in days."""
    span = float(np.ptp(bjd))
    if span == 0:
        raise InputError("all the velocities have the same time")
    shortest = min(SHORTEST_SOUGHT, span / 20) if min_period is None else numbers(min_period, "d", "min_period")
    longest = 2 * span if max_period is None else numbers(max_period, "d", "max_period")
    if not 0 < shortest < longest < math.inf:
        raise InputError(f"the periods must rise from above zero, but run from {shortest:g} to {longest:g} days")
    count = (1 / shortest - 1 / longest) * span * SAMPLES_PER_PEAK
    if count > MOST_FREQUENCIES:
        raise InputError(f"periods from {shortest:g} days need {count:.2g} trial frequencies; raise --min-period")
    return np.linspace(1 / longest, 1 / shortest, max(math.ceil(count), 20) + 1)


def about(frequency: np.ndarray, index: int) -> np.ndarray:
    """Give a fine grid between the two neighbours of one frequency."""
    return np.linspace(frequency[max(index - 1, 0)], frequency[min(index + 1, len(frequency) - 1)], 41)


def highest_peaks(power: np.ndarray, count: int) -> np.ndarray:
    """Give the indices of local maxima, the highest first. An end of the grid may be one."""
    padded = np.pad(power, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]))
    return peaks[np.argsort(-power[peaks], kind="stable")[:count]]


def window_power(time: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Give the share of a constant that a sinusoid fits at these times, for evenly spaced frequencies."""
    ones = np.ones(len(time))
    return np.clip(Scan.white(time, ones, np.zeros((len(time), 0)), frequency).gain(ones) / len(time), 0, 1)
