"""Where an export goes. It is written aside, and moved in only when it is whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ssof_core.data.errors import InputError
from ssof_core.store.results import OUTPUT_FILES, RESULTS_FILE


@contextmanager
def staged(out: Path, is_folder: bool, overwrite: bool) -> Iterator[Path]:
    """A path of the same name as `out` to write to, in a scratch folder of its own."""
    try:
        (_check_folder if is_folder else _check_file)(out, overwrite)
        beside = out if out.is_dir() else out.parent
        beside.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(prefix=".ssof-export-", dir=beside, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"{out}: cannot write there ({error.strerror})") from None
    with scratch as folder:
        path = Path(folder) / ("files" if is_folder else out.name)
        if is_folder:
            path.mkdir()
        yield path
        moves = {file: out / file.name for file in path.iterdir()} if is_folder else {path: out}
        if not any(file.exists() for file in moves):
            raise InputError(f"{out}: the exporter wrote nothing")
        for target in moves.values():
            _check_file(target, overwrite)
        for file, target in moves.items():
            target.parent.mkdir(exist_ok=True)
            file.replace(target)


def _check_file(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path}: it is a folder, where a file is to be written")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: it is not a regular file; give --out another name")
    if path.name in OUTPUT_FILES and path.with_name(RESULTS_FILE).exists():
        raise InputError(f"{path}: it is part of a run; give --out another name")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists; choose another name or give --overwrite")


def _check_folder(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not path.is_dir():
        raise InputError(f"{path}: it is a file, and this format writes a folder of files")
    if path.is_dir() and not overwrite and any(not each.name.startswith(".") for each in path.iterdir()):
        raise InputError(f"{path} is not empty; choose another folder or give --overwrite")
