"""Chooses the reader of a file."""

from contextlib import suppress

from ssof_core.config.model import Config
from ssof_core.data.errors import InputError, reason_for
from ssof_core.plugin.parts import Instrument
from ssof_core.plugin.registry import registry
from ssof_core.read.source import Source
from ssof_core.read.unknown import describe_unknown


def choose_readers(source: Source, config: Config) -> list[str]:
    """List the readers that may read the file, the first choice first."""
    claims, failures = [], []
    _ = source.header  # A broken file is reported once, and not by every reader in turn.
    readers = _readers(config)
    for name, reader in readers.items():
        try:
            if reader.recognises(source):
                claims.append(name)
        except MemoryError:
            raise
        except Exception as error:
            failures.append(f"; {name} failed on it ({reason_for(error)})")
    own = [name for name in claims if not readers[name].fallback]
    if config.instrument is not None:
        if own and config.instrument not in claims:
            raise InputError(f"it is a file of {own[0]}, and the instrument is set to {config.instrument}")
        return [config.instrument]
    if not claims:
        raise InputError(describe_unknown(source) + "".join(failures))
    return own or claims


def _readers(config: Config) -> dict[str, Instrument]:
    readers = {}
    for name in registry().entries("instruments"):
        with suppress(InputError):  # a reader that needs options takes no part until it is given them
            readers[name] = make_reader(name, config)
    return readers


def make_reader(name: str, config: Config) -> Instrument:
    """Make a reader, with the config's options over its own defaults. Every file needs all, so nothing is resolved."""
    offer = registry().entries("instruments").get(name)
    defaults = offer.value.defaults.get("options", {}).get(name, {}) if offer else {}
    return registry().create("instruments", name, {name: defaults | config.options.get(name, {})})
