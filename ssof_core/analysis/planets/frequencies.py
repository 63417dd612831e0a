"""The grid of trial frequencies, and the peaks on it."""

import math

import numpy as np

from ssof_core.data.errors import InputError

SAMPLES_PER_PEAK = 5
MOST_FREQUENCIES = 2_000_000
SHORTEST_PERIOD = 1.1  # days; just clear of the daily aliases of slow signals


def frequency_grid(bjd: np.ndarray, min_period: float | None = None, max_period: float | None = None) -> np.ndarray:
    """Evenly spaced, in cycles per day."""
    span = float(np.ptp(bjd))
    if span == 0:
        raise InputError("all the velocities have the same time")
    shortest = min(SHORTEST_PERIOD, span / 20) if min_period is None else min_period
    longest = 2 * span if max_period is None else max_period
    if not 0 < shortest < longest < math.inf:
        raise InputError(f"the periods must rise from above zero, but run from {shortest:g} to {longest:g} days")
    count = (1 / shortest - 1 / longest) * span * SAMPLES_PER_PEAK
    if count > MOST_FREQUENCIES:
        raise InputError(f"periods from {shortest:g} days need {count:.2g} trial frequencies; raise --min-period")
    return np.linspace(1 / longest, 1 / shortest, max(math.ceil(count), 20) + 1)


def highest_peaks(power: np.ndarray, count: int) -> np.ndarray:
    """Indices of local maxima, the highest first. An end of the grid may be one."""
    padded = np.pad(power, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]))
    return peaks[np.argsort(-power[peaks], kind="stable")[:count]]
