"""The e2ds files of the Geneva pipeline, which served HARPS, HARPS-N and SOPHIE. `prefix` is ESO, TNG or OHP."""

from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from ssof_core import SPEED_OF_LIGHT, Exposure, ExposureInfo, NotASpectrum, Source, air_to_vacuum
from ssof_instruments._shared.cards import named_neighbour, rows_with_data

EXTRACTED_PIXELS = 6  # each adds its read noise
READ_NOISE = 5.0  # electrons, if the header has none
SATURATION = 300_000  # electrons
LARGEST_DRIFT = 1000.0  # m/s; a failed measurement can leave millions
UNMEASURED_DRIFT = 0.3  # m/s, the allowance for a night's drift


def require_stellar_e2ds(source: Source, prefix: str, label: str, rows: int) -> None:
    """The pipeline's side products carry the spectrum's header, so the shape must tell them apart."""
    shape, kind = source.hdus[0].shape, source.text(f"{prefix} DPR TYPE")
    if source.text(f"{prefix} DPR CATG") == "CALIB" and not kind.startswith("STAR"):
        raise NotASpectrum(f"{source.path}: a {label} calibration frame ({kind})")
    if len(shape) != 2 or source.text("CTYPE1") == "km/s" or shape[0] in (1, rows + 1):
        raise NotASpectrum(f"{source.path}: a {label} product other than e2ds, such as a ccf, bis or s1d file")
    calibrations = (source.text(f"{prefix} DRS {name} FILE") for name in ("BLAZE", "CAL TH"))
    if shape[0] == rows - 1 or any(name.endswith("_B.fits") for name in calibrations):
        raise NotASpectrum(f"{source.path}: {label} fibre B ({shape[0]} orders); the star is on fibre A")
    if shape[0] != rows:
        raise source.error(f"{shape[0]} orders where {rows} are expected")


def vacuum_wavelengths(source: Source, prefix: str) -> np.ndarray:
    """From the header's polynomials, in air. The pipeline's own wavelength images are rounded by 10 m/s."""
    rows, pixels = source.hdus[0].shape
    terms = int(source.required_number(f"{prefix} DRS CAL TH DEG LL")) + 1
    if terms < 2:
        raise source.error(f"{prefix} DRS CAL TH DEG LL is not the degree of a wavelength solution")
    coefficients = [source.required_number(f"{prefix} DRS CAL TH COEFF LL{index}") for index in range(rows * terms)]
    wavelength = polyval(np.arange(pixels, dtype=float), np.reshape(coefficients, (rows, terms)).T)
    solved = np.all(wavelength > 0, axis=1)
    wavelength[solved] = air_to_vacuum(wavelength[solved])
    return wavelength


def measured_drift(source: Source, prefix: str) -> tuple[float | None, float]:
    """The drift and its error in m/s. The pipeline writes 0 where it measured none."""
    drift = source.number(f"{prefix} DRS DRIFT RV USED")
    verdict = source.text(f"{prefix} DRS DRIFT QC") or ("PASSED" if drift else "NONE")
    if drift is None or verdict != "PASSED" or abs(drift) > LARGEST_DRIFT:
        return None, UNMEASURED_DRIFT
    return drift, abs(source.number(f"{prefix} DRS DRIFT NOISE") or 0.0)


def read_blaze(source: Source, prefix: str, given: Path | None) -> np.ndarray | None:
    """The file that is given, or else the one that the header names, if it lies beside the spectrum."""
    blaze = Source(given) if given else named_neighbour(source, source.text(f"{prefix} DRS BLAZE FILE"))
    if blaze is None:
        return None
    with blaze:
        if blaze.text(f"{prefix} DPR CATG") == "SCIENCE":
            raise blaze.error("given as the blaze, but it is a science frame")
        return blaze.array(0, source.hdus[0].shape)


def e2ds_exposure(
    source: Source,
    prefix: str,
    info: ExposureInfo,
    orders: np.ndarray,
    wavelength: np.ndarray,
    blaze: np.ndarray | None,
) -> Exposure:
    """The rows that hold data, with a model of the noise, since the files have no errors."""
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
