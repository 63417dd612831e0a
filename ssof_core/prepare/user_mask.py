"""Masks that the user gives."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from pydantic import FiniteFloat, model_validator

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import InputError
from ssof_core.data.series import OrderSeries
from ssof_core.data.spectra import ANGSTROM_RANGE, Ranges, within
from ssof_core.plugin.parts import Step
from ssof_core.read.tables.text import read_table

AIR = re.compile(r"(?<![a-z])air(?![a-z])", re.IGNORECASE)


class UserMask(Step):
    """Mask ranges of vacuum Ångström in the star's frame or the observer's."""

    name: ClassVar[str] = "mask"
    stellar: Ranges = ()
    """Ranges `[low, high]` to mask in the star's frame."""
    observer: Ranges = ()
    """Ranges to mask in the observer's frame."""
    stellar_file: Path | None = None
    """A text table with the low and high end of a range in each row. Its ranges are added to `stellar`."""
    observer_file: Path | None = None
    """Likewise, for `observer`."""
    star_velocity: FiniteFloat = 0.0
    """The star's barycentric velocity in m/s. At 0 the `stellar` ranges are barycentric, like a stored template."""

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, options: Any) -> Any:
        return with_files_read(options) if isinstance(options, Mapping) else options

    def apply(self, series: OrderSeries) -> OrderSeries:
        if not self.stellar and not self.observer:
            return series
        at_rest = series.wavelength * (1 + series.z_bary[:, None]) / (1 + self.star_velocity / SPEED_OF_LIGHT)
        return series.masked(within(at_rest, self.stellar) | within(series.wavelength, self.observer))


def with_files_read(options: Mapping[str, Any]) -> dict[str, Any]:
    """The step's options, with each file replaced by its ranges."""
    options = dict(options)
    for frame in ("stellar", "observer"):
        if (path := options.pop(f"{frame}_file", None)) is None:
            continue
        given = options.get(frame, ())
        if not isinstance(path, str | os.PathLike) or not isinstance(given, list | tuple):
            raise InputError(f"[options.mask] {frame}_file must be one path, and {frame} a list of ranges")
        options[frame] = [*given, *read_ranges(path)]
    return options


def read_ranges(path: str | os.PathLike[str]) -> list[list[float]]:
    """The first two columns of a text table, after any columns of labels."""
    table = read_table(path)
    width = max(len(row.cells) for row in table.rows)
    first = next((n for n in range(width) if not all(not text or text[0].isalpha() for text in table.texts(n))), 0)
    if heading := next(filter(AIR.search, table.header[first : first + 2]), None):
        raise InputError(f"{path}: a column is headed {heading!r}, and a mask must be in vacuum Ångström")
    ends, ranges = [table.numbers(first), table.numbers(first + 1)], []
    if (ends[0] > ends[1]).all():  # the high end comes first; in only some rows, that is a slip
        ends.reverse()
    for row, low, high in zip(table.rows, *ends, strict=True):
        if not ANGSTROM_RANGE[0] <= low < high <= ANGSTROM_RANGE[1]:
            raise table.error(row, f"{low:.10g} to {high:.10g} is not a range from low to high in Ångström")
        ranges.append([float(low), float(high)])
    return ranges
