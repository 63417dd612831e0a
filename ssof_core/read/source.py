"""An input file, as instrument plugins see it."""

import fnmatch
import hashlib
import io
import math
import os
import re
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
from astropy.io import fits

from ssof_core.data.errors import InputError
from ssof_core.read import fpack, limits
from ssof_core.read.tables.labelled import LabelledTable, parse_labelled
from ssof_core.read.tables.long import long_columns
from ssof_core.read.tables.text import decode

GZIP_MAGIC = b"\x1f\x8b"
FITS_MAGIC = b"SIMPLE  ="
LINE_BYTES = 512  # This is ample for a line of a table, in any encoding.
FLOAT_TYPES = {-32: ">f4", -64: ">f8"}
SEXAGESIMAL = re.compile(r"([+-]?)(\d+)[:hd ]+([0-5]?\d)[:m ]+(\d\d?(?:\.\d*)?)s?")


def matching(patterns: Sequence[str]) -> Callable[[str], object]:
    """Make a test of whether a name fits any of these shell patterns, in any case."""
    return re.compile("|".join(map(fnmatch.translate, patterns)), re.IGNORECASE).fullmatch


def _require_sound(hdus: fits.HDUList) -> None:
    """Try the cards that every reader relies on, since astropy parses a card only when it is first used."""
    if not isinstance(hdus[0], fits.PrimaryHDU):
        raise ValueError("the primary header is not valid")
    for index, hdu in enumerate(hdus):
        axes = [hdu.header["NAXIS"], *(hdu.header[f"NAXIS{axis + 1}"] for axis in range(hdu.header["NAXIS"]))]
        if hdu.header["BITPIX"] not in (8, 16, 32, 64, *FLOAT_TYPES) or any(type(axis) is not int for axis in axes):
            raise ValueError(f"HDU {index} has no valid type and shape")
        _ = hdu.name, hdu.size


