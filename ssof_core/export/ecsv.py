"""A run's tables in astropy's ECSV, which keeps units and types."""

import csv
import io
from pathlib import Path
from typing import ClassVar

from ssof_core.plugin.outputs import Exporter, FittedOrders
from ssof_core.results.run import Run

FORMAT_VERSION = 1


class Ecsv(Exporter):
    """One of the run's tables as astropy ECSV, with units."""

    name: ClassVar[str] = "ecsv"
    table: str = "rv"
    """The name of a CSV table of the run, without its suffix."""

    def write(self, run: Run, path: Path, spectra: FittedOrders) -> None:
        table = run.table(self.table)
        table.meta["format_version"] = FORMAT_VERSION
        head = io.StringIO()
        table[:0].write(head, format="ascii.ecsv")
        columns = [column.tolist() for column in table.itercols()]
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(head.getvalue())
            # astropy would leave a leading # unquoted, and then read that row as a comment.
            rows = csv.writer(file, delimiter=" ", lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
            rows.writerows(map(_on_one_line, row) for row in zip(*columns, strict=True))


def _on_one_line(value: object) -> object:
    return "".join(letter if letter.isprintable() else " " for letter in value) if isinstance(value, str) else value
