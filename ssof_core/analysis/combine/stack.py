"""Averaging the velocity series of several orders, each with a zero point and an error scale of its own."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssof_core.analysis.significance import sigmas
from ssof_core.data.noise import NORMAL_MEDIAN

OUTLIER_SIGMAS = sigmas()  # Noise passes this once in 10,000 values, which is about once in a run of 100 orders.
# An order's error scale leans on the other orders' as if that came from this many epochs. Ten epochs give a variance to
# 45%, so this is the prior that the orders' true variances differ by about that much.
PRIOR_EPOCHS = 10
ROUNDS = 8  # Each round halves what is left of the zero points' errors, so these leave under half a percent.


@dataclass(frozen=True)
class Series:
    """Velocities over all exposures of a run. Where there is none, `rv` is 0 and `weight` is 0."""

    rv: np.ndarray
    weight: np.ndarray

    @classmethod
    def placed(cls, velocity: np.ndarray, error: np.ndarray, rows: np.ndarray, exposures: int) -> Self:
        """Put an order's velocities and errors, (epoch,), at its `rows` among so many `exposures`."""
        good, (rv, weight) = np.isfinite(velocity) & (error > 0), np.zeros((2, exposures))
        rv[rows[good]], weight[rows[good]] = velocity[good], error[good] ** -2
        return cls(rv, weight)

    @property
    def error(self) -> np.ndarray:
        return np.where(self.weight > 0, np.maximum(self.weight, 1e-300) ** -0.5, np.nan)

    @property
    def median_error(self) -> float:
        return float(np.nanmedian(self.error))

    @property
    def rms(self) -> float:
        return float(self.rv[self.weight > 0].std())

    def against(self, reference: Self) -> tuple[float, np.ndarray, np.ndarray]:
        """Give the offset from a reference, and the residuals and their weights where both have values."""
        offset, residual, weight = _compare(self, reference)
        return float(offset), residual[weight > 0], weight[weight > 0]

    def plain_chi2(self, reference: Self) -> float:
        """Give the mean squared difference in this series' errors (paper, §2.7), or NaN with nothing to compare."""
        weight, difference = self.weight * (reference.weight > 0), self.rv - reference.rv
        if not weight.any():
            return np.nan
        return float(weight @ (difference - np.average(difference, weights=weight)) ** 2 / np.count_nonzero(weight))

    def disagreement(self, reference: Self) -> float:
        """Give the reduced χ² about a reference, with wild epochs clipped, or NaN with nothing to compare."""
        return float(_disagreement(self, reference))


