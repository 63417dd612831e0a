"""HDF5 files that carry the name and version of their format, and appear whole or not at all."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import h5py
import numpy as np
from pydantic import BaseModel, ValidationError

from ssof_core.data.errors import InputError, describe
from ssof_core.store.atomic import atomic
from ssof_core.store.tree import read_tree, write_tree

HDF5_VERSION = "v110"  # checksums its own structure, so that damage is noticed


Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Format(Generic[Model]):
    """A kind of stored file."""

    name: str
    noun: str
    """What a message calls such a file."""
    model: type[Model]
    upgrades: tuple[Callable[[dict[str, Any]], None], ...] = ()
    """The first turns the tree of a version 1 file into that of version 2, in place, and so on."""
    compressed: bool = True
    """Compressing takes most of the time of writing, so a file that is soon deleted does without."""

    @property
    def version(self) -> int:
        return 1 + len(self.upgrades)

    def write(self, path: Path, value: Model) -> None:
        write_hdf5(path, {"format": self.name, "format_version": self.version} | dict(value), self.compressed)

    def read(self, path: Path) -> Model:
        try:
            with h5py.File(path, "r", locking=False) as file:
                name, version = file.attrs.get("format"), file.attrs.get("format_version")
                if not isinstance(name, str) or name != self.name or not isinstance(version, np.integer) or version < 1:
                    raise InputError(f"{path}: it is an HDF5 file, but not {self.noun}")
                if version > self.version:
                    limit = f"this SSOF reads up to {self.version}; upgrade ssof-rv"
                    raise InputError(f"{path}: it has format version {version}, and {limit}")
                tree = read_tree(file)
            del tree["format"], tree["format_version"]
            for upgrade in self.upgrades[int(version) - 1 :]:
                upgrade(tree)
            return self.model.model_validate(tree)
        except ValidationError as error:
            raise InputError(f"{path}: it is damaged ({describe(error)})") from None
        except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
            raise InputError(f"{path}: it is damaged or is not {self.noun} ({error})") from None


def write_hdf5(path: Path, tree: Mapping[str, Any], compressed: bool = True) -> None:
    with atomic(path) as partial, io.FileIO(partial, "w+") as disk:
        target = _DeferringFile(disk)
        with h5py.File(target, "w", libver=(HDF5_VERSION,) * 2) as file:
            write_tree(file, tree, compressed)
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
