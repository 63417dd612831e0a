"""Writes a tree to an HDF5 file that appears whole or not at all."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py

from ssof_core.store.atomic import atomic
from ssof_core.store.tree import write_tree

HDF5_VERSION = "v110"  # checksums its own structure, so that damage is noticed


def write_hdf5(path: Path, tree: Mapping[str, Any]) -> None:
    with atomic(path) as partial, io.FileIO(partial, "w+") as disk:
        target = _DeferringFile(disk)
        with h5py.File(target, "w", libver=(HDF5_VERSION,) * 2) as file:
            write_tree(file, tree)
        if target.error is not None:
            raise target.error


class _DeferringFile:
    """HDF5 cannot close a file cleanly once a write has failed. So after a failure this one goes on in memory."""

    def __init__(self, file: io.FileIO) -> None:
        self._file: io.FileIO | io.BytesIO = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: bytes) -> int:
        view, start, done = memoryview(data).cast("B"), self._file.tell(), 0
        while done < len(view):
            try:
                done += self._file.write(view[done:])
            except OSError as error:
                self._leave_disk(error)
                self._file.seek(start + done)
        return done

    def truncate(self, size: int) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self._leave_disk(error)
            return size

    def _leave_disk(self, error: OSError) -> None:
        self._file.seek(0)
        self._file, self.error = io.BytesIO(self._file.read()), error