def _compare(series: Series, reference: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the offsets, residuals and weights of one series or many, (…, exposure). A lone pair gets no weight."""
    both = (series.weight > 0) & (reference.weight > 0)
    both &= both.sum(axis=-1, keepdims=True) > 1
    difference = np.where(both, series.rv - reference.rv, 0)
    weight = both / (1 / np.where(both, series.weight, 1) + 1 / np.where(both, reference.weight, 1))
    offset = _median(difference, both)
    for _ in range(3):
        kept = weight * _outlier_weights(weight * (difference - offset) ** 2)
        offset = np.sum(kept * difference, -1, keepdims=True) / np.maximum(kept.sum(-1, keepdims=True), 1e-300)
    return offset[..., 0], difference - offset, weight


def _disagreement(series: Series, reference: Series) -> np.ndarray:
    _, residual, weight = _compare(series, reference)
    squares, count = weight * residual**2, np.count_nonzero(weight, axis=-1)
    limit = OUTLIER_SIGMAS**2 * np.maximum(1, _median(squares, weight > 0) / NORMAL_MEDIAN**2)
    return np.minimum(squares, limit).sum(axis=-1) / np.where(count > 1, count - 1, np.nan)


def _median(values: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Take the median of the good values along the last axis, which is kept. It is 0 if there are none."""
    ordered, count = np.sort(np.where(good, values, np.inf)), good.sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, index, -1) for index in ((count - 1) // 2, count // 2))
    return np.where(count > 0, (low + high) / 2, 0)


@dataclass(frozen=True)
class Stack:
    """Several orders on one zero point."""

    rv: np.ndarray
    """The velocities in m/s, (order, exposure), with the zero points taken off."""
    weight: np.ndarray
    """The inverse variances, (order, exposure), with the error scales applied and outliers held down."""
    zero_point: np.ndarray
    error_scale: np.ndarray

    def mean(self, without: int | np.ndarray = -1) -> Series:
        """Give the mean of the orders, `without` the one at this index. Several indices give a mean for each."""
        chosen = np.not_equal.outer(without, range(len(self.rv))).astype(float)
        total = chosen @ self.weight
        return Series(chosen @ (self.weight * self.rv) / np.where(total > 0, total, 1), total)

    def widened(self) -> Self:
        """Raise all errors alike, if the orders' scatter about their mean says that its errors are too small.

        Each error scale leans on the others, so the worst of the precise orders keep too much weight. This is the
        sandwich estimator, which holds for any weights.
        """
        mean, compared = self.mean(), np.count_nonzero(self.weight, axis=0) > 1
        weight, residual = self.weight[:, compared], (self.rv - mean.rv)[:, compared]
        share = weight / mean.weight[compared]
        squares = weight * residual**2 * share / np.maximum(1 - share, 1e-12)
        excess = max(1, squares.sum() / max(1, compared.sum() - 1))
        return replace(self, weight=self.weight / excess, error_scale=self.error_scale * np.sqrt(excess))


def stack(orders: list[Series], rescale: bool) -> Stack:
    """Put orders on one zero point.

    With `rescale`, each order's errors grow to match its scatter about the others, and outliers lose weight.
    """
    rv, stated = np.array([order.rv for order in orders]), np.array([order.weight for order in orders])
    count = len(orders)
    # No order starts with more than the median weight, so one with falsely small errors cannot set the standard.
    errors = np.array([order.median_error for order in orders])
    scale = np.maximum(1, np.median(errors) / errors) if rescale else np.ones(count)
    found = Stack(rv, stated / scale[:, None] ** 2, np.zeros(count), scale)
    for _ in range(ROUNDS if count > 1 else 0):
        others = found.mean(without=np.arange(count))
        # Only half of the step is taken, or two orders would swap places for ever.
        zero_point = (found.zero_point + _compare(Series(rv, stated), others)[0]) / 2
        found = restacked(orders, zero_point, _error_scales(found, stated, others) if rescale else scale, rescale)
    return found


def combined(orders: list[Series], rescale: bool) -> tuple[Series, np.ndarray, np.ndarray]:
    """Give the orders' mean velocities, which average to zero, with each order's zero point and error scale."""
    found = stack(orders, rescale).widened() if rescale else stack(orders, rescale)
    mean = found.mean()
    level = np.average(mean.rv, weights=mean.weight)
    return Series(mean.rv - level, mean.weight), found.zero_point + level, found.error_scale


def restacked(orders: list[Series], zero_point: np.ndarray, error_scale: np.ndarray, rescale: bool) -> Stack:
    """Stack orders with known zero points and error scales, (order,). With `rescale`, outliers lose weight."""
    rv = np.array([order.rv for order in orders]) - zero_point[:, None]
    weight = np.array([order.weight for order in orders]) / error_scale[:, None] ** 2
    if rescale:
        outvoted = _outlier_weights(_squares_about_median(rv, weight))
        weight = np.where(np.count_nonzero(weight, axis=0) > 2, weight * outvoted, weight)
    return Stack(rv, weight, zero_point, error_scale)


def _error_scales(found: Stack, stated: np.ndarray, others: Series) -> np.ndarray:
    chi2 = np.nan_to_num(_disagreement(Series(found.rv, stated / found.error_scale[:, None] ** 2), others), nan=1.0)
    variance, epochs = found.error_scale**2 * chi2, np.count_nonzero(stated, axis=1)
    return np.sqrt(np.maximum(1, (epochs * variance + PRIOR_EPOCHS * np.median(variance)) / (epochs + PRIOR_EPOCHS)))


def _squares_about_median(rv: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Give the squared pulls about each exposure's weighted median, allowing for the median's own error."""
    sequence = np.argsort(rv, axis=0)
    share = np.cumsum(np.take_along_axis(np.sqrt(weight), sequence, axis=0), axis=0)
    middle = np.take_along_axis(sequence, (share >= share[-1] / 2).argmax(axis=0)[None], axis=0)
    middle_weight = np.take_along_axis(weight, middle, axis=0)
    combined = np.maximum(weight.sum(axis=0) / 2, middle_weight)
    return (
        (rv - np.take_along_axis(rv, middle, axis=0)) ** 2 * weight * combined / np.maximum(weight + combined, 1e-300)
    )


def _outlier_weights(squares: np.ndarray) -> np.ndarray:
    """Give the factors on the weights that bring these squared pulls down to the limit for an outlier."""
    return 1 / np.maximum(squares / OUTLIER_SIGMAS**2, 1)
