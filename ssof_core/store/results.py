"""A run's folder: results.h5, which holds everything, and the tables made from it."""

import os
from pathlib import Path

import h5py
import numpy as np
from pydantic import ValidationError

from ssof_core.data.errors import InputError, describe
from ssof_core.data.results import Run
from ssof_core.store.atomic import atomic
from ssof_core.store.tables import TABLES, write_tables
from ssof_core.store.tree import read_tree, write_tree

RESULTS_FILE = "results.h5"
OUTPUT_FILES = (RESULTS_FILE, *TABLES)
FORMAT = "ssof-results"
FORMAT_VERSION = 1
HDF5_VERSION = "v110"  # checksums its own structure, so that damage is noticed


def save(run: Run, folder: Path) -> None:
    """Write results.h5 and then the tables, each of them atomically."""
    folder.mkdir(parents=True, exist_ok=True)
    with atomic(folder / RESULTS_FILE) as partial, h5py.File(partial, "w", libver=(HDF5_VERSION,) * 2) as file:
        write_tree(file, {"format": FORMAT, "format_version": FORMAT_VERSION} | dict(run))
    write_tables(run, folder)


def load(path: str | os.PathLike[str]) -> Run:
    """Read a stored run, given its folder or its results.h5."""
    path = Path(path).expanduser()
    if path.is_dir():
        path /= RESULTS_FILE
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        with h5py.File(path, "r") as file:
            _check_format(path, file.attrs.get("format"), file.attrs.get("format_version"))
            members = read_tree(file)
        del members["format"], members["format_version"]
        return Run.model_validate(members)
    except ValidationError as error:
        raise InputError(f"{path}: the results are damaged ({describe(error)})") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: it is damaged or is not an SSOF results file ({error})") from None


def _check_format(path: Path, name: object, version: object) -> None:
    if not isinstance(name, str) or name != FORMAT or not isinstance(version, np.integer) or version < 1:
        raise InputError(f"{path}: it is an HDF5 file, but not an SSOF results file")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: it has format version {version}, and this SSOF reads up to {FORMAT_VERSION}; upgrade ssof-rv"
        )