class Source:
    """The file at `path`, of any format, compressed or not, read once. Every fault is an `InputError` naming it."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self.name = self.path.name

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Let go of the bytes. No file handle outlives the read."""
        for name in ("hdus", "content", "_stored"):
            self.__dict__.pop(name, None)

    def error(self, cause: str) -> InputError:
        """Make the error to raise for a fault in this file. Its message is the path, then `cause`."""
        return InputError(f"{self.path}: {cause}")

    @contextmanager
    def reporting(self, cause: str) -> Iterator[None]:
        """Turn whatever a library raises in this block into an error that names the file and gives `cause`."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # On a damaged file, astropy and h5py raise errors of many kinds.
            raise self.error(f"{cause} ({error})") from None

    def neighbours(self, *patterns: str) -> list["Source"]:
        """List the other files of its folder or bundle whose names fit one of the shell `patterns`, in any case."""
        try:
            names = sorted(filter(matching(patterns), os.listdir(self.path.parent)))
        except OSError:
            return []
        paths = (self.path.with_name(name) for name in names if name != self.name)
        return [Source(path) for path in paths if os.path.isfile(path)]

    def check_shape(self, name: str, shape: Sequence[int], itemsize: int = 8) -> None:
        """Refuse an array that is over the limit. Call it before loading one from a format other than FITS.

        Args:
            name: What the error calls the array.
            shape, itemsize: The shape and the bytes per value that the file claims for it.
        """
        if fault := limits.shape_fault(shape, itemsize):
            raise self.error(f"{name} {fault}")

    def _require_size(self, size: int) -> None:
        if fault := limits.size_fault(size, limits.LARGEST_FILE):
            raise self.error(f"its size of {fault}")

    def _load(self) -> bytes:
        self._require_size(self.path.stat().st_size)
        if not self.path.is_file():  # a device or a pipe may never end
            raise self.error("cannot be read (it is not a regular file)")
        return self.path.read_bytes()

    @cached_property
    def _stored(self) -> bytes:
        try:
            stored = self._load()
        except OSError as error:
            raise self.error(f"cannot be read ({error.strerror})") from None
        if not stored:
            raise self.error("the file is empty")
        return stored

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the file as it is on disk."""
        return hashlib.sha256(self._stored).hexdigest()

    @cached_property
    def content(self) -> bytes:
        """The file's bytes, gunzipped if it is compressed."""
        if not self._stored.startswith(GZIP_MAGIC):
            return self._stored
        try:
            content = limits.gunzipped(self._stored)
        except EOFError:
            raise self.error("the file is truncated (its gzip stream ends early)") from None
        except (OSError, zlib.error) as error:
            raise self.error(f"the gzip stream is corrupt ({error})") from None
        if content is None:
            raise self.error(f"gunzipped, it is over the limit of {limits.LARGEST_FILE >> 20:,} MiB")
        return content

    @cached_property
    def is_fits(self) -> bool:
        """Whether the file starts as a FITS file does."""
        return self.content.startswith(FITS_MAGIC)

    @cached_property
    def hdus(self) -> fits.HDUList:
        """Every HDU, once the file is known to be whole. Those of an fpacked file are as they were before packing."""
        if not self.is_fits:
            raise self.error("not a FITS file")
        with self.reporting("the file is truncated or its header is corrupt"), warnings.catch_warnings(action="ignore"):
            if fault := limits.fits_fault(self.content):
                raise self.error(fault)
            hdus = fits.open(io.BytesIO(self.content), lazy_load_hdus=False)
            _require_sound(hdus)
            last = hdus[-1].fileinfo()
        end = last["datLoc"] + last["datSpan"]
        if end > len(self.content):
            raise self.error(f"the file is truncated ({len(self.content)} bytes where its headers promise {end})")
        if self.content[end:].strip(b"\0"):
            raise self.error(f"the file is truncated or corrupt after HDU {len(hdus) - 1}")
        with self.reporting("its compressed data cannot be unpacked; try funpack"):
            return fpack.restored(hdus)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know about how the file is stored. A run shows them, whichever reader takes it."""
        return (fpack.LOSSY_WARNING,) if self.is_fits and fpack.is_lossy(self.hdus, self.content) else ()

    @cached_property
    def header(self) -> fits.Header:
        """The primary header; empty if the file is not FITS."""
        return self.hdus[0].header if self.is_fits else fits.Header()

    def has(self, hdu: str | int) -> bool:
        """Tell whether there is an HDU named `hdu` with data in it."""
        present = self.is_fits and (hdu < len(self.hdus) if isinstance(hdu, int) else hdu in self.hdus)
        return present and self.hdus[hdu].size > 0

    def array(self, hdu: str | int, shape: tuple[int, ...] | None = None) -> np.ndarray:
        """Read the image in `hdu`, a name or an index, in its stored type. Do not write to it.

        It must have `shape`, if that is given.
        """
        try:
            found = self.hdus[hdu]
        except (KeyError, IndexError):
            raise self.error(f"HDU {hdu!r} is missing; the file may be truncated") from None
        if not (
            isinstance(found, fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU) and found.is_image and found.size
        ):
            raise self.error(f"HDU {hdu!r} holds no image")
        if shape is not None and found.shape != shape:
            raise self.error(f"HDU {hdu!r} has shape {found.shape} where {shape} is expected")
        header = found.header
        plain = type(found) in (fits.PrimaryHDU, fits.ImageHDU) and "BSCALE" not in header and "BZERO" not in header
        if not plain or header["BITPIX"] not in FLOAT_TYPES or found.fileinfo() is None:
            with self.reporting(f"the image in HDU {hdu!r} is corrupt"):
                return found.data
        # astropy would copy the whole image, of which a reader may want only a few rows.
        return np.ndarray(found.shape, FLOAT_TYPES[header["BITPIX"]], self.content, found.fileinfo()["datLoc"])

    def table(self, lines: int | None = None) -> LabelledTable:
        """Read the file as a text table, however it was saved; or only its first so many `lines`, which is quick."""
        return parse_labelled(self.path, self.decoded(lines))

    def table_columns(self, *columns: int) -> list[np.ndarray]:
        """Read some `columns` of a long text table, counted from 0. Each is (row,), with NaN for a blank."""
        return long_columns(self.path, self.decoded(), columns)

    def decoded(self, lines: int | None = None) -> str:
        """Read the file as text, in any usual encoding; or only its first so many `lines`."""
        start = self.content if lines is None else self.content[: lines * LINE_BYTES]
        try:
            text = decode(start)
        except ValueError as error:
            raise self.error(str(error)) from None
        whole_lines = text.split("\n")[: None if len(start) == len(self.content) else -1]
        return "\n".join(whole_lines[:lines])

    def text(self, keyword: str, hdu: str | int = 0) -> str:
        """Read `keyword` from the header of `hdu` as text. It is empty if the card is missing, blank or unparsable."""
        try:
            value = (self.header if hdu == 0 else self.hdus[hdu].header).get(keyword)
        except (LookupError, fits.VerifyError):
            return ""
        return "" if value is None else str(value).strip()

    def number(self, keyword: str, hdu: str | int = 0) -> float | None:
        """Read a finite number from `keyword` in the header of `hdu`, even if it is stored as text; or else None."""
        try:
            number = float(self.text(keyword, hdu))
        except ValueError:
            return None
        return number if math.isfinite(number) else None

    def required_number(self, keyword: str) -> float:
        """Read a finite number from `keyword` in the primary header, and raise `InputError` if there is none."""
        number = self.number(keyword)
        if number is None:
            raise self.error(f"header keyword {keyword} is missing or not a number")
        return number

    def sexagesimal(self, keyword: str, hdu: str | int = 0) -> float | None:
        """Read a `keyword` of `hdu` such as '-04:41:36.2' or '17h57m48.5', in the unit of its first field; or None."""
        match = SEXAGESIMAL.fullmatch(self.text(keyword, hdu))
        if match is None:
            return None
        size = int(match[2]) + int(match[3]) / 60 + float(match[4]) / 3600
        return -size if match[1] == "-" else size
