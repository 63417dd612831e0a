"""Readers of spectrographs, one module each. Every reader that a public module here defines is registered."""

from __future__ import annotations

import inspect
import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING

from ssof_core import hookimpl

if TYPE_CHECKING:
    from ssof_core import Instrument


@hookimpl
def ssof_instruments() -> list[type[Instrument]]:
    from ssof_core import Instrument

    names = [found.name for found in pkgutil.walk_packages(__path__, f"{__name__}.") if "._" not in found.name]
    return [
        member
        for module in map(import_module, names)
        for _, member in inspect.getmembers(module, inspect.isclass)
        if issubclass(member, Instrument) and member.__module__ == module.__name__ and not inspect.isabstract(member)
    ]
