"""A run's tables as CSV files."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ssof_core.results.names import table_text
from ssof_core.results.run import Run
from ssof_core.results.tables import TABLES, Date
from ssof_core.store.atomic import write_text


def write_tables(run: Run, folder: Path) -> None:
    for name, rows in TABLES.items():
        write_csv(folder / name, rows(run))


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    write_text(path, as_csv(rows))


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def cell(value: Any) -> str:
    """Write a value as it stands in a table, where an empty cell means that there is none."""
    if isinstance(value, float):
        return format(value, ".8f" if isinstance(value, Date) else ".10g") if math.isfinite(value) else ""
    if isinstance(value, str):
        return table_text(value)
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return "" if value is None else str(value)
