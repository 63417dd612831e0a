"""The table that gives each text spectrum its time, and whatever else a header would hold."""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ssof_core import SPEED_OF_LIGHT, InputError, Source, utc_to_tdb
from ssof_instruments._shared.eras import JD_RANGE

NAMED = ("*time*", "*date*", "*epochs*", "*log.*", "*observations*", "*exposures*")
MOST_CANDIDATES = 8
FILE = r"file(_?name)?s?|spectrum"
TIME = r"(bjd|m?jd)(_(tdb|utc|mid))*"
BERV = r"berv|bary_?corr?|v_?bary|bc"
NUMBERS = ("z_bary", "airmass", "exposure_time", "resolving_power")
TEXTS = ("target", "instrument", "medium", "frame")
SYNONYMS = {"exptime": "exposure_time", "object": "target"}
ENDINGS = re.compile(r"(\.(csv|tsv|txt|dat|asc|ascii|ecsv))?(\.gz)?$", re.IGNORECASE)


def is_times(source: Source) -> bool:
    with suppress(InputError):
        names = source.table(100).names
        return all(any(re.fullmatch(form, name) for name in names) for form in (FILE, TIME))
    return False


def row_of(spectrum: Source, given: Path | None) -> dict[str, Any]:
    """Read the spectrum's row by name. The time is `bjd` or `jd_utc`, and a barycentric velocity is `z_bary`."""
    candidates = [Source(given.expanduser())] if given else spectrum.neighbours(*NAMED)[:MOST_CANDIDATES]
    tables = [each for each in candidates if given or is_times(each)]
    if not tables:
        raise spectrum.error(
            "a text spectrum needs a table of times, with the columns file and bjd: "
            "put times.csv beside it, or give times under [options.text]"
        )
    key = _key(spectrum.name)
    found = [row for table in tables for row in _rows(table).get(key, [])]
    if len(found) != 1:
        names = " and ".join(table.name for table in tables)
        raise spectrum.error(f"it has {'more than one' if found else 'no'} row in the table of times, {names}")
    return found[0]


def _key(name: str) -> str:
    return ENDINGS.sub("", PureWindowsPath(name).name)


def _rows(source: Source) -> dict[str, list[dict[str, Any]]]:
    found = source.table()
    file, time = (_only(found, form, what) for form, what in ((FILE, "file"), (TIME, "bjd, jd_utc or mjd")))
    columns: dict[str, Any] = dict([_times(found, time)])
    for index, name in enumerate(SYNONYMS.get(name, name) for name in found.names):
        if name in NUMBERS:
            columns[name] = found.numbers(index, blanks=name != "z_bary").tolist()
        elif name in TEXTS:
            columns[name] = [text if name == "target" else text.lower() for text in found.texts(index)]
    if "z_bary" not in columns and any(re.fullmatch(BERV, name) for name in found.names):
        index = _only(found, BERV, "berv")
        if (unit := found.speed_unit(index)) is None:
            raise found.error(f"{found.title(index)} has no unit; head it 'berv [km/s]' or 'berv [m/s]'")
        columns["z_bary"] = (found.numbers(index) * unit / SPEED_OF_LIGHT).tolist()
    rows: dict[str, list[dict[str, Any]]] = {}
    for n, name in enumerate(found.texts(file)):
        row = {key: values[n] for key, values in columns.items() if str(values[n]) not in ("", "nan")}
        rows.setdefault(_key(name), []).append(row)
    return rows


def _only(found: Any, form: str, what: str) -> int:
    """Find the column whose name fits. Of several times the barycentric one is taken, as it needs nothing more."""
    fits = [index for index, name in enumerate(found.names) if re.fullmatch(form, name)]
    fits = [index for index in fits if found.names[index].startswith("bjd")] or fits
    if len(fits) != 1:
        known = ", ".join(found.header) or "nothing"
        raise found.error(f"{'more than one' if fits else 'no'} column is headed {what}; the header has: {known}")
    return fits[0]


def _times(found: Any, index: int) -> tuple[str, list[float]]:
    times, label = found.numbers(index), found.labels[index].lower()
    barycentric = found.names[index].startswith("bjd")
    if "tdb" in label and not barycentric:
        raise found.error(f"{found.title(index)} is neither BJD_TDB nor a date in UTC")
    if np.median(times) < JD_RANGE[0]:
        times = times + (found.time_zero(index) or 0.0)
    for n in np.flatnonzero((times < JD_RANGE[0]) | (times > JD_RANGE[1])):
        cause = f"{times[n]:.5f} is no full Julian date; head the column as in 'bjd - 2450000' if that was subtracted"
        raise found.error(cause, found.rows[n])
    if barycentric and "utc" in label:
        times = utc_to_tdb(times)
    return "bjd" if barycentric else "jd_utc", times.tolist()
