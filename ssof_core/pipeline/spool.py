"""Pixels wait on disk between reading, which goes by exposure, and fitting, which goes by order."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ssof_core.data.exposure import Exposure
from ssof_core.data.spectra import PIXEL_ARRAYS

OrderKey = tuple[int, int]
"""Physical order and slice."""


class Spool(NamedTuple):
    """One exposure's scratch file, which has a record for each row."""

    path: Path
    rows: dict[OrderKey, int]
    pixels: int
    arrays: tuple[str, ...]


def write_spool(exposure: Exposure, orders: Sequence[int] | None, path: Path) -> Spool:
    """Put these orders, or all of them, on disk."""
    wanted = np.arange(len(exposure.orders)) if orders is None else np.flatnonzero(np.isin(exposure.orders, orders))
    arrays = {"wavelength": exposure.wavelength[wanted], "z_bary": exposure.z_bary[wanted]}
    for name in PIXEL_ARRAYS:
        if name not in arrays and (array := getattr(exposure, name)) is not None:
            arrays[name] = _compact(array[wanted])
    records = np.empty(len(wanted), [(name, array.dtype, array.shape[1:]) for name, array in arrays.items()])
    for name, array in arrays.items():
        records[name] = array
    content = io.BytesIO()
    np.save(content, records, allow_pickle=False)
    path.write_bytes(content.getbuffer())  # NumPy's own writing does not say that a disk is full
    keys = zip(exposure.orders[wanted].tolist(), exposure.slices[wanted].tolist(), strict=True)
    return Spool(path, {key: row for row, key in enumerate(keys)}, exposure.flux.shape[1], tuple(arrays))


def read_order(spools: Sequence[Spool], key: OrderKey) -> dict[str, np.ndarray]:
    """The arrays of one order, epoch first. Flags and sky are zero where an exposure has none.

    The blaze is left out unless every exposure has one, so that all epochs are treated alike.
    """
    names = {name for spool in spools for name in spool.arrays}
    if not all("blaze" in spool.arrays for spool in spools):
        names.discard("blaze")
    shape = (len(spools), spools[0].pixels)
    arrays = {
        name: np.zeros(shape[0] if name == "z_bary" else shape, bool if name == "flagged" else float) for name in names
    }
    for epoch, spool in enumerate(spools):
        record = np.load(spool.path, mmap_mode="r", allow_pickle=False)[spool.rows[key]]
        for name in names.intersection(spool.arrays):
            arrays[name][epoch] = record[name]
    return arrays


def _compact(array: np.ndarray) -> np.ndarray:
    """In single precision, unless the flux's unit puts it out of that range."""
    if array.dtype != np.float64:
        return array
    try:
        with np.errstate(over="raise", under="raise"):
            return array.astype(np.float32)
    except FloatingPointError:
        return array
