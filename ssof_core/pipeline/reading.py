"""Reads one file, once: recognises it, keeps what is known of it and spools its pixels."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from ssof_core.data.config import Config
from ssof_core.data.errors import InputError, OrderError, describe
from ssof_core.data.exposure import Exposure, ExposureInfo
from ssof_core.data.results import Rejection
from ssof_core.pipeline.files import as_text
from ssof_core.pipeline.settings import resolve
from ssof_core.pipeline.spool import Spool, write_spool
from ssof_core.plugin.parts import Instrument
from ssof_core.plugin.registry import registry
from ssof_core.plugin.source import Source

SNR_STRIDE = 7  # a sample of the pixels is enough for a median


class Observation(NamedTuple):
    """An exposure whose pixels are on disk."""

    info: ExposureInfo
    reader: str
    checksum: str
    snr: float
    orders: frozenset[int]
    """All that the file holds, spooled or not."""
    spool: Spool


def read_file(name: str, path: Path, config: Config, spool_path: Path) -> Observation | Rejection:
    """The file as an observation, or why it is none. A lack of memory or disk is not its fault, and is raised."""
    try:
        if not path.is_file():
            raise InputError("it is a broken link or not a regular file")
        with Source(path) as source:
            reader, *others = choose_readers(source, config)
            resolved = resolve(config, reader)
            exposure = registry().create("instruments", reader, resolved.options).read(source)
            checksum = source.checksum
        info = exposure.info.replace(file=name)
    except MemoryError:
        raise
    except Exception as error:
        return Rejection(file=name, reason=reason_for(error).removeprefix(f"{path}: ").removeprefix(f"{path.name}: "))
    if others:
        warning = f"files read as {reader} are also recognised by {', '.join(others)}; --instrument chooses"
        info = info.replace(warnings=(*info.warnings, warning))
    spool = write_spool(exposure, resolved.orders, spool_path)
    return Observation(info, reader, checksum, _typical_snr(exposure), frozenset(exposure.orders.tolist()), spool)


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
