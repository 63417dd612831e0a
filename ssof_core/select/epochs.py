"""Finds the exposures behind a set of time series, by matching their times across orders."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from ssof_core.data.base import SECONDS_PER_DAY, SPEED_OF_LIGHT
from ssof_core.data.errors import InputError, describe
from ssof_core.data.exposure import ExposureInfo
from ssof_core.data.series import FEWEST_EPOCHS, OrderSeries
from ssof_core.select.duplicates import SAME_TIME


class Matched(NamedTuple):
    exposures: list[ExposureInfo]
    """The exposures in order of time. Each is named by its instrument and its number, in place of a file."""
    series: list[tuple[OrderSeries, tuple[int, ...]]]
    """Each series with its epochs in order of time, and their indices in `exposures`."""


def match_epochs(series: OrderSeries | Iterable[OrderSeries], orders: Sequence[int] | None) -> Matched:
    """Find the exposures behind the series of these `orders`, or of all orders if none is named."""
    given = list(series) if isinstance(series, Iterable) and not isinstance(series, OrderSeries) else [series]
    if not given or not all(isinstance(each, OrderSeries) for each in given):
        raise InputError("the series must be one OrderSeries or a list of them")
    if missing := sorted(set(orders or ()) - {each.order for each in given}):
        raise InputError(f"no series is of order {','.join(map(str, missing))}")
    chosen = {}
    for each in given:
        if (key := (each.instrument, each.order, each.slice)) in chosen:
            raise InputError(f"{_label(each)} is given twice; slices of one order need different values of slice")
        if not orders or each.order in orders:
            chosen[key] = each.of_epochs(np.argsort(each.bjd)) if np.any(np.diff(each.bjd) < 0) else each

    exposures = {}
    numbers: dict[tuple[str, int, int], np.ndarray] = {}
    for instrument in {key[0] for key in chosen}:
        group = {key: each for key, each in chosen.items() if key[0] == instrument}
        times = np.unique(np.concatenate([each.bjd for each in group.values()]))
        starts = times[np.diff(times, prepend=0) >= SAME_TIME[0] / SECONDS_PER_DAY]
        own = {key: np.searchsorted(starts, each.bjd, side="right") - 1 for key, each in group.items()}
        longest = max(own.values(), key=len)
        for key, each in group.items():
            _check_times(each, own[key], longest)
            for epoch, number in enumerate(own[key]):
                exposures[instrument, number] = _exposure(each, epoch, number, starts[number])
        if len(starts) < FEWEST_EPOCHS:
            raise InputError(f"too few epochs: {instrument} has {len(starts)}, and a fit needs {FEWEST_EPOCHS}")
        numbers |= own

    by_time = sorted(exposures, key=lambda name: (exposures[name].bjd, name))
    place = {name: index for index, name in enumerate(by_time)}
    return Matched(
        [exposures[name] for name in by_time],
        [(chosen[key], tuple(place[key[0], number] for number in numbers[key])) for key in sorted(chosen)],
    )


def _check_times(series: OrderSeries, numbers: np.ndarray, longest: np.ndarray) -> None:
    if np.any(np.diff(numbers) == 0):
        raise InputError(f"{_label(series)} has two epochs at the same time")
    if np.isin(numbers, longest).mean() <= 0.5:
        raise InputError(
            f"most times of {_label(series)} match none of the other orders'; "
            "give an exposure the same bjd, within a second, in every order"
        )


def _exposure(series: OrderSeries, epoch: int, number: int, bjd: float) -> ExposureInfo:
    airmass = None if series.airmass is None or not np.isfinite(series.airmass[epoch]) else series.airmass[epoch]
    name = series.instrument
    facts = {"bjd": bjd, "airmass": airmass, "berv": series.z_bary[epoch] * SPEED_OF_LIGHT}
    try:
        return ExposureInfo(file=f"{name} epoch {number}", instrument=name, target="", **facts)
    except ValidationError as error:
        raise InputError(f"{_label(series)}: {describe(error)}") from None


def _label(series: OrderSeries) -> str:
    return f"{series.instrument} order {series.order}" + (f" slice {series.slice}" if series.slice else "")
