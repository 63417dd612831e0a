"""Lomb–Scargle power on a grid of frequencies, with several zero points and for many series at once.

astropy's has one zero point and takes one series a call. With one zero point the two agree.
"""

import math
from collections.abc import Iterator

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.units import numbers

BLOCK = 2**15  # (series, frequency) values at a time, which stay in the cache
DEGENERATE = 1e-10

SAMPLES_PER_PEAK = 5
MOST_FREQUENCIES = 2_000_000
SHORTEST_PERIOD = 1.1  # days; just clear of the daily aliases of slow signals


def explained(cc: np.ndarray, ss: np.ndarray, cs: np.ndarray, yc: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """The χ² that two basis vectors c and s take out of y, from their inner products."""
    determinant = cc * ss - cs**2
    return (ss * yc**2 - 2 * cs * yc * ys + cc * ys**2) / np.maximum(determinant, DEGENERATE * (cc + ss) ** 2 + 1e-30)


def power_blocks(
    time: np.ndarray, value: np.ndarray, weight: np.ndarray, group: np.ndarray, frequency: np.ndarray
) -> Iterator[np.ndarray]:
    """(series, frequency) for successive stretches of frequency: the share of χ² that a sinusoid removes.

    `value` and `weight` are (series, time). Each group's zero point is fitted again at every frequency.
    """
    weight = weight / weight.sum(axis=1, keepdims=True)
    members = [np.flatnonzero(group == each) for each in np.unique(group)]
    residual, shares = value.copy(), []
    for rows in members:
        total = weight[:, rows].sum(axis=1, keepdims=True)
        residual[:, rows] -= (weight * value)[:, rows].sum(axis=1, keepdims=True) / total
        shares.append(weight[:, rows] / np.sqrt(total))
    scatter = np.sqrt((weight * residual**2).sum(axis=1, keepdims=True))
    weighted = weight * residual / np.where(scatter > 0, scatter, 1)
    step = int(np.clip(BLOCK // len(value), 32, 1024))
    for start in range(0, len(frequency), step):
        angle = 2 * np.pi * np.outer(time - time.mean(), frequency[start : start + step])
        cos, sin = np.cos(angle), np.sin(angle)
        cc, cs = weight @ cos**2, weight @ (cos * sin)
        ss = 1 - cc
        for rows, share in zip(members, shares, strict=True):
            c, s = share @ cos[rows], share @ sin[rows]
            cc, ss, cs = cc - c**2, ss - s**2, cs - c * s
        power = explained(cc, ss, cs, weighted @ cos, weighted @ sin)
        yield np.where(cc + ss > DEGENERATE, np.clip(power, 0, 1), 0)


def frequency_grid(bjd: np.ndarray, min_period: float | None = None, max_period: float | None = None) -> np.ndarray:
    """Evenly spaced, in cycles per day."""
    span = float(np.ptp(bjd))
    if span == 0:
        raise InputError("all the velocities have the same time")
    shortest = min(SHORTEST_PERIOD, span / 20) if min_period is None else numbers(min_period, "d", "min_period")
    longest = 2 * span if max_period is None else numbers(max_period, "d", "max_period")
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


def window_power(time: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The share of a constant that a sinusoid fits at these times, for evenly spaced frequencies."""
    time, block = time - time.mean(), math.isqrt(len(frequency)) + 1
    # Each block of an even grid is the first one times a phase, so few exponentials are needed.
    starts = np.exp(2j * np.pi * np.outer(frequency[::block], time))
    steps = np.exp(2j * np.pi * np.outer(time, frequency[:block] - frequency[0]))
    once, twice = ((starts**n @ steps**n).ravel()[: len(frequency)] / len(time) for n in (1, 2))
    power = explained((1 + twice.real) / 2, (1 - twice.real) / 2, twice.imag / 2, once.real, once.imag)
    return np.clip(power, np.abs(once) ** 2, 1)  # the lower bound holds where all times have one phase
