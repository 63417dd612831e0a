"""What the indicators share: orders by instrument, and series over a run's exposures."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT, grouped
from ssof_core.data.evidence import inverse
from ssof_core.plugin.outputs import Measured
from ssof_core.results.orders import OrderResult
from ssof_core.results.record import Column
from ssof_core.results.run import Run

KM_S = 1000 / SPEED_OF_LIGHT  # One km/s as a step in ln λ.


def by_instrument(measured: Measured, used: bool = True) -> Iterable[Measured]:
    """Group the measured orders by instrument: those that are `used`, or else all with a sound model."""
    sound = [(order, found) for order, found in measured if order.model and not order.model.fault]
    return grouped((each for each in sound if each[0].used or not used), lambda each: each[0].instrument).values()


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


def standardised(value: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Scale a series to a weighted mean of 0 and rms of 1, passing over NaN. The result is (value or error, row)."""
    value = value - weighted_mean(value, error)[0]
    return np.array([value, error]) / np.sqrt(weighted_mean(value**2, error)[0])


def weighted_slope(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit straight lines along the first axis, passing over NaN. Give their slopes, the slopes' errors and their χ²."""
    x = np.where(np.isfinite(y), x, np.nan)
    x, y = ((each - weighted_mean(each, error)[0]) / error for each in (x, y))
    information = np.where(np.isfinite(x).sum(axis=0) > 1, np.nansum(x**2, axis=0), np.nan)
    slope = np.nansum(x * y, axis=0) / information
    return slope, information**-0.5, np.nansum((y - slope * x) ** 2, axis=0)


def fit_each(design: np.ndarray, values: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a `design`, (…, sample, column), to each row of `values`. Give the solutions, their covariances and χ²."""
    weighted = design.mT * weight[:, None]
    covariance = inverse(weighted @ design, 1e-9)
    best = covariance @ (weighted @ values[..., None])
    return best[..., 0], covariance, np.vecdot(weight, (values - (design @ best)[..., 0]) ** 2)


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
    for orders in by_instrument([each for each in measured if each[1]]):
        both = [(order, np.atleast_3d([found["value"], found["error"]])) for order, found in orders]
        for n, name in enumerate(names):
            parts[name] += mean_of_orders([spread(run, order, *own[..., n]) for order, own in both], to_scatter=True)
    return columns(parts)


def columns(parts: Mapping[str, list[np.ndarray]]) -> dict[str, Column]:
    """Join the series of the instruments, which share no exposure. A name with no value at all gets no column."""
    joined = {name: np.fmax.reduce(each) for name, each in parts.items() if each}
    return {name: Column(value=both[0], error=both[1]) for name, both in joined.items() if np.isfinite(both).any()}
