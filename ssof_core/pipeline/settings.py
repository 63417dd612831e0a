"""Reads the config, fills in what the user left unset, and checks the parts that it names."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from typing import Any

from pydantic import ValidationError

from ssof_core.data.config import Config
from ssof_core.data.errors import InputError, describe
from ssof_core.pipeline.config_file import read_values
from ssof_core.pipeline.recipes import RECIPES
from ssof_core.plugin.registry import registry
from ssof_core.prepare.user_mask import UserMask, with_files_read


def read_config(path: str | os.PathLike[str]) -> Config:
    """The config in a TOML file, in any usual encoding. Its relative paths count from its folder."""
    return _validated(read_values(path), str(path))


def load_config(config: Config | str | os.PathLike[str] | None) -> Config:
    """What the user gave, with the ranges of mask files in place of their paths, so that no worker needs them."""
    if not isinstance(config, Config):
        config = Config() if config is None else read_config(config)
    if UserMask.name not in config.options:
        return config
    return config.replace(options=config.options | {UserMask.name: with_files_read(config.options[UserMask.name])})


def override(config: Config, values: Mapping[str, Any]) -> Config:
    """The config with these values, nested as in the TOML file, set on top of it."""
    return _validated(_merged(config.model_dump(exclude_unset=True), values), "bad option")


def resolve(config: Config, reader: str | None = None) -> Config:
    """Fill in what is unset: from the recipe, or else this reader's defaults, or else the model's."""
    if config.recipe not in RECIPES:
        raise InputError(f"there is no recipe {config.recipe!r}; the choices are: {', '.join(RECIPES)}")
    defaults = registry().entries("instruments")[reader].value.defaults if reader else {}
    layers = [defaults, RECIPES[config.recipe], config.model_dump(exclude_unset=True)]
    return _validated(reduce(_merged, layers, {}), f"the config with the defaults of {reader or 'its recipe'}")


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
    for kind, name in _named_parts(config):
        registry().create(kind, name, config.options)
    return registry().faults


def _named_parts(config: Config) -> Iterator[tuple[str, str]]:
    chosen = {
        "instruments": [config.instrument],
        "screens": config.prepare.screens,
        "steps": config.prepare.steps,
        "lsfs": [config.model.lsf],
        "regularizers": config.fit.regularizers,
        "searches": [config.fit.search],
        "optimizers": [config.fit.optimizer],
        "indicators": config.indicators,
    }
    return ((kind, name) for kind, names in chosen.items() for name in names if name is not None)


def _merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if both_tables else value
    return merged


def _validated(values: Mapping[str, Any], origin: str) -> Config:
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{origin}: {describe(error)}") from None
