"""The velocities of a run, of a stored one or of a text table."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.data.velocities import VelocityTable, joined
from ssof_core.read.tables.labelled import LabelledTable, of_columns, read_labelled
from ssof_core.read.tables.velocities import velocity_table
from ssof_core.results.run import Run
from ssof_core.results.tables import velocity_columns
from ssof_core.results.verdict import repeat_verdict, verdict_warnings
from ssof_core.store.private_paths import without_folders
from ssof_core.store.results import RESULTS_FILE, load

OWN_COLUMNS = ["bjd", "rv", "rv_err", "instrument", "file"]

Velocities = Run | VelocityTable | str | PathLike[str] | Mapping[str, Any] | Any


def load_velocities(
    source: Velocities,
    *,
    column: str | None = None,
    error_column: str | None = None,
    time_column: str | None = None,
    instrument_column: str | None = None,
    unit: str | None = None,
    time_format: str | None = None,
) -> VelocityTable:
    """Read velocities, in m/s at full Julian dates, and indicators, for `periodogram` and `fit_orbit`.

    The keywords are needed only where the file does not say. A column is given by heading or by number from 1.

    Args:
        source: A `Run`, a run's folder, a text table such as CSV, RDB or ECSV, an astropy or pandas table, or a
            dict of columns. In memory, columns `bjd`, `rv` and `rv_err` with no unit are in m/s. A list of any of
            these is joined, and each keeps zero points of its own.
        column, error_column, time_column: Those of the velocities, their errors and their times.
        instrument_column: That of labels which each get their own zero point.
        unit: Of the file's velocities: "m/s", "km/s" or "cm/s".
        time_format: "jd", "mjd", "rjd" (JD − 2400000) or the Julian date that was subtracted.
    """
    keywords = {"error_column": error_column, "time_column": time_column, "instrument_column": instrument_column}
    keywords |= {"unit": unit, "time_format": time_format}
    if isinstance(source, list | tuple) and source:
        names = [Path(each).stem if isinstance(each, str | PathLike) else "" for each in source]
        return joined([load_velocities(each, column=column, **keywords) for each in source], names)
    if isinstance(source, VelocityTable):
        if column in (None, source.column) and not any(keywords.values()):
            return source
        raise InputError("a VelocityTable has its columns and units already; give the keywords with what it came from")
    found, run = _open(source, unit)
    if run is not None:
        repeat_verdict(run)
    table = velocity_table(found, column, **keywords)
    if run is None:
        return table
    terms = [name for name in run.terms if name in table.indicators]
    return table.replace(term_columns=terms, verdicts=verdict_warnings(without_folders(run)))


def velocities_to_compare(run: Run | str | PathLike[str], column: str) -> VelocityTable:
    """Read a run's velocities only to recognise them, which does not repeat its verdict."""
    return velocity_table(_open(run, None)[0], column)


def run_folder(path: Path) -> Path | None:
    """Give the folder of the run that a path names, or None if it names a text table."""
    path = path.expanduser()
    return path if path.is_dir() else path.parent if path.suffix == ".h5" else None


def _open(source: Any, unit: str | None) -> tuple[LabelledTable, Run | None]:
    """Give the table, and the run that it is from if that is at hand."""
    if not isinstance(source, Run | str | PathLike):
        if not hasattr(source, "keys"):
            raise InputError(f"velocities must be a Run, its folder, a file or a table, not {type(source).__name__}")
        is_ours = unit is None and set(OWN_COLUMNS[:3]) <= set(source.keys())
        return of_columns(Path("the table"), source, unit="m/s" if is_ours else ""), None
    path = Path("rv.csv" if isinstance(source, Run) else source).expanduser()
    if isinstance(source, Run) or run_folder(path):
        run = source if isinstance(source, Run) else load(path)
        columns = {name: np.array(each)[np.isfinite(run.rv)] for name, each in velocity_columns(run).items()}
        return of_columns(path, columns, unit="m/s"), run
    found = read_labelled(path)
    beside_a_run = found.names[:4] == OWN_COLUMNS[:4] and path.with_name(RESULTS_FILE).is_file()
    if found.labels[:5] == tuple(OWN_COLUMNS) or beside_a_run:
        found = replace(found, comments=(*found.comments, *(f"{name} in m/s" for name in found.names)))
    if beside_a_run:
        with suppress(InputError):  # the table is of use without it
            return found, load(path.parent)
    return found, None
