"""The false-alarm rate that all statistical checks share, and the thresholds that follow from it."""

import numpy as np
from scipy.special import ndtri, stdtrit

from ssof_core.data.noise import NORMAL_MEDIAN

# The chance that one test objects to a sound run with normal noise. A run makes about twenty tests, and real noise
# has heavier tails, so this keeps the sound runs that draw a caution well under the 5% that is aimed for.
FALSE_ALARM = 1e-4
# The chance allowed for a second test of something that is already suspect, by a first test or by its header.
CONFIRMED = 1e-2
FEWEST_TO_COMPARE = 5  # Fewer values than this do not show what is usual.


def sigmas(trials: float = 1, freedom: float | None = None, chance: float = FALSE_ALARM) -> float:
    """Give the number of standard deviations that the largest of some `trials` exceeds with this `chance`.

    `freedom` is the number of degrees of freedom of a standard deviation that was itself estimated from the data.
    """
    tail = chance / trials / 2
    return float(-ndtri(tail) if freedom is None else -stdtrit(freedom, tail))


def robust_sigma(residuals: np.ndarray) -> np.ndarray:
    """Estimate the standard deviation of residuals about 0 from the median of their sizes, along the last axis."""
    return np.median(np.abs(residuals), axis=-1) / NORMAL_MEDIAN


def outlying(values: np.ndarray, errors: np.ndarray | float = 0.0, chance: float = FALSE_ALARM) -> np.ndarray:
    """Mark the values, (exposure,), that lie further from the rest than their errors and the rest's scatter allow.

    The scatter is measured without the suspects, so that several alike do not hide each other. NaN is never marked.
    """
    errors = np.broadcast_to(errors, values.shape)
    known = np.isfinite(values + errors)
    if known.sum() < FEWEST_TO_COMPARE:
        return np.zeros(len(values), bool)
    miss = np.abs(values - np.median(values[known]))
    rough = np.maximum(errors, robust_sigma(miss[known]))
    rest = known & (miss <= sigmas(known.sum(), chance=chance) * rough)
    spread = np.sqrt(errors**2 + max(0, np.mean(miss[rest] ** 2 - errors[rest] ** 2)))
    return known & ~rest & (miss > sigmas(known.sum(), rest.sum() - 1, chance) * spread)
