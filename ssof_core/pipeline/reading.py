"""Reads each file, once: recognises it, keeps what is known of it and spools its pixels."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from ssof_core.data.config import Config
from ssof_core.data.errors import InputError, OrderError, describe
from ssof_core.data.exposure import Exposure, ExposureInfo
from ssof_core.data.results import Rejection
from ssof_core.data.spectra import PIXEL_ARRAYS
from ssof_core.pipeline.files import as_text
from ssof_core.pipeline.frames import Frame, measure_frame
from ssof_core.pipeline.progress import Progress, reported
from ssof_core.pipeline.settings import resolve
from ssof_core.pipeline.spool import Spool, write_spool
from ssof_core.pipeline.targets import star_key
from ssof_core.pipeline.workers import WorkerDied, Workers
from ssof_core.plugin import limits
from ssof_core.plugin.bundle import Member, is_bundle, open_bundle
from ssof_core.plugin.parts import Instrument
from ssof_core.plugin.registry import registry
from ssof_core.plugin.source import Source

SNR_STRIDE = 7  # a sample of the pixels is enough for a median
PACKED = {b"PK\x03\x04": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x1f\x9d": "compress (.Z)", b"7z\xbc\xaf": "7z"}


class Observation(NamedTuple):
    """An exposure whose pixels are on disk."""

    info: ExposureInfo
    reader: str
    checksum: str
    snr: float
    orders: frozenset[int]
    """All that the file holds, spooled or not."""
    spool: Spool
    frame: Frame


Outcome = Observation | Rejection


def read_files(
    files: Mapping[str, Path], config: Config, scratch: Path | None, workers: Workers, progress: Progress | None
) -> tuple[list[Observation], list[Rejection]]:
    """What the files hold, in their order. The pixels are spooled to `scratch`, if there is one."""
    tasks = ((name, (name, files[name], config, scratch and scratch / str(n))) for n, name in enumerate(files))
    found = dict(reported(workers.map(read_file, tasks), "Reading files", len(files), progress))
    outcomes: list[Outcome] = []
    for name, path in files.items():
        if isinstance(held := found[name], WorkerDied):  # going on would make the velocities depend on chance
            raise WorkerDied(f"{path}: {held}, or leave this file out")
        outcomes += held
    observations = [each for each in outcomes if isinstance(each, Observation)]
    return observations, [each for each in outcomes if isinstance(each, Rejection)]


def read_file(name: str, path: Path, config: Config, spool_stem: Path | None) -> list[Outcome]:
    """The file, or each member of a bundle, as an observation or why it is none.

    A lack of memory or disk is not the file's fault, and is raised.
    """
    if not os.path.isfile(path):
        return [Rejection(file=name, reason="it is a broken link or not a regular file")]
    if is_bundle(path):
        return list(_read_bundle(name, path, config, spool_stem))
    return [_read_source(name, Source(path), config, spool_stem and spool_stem.with_suffix(".npy"))]


def _read_bundle(name: str, path: Path, config: Config, spool_stem: Path | None) -> Iterator[Outcome]:
    try:
        with open_bundle(path) as bundle:
            for index, key in enumerate(sorted(bundle.entries)):
                spool_path = spool_stem and spool_stem.with_suffix(f".{index}.npy")
                yield _read_source(f"{name}/{as_text(key)}", Member(bundle, key), config, spool_path)
            if bundle.fault:
                raise InputError(bundle.fault)
    except InputError as error:
        yield _rejection(name, path, error)


def _read_source(name: str, source: Source, config: Config, spool_path: Path | None) -> Outcome:
    try:
        with source:
            reader, *others = choose_readers(source, config)
            resolved = resolve(config, reader)
            exposure = registry().create("instruments", reader, resolved.options).read(source)
            checksum = source.checksum
        _require_shape(*exposure.flux.shape)
        info = exposure.info.replace(file=name)
    except MemoryError:
        raise
    except Exception as error:
        return _rejection(name, source.path, error)
    if others:
        warning = f"files read as {reader} are also recognised by {', '.join(others)}; --instrument chooses"
        info = info.replace(warnings=(*info.warnings, warning))
    if spool_path is None or (config.target and star_key(info.target) not in ("", *map(star_key, config.target))):
        arrays = tuple(name for name in PIXEL_ARRAYS if getattr(exposure, name) is not None)
        spool = Spool(Path(os.devnull), {}, exposure.flux.shape[1], arrays)
    else:
        spool = write_spool(exposure, resolved.orders, spool_path)
    orders = frozenset(exposure.orders.tolist())
    return Observation(info, reader, checksum, _typical_snr(exposure), orders, spool, measure_frame(exposure))


def _require_shape(rows: int, pixels: int) -> None:
    if rows > limits.MOST_ROWS or pixels > limits.MOST_PIXELS:
        limit = f"{limits.MOST_ROWS:,} rows of {limits.MOST_PIXELS:,}"
        raise InputError(f"it has {rows:,} row(s) of {pixels:,} pixels, and the limit is {limit}")


def _rejection(name: str, path: Path, error: Exception) -> Rejection:
    reason = reason_for(error)
    for prefix in (path, path.name):
        reason = reason.removeprefix(reason_for(InputError(f"{prefix}:"))).lstrip()
    return Rejection(file=name, reason=reason)


def reason_for(error: BaseException) -> str:
    """An exception as one line in a table."""
    if isinstance(error, ValidationError):
        text = f"invalid {error.title}: {describe(error)}"
    else:
        text = str(error) if isinstance(error, InputError | OrderError) else f"{type(error).__name__}: {error}"
    return as_text(" ".join(text.split()))


def choose_readers(source: Source, config: Config) -> list[str]:
    """The readers that may read the file, the first choice first."""
    claims, failures = [], []
    _ = source.header  # a broken file is reported once, and not by every reader in turn
    readers = _readers(config)
    for name, reader in readers.items():
        try:
            if reader.recognises(source):
                claims.append(name)
        except MemoryError:
            raise
        except Exception as error:
            failures.append(f"; {name} failed on it ({reason_for(error)})")
    if config.instrument is not None:
        if claims and config.instrument not in claims:
            raise InputError(f"it is a file of {claims[0]}, and the instrument is set to {config.instrument}")
        return [config.instrument]
    if not claims:
        if packer := next((name for magic, name in PACKED.items() if source.content.startswith(magic)), None):
            raise InputError(f"it is a {packer} archive that no reader recognises; unpack it if it holds spectra")
        what = "its header is" if source.is_fits else "it is not FITS, and is"
        raise InputError(f"{what} not recognised by any reader ({', '.join(readers)}){''.join(failures)}")
    return claims


def _readers(config: Config) -> dict[str, Instrument]:
    readers = {}
    for name in registry().entries("instruments"):
        with suppress(InputError):  # a reader that needs options takes no part until it is given them
            readers[name] = registry().create("instruments", name, resolve(config, name).options)
    return readers


def _typical_snr(exposure: Exposure) -> float:
    """Over all orders, so that the choice of orders does not change which exposures are kept."""
    flux, variance, good = (array[:, ::SNR_STRIDE] for array in (exposure.flux, exposure.variance, exposure.good))
    return float(np.median(flux[good] / np.sqrt(variance[good]))) if good.any() else 0.0
