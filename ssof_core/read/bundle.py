"""Tar bundles, as archives hand them out. Members are read into memory one at a time, and never written to disk."""

import gzip
import io
import posixpath
import tarfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from ssof_core.data.errors import InputError
from ssof_core.read import limits
from ssof_core.read.source import GZIP_MAGIC, Source, matching


def is_bundle(path: Path) -> bool:
    """Tell whether a file, gzipped or not and whatever its suffix, starts with a tar header."""
    try:
        with (gzip.open if _is_gzipped(path) else open)(path, "rb") as file:
            tarfile.TarInfo.frombuf(file.read(tarfile.BLOCKSIZE), "utf-8", "replace")
    except (OSError, EOFError, zlib.error, tarfile.HeaderError):
        return False
    return True


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(GZIP_MAGIC)) == GZIP_MAGIC


class BundledFile(Source):
    """A file in a bundle. Its `path` is the bundle's with the member's name added, and is not on disk."""

    def __init__(self, path: Path, archive: tarfile.TarFile, entries: dict[str, tarfile.TarInfo], name: str) -> None:
        super().__init__(path / name)
        self._bundle, self._archive, self._entries, self.member = path, archive, entries, name

    def neighbours(self, *patterns: str) -> list[Source]:
        """List the files that fit `patterns`: in its own folder, elsewhere in the bundle, and then beside that."""
        folder, fits = posixpath.dirname(self.member), matching(patterns)
        names = [name for name in self._entries if name != self.member and fits(posixpath.basename(name))]
        names.sort(key=lambda name: (posixpath.dirname(name) != folder, name))
        inside = [BundledFile(self._bundle, self._archive, self._entries, name) for name in names]
        return [*inside, *Source(self._bundle).neighbours(*patterns)]

    def _load(self) -> bytes:
        entry = self._entries[self.member]
        if not entry.isreg() or entry.issparse():
            raise self.error("it is a link or a special member of the bundle, not a regular file")
        self._require_size(entry.size)
        with self.reporting("the file is truncated"):
            return cast(IO[bytes], self._archive.extractfile(entry)).read()


def bundled_files(path: Path) -> Iterator[BundledFile]:
    """Yield the files of a tar bundle. If it is damaged, those before the damage come first, and then the error."""
    if fault := limits.size_fault(path.stat().st_size, limits.LARGEST_BUNDLE):
        raise InputError(f"{path}: its size of {fault} for a bundle")
    entries: dict[str, tarfile.TarInfo] = {}
    with path.open("rb") as file:
        # A gzipped bundle cannot be read out of order, so it is held in memory like any other file.
        stream = io.BytesIO(Source(path).content) if _is_gzipped(path) else file
        try:
            archive = tarfile.TarFile(fileobj=stream)
            entries.update(_entries(path, archive, stream))
            fault = None if entries else "the bundle holds no files"
        except InputError:
            raise
        except Exception as error:  # tarfile raises many kinds on a broken header
            fault = f"the bundle is truncated or corrupt after {len(entries)} member(s) ({error})"
        yield from (BundledFile(path, archive, entries, name) for name in sorted(entries))
    if fault:
        raise InputError(f"{path}: {fault}")


def _entries(path: Path, archive: tarfile.TarFile, stream: IO[bytes]) -> Iterator[tuple[str, tarfile.TarInfo]]:
    for count, entry in enumerate(archive, start=1):
        if count > limits.MOST_MEMBERS:
            raise InputError(f"{path}: it has more than the limit of {limits.MOST_MEMBERS:,} members")
        name = posixpath.normpath(f"/{entry.name}").lstrip("/")
        if not entry.isdir() and not any(part.startswith(".") for part in name.split("/")):
            yield name, entry
    stream.seek(archive.offset)
    if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):  # tarfile stops at a cut header in silence.
        raise ValueError("its end mark is missing")
