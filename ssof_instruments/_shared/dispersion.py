"""The wavelengths that a header describes, as IRAF's multispec cards or as a linear WCS.

specutils has no splines, and takes only the first of a sum of functions, so NumPy and SciPy evaluate them here.
"""

import math
import re
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval
from numpy.polynomial.legendre import legval
from scipy.interpolate import BSpline

from ssof_core import Source

CARD_WIDTH = 68  # IRAF cuts its text into cards of this length, and FITS drops their trailing blanks
LINEAR_TYPES = re.compile(r"|LINEAR|LAMBDA|WAVELENGTH|(WAVE|AWAV)(-LOG|-WAV)?")
ANGSTROMS = {"": 1, "a": 1, "aa": 1, "ang": 1, "0.1nm": 1, "nm": 10, "nan": 10, "um": 1e4, "mic": 1e4, "m": 1e10}
NO_SOLUTION, LOGARITHMIC, FUNCTIONS = -1, 1, 2  # a multispec row's type; 0 is linear
CHEBYSHEV, LEGENDRE, CUBIC_SPLINE, LINEAR_SPLINE = 1, 2, 3, 4
EXTRA_COEFFICIENTS = {CHEBYSHEV: 0, LEGENDRE: 0, CUBIC_SPLINE: 3, LINEAR_SPLINE: 1}
"""How many more coefficients each function has than its stated order or number of pieces."""


class Dispersion(NamedTuple):
    wavelength: np.ndarray
    """Ångström, (row, pixel), in the file's own medium and frame."""
    apertures: np.ndarray
    beams: np.ndarray
    """Often, but not always, the echelle orders."""
    resampled: bool
    shifted: bool
    """Whether IRAF's dopcor has moved the wavelengths."""


def is_multispec(source: Source) -> bool:
    return source.text("CTYPE1").startswith("MULTISPE")


def is_linear(source: Source) -> bool:
    """Whether the primary image is one spectrum, perhaps in several bands, with a wavelength axis."""
    has_axis = "CRVAL1" in source.header and ("CDELT1" in source.header or "CD1_1" in source.header)
    one_row = bool(source.number("NAXIS")) and source.number("NAXIS2") in (None, 1)
    return has_axis and one_row and bool(LINEAR_TYPES.fullmatch(source.text("CTYPE1").upper()))


def dispersion(source: Source, rows: int, pixels: int) -> Dispersion:
    shifted = any(keyword.startswith("DOPCOR") for keyword in source.header)
    if not is_multispec(source):
        return Dispersion(_unit(source) * _linear(source, pixels)[None], np.ones(1), np.ones(1), True, shifted)
    if source.number("LTV1") or source.number("LTM1_1") not in (None, 1):
        raise source.error("it was trimmed or binned after its wavelengths were set (LTV1, LTM1_1); run IRAF's dispcor")
    specs = [text.split() for text in re.findall(r'spec\d+ *= *"([^"]*)"', _joined(source, "WAT2"))]
    if len(specs) != rows:
        raise source.error(f"the WAT2 cards describe {len(specs)} spectra, and the image has {rows} row(s)")
    with source.reporting("the dispersion in the WAT2 cards is incomplete or corrupt"):
        apertures, beams, kinds, _, _, _, doppler = np.array([spec[:7] for spec in specs], dtype=float).T
        wavelength = np.array([_multispec_row(source, spec, pixels) for spec in specs])
    resampled = bool(np.all(kinds != FUNCTIONS))
    return Dispersion(_unit(source) * wavelength, apertures, beams, resampled, shifted or bool(doppler.any()))


def _multispec_row(source: Source, spec: list[str], pixels: int) -> np.ndarray:
    """Evaluate one row's dispersion. It is a weighted sum of two functions where IRAF interpolated between arcs."""
    kind, start, step, doppler = int(spec[2]), float(spec[3]), float(spec[4]), float(spec[6])
    if kind == NO_SOLUTION:
        raise source.error("it has no wavelength solution; run IRAF's dispcor")
    if kind != FUNCTIONS:
        linear = (start + step * np.arange(pixels)) / (1 + doppler)
        with np.errstate(over="ignore"):
            return 10**linear if kind == LOGARITHMIC else linear
    wavelength, numbers = np.zeros(pixels), np.array(spec[9:], dtype=float)
    while len(numbers):
        weight, offset, function, size = *numbers[:2], int(numbers[2]), int(numbers[3])
        if function not in EXTRA_COEFFICIENTS:
            raise source.error("its dispersion is a table; refit it with a polynomial or a spline in IRAF")
        end = 6 + max(size, 1) + EXTRA_COEFFICIENTS[function]
        if len(numbers) < end or numbers[4] == numbers[5]:
            raise ValueError("the function is cut short")
        position = (np.arange(1, pixels + 1) - numbers[4]) / (numbers[5] - numbers[4])
        wavelength += weight * (offset + _evaluate(function, numbers[6:end], position))
        numbers = numbers[end:]
    return wavelength / (1 + doppler)


def _evaluate(function: int, coefficients: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Evaluate a function at positions that run from 0 to 1 over the pixels to which it was fitted."""
    if function in (CHEBYSHEV, LEGENDRE):
        return (chebval if function == CHEBYSHEV else legval)(2 * position - 1, coefficients)
    degree = EXTRA_COEFFICIENTS[function]
    pieces = len(coefficients) - degree
    spline = BSpline(np.arange(-degree, pieces + degree + 1), coefficients, degree)
    return math.factorial(degree) * spline(pieces * position)  # IRAF does not normalise its B-splines


def _linear(source: Source, pixels: int) -> np.ndarray:
    step = source.number("CD1_1") or (source.number("CDELT1") or 0) * (source.number("PC1_1") or 1)
    if not step:
        raise source.error("neither CD1_1 nor CDELT1 holds a wavelength step")
    first, start = source.number("CRPIX1"), source.required_number("CRVAL1")
    offset = step * (np.arange(1, pixels + 1) - (1.0 if first is None else first))  # IRAF's default; FITS's is 0
    with np.errstate(all="ignore"):
        axis = start * np.exp(offset / start) if source.text("CTYPE1").upper().endswith("-LOG") else start + offset
        return 10**axis if source.number("DC-FLAG") == 1 else axis


def _joined(source: Source, prefix: str) -> str:
    with source.reporting(f"a {prefix} card is corrupt"):
        return "".join(str(source.header[key]).ljust(CARD_WIDTH) for key in source.header if key.startswith(prefix))


def _unit(source: Source) -> float:
    """Find the size of the file's unit in Ångström. Its spelling varies after the first three letters."""
    in_wat = re.search(r"\bunits=(\S+)", _joined(source, "WAT1"))
    unit = source.text("CUNIT1")
    if in_wat and unit.lower() in ("", "pixel"):  # IRAF leaves the raw frame's CUNIT1 as it was
        unit = in_wat[1]
    name = unit.lower().replace(" ", "")
    if (size := ANGSTROMS.get(name) or ANGSTROMS.get(name[:3])) is None:
        raise source.error(f"its wavelengths are in {unit!r}, where Ångström, nm, µm or m is expected")
    return size
