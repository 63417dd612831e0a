"""Digests of all that determines a fit, so that a stored one is used only for the very same task."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from ssof_core.config.model import Config
from ssof_core.joint.inputs import OrderInput
from ssof_core.plugin.registry import package_versions

DIGITS = 20


class Fingerprint(NamedTuple):
    """In parts, so that the user can be told which has changed."""

    orders: str
    spectra: str
    settings: str
    lsf: str
    given: str
    software: str

    def __str__(self) -> str:
        return "-".join(self)


def fingerprint(members: Sequence[OrderInput], checksums: Sequence[str]) -> Fingerprint:
    """The pixels count as well as the files' checksums, because a reader may draw on other files, such as a blaze."""
    return Fingerprint(
        orders=digest([_identity(each) for each in members]),
        spectra=digest([checksums, [each.series for each in members]]),
        settings=digest([_fit_settings(each.config) for each in members]),
        lsf=digest([each.lsf for each in members]),
        given=digest([(each.given_stellar, each.given_telluric, each.given_terms, each.extension) for each in members]),
        software=digest(package_versions()),
    )


def _identity(member: OrderInput) -> tuple[object, ...]:
    series, extension = member.series, member.extension
    return series.instrument, series.order, series.slice, member.star, member.telluric, extension and extension.label


def digest(value: Any) -> str:
    hashed = hashlib.sha256()
    for piece in _pieces(value):
        hashed.update(piece)
    return hashed.hexdigest()[:DIGITS]


def _fit_settings(config: Config) -> dict[str, Any]:
    """Without what cannot change a fit. A file counts by its contents, as the LSF or a given component."""
    settings = config.model_dump(exclude={"workers", "scheduler", "combine", "activity", "orders", "joint"})
    del settings["model"]["lsf_files"]
    return settings | {"named files": list(_named_files(config.options))}


def _named_files(value: Any) -> Iterator[bytes]:
    """Digests of the files that parts' options name, such as a plugin's line list."""
    if isinstance(value, Mapping | list | tuple):
        for member in value.values() if isinstance(value, Mapping) else value:
            yield from _named_files(member)
    elif isinstance(value, str | Path) and os.path.isfile(value):
        with suppress(OSError), open(value, "rb") as file:  # the part itself reports one that cannot be read
            yield hashlib.file_digest(file, "sha256").digest()


def _pieces(value: Any) -> Iterator[bytes | memoryview]:
    if isinstance(value, BaseModel):
        yield from _pieces((type(value).__qualname__, dict(value)))
    elif isinstance(value, Mapping):
        yield from _pieces(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, set | frozenset):
        yield from _pieces(sorted(value, key=repr))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}]".encode()
        for member in value:
            yield from _pieces(member)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    else:
        yield f"{value!r},".encode()
