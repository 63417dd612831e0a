"""Brings the results of earlier releases up to the present format."""

from typing import Any


def results_1_to_2(run: dict[str, Any]) -> None:
    """Version 1 kept a status only as the wording of a message."""
    for rejection in run["rejected"]:
        rejection["stage"] = "fit" if rejection["reason"].startswith("no order gave it a velocity") else "input"
    for order in run["orders"]:
        order["lost"] = order["reason"].startswith("lost: ")
        if (fit := order["fit"]) is not None:
            fit["fitted_alone"] = any(text.startswith("it was fitted alone") for text in fit["warnings"])
            fit["short_range"] = any("too small to tell the star from" in text for text in fit["warnings"])
