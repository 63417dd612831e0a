"""A run's tables as astropy tables with units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ssof_core.data.errors import InputError
from ssof_core.results.record import RunRecord
from ssof_core.results.tables import TABLES

if TYPE_CHECKING:
    from astropy.table import Column, Table

SPEEDS = (
    *("rv", "rv_clean", "rv_rms", "median_rv", "intra_night_rms", "offset", "tie"),
    *("crx", "pipeline_rv", "pipeline_fwhm", "pipeline_bis"),
)
UNITS = dict.fromkeys(SPEEDS, "m / s") | {
    "bjd": "d",
    "dlw": "1000 m2 / s2",
    "wavelength_min": "Angstrom",
    "wavelength_max": "Angstrom",
    "pipeline_contrast": "%",
}
DESCRIPTIONS = {
    "bjd": "BJD_TDB",
    "rv": "Relative velocity",
    "rv_clean": "Relative velocity less the part that follows activity",
    "crx": "Chromatic index, per neper of wavelength",
    "dlw": "Differential line width",
}
TEXT_COLUMNS = ("instrument", "reference", "era", "file", "reason", "reduction", "kind")


def unit_table(run: RunRecord, name: str) -> Table:
    """An error has the unit of its value. Other columns, such as a plugin's indicators, have none."""
    from astropy.table import Table  # slow to import, and every worker loads this module

    rows_of = TABLES.get(name.removesuffix(".csv") + ".csv")
    if rows_of is None:
        choices = ", ".join(each.removesuffix(".csv") for each in TABLES)
        raise InputError(f"there is no table {name!r}; the choices are: {choices}")
    header, *rows = rows_of(run)
    columns = [_column(key, [row[n] for row in rows]) for n, key in enumerate(header)]
    return Table(columns, meta={"target": ", ".join(run.targets)})


def _column(name: str, values: Sequence[Any]) -> Column:
    from astropy.table import Column, MaskedColumn

    missing = [value is None or (isinstance(value, float | np.floating) and not np.isfinite(value)) for value in values]
    known = np.array([value for value, lacks in zip(values, missing, strict=True) if not lacks])
    if not len(known) and name in TEXT_COLUMNS:
        known = known.astype("U1")
    data = np.full(len(values), np.nan) if known.dtype.kind == "f" else np.zeros(len(values), known.dtype)
    data[np.logical_not(missing)] = known
    column = Column(data, name, unit=UNITS.get(name.removesuffix("_err")), description=DESCRIPTIONS.get(name))
    return MaskedColumn(column, mask=missing) if any(missing) else column
