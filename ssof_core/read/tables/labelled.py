"""A text table together with what its file says about each column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.units import OWN, TDB, in_unit, numbers, unit_of
from ssof_core.read.tables.headings import SPEEDS, column_name, speed_units, time_zeros
from ssof_core.read.tables.text import UNIT, Row, TextTable, read_table, read_text

MOST_LINES = 100_000
ASTROPY_FORMATS = {"ecsv": r"\A\s*# %ECSV", "mrt": r"(?m)^Byte-by-byte Description of file"}


@dataclass(frozen=True)
class LabelledTable(TextTable):
    labels: tuple[str, ...] = ()
    """Each column's heading, followed by any unit that the file gives it elsewhere."""
    comments: tuple[str, ...] = ()
    """The lines above the data, other than the header."""

    @cached_property
    def names(self) -> list[str]:
        return [column_name(heading) for heading in self.header] or [""] * len(self.labels)

    def title(self, index: int) -> str:
        return f"column {self.header[index]!r}" if self.names[index] else f"column {index + 1}"

    def speed_unit(self, index: int) -> float | None:
        """Give the m/s in one unit of a column, if its label names exactly one unit."""
        units = speed_units(self.labels[index])
        return SPEEDS[units.pop()] if len(units) == 1 else None

    def time_zero(self, index: int) -> float | None:
        """Give the Julian date that was subtracted from a column, if its label gives exactly one."""
        zeros = time_zeros(self.labels[index])
        return zeros.pop() if len(zeros) == 1 else None

    def find(self, wanted: str) -> int:
        """Find a column by its heading, with or without the unit, or by its number from 1."""
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.labels):
            return int(wanted) - 1
        name = column_name(wanted)
        return self.names.index(name) if name and self.names.count(name) == 1 else self.index(wanted)


def read_labelled(path: Path) -> LabelledTable:
    """Read a table of velocities, and refuse one that is longer than any series of spectra."""
    content = read_text(path)
    if (lines := content.count("\n")) > MOST_LINES:
        raise InputError(f"{path}: it has {lines:,} lines, and a table of velocities may have {MOST_LINES:,}")
    return parse_labelled(path, content)


@lru_cache(maxsize=4)  # every spectrum of a folder looks itself up in the same table of times
def parse_labelled(path: Path, content: str) -> LabelledTable:
    lines = content.split("\n")
    for name, mark in ASTROPY_FORMATS.items():
        if re.search(mark, content):
            return _read_by_astropy(path, content.rstrip("\n").split("\n"), name)
    table = read_table(path, content=content)
    above = [line for line in lines[: table.rows[0].line - 1] if line.strip()]
    width = len(table.header) or max(len(row.cells) for row in table.rows)
    headings = table.header or ("",) * width
    units = _unit_row(above[-1], width) if above else []
    comments = [line for line in above if not table.header or _squeezed(line) != _squeezed("".join(headings))]
    remarks = tuple(comments[:-1] if units else comments)
    return LabelledTable(path, table.header, table.rows, table.separator, _labels(headings, units), remarks)


def _labels(headings: Sequence[str], units: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{heading} [{unit}]" if unit else heading for heading, unit in zip_longest(headings, units))


def _squeezed(line: str) -> str:
    return re.sub(r"[\W_]+", "", line)


def _unit_row(line: str, width: int) -> list[str]:
    line = line.lstrip("#% ").replace('"', "")
    for cells in (re.split(r"[,;|\t]", line), line.split()):
        cells = [cell.strip() for cell in cells]
        if len(cells) == width and all(cell == "d" or UNIT.fullmatch(cell) for cell in cells):
            return [cell.strip("-()[]") for cell in cells]
    return []


def _read_by_astropy(path: Path, lines: list[str], name: str) -> LabelledTable:
    from astropy.io import ascii  # slow to import

    try:
        found = ascii.read(lines, format=name, guess=False)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: it is not valid {name.upper()} ({str(error).splitlines()[0]})") from None
    filled = [n for n, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#")]
    columns = {name: getattr(each, "jd", each) for name, each in found.columns.items()}  # A file's time scale stays.
    return of_columns(path, columns, filled[-len(found) :])


def of_columns(path: Path, source: Any, lines: Sequence[int] = (), unit: str = "") -> LabelledTable:
    """Label the columns of an astropy table, a pandas table or a dict. Those with no unit of their own get `unit`."""
    header, units, columns = tuple(map(str, source.keys())), [], []
    for key in source.keys():  # noqa: SIM118 (an astropy table goes through its rows)
        own = unit_of(column := source[key])
        if hasattr(column, "jd1"):
            column, label = numbers(column, TDB, str(key)), ""
        elif own is not None and own.is_equivalent("m/s"):
            column, label = numbers(column, "m/s", str(key)), "m/s"
        elif hasattr(column, "to_numpy"):
            column, label = column.to_numpy(object, na_value=None), unit
        else:
            column, label = in_unit(column, OWN, str(key)), unit if own is None else str(own)
        units.append(label)
        columns.append(np.ma.atleast_1d(np.ma.asarray(column)).tolist())
    if len(set(map(len, columns))) != 1 or not columns[0]:
        raise InputError(f"{path}: it has no rows, or columns of different lengths")
    rows = map(Row, lines or range(1, len(columns[0]) + 1), zip(*columns, strict=True))
    return LabelledTable(path, header, tuple(rows), labels=_labels(header, units))
