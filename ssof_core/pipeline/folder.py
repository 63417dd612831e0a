"""The output folder before and during a run: what is already there, and room for scratch files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ssof_core.data.errors import InputError
from ssof_core.store.results import OUTPUT_FILES

WORK = "work"
SPOOL_PREFIX = "ssof-spool-"


def refuse_existing(out: Path) -> None:
    for name in OUTPUT_FILES:
        if os.path.lexists(out / name):
            raise InputError(f"{out} already holds a result ({name}); choose another folder or give --overwrite")


def is_output(out: Path | None, file: Path) -> bool:
    """Whether a run wrote this file, as happens when the output folder lies among the spectra."""
    if file.parent.name.startswith(SPOOL_PREFIX):
        return True
    return out is not None and file.name in OUTPUT_FILES and file.parent.resolve() == out.resolve()


@contextmanager
def scratch_folder(out: Path | None) -> Iterator[Path]:
    """A folder that lasts for the block: under `out`, which proves that it can be written, or else a temporary one."""
    work = None if out is None else out.absolute() / WORK
    created = [] if work is None else [folder for folder in (work, *work.parents) if not os.path.lexists(folder)]
    try:
        try:
            if work is not None:
                work.mkdir(parents=True, exist_ok=True)
            scratch = TemporaryDirectory(prefix=SPOOL_PREFIX, dir=work, ignore_cleanup_errors=True)
        except OSError as error:
            raise InputError(f"{out or 'the temporary folder'}: cannot write there ({error.strerror})") from None
        with scratch as name:
            yield Path(name)
    finally:
        for folder in created:
            with suppress(OSError):  # it holds the results
                folder.rmdir()
