"""A finished run, as the user gets it: its record, with tables and a summary."""

from typing import TYPE_CHECKING

from ssof_core.results.overview import as_html, one_line
from ssof_core.results.record import RunRecord
from ssof_core.results.unit_tables import unit_table

if TYPE_CHECKING:
    from astropy.table import Table


class Run(RunRecord):
    """The whole result of a run."""

    def table(self, name: str = "rv") -> "Table":
        """An astropy table, with units, of what the CSV file of this name holds. Missing values are masked."""
        return unit_table(self, name)

    def __repr__(self) -> str:
        return one_line(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self)
