"""What is remembered of an exposure while its pixels wait on disk, and eras as instruments named SPECTROGRAPH.ERA."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from ssof_core.data.exposure import ExposureInfo
from ssof_core.select.by_order import ByOrder
from ssof_core.select.frames import Frame
from ssof_core.select.noise import Noise

OrderKey = tuple[int, int]
"""A row's physical order and its slice."""
Span = tuple[float, float]
"""A range of vacuum Ångström."""


class Observation(NamedTuple):
    """An exposure without its pixels. One that came from no file has only its `info`."""

    info: ExposureInfo
    reader: str = ""
    checksum: str = ""
    frame: Frame = Frame(np.nan, {}, None)
    orders: tuple[int, ...] = ()
    """All orders that the file holds, whether or not they were put on disk, from the lowest."""
    pixels: int = 0
    """The number of pixels in each order."""
    arrays: tuple[str, ...] = ()
    """The names of those `PIXEL_ARRAYS` that the exposure has."""
    spool: Path = Path()
    """The scratch file in which its pixels wait."""
    spans: Mapping[OrderKey, Span] = {}
    records: Mapping[OrderKey, int] = {}
    """The place in the scratch file of each row in `spans`."""
    record_type: np.dtype = np.dtype([])
    noise: Noise = Noise()

    def renamed(self, keys: Mapping[OrderKey, OrderKey]) -> "Observation":
        """Keep only these rows of the scratch file, each under the new key that `keys` gives it."""
        return self._replace(
            spans=ByOrder({new: self.spans[old] for old, new in keys.items()}),
            records=ByOrder({new: self.records[old] for old, new in keys.items()}),
        )


def span_of(wavelength: np.ndarray) -> Span:
    """Give the typical range of an order's `wavelength`, which is shaped (epoch, pixel)."""
    return median(wavelength[:, 0].tolist()), median(wavelength[:, -1].tolist())  # NumPy's is slow on a few values


def as_instrument(info: ExposureInfo) -> ExposureInfo:
    return info.replace(instrument=info.instrument + _suffix(info))


def spectrograph(info: ExposureInfo) -> str:
    """Give the instrument's name as its reader gave it, which LSF files and telluric libraries go by."""
    return info.instrument.removesuffix(_suffix(info))


def spectrographs(exposures: Iterable[ExposureInfo]) -> dict[str, str]:
    """Map each instrument to its spectrograph, which several share if the eras are split."""
    return {info.instrument: spectrograph(info) for info in exposures}


def _suffix(info: ExposureInfo) -> str:
    plain = re.sub(r"[^a-z0-9_.-]", lambda letter: f"_{ord(letter[0]):x}", "-".join(info.era.lower().split()))
    return f".{plain}" if plain else ""
