"""Makes a `VelocityTable` from anyone's text table, by finding the columns of times, velocities and errors."""

import re
import warnings
from dataclasses import replace
from itertools import compress

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.velocities import SECOND_STAR, SHARED_SUFFIX, Measurements, VelocityTable, one_spelling
from ssof_core.read.tables import headings
from ssof_core.read.tables.headings import speed_units
from ssof_core.read.tables.labelled import LabelledTable
from ssof_core.read.tables.text import STARTS_AS_NUMBER
from ssof_core.read.tables.units import julian_dates, speed_factors

NOMINAL_ERROR = 0.1  # m/s, for a table with no errors. It is below any real noise, so that the jitter can supply that.


def velocity_table(
    found: LabelledTable,
    column: str | None = None,
    error_column: str | None = None,
    time_column: str | None = None,
    instrument_column: str | None = None,
    unit: str | None = None,
    time_format: str | None = None,
) -> VelocityTable:
    """Pick the velocities and indicators out of a table. The other arguments are those of `load_velocities`."""
    time = _choose(found, time_column, "--time-column", 0, headings.TIME)
    velocity = _choose(found, column, "--column", 1, headings.VELOCITY, headings.OTHER_VELOCITY)
    error = _error_column(found, error_column, velocity)
    if len({time, velocity, error}) < 3:
        raise found.error("times, velocities and errors must be three different columns")
    instrument = _instrument_column(found, instrument_column)

    found = _measured_rows(found, velocity)
    times, rv = found.numbers(time), found.numbers(velocity)
    rv_factor, error_factor = speed_factors(found, velocity, velocity if error is None else error, unit)
    if error is None:
        warnings.warn(f"{found.path}: it gives no errors, so all velocities weigh the same", stacklevel=3)
        rv_err = np.full(len(rv), NOMINAL_ERROR / error_factor)
    else:
        rv_err = found.numbers(error)
        for n in np.flatnonzero(rv_err <= 0):
            cause = f"{found.title(error)} holds {rv_err[n]:g}, but an error must be above zero"
            raise found.error(cause, found.rows[n])
    name = found.names[velocity] or "rv"
    return VelocityTable(
        bjd=julian_dates(found, time, times, time_format),
        rv=rv * rv_factor,
        rv_err=rv_err * error_factor,
        rv_shared_err=_shared_error(found, name, rv_err, error_factor),
        instrument=() if instrument is None else one_spelling(found.texts(instrument)),
        era=one_spelling(found.texts(found.names.index("era"))) if "era" in found.names else (),
        indicators=_indicators(found, {name, *(found.names[n] for n in (time, error, instrument) if n is not None)})
        | _second_star(found, velocity, unit, rv_factor, error_factor),
        column=name,
    )


def _choose(found: LabelledTable, given: str | None, flag: str, place: int, *patterns: re.Pattern[str]) -> int:
    """Take the column that the user gave, or else the only one that fits the earliest pattern that any fits."""
    if given is not None:
        return found.find(given)
    if not found.header:
        if len(found.labels) == 3 or _ends_with_instrument(found):
            return place
        raise found.error(f"it has {len(found.labels)} column(s) and no header to match; give {flag} a column's number")
    errors = set() if flag == "--error-column" else _error_columns(found)
    fits: list[int] = []
    for pattern in patterns:
        fits = fits or [n for n, name in enumerate(found.names) if pattern.fullmatch(name) and n not in errors]
    if len(fits) != 1:
        choices = ", ".join(found.header[n] for n in fits or range(len(found.names)))
        raise found.error(f"it is not clear which column to take; give {flag} one of: {choices}")
    return fits[0]


def _error_columns(found: LabelledTable) -> set[int | None]:
    shared = {n for n, name in enumerate(found.names) if name.endswith(SHARED_SUFFIX)}
    return {headings.error_of(name, found.names) for name in found.names} | shared


