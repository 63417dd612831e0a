"""Brings the results of earlier releases up to the present format."""

import re
from typing import Any

import numpy as np

OF_A_COMBINATION = re.compile(
    r"\S+: (only one order is used|the orders disagree by|these orders are used although)|these share no stellar model"
    r"|the orders could not be combined|the indicator \S+ (gave no columns|failed)|activity could not be removed"
)


def results_1_to_2(run: dict[str, Any]) -> None:
    """Version 1 kept a status only as the wording of a message."""
    run["combination_warnings"] = list(filter(OF_A_COMBINATION.match, run["warnings"]))
    for rejection in run["rejected"]:
        rejection["stage"] = "fit" if rejection["reason"].startswith("no order gave it a velocity") else "input"
    for order in run["orders"]:
        order["lost"] = order["reason"].startswith("lost: ")
        if (fit := order["fit"]) is not None:
            fit["fitted_alone"] = any(text.startswith("it was fitted alone") for text in fit["warnings"])
            fit["short_range"] = any("too small to tell the star from" in text for text in fit["warnings"])
            for model in fit["models"]:
                if model["lsf_correction"] is not None:
                    model["terms"] = {"lsf": _lsf_term(model["lsf_correction"], len(model["rv"]))}
            config = run["instrument_configs"].get(order["instrument"], run["config"])
            if config.get("model", {}).get("product") == "pixel":
                for model in fit["models"]:
                    _unsmooth(model["stellar"])


def _lsf_term(correction: np.ndarray, epochs: int) -> dict[str, Any]:
    """The correction of a shared star's LSF has become a term."""
    steady = {"unknowns": {"per": "exposure", "prior": 0.05}, "prior": 0.0, "values": np.zeros((epochs, 1))}
    shape = {"unknowns": {"per": "dataset", "prior": 0.3, "size": 3}, "prior": 0.3, "values": correction}
    return {"width": steady, "wings": steady, "shape": shape}


def _unsmooth(star: dict[str, Any]) -> None:
    """Version 1 stored the star of a pixel product as if its vectors were spline coefficients."""
    from scipy.ndimage import spline_filter1d

    vectors = spline_filter1d(np.vstack([np.log(np.maximum(star["template"], 1e-300)), star["features"]]), axis=1)
    star["template"], star["features"] = np.exp(vectors[0]), vectors[1:]
