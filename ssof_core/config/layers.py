"""Settings laid over one another: the defaults of an instrument, then a recipe, then the user's.

A recipe is a named config, nested as in the TOML file.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

from pydantic import ValidationError

from ssof_core.config.model import Config
from ssof_core.data.errors import InputError, describe


def override(config: Config, values: Mapping[str, Any]) -> Config:
    """The config with these values, nested as in the TOML file, set on top of it."""
    return validated(_merged(config.model_dump(exclude_unset=True), values), "bad option")


def with_defaults(config: Config, defaults: Mapping[str, Any], owner: str) -> Config:
    """Fill in what is unset: from the recipe, or else from `defaults`, which an error calls those of `owner`."""
    if config.recipe not in RECIPES:
        raise InputError(f"there is no recipe {config.recipe!r}; the choices are: {', '.join(RECIPES)}")
    layers = [defaults, RECIPES[config.recipe], config.model_dump(exclude_unset=True)]
    return validated(reduce(_merged, layers, {}), f"the config with the defaults of {owner}")


def validated(values: Mapping[str, Any], origin: str) -> Config:
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{origin}: {describe(error)}") from None


def _merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if both_tables else value
    return merged


def _strengths(*values: float) -> dict[str, float]:
    return dict(
        zip(("telluric_template", "stellar_template", "telluric_feature", "stellar_feature"), values, strict=True)
    )


# Gilbertson et al. (arXiv:2408.17289). The strengths are its moderate values, at which cross-validation starts.
PAPER = {
    "model": {"product": "pixel", "fit_continuum": False, "terms": []},
    "fit": {
        "optimizer": "adam",
        "regularizers": ["gp", "l2", "l1"],
        "start": "empca",
        "tuning": "cross-validation",
        "parameter_count": "nodes",
        "template_priors_on": "flux",
        "robust": False,
    },
    "combine": {"max_error_ratio": 4, "max_rms_ratio": 2, "rescale_errors": False},
    "options": {
        "continuum": {"method": "polynomial"},
        "unphysical": {"spikes": True},  # not in the paper, but its plain χ² has no other defence against cosmic rays
        "stellar-frame": {"min_gap": 1},
        "greedy": {"exhaustive": True},
        "gp": _strengths(1e6, 1e2, 1e7, 1e4) | {"telluric_length": 299_792_458 / 185_325},
        "l2": _strengths(1e6, 1e-2, 1e4, 1e4),
        "l1": _strengths(1e5, 1e1, 1e7, 1e7) | {"emission_cost": 7, "rounding": 1e-6},
    },
}

RECIPES: dict[str, Mapping[str, Any]] = {"default": {}, "paper": PAPER}
