"""A run's folder: results.h5, which holds everything, and the tables made from it."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
from pydantic import ValidationError

from ssof_core.data.errors import InputError, describe
from ssof_core.read.files import PathLike, file_checksum
from ssof_core.results.run import Run
from ssof_core.results.tables import TABLES
from ssof_core.store.hdf5 import write_hdf5
from ssof_core.store.tables import write_tables
from ssof_core.store.tree import read_tree

RESULTS_FILE = "results.h5"
REPORT_FILE = "report.html"
OUTPUT_FILES = (RESULTS_FILE, *TABLES, REPORT_FILE)
FORMAT = "ssof-results"
FORMAT_VERSION = 1
WORK = "work"
STAGED = "ssof-staged"
LAST_FILE = "rv.csv"


def save(run: Run, folder: Path) -> None:
    """Write every file aside and then move them in, rv.csv last. Tables never lie beside another run's results.h5.

    The caller holds the folder's lock.
    """
    staged, resuming = folder / WORK / STAGED, was_cut_short(folder)
    staged.mkdir(parents=True, exist_ok=True)
    try:
        write_hdf5(staged / RESULTS_FILE, {"format": FORMAT, "format_version": FORMAT_VERSION} | dict(run))
        write_tables(run, staged)
    except BaseException:
        if not resuming:
            _remove_staged(staged)
        raise
    others = [name for name in TABLES if name != LAST_FILE]
    for name in (LAST_FILE, *others, REPORT_FILE):
        (folder / name).unlink(missing_ok=True)
    for name in (RESULTS_FILE, *others, LAST_FILE):
        (staged / name).replace(folder / name)
    _remove_staged(staged)


def was_cut_short(folder: Path) -> bool:
    """Whether `save` stopped before its last move, so that what the folder holds is not a finished result."""
    return (folder / WORK / STAGED / LAST_FILE).is_file() and not os.path.lexists(folder / LAST_FILE)


def _remove_staged(staged: Path) -> None:
    shutil.rmtree(staged, ignore_errors=True)
    with suppress(OSError):  # it holds other things
        staged.parent.rmdir()


def load(path: str | os.PathLike[str]) -> Run:
    """Read a stored run, given its folder or its results.h5."""
    path = results_file(path)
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


def load_with_checksum(path: PathLike) -> tuple[Run, str]:
    return load(path), file_checksum(results_file(path))


def results_file(path: PathLike) -> Path:
    path = Path(path).expanduser()
    return path / RESULTS_FILE if path.is_dir() else path
