"""Reads each file, once: recognises it, keeps what is known of it and spools its pixels."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ssof_core.config.model import Config
from ssof_core.data.errors import InputError, NotASpectrum, as_text, reason_for
from ssof_core.data.exposure import Exposure, ExposureInfo
from ssof_core.data.spectra import PIXEL_ARRAYS
from ssof_core.execute.fingerprint import digest
from ssof_core.execute.progress import Progress, reported
from ssof_core.execute.spool import write_spool
from ssof_core.execute.workers import WorkerDied, Workers
from ssof_core.plugin.readers import choose_readers, make_reader
from ssof_core.plugin.registry import registry
from ssof_core.plugin.settings import resolve
from ssof_core.prepare.barycentric import star_airmass
from ssof_core.prepare.sun import is_sun, with_solar_corrections
from ssof_core.read import limits
from ssof_core.read.bundle import bundled_files, is_bundle
from ssof_core.read.memory import Arrays
from ssof_core.read.source import Source
from ssof_core.results.record import Rejection
from ssof_core.select.by_order import ByOrder
from ssof_core.select.frames import measure_frame
from ssof_core.select.noise import measure_noise
from ssof_core.select.observation import Observation
from ssof_core.select.targets import star_key
from ssof_core.select.times import with_time_in_exposure

GENERIC = "generic"  # Spectra in memory take this reader's defaults, so that they are fitted as files would be.
SNR_STRIDE = 7  # One pixel in this many is enough for a median.


Outcome = Observation | Rejection


def read_files(
    files: Mapping[str, Path | Exposure | Arrays],
    config: Config,
    scratch: Path | None,
    workers: Workers,
    progress: Progress | None,
) -> tuple[list[Observation], list[Rejection]]:
    """Read the files in the workers. Gives the exposures and the rejections, and spools the pixels to `scratch`."""
    tasks = ((name, (name, files[name], config, scratch and scratch / str(n))) for n, name in enumerate(files))
    read = reported(workers.map(read_file, tasks), "Reading files", len(files), progress)
    found = {name: held if isinstance(held, WorkerDied) else list(map(_compact, held)) for name, held in read}
    outcomes: list[Outcome] = []
    for name, path in files.items():
        if isinstance(held := found[name], WorkerDied):  # going on would make the velocities depend on chance
            raise WorkerDied(f"{path if isinstance(path, Path) else name}: {held}, or leave this file out")
        outcomes += held
    observations = [each for each in outcomes if isinstance(each, Observation)]
    unread = [each for each in outcomes if isinstance(each, Rejection)]
    return observations, strays_excused(unread, (each.info.file for each in observations))


def strays_excused(unread: list[Rejection], spectra: Iterable[str]) -> list[Rejection]:
    """Count an unreadable file as a lost spectrum only if it is named like the `spectra`, which a README is not."""
    usual = {".tar", ".tgz", *(suffix for name in spectra for suffix in _suffixes(name))}
    return [each if usual & _suffixes(each.file) else each.replace(stage="input") for each in unread]


def _suffixes(name: str) -> set[str]:
    return set(PurePath(name.lower()).suffixes) or {""}


def _compact(outcome: Outcome) -> Outcome:
    """Share the names and types of an observation's fields again. A worker's copies are a third of its size."""
    if isinstance(outcome, Rejection):
        return outcome
    return outcome._replace(info=outcome.info.replace(), record_type=_shared(outcome.record_type))


@lru_cache
def _shared(record_type: np.dtype) -> np.dtype:
    return record_type


def read_file(name: str, path: Path | Exposure | Arrays, config: Config, spool_stem: Path | None) -> list[Outcome]:
    """Read a file, or each member of a bundle, and give an observation or the reason why it holds none.

    A lack of memory or disk is not the file's fault, and is raised.
    """
    spool_path = spool_stem and spool_stem.with_suffix(".pixels")
    if isinstance(path, Exposure):
        return [_held(name, path, config, spool_path)]
    if isinstance(path, Arrays):
        return [_read_arrays(name, path, config, spool_path)]
    if not os.path.isfile(path):
        return [Rejection(file=name, reason="it is a broken link or not a regular file", stage="reading")]
    if is_bundle(path):
        return list(_read_bundle(name, path, config, spool_stem))
    return [_read_source(name, Source(path), config, spool_path)]


def _held(name: str, exposure: Exposure, config: Config, spool_path: Path | None) -> Outcome:
    info = exposure.info.replace(file=name)
    return _observation(exposure, info, config.instrument or _namesake(info), digest(exposure), config, spool_path)


def _namesake(info: ExposureInfo) -> str:
    """Choose the reader whose defaults a spectrum in memory takes: that of its instrument, if it knows the LSF."""
    for reader in (info.instrument, *info.instrument.split("-")):
        with suppress(Exception):  # no such reader, or a mode that it never gives
            registry().create("instruments", reader, {}).lsf(info)
            return reader
    return GENERIC


def _read_arrays(name: str, arrays: Arrays, config: Config, spool_path: Path | None) -> Outcome:
    defaults: dict[str, Any] = {"ssof_format": 1, "instrument": GENERIC}
    if config.model.lsf or config.model.lsf_files:
        defaults["resolving_power"] = 1e5  # the format must have an LSF, and the config's takes its place
    try:
        source = arrays.with_meta(registry().entries("instruments")[GENERIC].value.keys, defaults)
    except InputError as error:
        return _rejection(name, arrays.path, error)
    return _read_source(name, source, config.replace(instrument=GENERIC), spool_path)


def _read_bundle(name: str, path: Path, config: Config, spool_stem: Path | None) -> Iterator[Outcome]:
    try:
        for index, file in enumerate(bundled_files(path)):
            spool_path = spool_stem and spool_stem.with_suffix(f".{index}.pixels")
            yield _read_source(f"{name}/{as_text(file.member)}", file, config, spool_path)
    except InputError as error:
        yield _rejection(name, path, error)


def _read_source(name: str, source: Source, config: Config, spool_path: Path | None) -> Outcome:
    is_foreign = False  # A sound FITS file that no reader takes is another product, not a lost spectrum.
    try:
        with source:
            is_foreign = bool(source.header)
            reader, *others = choose_readers(source, config)
            is_foreign = False
            exposure = make_reader(reader, config).read(source)
            checksum, warnings = source.checksum, source.warnings
        _require_shape(*exposure.flux.shape)
        exposure = with_time_in_exposure(exposure)
        info = exposure.info.replace(file=name, warnings=(*exposure.info.warnings, *warnings))
    except MemoryError:
        raise MemoryError(f"it ran out while {name} was read") from None
    except Exception as error:
        return _rejection(name, source.path, error, is_foreign or isinstance(error, NotASpectrum))
    if others:
        warning = f"files read as {reader} are also recognised by {', '.join(others)}; --instrument chooses"
        info = info.replace(warnings=(*info.warnings, warning))
    return _observation(exposure, info, reader, checksum, config, spool_path)


def _observation(
    exposure: Exposure, info: ExposureInfo, reader: str, checksum: str, config: Config, spool_path: Path | None
) -> Observation:
    if is_sun(info.target):
        exposure = with_solar_corrections(exposure.model_copy(update={"info": info}), config.sun)
        info = exposure.info
    elif not info.airmass and info.astrometry and info.site:
        info = info.replace(airmass=star_airmass(info.bjd, info.astrometry, info.site))
    arrays = tuple(name for name in PIXEL_ARRAYS if getattr(exposure, name) is not None)
    frame, orders = measure_frame(exposure), tuple(np.unique(exposure.orders).tolist())
    info = info.replace(snr=_typical_snr(exposure), berv=frame.barycentric_velocity)
    pixels = exposure.flux.shape[1]
    found = Observation(info, reader, checksum, frame, orders, pixels, arrays, noise=measure_noise(exposure))
    if spool_path is None or (config.target and star_key(info.target) not in ("", *map(star_key, config.target))):
        return found
    spans, record_type = write_spool(exposure, resolve(config, reader).orders, spool_path)
    records = ByOrder({key: n for n, key in enumerate(spans)})
    return found._replace(spool=spool_path, spans=ByOrder(spans), records=records, record_type=record_type)


def _require_shape(rows: int, pixels: int) -> None:
    if rows > limits.MOST_ROWS or pixels > limits.MOST_PIXELS:
        limit = f"{limits.MOST_ROWS:,} rows of {limits.MOST_PIXELS:,}"
        raise InputError(f"it has {rows:,} row(s) of {pixels:,} pixels, and the limit is {limit}")


def _rejection(name: str, path: Path, error: Exception, is_foreign: bool = False) -> Rejection:
    reason = reason_for(error)
    for prefix in (path, path.name):
        reason = reason.removeprefix(reason_for(InputError(f"{prefix}:"))).lstrip()
    reason = reason.replace(f"{path.parent}{os.sep}", "") if path.parent.name else reason  # as for a file beside it
    return Rejection(file=name, reason=reason, stage="input" if is_foreign else "reading")


def _typical_snr(exposure: Exposure) -> float:
    """Measure the median S/N over all orders, so that the choice of orders cannot change which exposures are kept."""
    flux, variance, good = (array[:, ::SNR_STRIDE] for array in (exposure.flux, exposure.variance, exposure.good))
    return float(np.median(flux[good] / np.sqrt(variance[good]))) if good.any() else 0.0
