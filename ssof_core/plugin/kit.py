"""A conformance test for the author of a reader. It needs no test framework."""

import gzip
import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits
from pydantic import ValidationError

from ssof_core.config.model import Config
from ssof_core.data.errors import InputError, describe
from ssof_core.data.exposure import Exposure
from ssof_core.plugin.conventions import exposure_faults, lsf_faults
from ssof_core.plugin.guard import ReaderGuard
from ssof_core.plugin.parts import Instrument
from ssof_core.read.source import Source

Paths = Iterable[str | PathLike[str]]


def check_instrument(reader: Instrument, spectra: Paths, *, foreign: Paths = ()) -> None:
    """Raise `AssertionError`, listing every convention that the reader is seen to break.

    `spectra` are sound stellar spectra in its format, and `foreign` are files that it must leave to other readers.
    It cannot tell air from vacuum, the wavelengths' frame, the sign of `z_bary` or the time scale.
    """
    samples = [Path(path) for path in ([spectra] if isinstance(spectra, str | PathLike) else spectra)]
    if not samples:
        raise AssertionError("no sample spectra were given")
    faults = list(_default_faults(reader))
    for sample in samples:
        with TemporaryDirectory() as folder:
            try:
                faults.extend(f"{sample.name}: {fault}" for fault in _sample_faults(reader, sample, Path(folder)))
            except InputError as error:
                faults.append(str(error))
    for path in map(Path, foreign):
        if not path.is_file():
            raise AssertionError(f"{path} is not a file")
        faults.extend(_recognition_faults(reader, path, False, f"the foreign file {path.name}"))
    if faults:
        raise AssertionError("\n- ".join([f"the reader {reader.name!r} does not conform:", *dict.fromkeys(faults)]))


def _default_faults(reader: Instrument) -> Iterator[str]:
    try:
        Config.model_validate(reader.defaults)
    except ValidationError as error:
        yield f"its defaults are no valid config: {describe(error)}"


def _sample_faults(reader: Instrument, sample: Path, folder: Path) -> Iterator[str]:
    guarded = ReaderGuard(reader, type(reader).__module__)
    with Source(sample) as source:
        exposure, content = guarded.read(source), bytes(source.content)
    yield from exposure_faults(exposure)
    yield from lsf_faults(guarded.lsf(exposure.info), exposure)

    yield from _recognition_faults(reader, sample, True, "the file")
    renamed = _written(folder / "renamed.dat", content)
    yield from _recognition_faults(reader, renamed, True, "the file under another name")
    copy = folder / sample.name
    for what, stray in _strays().items():
        yield from _recognition_faults(reader, _written(copy, stray), False, f"{what} of the same name")

    for neighbour in sample.parent.iterdir():  # a reader may draw on them, as for a blaze
        with suppress(OSError):
            if neighbour.name != sample.name:
                (folder / neighbour.name).symlink_to(neighbour.resolve())
    yield from _recognition_faults(reader, _written(copy, gzip.compress(content, 1)), True, "the gzipped file")
    try:
        if not _same(exposure, guarded.read(Source(copy))):
            yield "the gzipped file reads differently"
    except InputError as error:
        yield f"the gzipped file cannot be read; use source.content, not source.path ({error})"
    for size in (len(content) // 2 + 1, min(100, len(content) // 4)):
        yield from _truncation_faults(reader, _written(copy, content[:size]))


def _recognition_faults(reader: Instrument, path: Path, expected: bool, what: str) -> Iterator[str]:
    try:
        if bool(reader.recognises(Source(path))) != expected:
            yield f"it {'does not recognise' if expected else 'recognises'} {what}"
    except Exception as error:
        yield f"recognises fails on {what} ({type(error).__name__}: {error})"


def _truncation_faults(reader: Instrument, path: Path) -> Iterator[str]:
    try:
        reader.read(Source(path))
    except InputError as error:
        if path.name not in str(error):
            yield "the error for a truncated file does not name it; raise source.error(cause)"
    except Exception as error:
        yield f"a truncated file raises {type(error).__name__}, not InputError"
    else:
        yield "a truncated file is read without an error"


def _strays() -> dict[str, bytes]:
    other = io.BytesIO()
    fits.PrimaryHDU(np.ones((2, 8)), fits.Header({"INSTRUME": "ANOTHER"})).writeto(other)
    bare = io.BytesIO()
    fits.PrimaryHDU().writeto(bare)
    return {
        "a text file": b"Observing log\n",
        "a binary file": bytes(range(256)),
        "another instrument's FITS file": other.getvalue(),
        "a bare FITS file": bare.getvalue(),
    }


def _written(path: Path, content: bytes) -> Path:
    path.write_bytes(content)
    return path


def _same(one: Exposure, other: Exposure) -> bool:
    return one.info.bjd == other.info.bjd and all(
        np.array_equal(getattr(one, name), getattr(other, name), equal_nan=True)
        for name in ("orders", "wavelength", "flux", "variance", "z_bary")
    )
