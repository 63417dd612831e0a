"""A recipe is a named config, nested as in the TOML file. It overrides the instrument's defaults, not the user."""

from collections.abc import Mapping
from typing import Any


def _strengths(*values: float) -> dict[str, float]:
    return dict(
        zip(("telluric_template", "stellar_template", "telluric_feature", "stellar_feature"), values, strict=True)
    )


# Gilbertson et al. (arXiv:2408.17289). The strengths are its moderate values, at which cross-validation starts.
PAPER = {
    "model": {"product": "pixel", "fit_continuum": False},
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
