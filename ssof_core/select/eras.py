"""Eras of one spectrograph as instruments of their own, named SPECTROGRAPH.ERA."""

import re
from collections.abc import Iterable

from ssof_core.data.exposure import ExposureInfo


def as_instrument(info: ExposureInfo) -> ExposureInfo:
    return info.replace(instrument=info.instrument + _suffix(info))


def spectrograph(info: ExposureInfo) -> str:
    """The instrument's name as its reader gave it, which LSF files and telluric libraries go by."""
    return info.instrument.removesuffix(_suffix(info))


def spectrographs(exposures: Iterable[ExposureInfo]) -> dict[str, str]:
    """The spectrograph of each instrument."""
    return {info.instrument: spectrograph(info) for info in exposures}


def _suffix(info: ExposureInfo) -> str:
    plain = re.sub(r"[^a-z0-9_.-]", lambda letter: f"_{ord(letter[0]):x}", "-".join(info.era.lower().split()))
    return f".{plain}" if plain else ""
