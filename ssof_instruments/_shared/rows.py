"""Rows of spectra as files hold them, brought to the form that an `Exposure` or a `CombFrame` needs."""

from collections.abc import Sequence

import numpy as np

from ssof_core import CombFrame, Exposure, ExposureInfo, Source
from ssof_instruments._shared.eras import date_in
from ssof_instruments._shared.reader import checked

SLOPE_PIXELS = 8  # A solution is carried on past its end with the dispersion of this many pixels.

FIBRES = {"Sci": "science", "Cal": "calibration", "Sky": "sky"}  # A comb is sought in the fibres in this sequence.


def assemble(
    source: Source, info: ExposureInfo, orders: np.ndarray, z_bary: float | np.ndarray, **pixels: np.ndarray | None
) -> Exposure:
    """Build the exposure from all of a file's rows and their per-pixel arrays, named as in `Exposure`.

    Wavelengths may fall with pixel, or cover only part of a row. `z_bary` is one value, (row, 1) or (row, pixel).
    """
    arrays = {name: array for name, array in pixels.items() if array is not None}
    arrays["z_bary"] = np.broadcast_to(z_bary, arrays["flux"].shape)
    arrays["wavelength"] = np.where((arrays["wavelength"] > 0) & np.isfinite(z_bary), arrays["wavelength"], np.nan)
    steps = np.diff(arrays["wavelength"])
    if np.sum(steps < 0) > np.sum(steps > 0):
        arrays = {name: array[:, ::-1] for name, array in arrays.items()}
    usable = np.array([_is_usable(*row) for row in zip(arrays["wavelength"], arrays["flux"], strict=True)])
    if not usable.any():
        raise source.error("no order has both flux and valid wavelengths")
    # Slices are numbered by their place, so an empty one stays, fully masked, on the pixels of its twin.
    rows = np.flatnonzero(np.isin(orders, orders[usable]))
    stand_ins = [row if usable[row] else np.argmax(usable & (orders == orders[row])) for row in rows]
    arrays = {name: array[stand_ins] for name, array in arrays.items()}
    folded, z_row = _fold_barycentric(arrays["wavelength"], arrays["z_bary"])
    if not z_row.all():
        raise source.error("its barycentric correction is exactly zero, so none was computed")
    wavelength, unsolved = _bridge_gaps(folded)
    flux = np.where(unsolved | ~usable[rows, None], np.nan, arrays["flux"])
    return Exposure(
        info=info, orders=orders[rows], **arrays | {"wavelength": wavelength, "flux": flux, "z_bary": z_row}
    )


def rows_of_orders(source: Source, hdu: str | int, rows: int | None = None) -> np.ndarray:
    """Read an image that has a row for each order, and so many `rows` if that is given."""
    image = source.array(hdu)
    if image.ndim != 2 or rows not in (None, len(image)):
        wanted = f"{rows} rows" if rows else "rows of orders"
        raise source.error(f"HDU {hdu} has shape {image.shape} where {wanted} are expected")
    return image


def precise(source: Source, name: str, values: np.ndarray) -> np.ndarray:
    """Return wavelengths or dates as they are, but refuse them unless they are stored in double precision."""
    if values.dtype.kind != "f" or values.dtype.itemsize < np.dtype(float).itemsize:
        raise source.error(f"{name} is stored as {values.dtype.name}, which is too coarse for velocities")
    return values


def _is_usable(wavelength: np.ndarray, flux: np.ndarray) -> bool:
    known = np.isfinite(wavelength)
    return bool(
        known.sum() > SLOPE_PIXELS and np.all(np.diff(wavelength[known]) > 0) and np.any(np.abs(flux[known]) > 0)
    )


def _bridge_gaps(wavelength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give every pixel a wavelength, and mark those that are only a straight-line guess, whose flux must be masked."""
    gaps = ~np.isfinite(wavelength)
    filled = np.array(wavelength, dtype=float)
    pixel = np.arange(filled.shape[1])
    for row in np.flatnonzero(gaps.any(axis=1)):
        at, known = pixel[~gaps[row]], filled[row, ~gaps[row]]
        blue, red = ((known[a] - known[b]) / (at[a] - at[b]) for a, b in ((0, SLOPE_PIXELS), (-1, -1 - SLOPE_PIXELS)))
        beyond = blue * np.minimum(pixel - at[0], 0) + red * np.maximum(pixel - at[-1], 0)
        filled[row] = np.interp(pixel, at, known) + beyond
    return filled, gaps


def _fold_barycentric(wavelength: np.ndarray, z_bary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find wavelengths and one barycentric term per row that put each pixel where its own term would.

    The star's frame stays exact. Telluric lines move by the term's change along the row, a few cm/s.
    """
    typical = np.nanmedian(z_bary, axis=1)
    return wavelength * (1 + z_bary) / (1 + typical[:, None]), typical


def rows_with_data(source: Source, flux: np.ndarray, wavelength: np.ndarray) -> np.ndarray:
    """List the rows that have some flux and a positive, rising wavelength at every pixel."""
    solved = np.flatnonzero(wavelength[:, 0] > 0)  # The other rows are not read at all.
    rows = [n for n in solved if np.any(np.abs(flux[n]) > 0) and np.all(wavelength[n, 1:] > wavelength[n, :-1])]
    if not rows:
        raise source.error("no order has both flux and valid wavelengths")
    return np.array(rows)


def comb_frame(source: Source, instrument: str, suffixes: Sequence[str], rows: int, first_order: int) -> CombFrame:
    """Read the fibre that the comb lights. `suffixes` end the names of its flux, variance and wavelength HDUs."""
    sources = {fibre: source.text(f"{fibre.upper()}-OBJ") for fibre in FIBRES}
    fibre = next((fibre for fibre, name in sources.items() if "LFC" in name.upper()), None)
    if fibre is None:
        found = ", ".join(f"{fibre.upper()}-OBJ is {name!r}" for fibre, name in sources.items())
        raise source.error(f"there is no comb in it: no fibre is lit by the LFC ({found})")
    flux = rows_of_orders(source, fibre + suffixes[0], rows)
    variance, wavelength = (source.array(fibre + suffix, flux.shape) for suffix in suffixes[1:])
    if (jd := date_in(source.text("DATE-OBS"), needs_time=False)) is None:
        raise source.error("header keyword DATE-OBS is missing or not a date")
    kept = rows_with_data(source, flux, wavelength)
    with checked(source):
        return CombFrame(
            instrument=instrument,
            fibre=FIBRES[fibre],
            jd=jd,
            orders=first_order - kept,
            wavelength=wavelength[kept],
            flux=flux[kept],
            variance=variance[kept],
        )
