"""The e2ds files of the Geneva pipeline, which served HARPS, HARPS-N and SOPHIE. `prefix` is ESO, TNG or OHP."""

import glob
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from ssof_core import SPEED_OF_LIGHT, Exposure, InputError, NotASpectrum, Source, air_to_vacuum
from ssof_instruments._shared.reader import header_info, named_blaze
from ssof_instruments._shared.rows import rows_with_data

BLUEST = 3000.0  # Å; the axis of a ccf or bis file starts far below
EXTRACTED_PIXELS = 6  # The extraction sums this many pixels, and each adds its read noise.
READ_NOISE = 5.0  # electrons, if the header has none
SATURATION = 300_000  # electrons

SAME_TIME = 1e-6  # days
INDICATORS = {"fwhm": ("CCF FWHM", 1000), "contrast": ("CCF CONTRAST", 1), "bis": ("BIS SPAN", 1000)}
"""Each indicator's keyword, and the factor to m/s or per cent."""


def is_new_pipeline(source: Source) -> bool:
    return any(f"{prefix} PRO REC1 PIPE ID" in source.header for prefix in ("ESO", "TNG"))


def is_s1d(source: Source) -> bool:
    """Whether the primary HDU is one spectrum along wavelength, as the old pipeline merges it."""
    return source.number("NAXIS") == 1 and (source.number("CRVAL1") or 0) > BLUEST and not is_new_pipeline(source)


def require_star(source: Source, prefix: str, label: str, rows: int) -> None:
    """Set aside all but a star's e2ds. Side products carry the spectrum's header, so their shape tells them apart."""
    shape = source.hdus[0].shape
    require_fibre_a_star(source, prefix, label)
    if len(shape) != 2 or source.text("CTYPE1") == "km/s" or shape[0] in (1, rows + 1):
        raise NotASpectrum(f"{source.path}: a {label} product other than e2ds, such as a ccf, bis or s1d file")
    if shape[0] == rows - 1:
        raise NotASpectrum(f"{source.path}: {label} fibre B ({shape[0]} orders); the star is on fibre A")
    if shape[0] != rows:
        raise source.error(f"{shape[0]} orders where {rows} are expected")


def require_fibre_a_star(source: Source, prefix: str, label: str) -> None:
    kind = source.text(f"{prefix} DPR TYPE")
    if source.text(f"{prefix} DPR CATG") == "CALIB" and not kind.startswith(("STAR", "SUN")):
        raise NotASpectrum(f"{source.path}: a {label} calibration frame ({kind})")
    if any(source.text(f"{prefix} DRS {name} FILE").endswith("_B.fits") for name in ("BLAZE", "CAL TH")):
        raise NotASpectrum(f"{source.path}: {label} fibre B; the star is on fibre A")


def vacuum_wavelengths(source: Source, prefix: str, shape: tuple[int, int] | None = None) -> np.ndarray:
    """Evaluate the header's polynomials, which are in air. The pipeline's own wavelength images are rounded by 10 m/s.

    `shape` is that of the e2ds, if the file is another product.
    """
    rows, pixels = shape or source.hdus[0].shape
    terms = int(source.required_number(f"{prefix} DRS CAL TH DEG LL")) + 1
    if terms < 2:
        raise source.error(f"{prefix} DRS CAL TH DEG LL is not the degree of a wavelength solution")
    coefficients = [source.required_number(f"{prefix} DRS CAL TH COEFF LL{index}") for index in range(rows * terms)]
    wavelength = polyval(np.arange(pixels, dtype=float), np.reshape(coefficients, (rows, terms)).T)
    solved = np.all(wavelength > 0, axis=1)
    wavelength[solved] = air_to_vacuum(wavelength[solved])
    return wavelength


def read_blaze(source: Source, prefix: str, given: Path | None) -> np.ndarray | None:
    """Read the blaze that is given, or else the one that the header names, if it lies beside the spectrum."""
    if given is None:
        return named_blaze(source, source.text(f"{prefix} DRS BLAZE FILE"), 0, source.hdus[0].shape)
    with Source(given) as blaze:
        if blaze.text(f"{prefix} DPR CATG") == "SCIENCE":
            raise blaze.error("given as the blaze, but it is a science frame")
        return blaze.array(0, source.hdus[0].shape)


def exposure(
    source: Source, prefix: str, orders: np.ndarray, wavelength: np.ndarray, blaze: np.ndarray | None, **facts: Any
) -> Exposure:
    """Build the exposure from the rows that hold data, with a model of the noise, since the files have no errors.

    `facts` are the fields of `ExposureInfo` whose keywords differ among the spectrographs.
    """
    info = header_info(source, **facts, **pipeline_results(source, prefix))
    rows = rows_with_data(source, source.array(0), wavelength)
    flux = source.array(0)[rows].astype(float)
    read_noise = source.number(f"{prefix} DRS CCD SIGDET") or READ_NOISE
    return Exposure(
        info=info,
        orders=orders[rows],
        wavelength=wavelength[rows],
        flux=flux,
        variance=np.maximum(flux, 0) + EXTRACTED_PIXELS * read_noise**2,
        z_bary=np.full(len(rows), source.required_number(f"{prefix} DRS BERV") * 1000 / SPEED_OF_LIGHT),
        blaze=None if blaze is None else blaze[rows],
        flagged=(flux > SATURATION) | (flux == 0),  # an exact zero was not extracted
    )


def pipeline_results(source: Source, prefix: str) -> dict[str, Any]:
    """Read the pipeline's velocity and indicators from a side file. One that is broken or foreign is passed by."""
    for neighbour in _side_files(source):
        with suppress(InputError), neighbour:
            delay = neighbour.required_number(f"{prefix} DRS BJD") - source.required_number(f"{prefix} DRS BJD")
            if abs(delay) < SAME_TIME:
                return _results(neighbour, f"{prefix} DRS")
    return {}


def _side_files(source: Source) -> Iterator[Source]:
    """Yield the exposure's side files. A bis file comes first, as it adds the bisector to all that a ccf file has."""
    stem, found, _ = source.name.lower().replace("_s1d", "_e2ds").rpartition("_e2ds")
    for kind in ("bis", "ccf") if found else ():
        for neighbour in source.neighbours(f"{glob.escape(stem)}_{kind}*"):
            if "_b." not in neighbour.name[len(stem) :].lower():
                yield neighbour


def _results(ccf: Source, drs: str) -> dict[str, Any]:
    corrected = ccf.number(f"{drs} CCF RVC")  # This velocity has the drift taken out.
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
