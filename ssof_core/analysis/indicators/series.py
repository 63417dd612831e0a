"""What the indicators share: orders by instrument, and series over a run's exposures."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.plugin.outputs import Measured
from ssof_core.results.orders import OrderResult
from ssof_core.results.record import Column
from ssof_core.results.run import Run

KM_S = 1000 / SPEED_OF_LIGHT  # One km/s as a step in ln λ.


def by_instrument(measured: Measured) -> Iterator[Measured]:
    """Yield the measured orders of one instrument at a time."""
    for instrument in dict.fromkeys(order.instrument for order, _ in measured):
        yield [(order, found) for order, found in measured if order.instrument == instrument]


def spread(run: Run, order: OrderResult, value: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Lay an order's series out as (value or error, exposure), with NaN where either or the run's velocity is none."""
    series = np.full((2, len(run.exposures)), np.nan)
    series[:, order.exposures] = value, error
    return np.where(np.isfinite(series).all(axis=0) & (series[1] > 0) & np.isfinite(run.rv), series, np.nan)


def weighted_mean(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Take the weighted mean along the first axis, and its error, passing over NaN."""
    weight = np.where(np.isfinite(values), np.nan_to_num(errors**-2.0), 0)
    total = weight.sum(axis=0)
    total = np.where(total > 0, total, np.nan)
    return np.array([np.nansum(weight * values, axis=0) / total, total**-0.5])


def mean_of_orders(series: Sequence[np.ndarray], to_scatter: bool = False) -> list[np.ndarray]:
    """Average the orders' series, each (value or error, exposure). The list holds the mean, or is empty if none.

    The orders differ by constants, which changing weights would turn into a signal, so those are taken out first.
    With `to_scatter`, the errors are raised to match the orders' scatter about the mean.
    """
    if not (series := [each for each in series if np.isfinite(each).any()]):
        return []
    values, errors = np.stack(series, axis=1)
    weights = np.nansum(errors**-2, axis=1)
    best = weights.argmax()
    offsets = np.nan_to_num(weighted_mean((values - values[best]).T, np.hypot(errors, errors[best]).T)[0])
    values = values - (offsets - np.average(offsets, weights=weights))[:, None]
    mean, error = weighted_mean(values, errors)
    freedom = np.isfinite(values).sum() - np.isfinite(mean).sum()
    chi2 = np.nansum(((values - mean) / errors) ** 2) / max(freedom, 1) if to_scatter else 1
    return [np.array([mean, error * np.sqrt(max(chi2, 1))])]


def averaged(run: Run, measured: Measured, *names: str) -> dict[str, Column]:
    """Average the `value` and `error` that each used order measured, (epoch,) or (epoch, name), into these columns."""
    parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for orders in by_instrument([(order, found) for order, found in measured if order.used and "value" in found]):
        for n, name in enumerate(names):
            series = [
                spread(run, order, *(np.c_[found[key]][:, n] for key in ("value", "error"))) for order, found in orders
            ]
            parts[name] += mean_of_orders(series, to_scatter=True)
    return columns(parts)


def columns(parts: Mapping[str, list[np.ndarray]]) -> dict[str, Column]:
    """Join the series of the instruments, which share no exposure. A name with no value at all gets no column."""
    joined = {name: np.fmax.reduce(each) for name, each in parts.items() if each}
    return {name: Column(value=both[0], error=both[1]) for name, both in joined.items() if np.isfinite(both).any()}
