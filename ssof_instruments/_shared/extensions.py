"""Tables and keywords outside a FITS file's primary HDU."""

import math

import numpy as np
from astropy.io import fits

from ssof_core import Source


def is_standard(source: Source) -> bool:
    """Whether the file follows the EPRV data standard, which keeps the native INSTRUME."""
    return source.text("DATALVL") in ("L2", "L3", "L4") and any(
        hdu.name in ("INSTRUMENT_HEADER", "TRACE1_FLUX", "RV1") for hdu in source.hdus
    )


def has_column(source: Source, hdu: str, name: str) -> bool:
    if not source.has(hdu) or not isinstance(source.hdus[hdu], fits.BinTableHDU | fits.TableHDU):
        return False
    try:
        return name.lower() in (found.lower() for found in source.hdus[hdu].data.names)
    except MemoryError:
        raise
    except Exception as error:  # astropy raises many kinds on a broken definition of a column
        raise source.error(f"the table {hdu} is corrupt ({error})") from None


def column(source: Source, hdu: str, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A table's column of numbers, which must have `shape` if that is given."""
    if not has_column(source, hdu, name):
        raise source.error(f"there is no table {hdu} with a column {name}")
    try:
        values = np.asarray(source.hdus[hdu].data[name], dtype=float)
    except (TypeError, ValueError):
        raise source.error(f"column {name} of {hdu} does not hold numbers") from None
    if shape is not None and values.shape != shape:
        raise source.error(f"column {name} of {hdu} has shape {values.shape} where {shape} is expected")
    return values


def text_in(source: Source, hdu: str, keyword: str) -> str:
    """Like `Source.text`, for the header of another HDU."""
    try:
        value = source.hdus[hdu].header.get(keyword)
    except (KeyError, fits.VerifyError):
        return ""
    return "" if value is None else str(value).strip()


def number_in(source: Source, hdu: str, keyword: str) -> float | None:
    """Like `Source.number`, for the header of another HDU."""
    try:
        number = float(text_in(source, hdu, keyword))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
