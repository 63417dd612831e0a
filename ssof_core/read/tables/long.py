"""The columns of a table as long as a spectrum, which is too slow to read cell by cell unless it needs that."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.read.tables.labelled import parse_labelled

FIRST_LINES = 400


def long_columns(path: Path, content: str, columns: Sequence[int]) -> list[np.ndarray]:
    """Read some columns with NumPy if it agrees with the careful reading of the first lines, or else carefully."""
    lines = content.split("\n")
    with suppress(InputError):
        top = parse_labelled(path, "\n".join(lines[:FIRST_LINES]))
        expected = np.array([top.numbers(column, blanks=True) for column in columns])
        for separator in (None, ",", ";"):
            with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                # No comments, or a spreadsheet's #N/A would pass for one; and no row may have a cell more or less.
                found = np.loadtxt(lines[top.rows[0].line - 1 :], delimiter=separator, comments=None, ndmin=2).T
                if len(found) > max(columns) and np.array_equal(found[columns, : len(top.rows)], expected, True):
                    return list(found[columns, :])
    table = parse_labelled.__wrapped__(path, content)
    return [table.numbers(column, blanks=True) for column in columns]
