"""A recipe is a named config, nested as in the TOML file. It overrides the instrument's defaults, not the user."""

from collections.abc import Mapping
from typing import Any

RECIPES: dict[str, Mapping[str, Any]] = {"default": {}}
