"""Turns a table's times into Julian dates and its velocities into m/s. The size of a velocity is no evidence."""

import re
import warnings

import numpy as np

from ssof_core.data.velocities import JULIAN_DATES
from ssof_core.read.tables.headings import BRACKETS, SPEEDS, TIME_ZEROS, lines_about, speed_units, time_zeros
from ssof_core.read.tables.labelled import LabelledTable

TIME_FORMATS = "jd, mjd, rjd (JD - 2400000) or the Julian date that was subtracted"
FIRST_VELOCITIES = 2_411_000.0  # This is in 1888, when velocities were first measured on plates.
ORIGINS_APART = 1500.0  # The usual origins, such as 2450000, 2454833 and 2457000, differ by more days than this.


def julian_dates(source: LabelledTable, index: int, times: np.ndarray, time_format: str | None) -> np.ndarray:
    if time_format is not None:
        zero = _parse_time_format(source, time_format)
        if zero and time_zeros(source.labels[index]) - {zero}:
            raise source.error(f"--time-format is {time_format}, but {source.title(index)} says otherwise")
    elif np.median(times) > JULIAN_DATES[0]:
        zero = 0.0
    else:
        zeros = time_zeros(source.labels[index]) or time_zeros(_comments_on(source, index, r"time|date|[bhmr]?jd"))
        if len(zeros) != 1:
            raise source.error(
                f"{source.title(index)} holds times such as {times[0]:.5f}, and the file does not say from when "
                f"they count; give --time-format {TIME_FORMATS}"
            )
        zero = zeros.pop()
    dates = times + zero
    for n in np.flatnonzero((dates <= JULIAN_DATES[0]) | (dates >= JULIAN_DATES[1])):
        cause = f"the time {times[n]:.5f} gives the Julian date {dates[n]:.5f}; correct it, or --time-format"
        raise source.error(cause, source.rows[n])
    _check_origins(source, index, times, dates)
    return dates


def _check_origins(source: LabelledTable, index: int, times: np.ndarray, dates: np.ndarray) -> None:
    """Object to rows that count from different dates, which shows as a gap longer than either lot of rows."""
    sequence = np.argsort(dates)
    gaps = np.diff(dates[sequence])
    if gaps.max(initial=0) < ORIGINS_APART:
        return
    early, late = sequence[gaps.argmax() : gaps.argmax() + 2]
    jump = (
        f"{source.title(index)} jumps by {gaps.max() / 365.25:.0f} years, from {times[early]:.5f} on line "
        f"{source.rows[early].line} to {times[late]:.5f} on line {source.rows[late].line}"
    )
    if dates.min() < FIRST_VELOCITIES:
        raise source.error(f"{jump}, so its times count from different dates; give every row the same origin")
    if gaps.max() > max(dates[early] - dates.min(), dates.max() - dates[late]):
        warnings.warn(f"{source.path}: {jump}; check that all its times count from one date", stacklevel=5)


def speed_factors(source: LabelledTable, velocity: int, error: int, unit: str | None) -> tuple[float, float]:
    """Find the m/s in one unit of the velocities, and in one unit of their errors."""
    if unit is not None and unit not in SPEEDS:
        raise source.error(f"--unit is {unit!r}; it must be one of {', '.join(SPEEDS)}")
    units = speed_units(source.labels[velocity])
    if unit is not None and units - {unit}:
        raise source.error(f"--unit is {unit}, but {source.title(velocity)} is in {' or '.join(sorted(units))}")
    if unit is not None:
        units = {unit}
    elif not units and not BRACKETS.search(source.labels[velocity]):
        units = speed_units(_comments_on(source, velocity, r"rvs?|velocit(y|ies)|units?"))
    if len(units) != 1:
        raise source.error(f"it does not say what unit {source.title(velocity)} is in; give --unit m/s or --unit km/s")
    own = speed_units(source.labels[error]) or speed_units(_comments_on(source, error, r"errors?|uncertaint(y|ies)"))
    if len(own) > 1:
        raise source.error(f"the comments give several units for {source.title(error)}; put its unit in its heading")
    return SPEEDS[min(units)], SPEEDS[min(own or units)]


def _comments_on(source: LabelledTable, index: int, subject: str) -> str:
    """Give the comments on a column or, failing those, on its subject."""
    general = (line for line in source.comments if re.search(rf"\b({subject})\b", line, re.I))
    return lines_about(source.names[index], source.comments) or "\n".join(general)


def _parse_time_format(source: LabelledTable, text: str) -> float:
    if text.lower() in TIME_ZEROS:
        return TIME_ZEROS[text.lower()]
    if not re.fullmatch(r"\d+(\.\d*)?", text):
        raise source.error(f"--time-format is {text!r}; it must be {TIME_FORMATS}")
    return float(text)
