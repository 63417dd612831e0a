"""What the config needs of the installed parts: their defaults, their paths and a check of their options."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from ssof_core.config.file import read_values
from ssof_core.config.layers import validated, with_defaults
from ssof_core.config.model import Config
from ssof_core.config.reference import PartOptions
from ssof_core.data.errors import InputError
from ssof_core.plugin.hooks import BASE_CLASSES
from ssof_core.plugin.registry import registry

LIGHT_KINDS = ("instruments", "screens", "steps")  # The other kinds may import JAX.


def _is_path_option(part: str, key: str, search_all: bool) -> bool:
    """Tell whether the part, which may be a plugin's, declares this option as a `Path`."""
    for kind in BASE_CLASSES if search_all else LIGHT_KINDS:
        if entry := registry().entries(kind).get(part):
            return key in entry.value.model_fields and _holds_path(entry.value.model_fields[key].annotation)
    return False


def _holds_path(annotation: Any) -> bool:
    return annotation is Path or any(map(_holds_path, get_args(annotation)))


def read_config(path: str | os.PathLike[str]) -> Config:
    """Read the config in a TOML file, in any usual encoding. Its relative paths count from its folder."""
    return validated(read_values(path, _is_path_option), str(path))


def resolve(config: Config, reader: str | None = None) -> Config:
    """Fill in what is unset: from the recipe, or else this reader's defaults, or else the model's."""
    defaults = registry().entries("instruments")[reader].value.defaults if reader else {}
    return with_defaults(config, defaults, reader or "its recipe")


def part_options(package: str | None = None) -> list[PartOptions]:
    """List the installed parts that have options, or only those of one `package`."""
    return [
        PartOptions(entry.name, entry.kind, entry.description, entry.value)
        for entry in registry().parts().values()
        if entry.value.model_fields and package in (None, entry.package)
    ]


def check_before_reading(config: Config) -> None:
    """Refuse a config that no instrument's defaults could make sound. This may import JAX."""
    if config.orders == ():
        raise InputError("the list of orders is empty; leave it out to fit them all")
    resolved = resolve(config)
    try:
        check_parts(resolved)
    except InputError:
        for reader in registry().entries("instruments"):
            with suppress(InputError):
                check_parts(resolve(config, reader))
                return
        raise


def check_readers(config: Config) -> None:
    """Refuse a config whose readers cannot be made, without importing JAX."""
    named = {config.instrument, *(config.options.keys() & registry().entries("instruments"))}
    for reader in sorted(filter(None, named)):
        registry().create("instruments", reader, config.options)
    resolve(config)


def check_parts(config: Config) -> list[str]:
    """Make every part of a resolved config once, and return the faults of plugins. This may import JAX."""
    registry().check_options(config.options)
    chosen = {
        "instruments": [config.instrument],
        "screens": config.prepare.screens,
        "steps": config.prepare.steps,
        "lsfs": [config.model.lsf],
        "terms": config.model.named_terms,
        "regularizers": config.fit.regularizers,
        "searches": [config.fit.search],
        "optimizers": [config.fit.optimizer],
        "indicators": config.indicators,
    }
    for kind, name in ((kind, name) for kind, names in chosen.items() for name in names if name is not None):
        registry().create(kind, name, config.options)
    return registry().faults
