"""A telluric library's file."""

import os
from pathlib import Path

import h5py
import numpy as np
from pydantic import ValidationError

from ssof_core.data.errors import InputError, describe
from ssof_core.results.library import TelluricLibrary
from ssof_core.store.hdf5 import write_hdf5
from ssof_core.store.tree import read_tree

FORMAT = "ssof-tellurics"
FORMAT_VERSION = 1


def save_tellurics(library: TelluricLibrary, path: Path) -> None:
    write_hdf5(path, {"format": FORMAT, "format_version": FORMAT_VERSION} | dict(library))


def load_tellurics(path: str | os.PathLike[str]) -> TelluricLibrary:
    """Read a library that `build_tellurics` wrote."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; a telluric library comes from `ssof tellurics build`")
    try:
        with h5py.File(path, "r") as file:
            name, version = file.attrs.get("format"), file.attrs.get("format_version")
            if not isinstance(name, str) or name != FORMAT or not isinstance(version, np.integer) or version < 1:
                raise InputError(f"{path}: it is an HDF5 file, but not a telluric library")
            if version > FORMAT_VERSION:
                limit = f"this SSOF reads up to {FORMAT_VERSION}; upgrade ssof-rv"
                raise InputError(f"{path}: it has format version {version}, and {limit}")
            members = read_tree(file)
        del members["format"], members["format_version"]
        return TelluricLibrary.model_validate(members)
    except ValidationError as error:
        raise InputError(f"{path}: the library is damaged ({describe(error)})") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: it is damaged or is not a telluric library ({error})") from None