def _error_column(found: LabelledTable, given: str | None, velocity: int) -> int | None:
    """Find the errors of the velocities. There are none if no heading looks like an error of anything."""
    if given is None and (own := headings.error_of(found.names[velocity], found.names)) is not None:
        return own
    looks_like_errors = _error_columns(found) != {None} or any(map(headings.ANY_ERROR.search, found.names))
    if given is None and all(found.names) and not looks_like_errors:
        return None
    error = _choose(found, given, "--error-column", 2, headings.BARE_ERROR)
    if given is None and error != velocity + 1:  # it may belong to another column
        raise found.error(f"no column is plainly the error of {found.title(velocity)}; give --error-column")
    return error


def _shared_error(found: LabelledTable, name: str, error: np.ndarray, factor: float = 1.0) -> np.ndarray | None:
    """Read the part of a column's `error` that a night's rows have in common, if the table gives it as SSOF's do."""
    if name + SHARED_SUFFIX not in found.names:
        return None
    return factor * np.clip(found.numbers(found.names.index(name + SHARED_SUFFIX), blanks=True), 0, error)


def _instrument_column(found: LabelledTable, given: str | None) -> int | None:
    if given is not None or any(map(headings.INSTRUMENT.fullmatch, found.names)):
        return _choose(found, given, "--instrument-column", 3, headings.INSTRUMENT)
    return 3 if not found.header and _ends_with_instrument(found) else None


def _ends_with_instrument(found: LabelledTable) -> bool:
    """Tell whether there are four columns, and the last repeats a few words."""
    words = set(found.texts(3))
    return len(found.labels) == 4 and 2 * len(words) <= len(found.rows) and not any(map(STARTS_AS_NUMBER.match, words))


def _measured_rows(found: LabelledTable, velocity: int) -> LabelledTable:
    blank = np.isnan(found.numbers(velocity, blanks=True))
    if blank.all():
        raise found.error(f"{found.title(velocity)} holds no velocities")
    if blank.any():
        first = found.rows[blank.argmax()].line
        warnings.warn(f"{found.path}: {blank.sum()} row(s) have no velocity, from line {first}", stacklevel=4)
    return replace(found, rows=tuple(compress(found.rows, ~blank)))


def _second_star(found: LabelledTable, velocity: int, unit: str | None, *factors: float) -> dict[str, Measurements]:
    """Read a binary's second star in m/s. Unless its heading has a unit, the first star's `factors` apply."""
    error = headings.error_of(SECOND_STAR, found.names)
    if SECOND_STAR not in found.names or error is None or found.names[velocity] == SECOND_STAR:
        return {}
    second = found.names.index(SECOND_STAR)
    try:
        if speed_units(found.labels[second]):
            factors = speed_factors(found, second, error, unit)
        each = Measurements(
            value=factors[0] * found.numbers(second, blanks=True),
            error=factors[1] * found.numbers(error, blanks=True),
        )
    except InputError as fault:
        warnings.warn(f"{fault}; {SECOND_STAR} is left out", stacklevel=4)
        return {}
    return {SECOND_STAR: each} if len(set(each.value[each.known])) > 1 else {}


def _indicators(found: LabelledTable, taken: set[str]) -> dict[str, Measurements]:
    """Read every other named column of numbers that vary, with its errors if it has any."""
    indicators, errors = {}, _error_columns(found)
    others = headings.TIME, headings.VELOCITY, headings.OTHER_VELOCITY, headings.BARE_ERROR
    for index, name in enumerate(found.names):
        if name in {"", "era", "file", *taken} or index in errors or any(kind.fullmatch(name) for kind in others):
            continue
        error = headings.error_of(name, found.names)
        try:
            value = found.numbers(index, blanks=True)
            spread = None if error is None else found.numbers(error, blanks=True)
            shared = None if spread is None else _shared_error(found, name, spread)
        except InputError as fault:
            numeric = [re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", text, re.I) for text in found.texts(index)]
            if 2 * sum(map(bool, numeric)) > len(numeric):
                warnings.warn(f"{fault}; the indicator {name} is left out", stacklevel=4)
            continue
        has_errors = spread is not None and (spread > 0).any()
        each = Measurements(value=value, error=spread, shared_error=shared) if has_errors else Measurements(value=value)
        if len(set(value[each.known])) > 1:
            indicators[name if name not in indicators else f"{name}_{index + 1}"] = each
    return indicators
