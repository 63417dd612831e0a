"""Turns the files, folders and globs that the user gave into a list of files."""

import glob
import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ssof_core.data.errors import InputError, as_text

PathLike = str | os.PathLike[str]


def find_files(paths: PathLike | Iterable[PathLike], skip: Callable[[Path], bool]) -> dict[str, Path]:
    """Each file by its name in the tables, which has folders in it only where two files would share one."""
    given = [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not given:
        raise InputError("no files were given")
    found: set[Path] = set()
    for pattern in given:
        files = [file for match in _matches(pattern) for file in _walk(match, set()) if not skip(file)]
        if not files:
            raise InputError(f"{pattern}: there are no files in it")
        found.update(files)
    counts = Counter(file.name for file in found)
    namesakes = [file for file in found if counts[file.name] > 1]
    root = os.path.commonpath(namesakes) if namesakes else ""
    return {
        as_text(file.relative_to(root).as_posix() if counts[file.name] > 1 else file.name): file
        for file in sorted(found)
    }


def _matches(pattern: str) -> list[Path]:
    expanded = os.path.expanduser(pattern)
    matches = [expanded] if os.path.lexists(expanded) else glob.glob(expanded, recursive=True)
    if not matches:
        raise InputError(f"{pattern}: no file or folder matches this")
    return [Path(match).absolute() for match in matches]


def _walk(path: Path, visited: set[Path]) -> Iterator[Path]:
    if not os.path.isdir(path):
        yield path
    elif path.resolve() not in visited:  # links may lead in a circle
        visited.add(path.resolve())
        try:
            children = sorted(path.iterdir())
        except OSError as error:
            raise InputError(f"{path}: the folder cannot be read ({error.strerror})") from None
        for child in children:
            if not child.name.startswith("."):
                yield from _walk(child, visited)


def file_checksum(path: str | os.PathLike[str]) -> str:
    with Path(path).expanduser().open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
