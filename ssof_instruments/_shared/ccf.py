"""The Geneva pipeline's own velocity and indicators, which are in the ccf and bis files beside an e2ds file."""

import glob
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ssof_core import InputError, Source

SAME_TIME = 1e-6  # days
INDICATORS = {"fwhm": ("CCF FWHM", 1000), "contrast": ("CCF CONTRAST", 1), "bis": ("BIS SPAN", 1000)}
"""Each one's keyword, and the factor to m/s or per cent."""


def pipeline_results(source: Source, prefix: str) -> dict[str, Any]:
    """Fields of `ExposureInfo`. They are extras, so a side file that is broken or of another exposure is passed by."""
    for neighbour in _side_files(source):
        with suppress(InputError), neighbour:
            delay = neighbour.required_number(f"{prefix} DRS BJD") - source.required_number(f"{prefix} DRS BJD")
            if abs(delay) < SAME_TIME:
                return _results(neighbour, f"{prefix} DRS")
    return {}


def _side_files(source: Source) -> Iterator[Source]:
    """A bis file comes first: it has all that the ccf file has, and the bisector."""
    stem, found, _ = source.name.lower().rpartition("_e2ds")
    for kind in ("bis", "ccf") if found else ():
        for neighbour in source.neighbours(f"{glob.escape(stem)}_{kind}*"):
            if "_b." not in neighbour.name[len(stem) :].lower():
                yield neighbour


def _results(ccf: Source, drs: str) -> dict[str, Any]:
    corrected = ccf.number(f"{drs} CCF RVC")  # for the drift
    photon_noise = ccf.number(f"{drs} CCF NOISE") or ccf.number(f"{drs} CCF ERR") or 0.0
    error = ccf.number(f"{drs} DVRMS") or 1000 * photon_noise
    values = {name: (ccf.number(f"{drs} {keyword}"), factor) for name, (keyword, factor) in INDICATORS.items()}
    if values["bis"][0] is None:
        values["bis"] = ccf.number(f"{drs} CCF SPAN"), 1000
    return {
        "pipeline_rv": 1000 * (ccf.required_number(f"{drs} CCF RV") if corrected is None else corrected),
        "pipeline_rv_err": error if error > 0 else None,
        "pipeline_indicators": {name: value * factor for name, (value, factor) in values.items() if value is not None},
    }
