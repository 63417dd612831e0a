"""What the readers have in common."""

import glob
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from ssof_core import Source


def rows_with_data(source: Source, flux: np.ndarray, wavelength: np.ndarray) -> np.ndarray:
    """The rows that have some flux and a positive, rising wavelength at every pixel."""
    rows = [
        row
        for row in np.flatnonzero(wavelength[:, 0] > 0)
        if np.any(np.abs(flux[row]) > 0) and np.all(wavelength[row, 1:] > wavelength[row, :-1])
    ]
    if not rows:
        raise source.error("no order has both flux and valid wavelengths")
    return np.array(rows)


def named_neighbour(source: Source, name: str) -> Source | None:
    """The file that a header names, if it lies beside the spectrum. Downloads replace colons, and may gzip it."""
    pattern = glob.escape(Path(name).name).replace(":", "[:_-]")
    return next(iter(source.neighbours(pattern, f"{pattern}.gz")), None) if pattern else None


@contextmanager
def checked(source: Source) -> Iterator[None]:
    """Report a value that the data models refuse as a fault of this file."""
    try:
        yield
    except ValidationError as error:
        fault = error.errors()[0]
        cause = " ".join([*map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")])
        raise source.error(f"invalid content: {cause}") from None
