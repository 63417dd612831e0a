"""The velocities of a run, of a stored one or of a text table."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ssof_core.data.errors import InputError
from ssof_core.data.velocities import VelocityTable
from ssof_core.read.tables.labelled import LabelledTable, read_labelled
from ssof_core.read.tables.text import Row, Table
from ssof_core.read.tables.velocities import velocity_table
from ssof_core.results.run import Run
from ssof_core.results.tables import velocities
from ssof_core.store.results import RESULTS_FILE, load
from ssof_core.store.tables import cell

OWN_COLUMNS = ["bjd", "rv", "rv_err", "instrument", "file"]


def load_velocities(
    source: Run | str | PathLike[str],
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
        source: A `Run`, a run's folder, or a text table such as CSV, RDB or ECSV.
        column, error_column, time_column: Those of the velocities, their errors and their times.
        instrument_column: That of labels which each get their own zero point.
        unit: Of the file's velocities: "m/s", "km/s" or "cm/s".
        time_format: "jd", "mjd", "rjd" (JD − 2400000) or the Julian date that was subtracted.
    """
    found, run = _open(source)
    table = velocity_table(found, column, error_column, time_column, instrument_column, unit, time_format)
    return table.replace(term_columns=[name for name in (run.terms if run else ()) if name in table.indicators])


def run_folder(path: Path) -> Path | None:
    """The folder of the run that a path names, or None if it names a text table."""
    path = path.expanduser()
    return path if path.is_dir() else path.parent if path.suffix == ".h5" else None


def _open(source: Run | str | PathLike[str]) -> tuple[LabelledTable, Run | None]:
    """The table, and the run that it is from if that is at hand."""
    if isinstance(source, Run):
        return _of_run(source, Path("rv.csv")), source
    path = Path(source).expanduser()
    if run_folder(path):
        run = load(path)
        return _of_run(run, path), run
    found = read_labelled(path)
    beside_a_run = found.names[:4] == OWN_COLUMNS[:4] and path.with_name(RESULTS_FILE).is_file()
    if found.labels[:5] == tuple(OWN_COLUMNS) or beside_a_run:
        found = replace(found, comments=(*found.comments, *(f"{name} in m/s" for name in found.names)))
    if beside_a_run:
        with suppress(InputError):  # the table is of use without it
            return found, load(path.parent)
    return found, None


def _of_run(run: Run, path: Path) -> LabelledTable:
    header, *rows = (tuple(map(cell, row)) for row in velocities(run))
    table = Table(path, header, tuple(Row(line, cells) for line, cells in enumerate(rows, 2)))
    return LabelledTable(table, tuple(f"{heading} [m/s]" for heading in header))
