"""Nightly means of a run's velocities and indicators."""

from typing import NamedTuple

import numpy as np

from ssof_core.data.nights import night_numbers
from ssof_core.results.record import Column, RunRecord


class Night(NamedTuple):
    """One instrument's exposures of one night and era."""

    bjd: float
    instrument: str
    era: str
    exposures: int
    airmass: float
    means: dict[str, tuple[float, float]]
    """Value and error of each of `measured_series`."""


def measured_series(run: RunRecord) -> dict[str, Column]:
    """`rv`, `rv_clean` if the run has it, and the indicators."""
    series = {"rv": Column(value=run.rv, error=run.rv_err)}
    if run.rv_clean is not None and run.rv_clean_err is not None:
        series["rv_clean"] = Column(value=run.rv_clean, error=run.rv_clean_err)
    return series | run.indicators


def nightly_means(run: RunRecord) -> list[Night]:
    """In order of time. Each series is weighted by its own errors; time and airmass by those of `rv`."""
    series, bjd, nights = measured_series(run), run.bjd, []
    airmass = np.array([exposure.airmass for exposure in run.exposures], dtype=float)
    groups: dict[tuple[str, str], list[int]] = {}
    for index in np.flatnonzero(np.isfinite(run.rv)).tolist():
        groups.setdefault((run.exposures[index].instrument, run.exposures[index].era), []).append(index)
    for (instrument, era), members in groups.items():
        numbers = night_numbers(bjd[members])
        for number in range(numbers.max() + 1):
            rows = np.array(members)[numbers == number]
            time, mean_airmass = (_mean(values[rows], run.rv_err[rows])[0] for values in (bjd, airmass))
            means = {name: _mean(column.value[rows], column.error[rows]) for name, column in series.items()}
            nights.append(Night(time, instrument, era, len(rows), mean_airmass, means))
    return sorted(nights, key=lambda night: night.bjd)


def _mean(values: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """Values that come with no usable error get a plain mean and none."""
    values, errors = values[np.isfinite(values)], errors[np.isfinite(values)]
    if not len(values):
        return np.nan, np.nan
    if not np.all(np.isfinite(errors) & (errors > 0)):
        return float(values.mean()), np.nan
    return float(np.average(values, weights=errors**-2)), float(np.sum(errors**-2) ** -0.5)
