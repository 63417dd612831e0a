"""Tar bundles, as archives hand them out. Members are read into memory one at a time, and never written to disk."""

import io
import posixpath
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ssof_core.data.errors import InputError
from ssof_core.read import limits
from ssof_core.read.source import FITS_MAGIC, GZIP_MAGIC, Source, matching

TAR_MAGIC, MAGIC_OFFSET = b"ustar", 257
SNIFFED = 4096  # bytes, enough for a gzip header and the first tar header


def is_bundle(path: Path) -> bool:
    """Whether the file is a tar archive, gzipped or not, whatever its suffix."""
    try:
        with path.open("rb") as file:
            start = file.read(SNIFFED)
        if start.startswith(GZIP_MAGIC):
            start = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(start, tarfile.BLOCKSIZE)
    except (OSError, zlib.error):
        return False
    return start.startswith(TAR_MAGIC, MAGIC_OFFSET) and not start.startswith(FITS_MAGIC)


class Bundle:
    """The members of an open tar archive. If it is damaged, `fault` says so, and those before the damage remain."""

    def __init__(self, path: Path, stream: IO[bytes]) -> None:
        self.path, self.stream = path, stream
        self.entries: dict[str, tarfile.TarInfo] = {}
        self.fault: str | None = None
        try:
            self._list()
        except InputError:
            raise
        except Exception as error:  # tarfile raises many kinds on a broken header
            self.fault = f"the bundle is truncated or corrupt after {len(self.entries)} member(s) ({error})"
        if not self.entries and self.fault is None:
            self.fault = "the bundle holds no files"

    def _list(self) -> None:
        with tarfile.open(fileobj=self.stream, mode="r:") as archive:
            for count, entry in enumerate(archive, start=1):
                if count > limits.MOST_MEMBERS:
                    raise InputError(f"{self.path}: it has more than the limit of {limits.MOST_MEMBERS:,} members")
                if entry.size < 0:
                    raise ValueError("a member has a negative size")
                name = posixpath.normpath(f"/{entry.name}").lstrip("/")
                if not entry.isdir() and not any(part.startswith(".") for part in name.split("/")):
                    self.entries[name] = entry
            self.stream.seek(archive.offset)
        if self.stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):  # tarfile stops there in silence
            raise ValueError("its end mark is missing")


class Member(Source):
    """A file in a bundle. Its `path` is the bundle's with the member's name added, and is not on disk."""

    def __init__(self, bundle: Bundle, name: str) -> None:
        super().__init__(bundle.path / name)
        self._bundle, self._key = bundle, name

    def neighbours(self, *patterns: str) -> list[Source]:
        """The other members, those in its own folder first, and then the files beside the bundle."""
        folder, fits = posixpath.dirname(self._key), matching(patterns)
        names = [name for name in self._bundle.entries if name != self._key and fits(posixpath.basename(name))]
        names.sort(key=lambda name: (posixpath.dirname(name) != folder, name))
        return [*(Member(self._bundle, name) for name in names), *Source(self._bundle.path).neighbours(*patterns)]

    def _load(self) -> bytes:
        entry = self._bundle.entries[self._key]
        if not entry.isreg() or entry.issparse():
            raise self.error("it is a link or a special member of the bundle, not a regular file")
        self._require_size(entry.size)
        self._bundle.stream.seek(entry.offset_data)
        stored = self._bundle.stream.read(entry.size)
        if len(stored) < entry.size:
            raise self.error(f"the file is truncated (the bundle holds {len(stored)} of its {entry.size} bytes)")
        return stored


@contextmanager
def open_bundle(path: Path) -> Iterator[Bundle]:
    """A gzipped bundle cannot be read out of order, so it is held in memory, within the limit for any file."""
    if fault := limits.size_fault(path.stat().st_size, limits.LARGEST_BUNDLE):
        raise InputError(f"{path}: its size of {fault} for a bundle")
    with path.open("rb") as file:
        gzipped = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
        file.seek(0)
        yield Bundle(path, io.BytesIO(Source(path).content) if gzipped else file)
