"""The velocities and any indicators as one vector in order of time, which is what the likelihood sees."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.velocities import VelocityTable, nights_of_groups

LEAST_ERROR = 0.03  # The share of its scatter that an indicator with no errors gets, to keep the covariance regular.


@dataclass(frozen=True)
class Observations:
    """Each value of each series is one point. Series 0 is the velocities, and the others are divided by their rms."""

    table: VelocityTable
    names: tuple[str, ...]
    units: np.ndarray
    """(series,): what each series was divided by."""
    epoch: float
    """The BJD of time zero, which is the table's mean time."""
    time: np.ndarray
    value: np.ndarray
    """(point,): the values less the `centres` of their zero points."""
    variance: np.ndarray
    series: np.ndarray
    """Each point's index in `names`."""
    row: np.ndarray
    """Each point's row in the table."""
    zero_points: list[tuple[int, str, str]]
    """The series, instrument and era of each zero point."""
    design: np.ndarray
    """(point, zero point): 1 where the zero point applies."""
    centres: np.ndarray
    """(zero point,): the mean of its values."""
    jitters: list[tuple[int, str]]
    """The series and instrument of each jitter."""
    jitter: np.ndarray
    """Each point's index in `jitters`."""

    @cached_property
    def velocities(self) -> np.ndarray:
        """The indices of the points that are velocities."""
        return np.flatnonzero(self.series == 0)

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.time))

    @cached_property
    def scatter(self) -> dict[str, float]:
        """The rms of each series about its zero points, which is never less than its errors would give."""
        squares = np.maximum(np.bincount(self.series, self.value**2), np.bincount(self.series, self.variance))
        return dict(zip(self.names, np.sqrt(squares / np.bincount(self.series)).tolist(), strict=True))

    @cached_property
    def night(self) -> np.ndarray:
        """Each point's night, numbered separately for each series and instrument."""
        return nights_of_groups(self.time, self.jitter)

    @cached_property
    def repeating(self) -> list[int]:
        """The indices in `jitters` of the instruments that took several velocities in each of two or more nights."""
        nights = [np.bincount(self.night[self.jitter == n]) for n, key in enumerate(self.jitters) if key[0] == 0]
        return [n for n, each in enumerate(nights) if np.sum(each > 1) > 1]


def stack(table: VelocityTable, indicators: Sequence[str] = ()) -> Observations:
    """Gather a table's velocities and the named `indicators`."""
    names = tuple(dict.fromkeys([table.column, *indicators]))
    pairs, group = table.zero_points
    columns = [table.series(name) for name in names]
    units = np.array([1.0, *(rms_in_groups(each.value[each.known], group[each.known]) for each in columns[1:])])
    for n in np.flatnonzero(units == 0):
        raise InputError(f"the indicator {names[n]} does not vary")
    sequence = np.argsort(table.bjd, kind="stable")
    place, series = np.nonzero(np.transpose([each.known[sequence] for each in columns]))
    row = sequence[place]
    value = np.array([each.value for each in columns])[series, row] / units[series]
    variances = [
        np.full(len(table), LEAST_ERROR**2) if each.error is None else (each.error / unit) ** 2
        for each, unit in zip(columns, units, strict=True)
    ]
    codes, zero_point = np.unique(series * len(pairs) + group[row], return_inverse=True)
    zero_points = [(code // len(pairs), *pairs[code % len(pairs)]) for code in map(int, codes)]
    jitters = sorted({key[:2] for key in zero_points})
    centres, epoch = np.bincount(zero_point, value) / np.bincount(zero_point), float(table.bjd.mean())
    return Observations(
        table=table,
        names=names,
        units=units,
        epoch=epoch,
        time=table.bjd[row] - epoch,
        value=value - centres[zero_point],
        variance=np.array(variances)[series, row],
        series=series,
        row=row,
        zero_points=zero_points,
        design=np.eye(len(zero_points))[zero_point],
        centres=centres,
        jitters=jitters,
        jitter=np.array([jitters.index(key[:2]) for key in zero_points])[zero_point],
    )


def rms_in_groups(value: np.ndarray, group: np.ndarray) -> float:
    """Give the rms of the values about each group's own mean."""
    squares = sum(np.var(value[group == n]) * np.sum(group == n) for n in set(group) if np.ptp(value[group == n]))
    return float(np.sqrt(squares / max(len(value), 1)))
